"""For a test plan: modules are tested side by side, so the longest campaign sets the release date. Minimise that.

    relopt solve examples/radar.toml --extend examples/extensions/deadline.py

It changes only the master problem, so it works with cutting planes and with the convex program alike.
"""

import pyomo.environ as pyo

from relopt import modeling

TESTS_A_DAY = {"M1": 400, "M2": 100, "M3": 20}


def extend(model, problem):
    model.days = pyo.Var(domain=pyo.NonNegativeReals, initialize=10)
    modeling.set_scale(model.days, 10)

    @model.Constraint(problem.modules)
    def finished(model, i):
        return model.plan[i] <= TESTS_A_DAY.get(i, 100) * model.days

    # Among plans that finish on the same day, prefer fewer tests.
    model.objective.set_value(model.days + 1e-6 * sum(model.plan.values()))
