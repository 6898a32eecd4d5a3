import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq
from scipy.stats import binom
from support import RADAR, Dense, edges, example, plan_problem, radar, random_transitions, seeds

import relopt

BOTH = {"good_reliability": 0.99, "producer_risk": 0.1, "rounding": "up"}


def systems_at(dense, reliability, random):
    """Failure probabilities of systems with this reliability: each module alone, and mixes."""
    size = len(dense.names)
    for direction in [*np.eye(size), *random.dirichlet(np.full(size, 0.5), 30)]:
        if dense.reliability(np.exp(-500 * direction)) < reliability:
            yield -np.expm1(
                -direction * brentq(lambda t, d=direction: dense.reliability(np.exp(-t * d)) - reliability, 0, 500)
            )


def accepted(tests, failure, allowed):
    total = np.ones(1)
    for count, probability in zip(tests, failure, strict=True):
        total = np.convolve(total, binom.pmf(np.arange(allowed + 1), count, probability))
    return total[: allowed + 1].sum()


@settings(max_examples=4)
@given(seeds)
def test_both_proved_bounds_and_the_band_hold_for_exact_binomial_counts(seed):
    data = plan_problem(random_transitions(seed, 4), reliability=0.9, **BOTH | {"good_reliability": 0.97}) | {
        "defaults": {"max_failure_rate": 0.9}
    }
    result, dense, random = relopt.solve(data), Dense(data), np.random.default_rng(seed)
    tests, allowed = dense.vector(result.plan), result.metrics["allowed_failures"]
    assert result.verified and allowed > 0
    assert max(accepted(tests, f, allowed) for f in systems_at(dense, 0.9, random)) <= result.metrics["risk"] <= 0.05
    assert (
        max(1 - accepted(tests, f, allowed) for f in systems_at(dense, 0.97, random))
        <= result.metrics["producer_risk"]
        <= 0.1
    )
    for row in result.details["operating_characteristic"][::3]:
        for failure in systems_at(dense, row["reliability"], random):
            assert (
                row["accepted_at_least"] - 1e-9 <= accepted(tests, failure, allowed) <= row["accepted_at_most"] + 1e-9
            )


def test_both_risks_by_simulation_at_the_worst_case_systems():
    result, dense, random = relopt.solve(radar(**BOTH)), Dense(radar()), np.random.default_rng(0)
    tests, allowed = dense.vector(result.plan).astype(int), result.metrics["allowed_failures"]

    def share_accepted(failure):
        return (random.binomial(tests, failure, (200_000, 3)).sum(axis=1) <= allowed).mean()

    assert share_accepted(dense.vector(result.details["applications"]["system"]["worst_case"])) == pytest.approx(
        0.05, abs=0.002
    )
    worst_good = min(share_accepted(failure) for failure in itertools.islice(systems_at(dense, 0.99, random), 3))
    assert 1 - worst_good == pytest.approx(result.metrics["producer_risk"], abs=0.002)


def test_one_module_is_close_to_the_exact_single_sampling_plan():
    exact = next(
        (tests, allowed)
        for tests in itertools.count(1)
        for allowed in range(8)
        if binom.cdf(allowed, tests, 0.01) <= 0.05 and binom.sf(allowed, tests, 0.002) <= 0.1
    )
    result = relopt.solve(plan_problem(edges(a={"exit": 1}), reliability=0.99, **BOTH | {"good_reliability": 0.998}))
    assert result.metrics["allowed_failures"] == exact[1]
    assert exact[0] <= result.plan["a"] <= exact[0] * 1.005


def test_every_route_gives_the_same_plan():
    routes = [{"formulation": name} for name in ("polynomial", "lifted", "convex")] + [{"solver": "analytic"}]
    results = [relopt.solve(radar(**BOTH | {"rounding": "none"}), **route) for route in routes]
    assert {(result.status, result.metrics["allowed_failures"]) for result in results} == {("locally-optimal", 3)}
    assert [result.objective for result in results] == pytest.approx([results[0].objective] * 4, rel=1e-5)


@pytest.mark.parametrize(("nudge", "allowed"), [(1 - 1e-5, 0), (1 + 1e-5, 1)])
def test_the_boundary_between_zero_and_one_failure(nudge, allowed):
    good = 0.95 ** (nudge * math.log(0.9) / math.log(0.05))
    result = relopt.solve(plan_problem(edges(a={"exit": 1}), good_reliability=good, producer_risk=0.1))
    assert (result.metrics["allowed_failures"], result.verified) == (allowed, True)


def test_a_rare_module_needs_a_prior_bound_to_be_tested():
    data = example("rare-module", good_reliability=0.98, producer_risk=0.1)
    without, bounded = relopt.solve(data), relopt.solve(relopt.load(data, {"modules.rare.max_failure_rate": 0.1}))
    assert (without.verified, without.plan["rare"]) == (True, 0) and "max_failure_rate" in without.warnings[0]
    assert bounded.plan["rare"] > 0 and bounded.objective < without.objective
    spread = plan_problem(
        edges(main=dict.fromkeys("abcdefghij", 0.1)), reliability=0.7, good_reliability=0.85, producer_risk=0.1
    )
    assert "max_failure_rate" in relopt.solve(spread).message


def test_every_plan_says_how_often_a_good_system_is_rejected():
    result = relopt.solve(RADAR)
    assert any("good system" in sentence for sentence in result.evidence)
    target = next(
        row for row in result.details["operating_characteristic"] if row["reliability"] == pytest.approx(0.95)
    )
    assert target["accepted_at_least"] < target["accepted_at_most"] == result.metrics["risk"]


@pytest.mark.parametrize(
    ("failures", "verdict"), [({}, "accept"), ({"M1": 2, "M3": 1}, "accept"), ({"M1": 2, "M2": 2}, "reject")]
)
def test_the_verdict_after_testing(failures, verdict):
    data = radar(**BOTH)
    assert relopt.check(data, relopt.solve(data), failures).verdict == verdict


def test_the_search_goes_on_where_rounding_spoils_a_number_of_failures():
    data = plan_problem(edges(a={"exit": 1}), reliability=0.9, risk=0.6, **BOTH | {"good_reliability": 0.91})
    assert relopt.solve(data).verified


def test_limits_that_hold_no_whole_number_are_proved_to_under_both_risks():
    result = relopt.solve(relopt.load(radar(**BOTH), {"modules.M3.min": 400.2, "modules.M3.max": 400.8}))
    assert result.status == "infeasible" and set(result.conflict) == {"modules.M3.min", "modules.M3.max"}
