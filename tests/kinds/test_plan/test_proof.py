"""The proved risk, the worst case and infeasibility, against simulation and a general optimiser."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import RADAR, Dense, edges, plan_problem, radar, random_transitions, seeds

import relopt


@given(seeds, st.integers(2, 6), st.sampled_from([0.6, 0.95]))
def test_the_proved_risk_is_the_true_worst_case(seed, size, reliability):
    data = plan_problem(random_transitions(seed, size), reliability=reliability)
    dense, tests = Dense(data), np.random.default_rng(seed).uniform(20, 60, size)
    result = relopt.check(data, dict(zip(dense.names, tests, strict=True)))
    assert math.log(result.metrics["risk"]) == pytest.approx(math.log(dense.worst_risk(tests, reliability)), rel=1e-5)


@pytest.mark.parametrize("size", [5, 130])
def test_the_certificate_and_the_worst_case_can_be_checked_by_hand(size):
    data = plan_problem(random_transitions(1, size), rounding="up")
    result, dense = relopt.solve(data), Dense(data)
    found, tests = result.details["applications"]["system"], dense.vector(result.plan)
    x = dense.vector(found["certificate"])
    steps = 1e-30j * np.eye(size)
    g = np.array([-np.log(dense.reliability(np.exp(-(x + step)))).imag / 1e-30 for step in steps])
    h = g @ x + math.log(dense.reliability(np.exp(-x)) / 0.95)
    assert math.exp(-h * (tests / g).min()) == pytest.approx(result.metrics["risk"], rel=1e-8)
    worst = 1 - dense.vector(found["worst_case"])
    assert dense.reliability(worst) == pytest.approx(0.95, rel=1e-10)
    assert np.prod(worst**tests) == pytest.approx(result.metrics["risk"], rel=1e-6)


def test_the_worst_case_system_is_accepted_about_as_often_as_claimed():
    result, dense, random = relopt.solve(RADAR), Dense(radar()), np.random.default_rng(0)
    failure = dense.vector(result.details["applications"]["system"]["worst_case"])
    accepted = (random.binomial(dense.vector(result.plan).astype(int), failure, (400_000, 3)) == 0).all(axis=1)
    assert accepted.mean() == pytest.approx(result.metrics["risk"], abs=0.0012)
    assert dense.simulate_runs(1 - failure, 40_000, random) == pytest.approx(0.95, abs=0.004)


def test_check_says_which_reliability_a_plan_demonstrates():
    result = relopt.check(RADAR, dict.fromkeys(["M1", "M2", "M3"], 1237))
    assert (result.verified, result.status) == (False, "infeasible")
    assert Dense(radar()).worst_risk(np.full(3, 1237.0), result.metrics["demonstrated_reliability"]) == pytest.approx(
        0.05, rel=1e-5
    )


def test_one_module_follows_the_success_run_formula():
    data = plan_problem(edges(a={"exit": 1}), rounding="up")
    assert relopt.solve(data).plan == {"a": 59}
    assert relopt.check(data, {"a": 59}).metrics["risk"] == pytest.approx(0.95**59)
    assert not relopt.check(data, {"a": 58}).verified


def test_verification_has_no_tolerance():
    least = math.log(0.05) / math.log(0.95)
    data = plan_problem(edges(a={"exit": 1}))
    assert relopt.check(data, {"a": least * (1 + 1e-12)}).verified
    assert not relopt.check(data, {"a": least * (1 - 1e-12)}).verified
    assert not relopt.check(relopt.load(data, {"modules.a.max": 60}), {"a": 60 + 1e-12}).verified


def test_a_side_limit_is_judged_in_the_decimals_that_were_typed():
    data = plan_problem(edges(a={"exit": 1}), reliability=0.1) | {
        "constraints": [{"name": "c", "terms": {"a": 0.1}, "max": 0.3}]
    }
    assert relopt.check(data, {"a": 3}).verified


def test_fractions_of_a_test_do_not_pass_for_whole_ones():
    assert "whole" in relopt.check(RADAR, {"M1": 2565.5, "M2": 858, "M3": 289}).violations[0]


def test_an_untested_module_leaves_a_risk_of_one():
    result = relopt.check(RADAR, {"M1": 0, "M2": 858, "M3": 289})
    assert (result.metrics["risk"], result.metrics["demonstrated_reliability"]) == (1, 0)


def test_the_even_split_is_priced_and_judged():
    usual = relopt.solve(RADAR).details["even_split"]
    each = math.ceil(math.log(0.05) / math.log(0.95 ** (1 / 3)))
    assert (usual["cost"], usual["safe"]) == (3 * each, False)
    assert usual["risk"] == pytest.approx(Dense(radar()).worst_risk(np.full(3, float(each)), 0.95), rel=1e-5)
    assert relopt.solve(plan_problem(edges(a={"b": 1}, b={"exit": 1}))).details["even_split"]["safe"]


def limit(name, terms, **sides):
    return {"name": name, "terms": terms, **sides}


@pytest.mark.parametrize(
    ("constraints", "changes", "conflict"),
    [
        ([], {"modules.M1.max": 100, "modules.M2.max": 10**6}, {"modules.M1.max", "goal.risk", "goal.reliability"}),
        (
            [limit("budget", {"M1": 1, "M2": 1, "M3": 1}, max=3709), limit("idle", {"M3": 1}, min=1)],
            {},
            {"constraints.budget.max", "goal.risk", "goal.reliability"},
        ),
        (
            [limit("rig", {"M1": 1, "M2": 1}, max=9000)],
            {"modules.M2.min": 9500},
            {"constraints.rig.max", "modules.M2.min"},
        ),
        (
            [limit("odd", {"M1": 2, "M2": -2}, min=1, max=1)],
            {"goal.rounding": "up"},
            {"constraints.odd.min", "constraints.odd.max", "goal.rounding"},
        ),
        (
            [],
            {"goal.rounding": "up", "modules.M3.min": 400.2, "modules.M3.max": 400.8},
            {"modules.M3.min", "modules.M3.max"},
        ),
        (
            [limit("budget", {"M1": 1, "M2": 1, "M3": 1}, max=3710)],
            {"goal.acceptance": "poisson"},
            {"constraints.budget.max", "goal.risk", "goal.reliability"},
        ),
    ],
)
def test_an_infeasible_problem_names_the_limits_in_conflict(constraints, changes, conflict):
    result = relopt.solve(relopt.load(radar() | {"constraints": constraints}, changes))
    assert (result.status, result.verified, result.plan) == ("infeasible", False, {})
    assert set(result.conflict) == conflict


def test_an_infeasible_problem_gives_the_least_risk_within_its_limits():
    result = relopt.solve(relopt.load(plan_problem(edges(a={"b": 1}, b={"exit": 1})), {"modules.a.max": 10}))
    assert result.metrics["least_risk"] == pytest.approx(0.95**10)


def test_a_module_that_cannot_be_tested_is_named_in_the_conflict():
    assert "modules.M3.max" in relopt.solve(relopt.load(RADAR, {"modules.M3.max": 0})).conflict


def test_a_safe_plan_that_falls_short_of_the_poisson_rule_gets_a_warning():
    result = relopt.check(RADAR, {"M1": 2564, "M2": 857, "M3": 289})
    assert result.verified and "Poisson" in result.warnings[0]


def test_a_graph_with_long_range_edges_is_proved_without_factorising():
    random, size = np.random.default_rng(0), 900
    targets = [{i + 1, *random.integers(0, size + 1, 2).tolist()} for i in range(size)]
    rows = [
        {"from": f"M{i}", "to": f"M{j}" if j < size else "exit", "count": 1} for i in range(size) for j in targets[i]
    ]
    data = plan_problem(rows)
    result, dense = relopt.solve(data, solver="analytic"), Dense(data)
    assert relopt.load(data).profiles[0].chain.fills_in
    assert result.objective == pytest.approx(dense.least_cost(np.ones(size), 0.95, 0.05), rel=1e-7)
    # Tests moved between modules need a new certificate, which the search must find or refuse.
    halved = relopt.check(data, result.plan | {"M5": result.plan["M5"] / 2})
    worst = 1 - dense.vector(halved.details["applications"]["system"]["worst_case"])
    assert (halved.verified, dense.reliability(worst)) == (False, pytest.approx(0.95))
    assert np.prod(worst ** dense.vector(halved.plan)) == pytest.approx(halved.metrics["risk"], rel=0.01)
