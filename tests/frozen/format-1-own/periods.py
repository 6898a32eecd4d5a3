"""Allocation over several periods, each with a budget. The faults left at a period's end do that period's harm."""

import pyomo.environ as pyo


def build(problem):
    modules, initial, decay = problem.modules, problem.columns["initial"], problem.columns["decay"]
    periods = {row["period"]: row for row in problem.parameters["periods"]}
    model = pyo.ConcreteModel()
    model.effort = pyo.Var(
        modules, list(periods), bounds=lambda _, i, t: (0, periods[t]["budget"] * (t >= problem.columns["ready"][i]))
    )

    @model.Expression(list(periods))
    def left(model, t):
        so_far = {i: sum(model.effort[i, s] for s in periods if s <= t) for i in modules}
        return sum(initial[i] * pyo.exp(-decay[i] * so_far[i]) for i in modules)

    model.objective = pyo.Objective(expr=sum(row["harm"] * model.left[t] for t, row in periods.items()))

    @model.Constraint(list(periods))
    def budget(model, t):
        return sum(model.effort[i, t] for i in modules) <= periods[t]["budget"]

    return model
