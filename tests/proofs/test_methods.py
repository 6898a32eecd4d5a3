"""What every proof method promises, against random systems whose reliability is worked out apart from relopt."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support import Dense, plan_problem, random_transitions

import relopt
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.proofs import repair, search
from relopt.proofs.methods import METHODS, methods_for

CHAIN = random_transitions(5, 4)
BLOCKS = [["A"], ["B", "C"], ["D"]]
GROUPS = [{"name": "system", "of": ["A", "vote"]}, {"name": "vote", "needs": 2, "of": ["B", "C", "D"]}]
LIFE_TEST = {"kind": "life-test", "blocks": BLOCKS, "goal": {"mission_time": 10, "reliability": 0.9, "risk": 0.1}}
PROBLEMS = {
    "tangents": plan_problem(CHAIN, reliability=0.9),
    "visits": plan_problem(CHAIN, reliability=0.9, failures="dependent"),
    "corners": plan_problem(CHAIN, reliability=0.9, allowed_failures=2),
    "shares": LIFE_TEST,
    "subsystems": {"kind": "life-test", "groups": GROUPS, "goal": LIFE_TEST["goal"]},
}
NOTHING = Attempt(Stop.FAILED)


def method_and_plan(name, **changes):
    problem = relopt.load(PROBLEMS[name] | changes)
    plan = np.array(list(relopt.solve(PROBLEMS[name]).plan.values()), dtype=float)
    return problem, methods_for(problem.requirements, Clock())[name], plan


def just_bad_systems(name, problem):
    """Yield the failures that each of many systems with reliability 0.9 expects of a unit of each amount."""

    def reliability(x):
        works = dict(zip(problem.parts, np.exp(-x), strict=True))
        if name == "shares":
            return math.prod(1 - math.prod(1 - works[part] for part in block) for block in BLOCKS)
        if name == "subsystems":
            a, b, c, d = (works[part] for part in "ABCD")
            return a * (b * c + b * d + c * d - 2 * b * c * d)
        return (dense := Dense(PROBLEMS[name])).reliability(dense.vector(works))

    for ray in np.random.default_rng(0).dirichlet(np.full(4, 0.3), 300) + 1e-9:
        if reliability(20 * ray) < 0.9:
            x = ray * brentq(lambda length, ray=ray: reliability(length * ray) - 0.9, 0, 20, xtol=1e-14)
            yield x / 10 if name in ("shares", "subsystems") else x if name == "tangents" else -np.expm1(-x)


def test_every_method_is_tried_here():
    assert {method.name for method in METHODS} == {
        *PROBLEMS,
        "node groups",
    }  # which has tests/kinds/test_plan/test_nodes.py


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_bad_system_expects_fewer_failures_than_the_bound_and_some_come_close(name):
    problem, method, plan = method_and_plan(name)
    (requirement,), plan = method.requirements, plan * [1, 1.3, 0.8, 2]
    bound = method.fewest_failures(requirement, plan, requirement.system_hazard)
    fewest = min(plan @ rates for rates in just_bad_systems(name, problem))
    assert 0.75 * fewest <= bound <= fewest * (1 + 1e-9)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_small_miss_is_repaired_and_a_large_one_only_after_a_stopped_run(name):
    problem, method, plan = method_and_plan(name)
    terms, near, far = repair.Repair(problem.feasible_set), plan * (1 - 2e-5), plan * 0.7
    assert not relopt.check(problem, dict(zip(problem.parts, near, strict=True))).verified
    assert np.array_equal(repair.repaired(method, far, terms), far)
    for mended in (
        repair.repaired(method, near, terms),
        repair.repaired(method, far, repair.Repair(terms.feasible, True)),
    ):
        assert mended.sum() == pytest.approx(plan.sum(), rel=1e-4)
        assert relopt.check(problem, dict(zip(problem.parts, mended, strict=True))).verified


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_one_search_bounds_the_cost_and_finds_a_budget_below_that_in_conflict(name):
    problem, method, plan = method_and_plan(name)
    assert search.cost_bound(method, problem.feasible_set, plan, NOTHING).estimate == pytest.approx(
        plan.sum(), rel=1e-3
    )
    for share, is_conflict in ((0.95, True), (1.05, False)):
        budget = {"name": "budget", "terms": dict.fromkeys(problem.parts, 1), "max": share * plan.sum()}
        limited, method, _ = method_and_plan(name, constraints=[budget])
        conflict = search.find_conflict(method, limited.feasible_set, NOTHING)
        assert (conflict is not None) == is_conflict
        assert not is_conflict or set(conflict.keys) == {"constraints.budget.max", "goal.reliability", "goal.risk"}


def test_a_part_with_no_tests_adds_no_limit_of_the_models_to_a_life_test():
    modules = [{"name": "A", "max_failure_rate": 1e-3}, {"name": "B", "max_failure_rate": 1e-3, "max": 0}]
    goal = LIFE_TEST["goal"] | {"good_reliability": 0.99, "producer_risk": 0.1, "allowed_failures": 1}
    result = relopt.solve({"kind": "life-test", "blocks": [["A"], ["B"]], "modules": modules, "goal": goal})
    assert result.verified and not result.changed and not any(row["key"].startswith("model.") for row in result.limits)
