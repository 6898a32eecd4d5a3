"""Verdicts, the reliability demonstrated and the tests remaining, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from support import EXAMPLES, Dense, edges, example, plan_problem, radar, random_transitions, seeds

import relopt
from relopt.campaign.decide import rule_for

L, BOTH = -math.log(0.05), {"good_reliability": 0.99, "producer_risk": 0.1}
VISITS = {"M1": 45, "M2": 15, "M3": 5}


def rows(tests, failures=None, key="tests"):
    return [{"name": name, key: count, "failures": (failures or {}).get(name, 0)} for name, count in tests.items()]


def runs(count):
    return {name: count * visits for name, visits in VISITS.items()}


def finished(problem, tests, failures=None):
    """The decision, whose remaining tests have to accept."""
    decision = relopt.decide(problem, rows(tests, failures))
    assert decision.verdict == "continue"
    assert relopt.decide(problem, rows(tests, failures) + rows(decision.remaining)).verdict == "accept"
    return decision


@pytest.mark.parametrize("failures", [0, 1, 2])
def test_the_sequential_rule_is_the_closed_form(failures):
    decision, needed = finished(radar(**BOTH), runs(60), {"M2": failures}), (L + failures * math.log(5)) / 0.04
    assert decision.remaining == {name: math.ceil(needed * mu) - 60 * mu for name, mu in VISITS.items()}
    assert decision.equivalent_runs == pytest.approx(60)
    assert decision.demonstrated_reliability == pytest.approx(1 - needed * 0.05 / 60)


def test_the_boundaries_and_the_forecast_come_with_no_results():
    decision = relopt.decide(radar(**BOTH))
    assert decision.boundaries[2]["accept_from_runs"] == pytest.approx((L + 2 * math.log(5)) / 0.04)
    assert decision.boundaries[2]["reject_up_to_runs"] == pytest.approx(math.log(25 / 10) / 0.04, rel=0.02)
    assert all(row["tests"] < row["fixed_plan"] for row in decision.expected) and decision.verdict == "continue"


def test_the_no_failure_rule_takes_the_cheapest_way_from_where_it_stands():
    data = plan_problem(edges(A={"B": 1}, B={"exit": 1}), reliability=0.8)
    assert finished(data, {"A": 20, "B": 3}).remaining == {"A": 0, "B": 11}
    assert relopt.decide(data, rows({"A": 20, "B": 7})).demonstrated_reliability == pytest.approx(0.05 ** (1 / 7))
    rejected = relopt.decide(data, rows({"A": 2000, "B": 2000}, {"A": 1}))
    assert (rejected.verdict, rejected.remaining, rejected.demonstrated_reliability) == ("reject", {}, 0)


@pytest.mark.parametrize("goal", [{}, BOTH])
def test_limits_shape_what_remains_and_never_the_verdict(goal):
    data = radar(**goal) | {"constraints": [{"name": "pair", "terms": {"M2": 1, "M3": -1}, "max": 0}]}
    left = finished(relopt.load(data, {"modules.M1.min": 5000}), runs(10)).remaining
    assert left["M1"] == 5000 - 450 and left["M3"] + 50 >= left["M2"] + 150
    capped = relopt.load(radar(**goal), {"modules.M2.max": 100})
    stuck = relopt.decide(capped, rows(runs(10)))
    assert (stuck.verdict, stuck.remaining, stuck.conflict) == ("continue", {}, ["modules.M2.max"])
    beyond = relopt.decide(capped, rows(runs(80)))
    assert beyond.verdict == "accept" and "modules.M2.max" in beyond.warnings[0]


def test_a_budget_that_is_spent_allows_only_the_tests_outside_it():
    data = radar(**BOTH) | {"constraints": [{"name": "lab", "terms": {"M1": 1, "M2": 1}, "max": 4000}]}
    assert finished(data, runs(80) | {"M3": 0}).remaining == {"M1": 0, "M2": 0, "M3": math.ceil(5 * L / 0.04)}


def test_a_rare_module_that_cannot_be_tested_is_taken_always_to_fail():
    data = plan_problem(edges(A={"B": 0.01, "exit": 0.99}, B={"exit": 1}), **BOTH)
    decision = finished(relopt.load(data, {"modules.B.max": 0}), {"A": 0})
    assert decision.remaining == {"A": math.ceil(L / 0.8 / 0.04), "B": 0}


def test_many_rare_modules_still_let_a_bad_system_be_rejected():
    rare = {f"R{number}": 0.005 for number in range(40)}
    data = plan_problem(edges(A={**rare, "exit": 0.8}), **BOTH)
    tests = {"A": 400} | dict.fromkeys(rare, 2)
    assert relopt.decide(data, rows(tests, {"A": 20})).verdict == "reject"


@settings(max_examples=10)
@given(seeds)
def test_no_system_expects_failures_beyond_the_bounds(seed):
    random, data = np.random.default_rng(seed), plan_problem(random_transitions(seed, 6), reliability=0.6)
    data["goal"] |= {"good_reliability": 0.75, "producer_risk": 0.1}
    problem, system = relopt.load(data), Dense(data)
    tests = random.integers(0, 60, len(problem.parts)).astype(float)
    with np.errstate(all="ignore"):
        rule = rule_for(problem)
        fewest, most = rule.judge.expected_failures(tests, rule.certificate(tests))
    tests = system.vector(dict(zip(problem.parts, tests, strict=True)))
    for fails in random.random((1500, 1)) * random.random((1500, len(tests))) ** 6:
        reliability = system.reliability(1 - fails)
        assert (reliability > 0.6 or tests @ fails >= fewest) and (reliability < 0.75 or tests @ fails <= most)


def test_tests_already_passed_count_under_both_rules():
    for goal, needed in (({}, 59), (BOTH, 75)):
        data = plan_problem(edges(A={"exit": 1}), **goal) | {"defaults": {"passed": 50}}
        assert finished(data, {"A": 5}).remaining == {"A": needed - 55}


@pytest.mark.parametrize("name", ["real-world/shop", "real-world/end-to-end", "real-world/interface", "two-profiles"])
def test_a_plan_under_fewer_assumptions_accepts_and_half_of_it_does_not(name):
    plan = relopt.solve(path := EXAMPLES / f"{name}.toml").plan
    assert relopt.decide(path, rows(plan)).verdict == "accept"
    finished(path, {part: amount // 2 for part, amount in plan.items()})


def test_a_sampled_profile_needs_its_fixed_end_to_end_runs_and_credits_no_more():
    problem = relopt.load(EXAMPLES / "real-world/shop.toml", {"end_to_end.min": 50, "end_to_end.max": 50})
    plan = relopt.solve(problem).plan
    ample = {part: 10 * amount for part, amount in plan.items()}
    assert finished(problem, ample | {"end-to-end": 49}).remaining["end-to-end"] == 1
    decision = finished(problem, dict.fromkeys(plan, 0) | {"end-to-end": 5000})
    assert decision.remaining == plan | {"end-to-end": 0} and any("no credit" in each for each in decision.warnings)


def test_an_interface_is_a_module_under_the_sequential_rule():
    data = radar(**BOTH) | {"interfaces": [{"from": "M2", "to": "M3"}]}
    assert finished(data, runs(80)).remaining["M2->M3"] == math.ceil(15 * 0.2 * L / 0.04)


def test_a_life_test_in_series_needs_the_same_time_of_each_part():
    decision, needed = finished(example("series"), {"M1": 10.5, "M2": 30, "M3": 5}), math.log(0.1) / math.log(0.9)
    assert decision.remaining == pytest.approx({"M1": needed - 10.5, "M2": 0, "M3": needed - 5}, rel=1e-3)
    assert decision.demonstrated_reliability == pytest.approx(0.1 ** (1 / 5), rel=1e-3)
    assert decision.demonstrated_reliability <= 0.1 ** (1 / 5)


def test_a_redundant_life_test_accepts_after_failures():
    decision = finished(example("pumps"), {"pump-a": 900, "pump-b": 900, "valve": 4000}, {"pump-a": 2})
    assert 0.5 < decision.demonstrated_reliability < 0.9


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (radar(allowed_failures=2), "allowed_failures"),
        (radar(good_reliability=0.99), "producer_risk"),
        (radar(**BOTH, failures="dependent"), "dependent"),
        (example("series-parallel", **BOTH), "max_failure_rate"),
        (example("telephone"), "test plan or a life test"),
    ],
)
def test_what_has_no_proof_is_refused_by_name(data, named):
    with pytest.raises(relopt.InputError, match=named):
        relopt.decide(data)


@pytest.mark.parametrize("data", [radar(), example("series")])
def test_check_says_that_topping_up_voids_a_plan(data):
    result = relopt.check(data, dict.fromkeys(VISITS, 5000), failures={"M1": 1})
    assert result.verdict == "reject" and "Topping up a plan after a failure voids" in " ".join(result.evidence)


@pytest.mark.parametrize("goal", [{}, BOTH])
def test_one_dear_test_is_not_rounded_up_to(goal):
    data = plan_problem(edges(A={"B": 0.001, "exit": 0.999}, B={"exit": 1}), **goal)
    assert finished(relopt.load(data, {"modules.B.cost": 500}), {"A": 10}).remaining["B"] == 0


def test_a_rejection_that_testing_went_on_from_is_named():
    decision = relopt.decide(radar(**BOTH), rows(runs(10), {"M1": 2}), rows(runs(200)))
    assert decision.verdict == "accept" and "rule rejected after" in decision.warnings[0]
