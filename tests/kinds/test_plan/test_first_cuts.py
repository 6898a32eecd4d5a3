"""The first cuts of a master, and a Poisson plan that has many local worst cases."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog, minimize
from support import Dense, plan_problem, random_transitions

import relopt
from relopt import modeling

L, SIZE = -math.log(0.05), 30


def large(**extra):
    return plan_problem(random_transitions(5, SIZE), acceptance="poisson", reliability=0.99) | extra


def least_exposure(dense, tests, start):
    """By SLSQP, in each module's share of the exposure."""

    def miss(shares):
        return (0.99 - dense.reliability(1 - shares * L / tests)) / 0.01

    bounds = [(0, most) for most in tests / L]
    limit = {"type": "ineq", "fun": miss}
    return minimize(np.sum, start, jac=np.ones_like, bounds=bounds, constraints=limit, method="SLSQP", tol=1e-9).fun


def test_the_first_master_has_the_likely_worst_systems_and_an_independent_search_agrees_with_the_last():
    data = large(modules=[{"name": f"M{n}", "passed": 40 * (n % 2), "min": 700 * (n == 7)} for n in range(1, SIZE + 1)])
    problem, dense = relopt.load(data), Dense(data)
    result, passed = relopt.solve(problem), dense.vector(problem.passed)
    assert result.verified and result.gap < 2e-4 and result.plan["M7"] >= 700

    systems = np.array([dense.vector(each.x) for each in problem.likely_worst(problem.applications[0])])
    assert all(dense.reliability(1 - failures) <= 0.99 + 1e-12 for failures in systems)
    floors = [(least, None) for least in dense.vector(problem.min)]
    bound = linprog(np.ones(SIZE), -systems, systems @ passed - L, bounds=floors).fun
    assert bound * (1 - 1e-6) <= result.history[0]["bound"] <= result.objective
    tests = dense.vector(result.plan) + passed
    assert all(least_exposure(dense, tests, start) > 1 - 2e-4 for start in (np.full(SIZE, 1 / SIZE), np.eye(SIZE)[15]))


def test_a_cold_start_has_none_of_it():
    model = relopt.build(large(), "lifted", start="cold")
    assert model.inner["system"].separation.first_cuts == () and len({each.value for each in model.plan.values()}) == 1


def test_a_first_cut_from_outside_the_inner_problem_is_left_out():
    """The plan must be at least 1 / u for every u from 0.5 to 1. The point 0.1 would ask for 10."""
    model = pyo.ConcreteModel()
    model.plan = pyo.Var(["a"], bounds=(0, 100))
    model.objective = pyo.Objective(expr=model.plan["a"])
    inner = model.inner = pyo.Block()
    inner.plan, inner.u = pyo.Param(["a"], mutable=True, initialize=1), pyo.Var(bounds=(0, 1), initialize=1)
    inner.large = pyo.Constraint(expr=inner.u**2 >= 0.25)
    inner.objective = pyo.Objective(expr=inner.plan["a"] * inner.u)
    modeling.cutting_planes(inner, 1, first_cuts=[{"u": 0.1}, {"u": 0.5}])
    result = relopt.solve(model)
    assert result.history[0]["bound"] == pytest.approx(2) and result.objective == pytest.approx(2)
