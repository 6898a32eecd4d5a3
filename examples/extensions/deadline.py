"""For a test plan: modules are tested side by side, so the longest campaign sets the release date. Minimise that.

    relopt solve examples/extensions/deadline.toml --extend examples/extensions/deadline.py

It changes only the master problem, so it works with cutting planes and with the convex program alike.
"""

import pyomo.environ as pyo


def extend(model, problem):
    pace = problem.columns["tests_a_day"]
    model.days = pyo.Var(domain=pyo.NonNegativeReals)

    @model.Constraint(problem.modules)
    def finished(model, i):
        return model.plan[i] <= pace[i] * model.days

    # Among plans that finish on the same day, prefer fewer tests.
    model.objective.set_value(model.days + problem.parameters["days_per_test"] * sum(model.plan.values()))
