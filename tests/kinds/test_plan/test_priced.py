"""The analytic method under limits, against the convex program and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from support import EXAMPLES, edges, plan_problem, random_transitions, seeds

import relopt

EXACT = {"goal.rounding": "none", "goal.acceptance": "binomial"}


def assert_as_good_as_the_model(problem):
    priced, modelled = (relopt.solve(problem, solver=solver) for solver in ("analytic", None))
    assert priced.status == modelled.status
    assert priced.status == "infeasible" or priced.objective == pytest.approx(modelled.objective, rel=2e-5)


def test_two_modules_on_one_rig_both_get_what_the_busier_needs():
    data = plan_problem(edges(A={"B": 0.5, "exit": 0.5}, B={"exit": 1}))
    data["constraints"] = [{"name": "rig", "terms": {"A": 1, "B": -1}, "min": 0, "max": 0}]
    needed = math.log(0.05) / math.log(0.95)
    assert relopt.solve(data, solver="analytic").plan == pytest.approx({"A": needed, "B": needed}, rel=1e-6)


@given(seeds)
def test_random_limits_that_bind(seed):
    random = np.random.default_rng(seed)
    data = plan_problem(random_transitions(seed, 7), reliability=float(random.choice([0.7, 0.95, 0.9999])))
    data["modules"] = [{"name": f"M{n}", "cost": random.uniform(1, 9)} for n in range(1, 8)]
    free = relopt.solve(data, solver="analytic").plan
    data["modules"][1] |= {"max": free["M2"] * (1 - 0.1 * (1 - data["goal"]["reliability"]))}
    data["modules"][3] |= {"passed": round(1.2 * free["M4"])}
    data["constraints"] = [{"name": "rig", "terms": {"M5": 1, "M6": -random.uniform(0.5, 2)}, "min": 0, "max": 0}]
    assert_as_good_as_the_model(data)


@pytest.mark.parametrize("name", ["two-profiles", "real-world/end-to-end", "compiler/problem"])
def test_several_applications_and_end_to_end_runs(name):
    assert_as_good_as_the_model(relopt.load(EXAMPLES / f"{name}.toml", EXACT))
