"""Gal's and Mazumdar's life tests, as Problem P, by cutting planes.

Numbers in brackets are the equations of Rajgopal and Mazumdar's review of system-based component test plans. A system
is given by u, each part's failure rate times the mission time. With m failures allowed, each risk is a limit on the
expected failures t.u / mission_time. relopt solves this model for each m that could be the best.
"""

from typing import Any

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.LifeTestProblem) -> pyo.ConcreteModel:
    model, mission = modeling.plan_model(problem), problem.goal.mission_time
    model.objective = pyo.Objective(expr=sum(problem.cost[i] * model.plan[i] for i in problem.modules))

    # [6], the consumer's risk. Without prior bounds, the worst bad system has all its hazard in one block.
    lone = {i: u for system in problem.weak_blocks.values() if len(system) == 1 for i, u in system.items()}
    model.step_0 = pyo.Constraint(list(lone), rule=lambda m, i: m.plan[i] * lone[i] / mission >= problem.least_expected)
    model.bad_block = pyo.Block([number for number, system in problem.weak_blocks.items() if len(system) > 1])
    for number, inner in model.bad_block.items():
        inner_problem(inner, problem, [problem.blocks[number]], problem.weak_blocks[number], pyo.minimize)
        modeling.cutting_planes(inner, problem.least_expected)
    if problem.needs_whole_system:
        model.bad = pyo.Block()
        inner_problem(
            model.bad, problem, problem.blocks, next(problem.starting_points(problem.first_guess)), pyo.minimize
        )
        modeling.cutting_planes(
            model.bad, problem.least_expected, lambda plan: ({"u": u} for u in problem.starting_points(plan))
        )

    # [5], the producer's risk, starting from the good systems with one block at the limit.
    if problem.most_expected is not None:

        @model.Constraint(range(len(problem.good_systems)))
        def good_system(model: Any, number: int) -> Any:
            expected = pyo.quicksum(model.plan[i] * u / mission for i, u in problem.good_systems[number].items())
            return expected <= problem.most_expected

        model.good = pyo.Block()
        inner_problem(
            model.good,
            problem,
            problem.blocks,
            next(problem.starting_points(problem.first_guess, good=True)),
            pyo.maximize,
        )
        modeling.cutting_planes(
            model.good, problem.most_expected, lambda plan: ({"u": u} for u in problem.starting_points(plan, good=True))
        )
    return model


def inner_problem(inner: Any, problem: Any, blocks: Any, start: Any, sense: Any) -> None:
    """The fewest expected failures over the bad systems [4], or the most over the good ones [3]."""
    parts = [i for block in blocks for i in block]
    inner.plan = pyo.Param(parts, mutable=True, initialize=lambda _, i: problem.first_guess[i])
    inner.u = pyo.Var(parts, bounds=lambda _, i: (0, problem.largest_u[i]), initialize=start)
    modeling.set_scale(inner.u, problem.typical_u)
    inner.objective = pyo.Objective(
        expr=sum(inner.plan[i] * inner.u[i] for i in parts) / problem.goal.mission_time, sense=sense
    )

    # -ln R: a block fails if all its parts do, and the system if any block does.
    hazard = sum(modeling.parallel_hazard([inner.u[i] for i in block]) for block in blocks)
    inner.reliability = pyo.Constraint(
        expr=hazard >= problem.hazard if sense == pyo.minimize else hazard <= problem.good_hazard
    )
