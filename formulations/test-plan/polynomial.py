"""Rajgopal and Mazumdar's method: cutting planes on SymPy's reliability polynomial.

Numbers in brackets are the equations of "Modular Operational Test Plans for Inferences on Software Reliability
Based on a Markov Model". The paper's 1 - r_i is x_i here. Under binomial acceptance x_i is -ln r_i instead.
"""

from typing import Any

import pyomo.environ as pyo
import sympy

from relopt import modeling


def build(problem: modeling.TestPlanProblem) -> pyo.ConcreteModel:
    model = modeling.plan_model(problem)
    modeling.proved_by(model, problem, "polynomial")
    applications = {app.name: app for app in problem.applications}

    # (4), the outer problem: the cheapest tests that every unreliable system is likely to fail.
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.parts))
    modeling.protect_producer(model, problem)

    # Step 0: the systems in which one module alone is at fault. `exposure` is -ln(beta), and a test's
    # `worth` is 1, unless failures are allowed.
    @model.Constraint([(app.name, i) for app in problem.applications for i in app.step_0])
    def step_0(model: Any, name: str, i: str) -> Any:
        app = applications[name]
        whole = modeling.end_to_end_exposure(model.plan, problem, app)
        return app.worth[i] * (model.plan[i] + problem.passed[i]) * app.step_0[i] >= app.exposure - whole

    # Steps 1 and 2: the loop solves each inner problem at the current plan, and cuts that plan off if it can.
    model.inner = pyo.Block(list(applications))
    for app in problem.applications:
        inner_problem(model.inner[app.name], problem, app)
    return model


def inner_problem(inner: Any, problem: modeling.TestPlanProblem, app: modeling.Application) -> None:
    """(3): the unreliable system that the plan is most likely to accept."""
    inner.plan = pyo.Param(problem.parts_of(app), mutable=True, initialize=lambda _, i: problem.first_guess[i])
    inner.x = pyo.Var(app.modules, bounds=lambda _, i: (0, app.largest_x[i]), initialize=app.balanced.x)
    modeling.set_scale(inner.x, app.typical_x)
    inner.objective = pyo.Objective(
        expr=sum(app.worth[i] * (inner.plan[i] + problem.passed[i]) * inner.x[i] for i in app.modules)
        + modeling.end_to_end_exposure(inner.plan, problem, app)
    )

    # (1): R = N / D. The requirement R <= R0 is cleared of its denominator, as in the paper's Example 1.
    numerator, denominator = modeling.reliability_polynomials(app)
    margin = (denominator - numerator) - denominator * sympy.Rational(app.unreliability)
    f = [inner.x[i] if app.poisson else modeling.failure_probability(inner.x[i]) for i in app.modules]
    inner.unreliable = pyo.Constraint(expr=modeling.polynomial_at(margin, f) >= 0)

    # The problem is not convex, so a local solver gets several starts.
    modeling.cutting_planes(
        inner, app.exposure, starts=lambda plan: ({"x": s.x} for s in app.starting_points(plan)), plain_rounds=20
    )
