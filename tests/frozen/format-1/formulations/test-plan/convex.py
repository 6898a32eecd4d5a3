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
    if any(app.poisson for app in problem.applications):
        raise InputError(
            "the convex formulation is for binomial acceptance. Add --set goal.acceptance=binomial, or use another."
        )
    model = modeling.plan_model(problem)
    model.convex = True
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.modules))
    modeling.protect_producer(model, problem)

    model.requirement = pyo.Block([app.name for app in problem.applications])
    for app in problem.applications:
        flow_of_runs(model.requirement[app.name], app)

    # A test is worth 1, or a little less where failures are allowed.
    worth = {app.name: app.worth for app in problem.applications}

    # The multipliers of these constraints are the worst-case hazards, from which relopt proves its own bound.
    @model.Constraint([(name, i) for name, flow in model.requirement.items() for i in flow.v if i != EXIT])
    def enough(model: Any, name: str, i: str) -> Any:
        return worth[name][i] * (model.plan[i] + problem.passed[i]) >= model.requirement[name].v[i]

    return model


def flow_of_runs(flow: Any, app: modeling.Application) -> None:
    P = {**app.transitions, EXIT: app.start}
    # The closed form's flow gives the starting point and the scale.
    guess = app.flows
    into, out_of = defaultdict(list), defaultdict(list)
    for i, j in guess:
        out_of[i].append(j)
        into[j].append(i)
    through = {i: sum(guess[i, j] for j in out_of[i]) for i in out_of}

    # The variable is the flow's shift from the profile, w - P v, which is tiny beside w when R0 is near 1.
    flow.v = pyo.Var(list(through), domain=pyo.NonNegativeReals, initialize=through)
    flow.shift = pyo.Var(list(guess), initialize=lambda _, i, j: guess[i, j] - P[i][j] * through[i])
    flow.v[EXIT].setlb(app.exposure / app.hazard)  # as many runs as testing the whole system would take
    modeling.set_scale(flow.v, through)
    modeling.set_scale(
        flow.shift, {(i, j): min(q := P[i][j] * through[i], (app.exposure * q) ** 0.5) for i, j in guess}
    )
    expected = {(i, j): p * flow.v[i] for i in through for j, p in P[i].items()}
    w = {step: expected[step] + flow.shift[step] for step in guess}
    # Nothing flows into a module that cannot be tested.
    barred = {i: sum(expected[i, j] for j in P[i] if (i, j) not in guess) for i in through}

    # v_i = sum_j w_ij
    @flow.Constraint(list(through))
    def leaving(flow: Any, i: str) -> Any:
        return sum(flow.shift[i, j] for j in out_of[i]) == barred[i]

    # What enters a module leaves it. For "exit" that follows from the rest.
    @flow.Constraint([j for j in through if j != EXIT])
    def balance(_: Any, j: str) -> Any:
        return sum(w[i, j] for i in into[j] if i != j) == sum(w[j, k] for k in out_of[j] if k != j)

    # sum_ij w_ij ln(w_ij / (P_ij v_i)) <= rho v_exit - L
    heavy = {step: guess[step] > 1e5 * app.exposure for step in guess}
    flow.positive = pyo.Constraint([step for step in guess if not heavy[step]], rule=lambda _, i, j: w[i, j] >= 0)
    entropy = sum(modeling.relative_entropy(flow.shift[step], expected[step], series=heavy[step]) for step in guess)
    flow.close_to_profile = pyo.Constraint(
        expr=entropy + sum(barred.values()) <= app.hazard * flow.v[EXIT] - app.exposure
    )
