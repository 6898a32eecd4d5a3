"""Random edits to two-module models. Every claim is held against enumeration on a grid."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from support import edges, plan_problem, seeds

import relopt
from benchmarks.edits import random_edit

L = -math.log(0.05)


def allocation(random):
    initial, decay, shape = random.uniform(3, 9, 2), random.uniform(0.5, 2, 2), random.choice([0.7, 1, 2.5])
    modules = [
        {"name": "a", "initial": initial[0], "decay": decay[0]},
        {"name": "b", "initial": initial[1], "growth": "weibull", "scale": 1 / decay[1], "shape": shape},
    ]
    limit = initial.sum() * random.uniform(0.3, 0.6)

    def meets(x):
        return initial[0] * np.exp(-decay[0] * x[0]) + initial[1] * np.exp(-((decay[1] * x[1]) ** shape)) <= limit

    return {"kind": "allocation", "modules": modules, "goal": {"max_residual": limit}}, meets, np.ones(2), 0.02


def whole_test_plan(random):
    """R = r_a (1 - p + p r_b), so the bad systems' boundary is a curve that can be walked."""
    share, cost = random.uniform(0.4, 0.9), random.integers(1, 6, 2).astype(float)
    data = plan_problem(edges(a={"b": share, "exit": 1 - share}, b={"exit": 1}), reliability=0.8, rounding="best")
    data["modules"] = [{"name": name, "cost": each} for name, each in zip("ab", cost, strict=True)]
    x_b = np.linspace(0, -math.log(1 - 0.2 / share), 400)
    x_a = np.maximum(np.log((1 - share + share * np.exp(-x_b)) / 0.8), 0)
    return data, lambda k: (np.multiply.outer(k[0], x_a) + np.multiply.outer(k[1], x_b)).min(axis=-1) >= L, cost, 1


def series_life_test(random):
    cost = random.uniform(1, 4, 2)
    modules = [{"name": name, "cost": each} for name, each in zip("ab", cost, strict=True)]
    goal = {"mission_time": 0.1, "reliability": 0.8, "risk": 0.05}
    data = {"kind": "life-test", "blocks": [["a"], ["b"]], "modules": modules, "goal": goal}
    return data, lambda t: np.minimum(t[0], t[1]) >= 0.1 * L / -math.log(0.8), cost, 0.02


@pytest.mark.parametrize("make", [allocation, whole_test_plan, series_life_test])
@settings(max_examples=10)
@given(seed=seeds)
def test_every_claim_about_an_edited_model_holds_by_enumeration(make, seed):
    random = np.random.default_rng(seed)
    data, meets, cost, unit = make(random)
    size = np.maximum(relopt.load(data).first_guess.array, 10 * unit)
    edit, model = random_edit(random, size, unit), relopt.build(data)
    edit.apply(model, list(model.plan.values()))
    result = relopt.solve(model)

    sign, objective = -1 if edit.maximise else 1, edit.objective or (lambda x: cost[0] * x[0] + cost[1] * x[1])
    grid = np.array(np.meshgrid(*[unit * np.arange(5 * size.max() / unit)] * 2)).reshape(2, -1)
    plans = grid[:, meets(grid) & edit.holds(grid)]
    best = (sign * objective(plans)).min(initial=math.inf)

    assert result.status != "infeasible" or best == math.inf
    assert result.verified or best == math.inf, result.message
    if result.status == "infeasible":
        assert relopt.verify(data, result).status == "infeasible"
    if result.verified:
        plan = np.array(list(result.plan.values()), dtype=float)
        assert meets(plan) and edit.holds(plan) and relopt.verify(data, result).verified
        assert result.objective == pytest.approx(objective(plan), rel=1e-6)
        assert result.bound is None or (edit.objective is None and result.bound <= best)
        assert result.status != "optimal" or sign * result.objective <= best + 2e-5 * abs(best)
    if edit.name in ("cap", "floor", "budget", "equal") and make is not allocation:
        assert result.status in ("optimal", "infeasible")
