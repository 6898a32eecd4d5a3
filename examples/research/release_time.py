"""Okamura and Dohi's least cost, where the day of release is a decision too and the crew is limited.

The plan is the effort in a day. Waiting costs more the longer it lasts, as a market is lost.
"""

import pyomo.environ as pyo

from relopt import modeling


def build(problem):
    modules, goal, column, parameter = problem.modules, problem.goal, problem.columns, problem.parameters
    model = modeling.plan_model(problem)
    model.standalone = True  # the problem's own release time is fixed
    model.days = pyo.Var(bounds=(0, goal.release_time), initialize=goal.release_time)

    @model.Expression(modules)
    def left(model, i):
        return column["faults"][i] * pyo.exp(-column["decay"][i] * model.plan[i] * model.days)

    # A visit fails if any fault left is triggered. Cheung's chain gives the reliability of a run from that.
    failure = {i: 1 - (1 - column["trigger"][i]) ** model.left[i] for i in modules}
    model.reliability = pyo.Expression(expr=1 - modeling.lifted_unreliability(model, problem.profile, failure))

    fixing = goal.fix_cost * sum(column["faults"][i] - model.left[i] for i in modules)
    testing = goal.effort_cost * model.days * sum(model.plan[i] for i in modules)
    model.objective = pyo.Objective(expr=fixing + testing + parameter["delay_cost"] * model.days**2)

    model.crew = pyo.Constraint(expr=sum(model.plan[i] for i in modules) <= parameter["crew"])
    model.reliable = pyo.Constraint(expr=model.reliability >= goal.min_reliability)
    return model
