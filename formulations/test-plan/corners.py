"""A linear program for a small system that may fail some of its tests, with or without a producer's risk.

R = N / D, and both are of degree at most one in each failure probability f_i. So h = D (R0 - R) is too, and is at
least 0 just for the bad systems. For any price, k.f - price h is therefore least at a corner of the box of f, and that
least value bounds the failures k.f that a bad system expects. The good systems are bounded from above in the same way.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.TestPlanProblem) -> pyo.ConcreteModel:
    model = modeling.plan_model(problem)
    modeling.proved_by(model, problem, "corners")
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.parts))
    model.requirement = block = pyo.Block()
    applications = {app.name: app for app in problem.applications}

    # `exposure` is the mean number of failures at which the count passes with probability beta.
    block.price = pyo.Var(list(applications), domain=pyo.NonNegativeReals)
    modeling.set_scale(block.price, {app.name: app.exposure for app in problem.applications})
    bad = {app.name: problem.bad_corners(app) for app in problem.applications}

    @block.Constraint([(name, n) for name in bad for n in range(len(bad[name]))])
    def bad_corner(block: Any, name: str, n: int) -> Any:
        f, h = bad[name][n]
        expected = sum((model.plan[i] + problem.passed[i]) * f[i] for i in f)
        return expected - block.price[name] * h >= applications[name].exposure

    # `most_expected` is the mean at which it fails with probability alpha. Tests already passed cannot fail.
    block.good_price = pyo.Var(domain=pyo.NonNegativeReals)
    modeling.set_scale(block.good_price, problem.most_expected or 1)
    good = problem.good_corners()

    @block.Constraint(range(len(good)))
    def good_corner(block: Any, n: int) -> Any:
        f, h = good[n]
        return sum(model.plan[i] * f[i] for i in f) - block.good_price * h <= problem.most_expected

    return model
