"""One convex program for exact binomial acceptance, with no cuts.

A plan k is safe if k.x >= L for all hazards x with -ln R(x) >= rho, where L = -ln(beta) and rho = -ln(R0). By
duality, that holds when k covers the visits v of a flow w of runs through the system, and the flow is close
enough to the operational profile in relative entropy. "exit" also starts the next run, so the flow is closed
and v["exit"] counts the runs. Each end-to-end run lowers L by rho.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import InputError, modeling
from relopt.modeling import EXIT


def build(problem: modeling.TestPlanProblem) -> pyo.ConcreteModel:
    model = modeling.plan_model(problem)
    modeling.proved_by(model, problem, "convex")
    if any(app.poisson for app in problem.applications):
        raise InputError(
            "the convex formulation is for binomial acceptance. Add --set goal.acceptance=binomial, or use another."
        )
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.parts))
    modeling.protect_producer(model, problem)

    model.requirement = pyo.Block([app.name for app in problem.applications])
    for app in problem.applications:
        left = app.exposure - modeling.end_to_end_exposure(model.plan, problem, app)
        flow_of_runs(model.requirement[app.name], app, left)

    # A test is worth 1, or a little less where failures are allowed.
    worth = {app.name: app.worth for app in problem.applications}

    # The multipliers of these constraints are the worst-case hazards, from which relopt proves its own bound.
    @model.Constraint([(name, i) for name, flow in model.requirement.items() for i in flow.v if i != EXIT])
    def enough(model: Any, name: str, i: str) -> Any:
        return worth[name][i] * (model.plan[i] + problem.passed[i]) >= model.requirement[name].v[i]

    return model


def flow_of_runs(block: Any, app: modeling.Application, exposure: Any) -> None:
    # w_ij >= 0 on the transitions, and v_i = sum_j w_ij.
    flow = modeling.RunFlow(block, app)

    # What enters a module leaves it.
    block.balance = pyo.Constraint(flow.modules, rule=lambda _, j: flow.into(j) == flow.out_of(j))

    # sum_ij w_ij ln(w_ij / (P_ij v_i)) <= rho v_exit - L
    block.close_to_profile = pyo.Constraint(expr=flow.relative_entropy() <= app.hazard * flow.v[EXIT] - exposure)
