"""For an allocation of least effort: a module that is tested at all first needs a test rig.

    relopt solve examples/extensions/setup_cost.toml --extend examples/extensions/setup_cost.py

The binary variables make this a mixed-integer nonlinear program, which goes to Bonmin.
"""

import pyomo.environ as pyo


def extend(model, problem):
    setup = problem.columns["setup"]
    # The plan without set-up costs is feasible here too, so no better plan spends more than it would.
    most = sum(problem.cost[i] * problem.first_guess[i] + setup[i] for i in problem.parts)
    model.tested = pyo.Var(problem.parts, domain=pyo.Binary, initialize=1)

    @model.Constraint(problem.parts)
    def needs_a_rig(model, i):
        return problem.cost[i] * model.plan[i] <= most * model.tested[i]

    model.setup_effort = pyo.Expression(expr=sum(setup[i] * model.tested[i] for i in problem.parts))
    model.objective.set_value(model.total_effort + model.setup_effort)
