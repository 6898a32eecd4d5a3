"""Okamura and Dohi's cost against reliability in operation, and Ukimoto's lifecycle cost.

Numbers in brackets are the equations of Okamura and Dohi, "Optimizing Testing-Resource Allocation Using
Architecture-Based Software Reliability Model". The plan is their omega, the effort per unit time.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.ReleaseProblem) -> pyo.ConcreteModel:
    model, goal, modules = modeling.plan_model(problem), problem.goal, problem.modules

    # (3), (13) and (4)-(6): effort, the faults that it leaves, and the cost of testing and fixing.
    model.effort = pyo.Expression(modules, rule=lambda m, i: m.plan[i] * goal.release_time + problem.fixed_effort[i])
    model.residual = pyo.Expression(
        modules, rule=lambda m, i: problem.faults[i] * pyo.exp(-problem.decay[i] * m.effort[i])
    )
    model.cost = pyo.Expression(
        expr=sum(
            goal.fix_cost * (problem.faults[i] - model.residual[i]) + goal.effort_cost * model.effort[i]
            for i in modules
        )
    )
    if problem.uses_reliability:
        model.requirement = pyo.Block()
        model.unreliability = pyo.Expression(expr=failure_in_operation(model.requirement, problem, model.residual))

    # (19)-(22) and (24). The paper prints (22) with min for max.
    if goal.optimize == "reliability":
        model.objective = pyo.Objective(expr=1 - model.unreliability, sense=pyo.maximize)
    else:
        model.objective = pyo.Objective(
            expr=model.cost + (field_cost(model, problem) if goal.optimize == "lifecycle-cost" else 0)
        )
    if goal.min_reliability is not None:
        model.min_reliability = pyo.Constraint(expr=model.unreliability <= problem.failure_limit)
    if goal.max_cost is not None:
        model.max_cost = pyo.Constraint(expr=model.cost <= goal.max_cost)
    if goal.max_effort is not None:
        model.max_effort = pyo.Constraint(expr=pyo.quicksum(model.effort.values()) <= goal.max_effort)
    if goal.max_residual is not None:
        model.max_residual = pyo.Constraint(expr=pyo.quicksum(model.residual.values()) <= goal.max_residual)

    modeling.multistart(model, [{"plan": plan} for plan in problem.varied_plans()])
    return model


def field_cost(model: Any, problem: Any) -> Any:
    """(7) and (23): operation goes on finding faults, at each module's share of the time."""
    rate = {i: problem.decay[i] * problem.time_fraction[i] * problem.goal.mission_time for i in problem.modules}
    return problem.goal.field_fix_cost * sum(model.residual[i] * (1 - pyo.exp(-rate[i] * model.plan[i])) for i in rate)


def failure_in_operation(block: Any, problem: modeling.ReleaseProblem, residual: Any) -> Any:
    """1 - R: (15) for one run, or (18) for a mission."""
    modules, P = problem.profile.modules, problem.profile.transitions

    # z_i(t) is the probability of a failure within time t, from module i.
    z = modeling.FailureProbabilities(block, problem)

    # (12): a visit fails if any fault left is triggered.
    block.f = pyo.Expression(
        modules, rule=lambda _, i: modeling.failure_probability(problem.fault_hazard[i] * residual[i])
    )

    # mean_time_i z_i' = f_i (1 - z_i) - (1 - f_i) sum_j P_ij (z_i - z_j). For a single run the left side is 0.
    @block.Constraint(z.times, modules)
    def backward_equation(block: Any, step: int, node: int, i: str) -> Any:
        t, f = (step, node), block.f[i]
        onward = sum(P[i][j] * z.difference(t, i, j) for j in P[i])
        return f * (1 - z.at(t, i)) - (1 - f) * onward == z.change_in_a_visit(t, i)

    return z.overall
