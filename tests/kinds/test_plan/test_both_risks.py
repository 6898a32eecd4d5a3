import itertools
import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq
from scipy.stats import binom
from support import RADAR, ROOT, Dense, edges, example, plan_problem, radar, random_transitions, seeds

import relopt
from benchmarks import both_risks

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


@settings(max_examples=3)
@given(seeds)
@pytest.mark.parametrize(("size", "formulation"), [(4, None), (4, "dependent"), (10, None)])
def test_both_proved_bounds_and_the_band_hold_for_exact_binomial_counts(size, formulation, seed):
    data = plan_problem(random_transitions(seed, size), reliability=0.9, **BOTH | {"good_reliability": 0.97})
    result, dense, random = relopt.solve(data, formulation=formulation), Dense(data), np.random.default_rng(seed)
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


@pytest.mark.parametrize("formulation", [None, "convex", "dependent"])
@pytest.mark.parametrize(("bad", "good", "risk"), [(0.01, 0.002, 0.05), (0.1, 0.08, 0.1), (0.5, 0.2, 0.05)])
def test_one_module_gets_the_exact_single_sampling_plan(bad, good, risk, formulation):
    counts = np.arange(200)
    exact = next(
        (tests, int(fits.argmax()))
        for tests in itertools.count(1)
        if (fits := (binom.cdf(counts, tests, bad) <= risk) & (binom.sf(counts, tests, good) <= 0.1)).any()
    )
    goal = BOTH | {"reliability": 1 - bad, "good_reliability": 1 - good, "risk": risk}
    result = relopt.solve(plan_problem(edges(a={"exit": 1}), **goal), formulation=formulation)
    assert (result.plan["a"], result.metrics["allowed_failures"]) == exact
    assert result.metrics["risk"] == pytest.approx(binom.cdf(exact[1], exact[0], bad))


def test_every_route_to_one_bound_gives_the_same_plan_and_the_corners_are_the_tightest():
    def cost(**route):
        result = relopt.solve(radar(**BOTH | {"rounding": "none"}), **route)
        assert (result.status, result.metrics["allowed_failures"], result.changed) == ("locally-optimal", 3, [])
        return result.objective

    chords = [cost(formulation=name) for name in ("polynomial", "lifted", "convex")]
    assert chords == pytest.approx([chords[0]] * 3, rel=1e-5)
    assert cost(solver="analytic") == pytest.approx(cost(), rel=1e-6) and cost() < chords[0] < cost(
        formulation="dependent"
    )


def test_small_random_systems_come_close_to_the_exact_plan():
    ratios = [both_risks.ratio(seed) for seed in (0, 1, 4, 5, 8, 9)]
    assert np.median(ratios) <= both_risks.MEDIAN


def test_a_copy_of_the_corners_is_as_tight_and_an_edit_that_enlarges_the_plan_is_verified():
    Path("mine.py").write_text((ROOT / "formulations/test-plan/corners.py").read_text())
    data = plan_problem(edges(a={"b": 0.035, "exit": 0.965}, b={"exit": 1}), **BOTH)
    assert relopt.solve(data, formulation="mine.py").plan == relopt.solve(data).plan

    def extend(model, problem):
        model.more = pyo.Constraint(expr=model.plan["M3"] >= 1000)

    for formulation in (None, "convex"):
        model = relopt.build(radar(**BOTH), formulation)
        extend(model, None)
        results = relopt.solve(model), relopt.solve(radar(**BOTH), formulation=formulation, extend=extend)
        assert all(result.verified and result.plan["M3"] == 1000 for result in results)
        assert results[0].objective == pytest.approx(results[1].objective, abs=2)


@pytest.mark.parametrize("change", [{"largest": [1e-4] * 3}, {"largest": [2.0] * 3}, {"prices": [-1.0]}])
@pytest.mark.parametrize("side", ["bad_corners", "good_corners"])
def test_a_box_that_leaves_systems_out_proves_nothing(side, change):
    saved = relopt.solve(radar(**BOTH)).to_dict()
    saved["certificate"]["applications"]["system"][side] |= change
    assert not relopt.verify(radar(**BOTH), saved).verified


@pytest.mark.parametrize(("nudge", "allowed"), [(1 - 1e-5, 0), (1 + 1e-5, 1)])
def test_the_boundary_between_zero_and_one_failure(nudge, allowed):
    good = 0.95 ** (nudge * math.log(0.9) / math.log(0.05))
    result = relopt.solve(plan_problem(edges(a={"exit": 1}), good_reliability=good, producer_risk=0.1))
    assert (result.metrics["allowed_failures"], result.verified) == (allowed, True)


def test_a_rare_module_needs_no_prior_bound():
    """Enumeration finds a plan of 158 tests."""
    result = relopt.solve(plan_problem(edges(a={"b": 0.035, "exit": 0.965}, b={"exit": 1}), **BOTH))
    assert 158 <= result.objective <= 158 * 1.25 and result.plan["b"] > 0 and not result.warnings
    spread = edges(main=dict.fromkeys("abcdefg", 1 / 7))
    assert relopt.solve(plan_problem(spread, reliability=0.7, **BOTH | {"good_reliability": 0.85})).verified


def test_a_conflict_names_only_what_was_set():
    data = example("rare-module", good_reliability=0.98, producer_risk=0.1)
    result = relopt.solve(relopt.load(data, {f"modules.{data['start']}.max": 5}))
    assert result.status == "infeasible"
    stated = {f"goal.{key}" for key in data["goal"]}
    assert set(result.conflict) - stated == {f"modules.{data['start']}.max"}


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


def test_no_claim_about_all_plans_comes_from_a_system_beyond_the_prior_bounds():
    goal = {"reliability": 0.9, "good_reliability": 0.9999, "producer_risk": 0.1, "rounding": "up"}
    data = plan_problem(edges(A={"B": 0.09, "exit": 0.91}, B={"exit": 1}), **goal)
    data["modules"] = [{"name": "A"}, {"name": "B", "max_failure_rate": 0.001, "cost": 1000}]
    one_allowed = relopt.solve(relopt.load(data, {"goal.allowed_failures": 1}))
    assert one_allowed.verified and relopt.solve(data).objective <= one_allowed.objective < 100

    rest = {f"M{n}": 0.1 for n in range(8)}
    data = plan_problem(edges(A={"B": 0.06, "C": 0.06, **rest, "exit": 0.08}), reliability=0.9, allowed_failures=1)
    data["modules"] = [{"name": name} for name in ("A", *rest)]
    data["modules"] += [{"name": name, "max": 0, "max_failure_rate": 0.001} for name in "BC"]
    assert relopt.solve(data).status != "infeasible"
