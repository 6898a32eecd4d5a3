"""A formulation's starting points, and solving from each of them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import HistoryEntry, Stop
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.modeling.separation import StartingPoint
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.program import Program


def points_of(program: Program, starts: Iterable[StartingPoint]) -> Iterator[Vector]:
    column = {id(variable): number for number, variable in enumerate(program.variables)}
    for start in starts:
        point = program.current()
        for name, values in start.items():
            if not isinstance(variable := program.block.find_component(name), pyo.Var):
                raise InputError(
                    f"a start gives values to '{name}', which is no variable of {program.block.name}. Correct it."
                )
            for index, amount in values.items() if isinstance(values, Mapping) else [(None, values)]:
                if (number := column.get(id(variable[index]))) is not None:
                    point[number] = amount
        yield point


def another_start(program: Program, start: Vector, spread: float) -> Vector:
    """Return a seeded point within a factor `spread` of a start. No variable stays at 0, where a log is undefined."""
    factors = spread ** np.random.default_rng(0).uniform(-1, 1, len(start))
    room = np.minimum(program.upper - program.lower, 4 * program.scale) / 8
    moved = np.where(start == 0, program.scale, start) * factors
    return program.in_domains(np.clip(moved, program.lower + room, program.upper - room))


def best_of_starts(backend: Backend, further: Iterable[StartingPoint], clock: Clock) -> Outcome:
    """Solve from the model's own values and, unless the search is global, the further starts. Return the best."""
    program = backend.program
    history: list[HistoryEntry] = []
    best, best_rank = Outcome(Stop.LIMIT), (True, True, math.inf)
    for number, start in enumerate([program.current(), *points_of(program, further)], 1):
        outcome = backend.solve(start, clock)
        point = None if outcome.stop is Stop.INFEASIBLE else outcome.point
        value = math.inf if point is None else program.sign * program.objective(point)
        converged = outcome.stop is Stop.CONVERGED
        feasible = point is not None and (converged or program.excess(point) <= tol.SOLVER_SLACK)
        history.append(
            {"start": number, "objective": program.sign * value if feasible else None, "iterations": outcome.iterations}
        )
        # A start that converged is preferred to one that stopped nearby.
        rank = (not feasible, point is None, value + (not converged) * tol.SOLVER_SLACK * abs(value))
        if number == 1 or rank < best_rank:
            best, best_rank = outcome, rank
        if outcome.stop is Stop.UNBOUNDED:
            return replace(outcome, history=history)
        if outcome.stop is Stop.LIMIT and clock.remaining < 0.1:
            return replace(best, stop=Stop.LIMIT, history=history)
        if outcome.is_global or outcome.is_short:
            break
    return replace(best, history=history)
