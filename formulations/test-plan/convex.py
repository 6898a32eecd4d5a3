"""One convex program for exact binomial acceptance, with no cuts.

A plan k is safe if k.x >= L for all hazards x with -ln R(x) >= rho, where L = -ln(beta) and rho = -ln(R0). By
duality, that holds when k covers the visits v of a flow w of runs through the system, and the flow is close
enough to the operational profile in relative entropy. "exit" also starts the next run, so the flow is closed
and v["exit"] counts the runs.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from relopt import InputError, modeling
from relopt.modeling import EXIT


def build(problem: modeling.TestPlanProblem) -> pyo.ConcreteModel:
    if problem.goal.acceptance != "binomial":
        raise InputError(
            "the convex formulation is for binomial acceptance. Add --set goal.acceptance=binomial, or use another."
        )
    model = modeling.plan_model(problem)
    model.convex = True
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.modules))

    model.requirement = pyo.Block([app.name for app in problem.applications])
    for app in problem.applications:
        flow_of_runs(model.requirement[app.name], app)

    # The multipliers of these constraints are the worst-case hazards, from which relopt proves its own bound.
    @model.Constraint([(name, i) for name, flow in model.requirement.items() for i in flow.v if i != EXIT])
    def enough(model: Any, name: str, i: str) -> Any:
        return model.plan[i] + problem.passed[i] >= model.requirement[name].v[i]

    return model


def flow_of_runs(flow: Any, app: modeling.Application) -> None:
    P = {**app.transitions, EXIT: app.start}
    # The closed form's flow gives the starting point and the scale.
    size = {step: share * app.exposure / app.hazard for step, share in app.flows.items()}
    into, out_of = defaultdict(list), defaultdict(list)
    for i, j in size:
        out_of[i].append(j)
        into[j].append(i)
    through = {i: sum(size[i, j] for j in out_of[i]) for i in out_of}

    flow.w = pyo.Var(list(size), domain=pyo.NonNegativeReals, initialize=size)
    flow.v = pyo.Var(list(through), domain=pyo.NonNegativeReals, initialize=through)
    modeling.set_scale(flow.w, size)
    modeling.set_scale(flow.v, through)

    @flow.Constraint(list(through))
    def leaving(flow: Any, i: str) -> Any:
        return flow.v[i] == sum(flow.w[i, j] for j in out_of[i])

    # What enters a module leaves it. For "exit" that follows from the rest.
    @flow.Constraint([j for j in through if j != EXIT])
    def balance(flow: Any, j: str) -> Any:
        return sum(flow.w[i, j] for i in into[j] if i != j) == sum(flow.w[j, k] for k in out_of[j] if k != j)

    # A transition that can carry no flow, into a module that cannot be tested, counts in full.
    entropy = sum(
        modeling.relative_entropy(flow.w[i, j], p * flow.v[i]) if (i, j) in size else p * flow.v[i]
        for i in through
        for j, p in P[i].items()
    )
    flow.close_to_profile = pyo.Constraint(expr=entropy <= app.hazard * flow.v[EXIT] - app.exposure)
