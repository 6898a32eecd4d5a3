"""Problem P for any coherent system, by cutting planes.

Numbers in brackets are the equations of Rajgopal and Mazumdar's review of system-based component test plans. A system
is given by u, each part's failure rate times the mission time. A unit of test time is worth `missions`, which is
1 / mission_time but for the margin that the proof needs. Each risk is a limit on the expected failures.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.LifeTestProblem) -> pyo.ConcreteModel:
    model, subsystems = modeling.plan_model(problem), problem.subsystems
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.modules))

    # [6], the consumer's risk: first for the systems in which one type alone is at fault.
    alone = {i: each.missions[i] * u for each in subsystems for i, u in each.step_0.items()}
    model.step_0 = pyo.Constraint(list(alone), rule=lambda m, i: m.plan[i] * alone[i] >= problem.least_expected)

    # Subsystems are in series and share no type, so without prior bounds the worst bad system is all in one.
    # Under prior bounds, and for the producer's risk [5], the whole system is among them.
    model.inner = pyo.Block([number for number, each in enumerate(subsystems) if not each.is_one_variable])
    for number, inner in model.inner.items():
        inner_problem(inner, problem, subsystems[number])
    return model


def inner_problem(inner: Any, problem: Any, subsystem: Any) -> None:
    """The fewest expected failures over the bad systems [4], or the most over the good ones [3]."""
    parts, start = subsystem.parts, next(subsystem.starting_points(problem.first_guess))
    inner.plan = pyo.Param(parts, mutable=True, initialize=lambda _, i: problem.first_guess[i])
    inner.u = pyo.Var(parts, bounds=lambda _, i: (0, subsystem.largest_u[i]), initialize=start)
    modeling.set_scale(inner.u, subsystem.typical_u)
    expected = sum(inner.plan[i] * subsystem.missions[i] * inner.u[i] for i in parts)
    inner.objective = pyo.Objective(expr=expected, sense=pyo.maximize if subsystem.is_good else pyo.minimize)

    of_target = modeling.subsystem_unreliability(inner, subsystem, inner.u) / subsystem.unreliability
    inner.reliability = pyo.Constraint(expr=of_target <= 1 if subsystem.is_good else of_target >= 1)

    # The problem is not convex, so a local solver gets several starts.
    modeling.cutting_planes(
        inner,
        problem.most_expected if subsystem.is_good else problem.least_expected,
        starts=lambda plan: ({"u": u} for u in subsystem.starting_points(plan)),
        first_cuts=[{"u": u} for u in subsystem.likely_worst],
    )
