"""Testing effort on reliability growth curves, for one application or many.

Numbers in brackets are the equations of Lyu, Rangarajan and van Moorsel, "Optimal Allocation of Test Resources for
Software Reliability Growth Modeling in Software Development". The weights and coefficients are Lo et al.'s. The
`parts` are the modules and the pairs of modules that interact.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.AllocationProblem) -> pyo.ConcreteModel:
    model = modeling.plan_model(problem)
    goal, applications = problem.goal, {app.name: app for app in problem.applications}

    # (3), (12) and (20): what is left of a part's failure rate after its effort, and not covered by fault tolerance.
    @model.Expression(problem.parts)
    def residual(model: Any, i: str) -> Any:
        return modeling.residual(problem, i, model.plan[i])

    model.total_effort = pyo.Expression(expr=sum(problem.cost[i] * model.plan[i] for i in problem.parts))
    model.total_residual = pyo.Expression(expr=sum(problem.weight[i] * model.residual[i] for i in problem.parts))

    # (1), the fixed failure-rate problem; or (2), the fixed testing budget.
    model.objective = pyo.Objective(expr=model.total_effort if goal.optimize == "effort" else model.total_residual)

    # (4) and (8): limits on the whole.
    if goal.max_residual is not None:
        model.max_residual = pyo.Constraint(expr=model.total_residual <= goal.max_residual)
    if goal.max_effort is not None:
        model.max_effort = pyo.Constraint(expr=model.total_effort <= goal.max_effort)

    # (17) and (19): each application's failure rate, with the interactions among the modules that it uses.
    @model.Constraint([app.name for app in problem.applications if app.max_residual is not None])
    def application_residual(model: Any, name: str) -> Any:
        app = applications[name]
        return pyo.quicksum(share * model.residual[i] for i, share in app.uses.items()) <= app.max_residual

    # (18): each application's budget.
    @model.Constraint([app.name for app in problem.applications if app.max_effort is not None])
    def application_effort(model: Any, name: str) -> Any:
        app = applications[name]
        return pyo.quicksum(share * problem.cost[i] * model.plan[i] for i, share in app.uses.items()) <= app.max_effort

    # A curve with a slow start makes the model nonconvex, so a local solver gets several starts.
    modeling.multistart(model, [{"plan": plan} for plan in problem.varied_plans()])
    return model
