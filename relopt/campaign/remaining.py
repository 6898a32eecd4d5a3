"""The cheapest further tests that would accept, if none of them fails."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from relopt.campaign.restated import NO_FAILURE, onward_from, without_limits
from relopt.campaign.rule import Rule
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.problems.base import Problem

DIGITS_OF_A_TIME = 4


@dataclass(frozen=True)
class Remaining:
    tests: Vector | None = None
    # Where none were found within the limits: those that would do without limits, and the limits that they break.
    beyond_limits: Vector | None = None
    in_the_way: list[str] = field(default_factory=list)


def remaining_tests(problem: Problem, rule: Rule, tests: Vector, failures: int) -> Remaining:
    done = rule.credited(tests)
    onward = onward_from(problem, done)
    if (further := _cheapest(onward, rule, done, failures)) is not None:
        return Remaining(further)
    further = _cheapest(onward_from(without_limits(problem, NO_FAILURE), done), rule, done, failures)
    return Remaining() if further is None else Remaining(None, further, broken_limits(onward, done + further))


def broken_limits(problem: Problem, totals: Vector) -> list[str]:
    """Return the keys of the limits that these totals break."""
    feasible = replace(problem.feasible_set, upper=problem.stated_max.array)
    sides = ("min", totals < feasible.lower), ("max", totals > feasible.upper)
    keys = [problem.key_of(part, side) for side, broken in sides for part in np.flatnonzero(broken).tolist()]
    missed = feasible.rows.shortfall(totals) > np.maximum(feasible.rows.tolerances, tol.CLOSE_CALL)
    return keys + [feasible.rows.keys[row] for row in np.flatnonzero(missed)]


def _cheapest(onward: Problem, rule: Rule, done: Vector, failures: int) -> Vector | None:
    """Return the cheapest further tests. Whatever proposes them, they are put to the rule as if they had been run."""
    for totals in rule.totals_to_accept(onward, failures):
        for further in _as_printed(onward, done, np.maximum(totals - done, 0)):
            if (
                not broken_limits(onward, done + further)
                and rule.standing(done + further, failures).verdict == "accept"
            ):
                return further
    return None


def _as_printed(onward: Problem, done: Vector, further: Vector) -> Iterator[Vector]:
    """Return the tests as they are to be printed: times are rounded up to a few digits where the limits allow it."""
    if not onward.rounds_plans:
        unit = 10.0 ** (np.floor(np.log10(np.maximum(further, tol.VANISHED))) + 1 - DIGITS_OF_A_TIME)
        rounded = np.array([float(f"{time:.{DIGITS_OF_A_TIME}g}") for time in np.ceil(further / unit) * unit])
        rounded = np.minimum(rounded, onward.max.array - done)
        yield np.where(further > tol.SOLVER_SLACK * done, rounded, 0)
        yield rounded
    yield further
