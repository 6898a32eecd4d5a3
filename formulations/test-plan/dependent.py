"""A linear program for failures that may be related in any way: tests in proportion to visits.

A run fails only at some visit, so 1 - R <= sum_i mu_i f_i. A bad system therefore has sum_i mu_i f_i >= epsilon, and
with k_i >= L mu_i / epsilon tests it expects L failures, where L = -ln(beta). Each end-to-end run lowers L by
rho = -ln(R0). Where failures are allowed, L is the mean that they call for.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.TestPlanProblem) -> pyo.ConcreteModel:
    model = modeling.plan_model(problem)
    modeling.proved_by(model, problem, "dependent")
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.parts))
    modeling.protect_producer(model, problem)
    applications = {app.name: app for app in problem.applications}
    left = {
        app.name: app.exposure - modeling.end_to_end_exposure(model.plan, problem, app) for app in problem.applications
    }

    # `room` is epsilon, less what the tests cannot show: failures in interfaces, and in modules that get no tests.
    @model.Constraint([(app.name, i) for app in problem.applications for i in app.tested])
    def enough(model: Any, name: str, i: str) -> Any:
        app = applications[name]
        return model.plan[i] + problem.passed[i] >= left[name] * app.visits[i] / app.room

    modeling.require_end_to_end(model, problem)
    return model
