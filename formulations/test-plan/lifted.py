"""Rajgopal and Mazumdar's cutting planes without the polynomial, for large systems.

The inner problem gains a variable z_i for each module: the probability that a run which enters it ends in failure.
Under Poisson acceptance x_i = 1 - r_i, as in the paper. Under binomial acceptance x_i = -ln r_i.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.TestPlanProblem) -> pyo.ConcreteModel:
    model = modeling.plan_model(problem)
    modeling.proved_by(model, problem, "lifted")
    applications = {app.name: app for app in problem.applications}
    tests = {i: model.plan[i] + problem.passed[i] for i in problem.parts}

    # The paper's (4): the cheapest tests that every unreliable system is likely to fail.
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.parts))
    modeling.protect_producer(model, problem)

    # Step 0: the systems in which one module alone is at fault. `exposure` is -ln(beta), and a test's
    # `worth` is 1, unless failures are allowed.
    @model.Constraint([(app.name, i) for app in problem.applications for i in app.step_0])
    def step_0(model: Any, name: str, i: str) -> Any:
        app = applications[name]
        whole = modeling.end_to_end_exposure(model.plan, problem, app)
        return app.worth[i] * tests[i] * app.step_0[i] >= app.exposure - whole

    model.inner = pyo.Block(list(applications))
    for app in problem.applications:
        lifted_problem(model.inner[app.name], problem, app)
    return model


def lifted_problem(inner: Any, problem: modeling.TestPlanProblem, app: modeling.Application) -> None:
    """The paper's (3): the unreliable system that the plan is most likely to accept."""
    inner.plan = pyo.Param(problem.parts_of(app), mutable=True, initialize=lambda _, i: problem.first_guess[i])
    inner.x = pyo.Var(app.modules, bounds=lambda _, i: (0, app.largest_x[i]), initialize=app.balanced.x)
    # At the target, no module can both be reached often and lead to failure often.
    largest_z = {i: min(1, 1.01 * app.unreliability / app.reach[i]) for i in app.modules}
    inner.z = pyo.Var(app.modules, bounds=lambda _, i: (0, largest_z[i]), initialize=app.balanced.z)
    modeling.set_scale(inner.x, app.typical_x)
    modeling.set_scale(inner.z, largest_z)
    inner.objective = pyo.Objective(
        expr=sum(app.worth[i] * (inner.plan[i] + problem.passed[i]) * inner.x[i] for i in app.modules)
        + modeling.end_to_end_exposure(inner.plan, problem, app)
    )

    # z_i = f_i + (1 - f_i) sum_j P_ij z_j, written in differences so that a near-certain loop keeps its digits.
    @inner.Constraint(app.modules)
    def outcome(inner: Any, i: str) -> Any:
        f = inner.x[i] if app.poisson else modeling.failure_probability(inner.x[i])
        z = {j: 0 if j == modeling.EXIT else inner.z[j] for j in app.transitions[i]}
        drop = sum(p * (inner.z[i] - z[j]) for j, p in app.transitions[i].items() if j != i)
        return f * (1 - inner.z[i]) == (1 - f) * drop

    inner.unreliable = pyo.Constraint(expr=sum(s * inner.z[i] for i, s in app.start.items()) >= app.unreliability)

    modeling.cutting_planes(
        inner,
        app.exposure,
        starts=lambda plan: ({"x": s.x, "z": s.z} for s in app.starting_points(plan)),
        first_cuts=[{"x": s.x, "z": s.z} for s in problem.likely_worst(app)],
    )
