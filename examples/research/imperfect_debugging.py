"""Imperfect debugging: a fix works with probability p, and brings in b new faults on average.

Faults are found at the rate decay times those left, and each find removes p - b of them. So after effort t,
initial exp(-(p - b) decay t) are left.
"""

import pyomo.environ as pyo

from relopt import modeling


def build(problem):
    modules, p = problem.modules, problem.parameters["fix_rate"]
    initial, decay, b = (problem.columns[name] for name in ("initial", "decay", "new_faults"))
    model = modeling.plan_model(problem)
    model.standalone = True  # these curves are not the problem's

    model.left = pyo.Expression(modules, rule=lambda m, i: initial[i] * pyo.exp(-(p - b[i]) * decay[i] * m.plan[i]))
    model.fixes = pyo.Expression(expr=sum((initial[i] - model.left[i]) / (p - b[i]) for i in modules))

    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in modules))
    model.target = pyo.Constraint(expr=sum(model.left[i] for i in modules) <= problem.goal.max_residual)
    return model
