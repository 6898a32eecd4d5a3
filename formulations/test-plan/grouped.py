"""A chain with groups at its nodes, by cutting planes.

The chain's best plan leaves each node a target for its hazard. Each of the node's subsystems is then Problem P of the
life tests, in which u is -ln r of one visit. A test is worth `missions`: 1, but for the margin that the proof needs,
and for the share of a module's tests that goes to its other nodes.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: Any) -> pyo.ConcreteModel:
    model = modeling.plan_model(problem)
    modeling.proved_by(model, problem, "grouped")
    subsystems = problem.subsystems
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.parts))

    # First for the systems in which one module alone is at fault.
    @model.Constraint([(number, i) for number, each in enumerate(subsystems) for i in each.step_0])
    def step_0(model: Any, number: int, i: str) -> Any:
        each = subsystems[number]
        return expected_failures(model.plan, problem, each, {i: each.step_0[i]}) >= problem.least_expected

    model.inner = pyo.Block([number for number, each in enumerate(subsystems) if not each.is_one_variable])
    for number, inner in model.inner.items():
        inner_problem(inner, problem, subsystems[number])
    return model


def expected_failures(plan: Any, problem: Any, subsystem: Any, u: Any) -> Any:
    of_modules = sum((plan[i] + problem.passed[i]) * subsystem.missions[i] * u[i] for i in u)
    return of_modules + modeling.end_to_end_exposure(plan, problem, problem.applications[0])


def inner_problem(inner: Any, problem: Any, subsystem: Any) -> None:
    """The fewest expected failures over the subsystem's bad states."""
    parts, start = subsystem.parts, next(subsystem.starting_points(problem.first_guess))
    whole_runs = problem.parts[len(problem.components) :]
    inner.plan = pyo.Param([*parts, *whole_runs], mutable=True, initialize=lambda _, i: problem.first_guess[i])
    inner.u = pyo.Var(parts, bounds=lambda _, i: (0, subsystem.largest_u[i]), initialize=start)
    modeling.set_scale(inner.u, subsystem.typical_u)
    inner.objective = pyo.Objective(expr=expected_failures(inner.plan, problem, subsystem, inner.u))

    unreliability = modeling.subsystem_unreliability(inner, subsystem, inner.u)
    inner.reliability = pyo.Constraint(expr=unreliability / subsystem.unreliability >= 1)

    # The problem is not convex, so a local solver gets several starts.
    modeling.cutting_planes(
        inner,
        problem.least_expected,
        starts=lambda plan: ({"u": u} for u in subsystem.starting_points(plan)),
        first_cuts=[{"u": u} for u in subsystem.likely_worst],
    )
