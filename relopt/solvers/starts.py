"""A formulation's starting points, and solving from each of them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from relopt.core.clock import Clock
from relopt.kinds.common.referee import Stop
from relopt.modeling.separation import Start
from relopt.reliability import Vector
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.program import Program


def points_of(program: Program, starts: Iterable[Start]) -> Iterator[Vector]:
    column = {id(variable): number for number, variable in enumerate(program.variables)}
    for start in starts:
        point = program.current()
        for name, values in start.items():
            variable = program.block.find_component(name)
            for index, amount in values.items() if isinstance(values, Mapping) else [(None, values)]:
                if (number := column.get(id(variable[index]))) is not None:
                    point[number] = amount
        yield point


def best_of_starts(backend: Backend, further: Iterable[Start], clock: Clock) -> Outcome:
    """From the model's own values and then the further starts, unless the search is global in any case."""
    program, history = backend.program, []
    best, best_rank = Outcome(Stop.LIMIT), (True, True, math.inf)
    for number, start in enumerate([program.current(), *points_of(program, further)], 1):
        outcome = backend.solve(start, clock)
        found = outcome.point is not None and outcome.stop is not Stop.INFEASIBLE
        value = program.sign * program.objective(outcome.point) if found and outcome.point is not None else math.inf
        feasible = (
            outcome.point is not None
            and found
            and (outcome.stop is Stop.CONVERGED or program.excess(outcome.point) <= 1e-6)
        )
        history.append(
            {"start": number, "objective": program.sign * value if feasible else None, "iterations": outcome.iterations}
        )
        # A start that converged is preferred to one that stopped nearby.
        rank = (not feasible, not found, value + (outcome.stop is not Stop.CONVERGED) * 1e-6 * abs(value))
        if number == 1 or rank < best_rank:
            best, best_rank = outcome, rank
        if outcome.stop is Stop.LIMIT and clock.remaining < 0.1:
            return replace(best, stop=Stop.LIMIT, history=history)
        if outcome.exhaustive:
            break
    return replace(best, history=history)
