"""A solver's "converged" is relative to the scales that it was given and to where it began. This tests both."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.solvers.backends.base import Outcome
from relopt.solvers.program import Program
from relopt.solvers.starts import another_start

MAX_RESCALINGS = 12
SECONDS_AGAIN = 10.0


def settled(
    outcome: Outcome, program: Program, start: Vector, solve: Callable[[Vector, Clock], Outcome], clock: Clock
) -> Outcome:
    """Return the outcome once it stands at scales that fit it. `solve` runs the solver again, at the latest scales."""
    first_run: dict[str, Any] = {"history": outcome.history, "path": outcome.path}
    again = clock.within(max(SECONDS_AGAIN, 3 * clock.elapsed))
    is_local, point = not outcome.is_global and not program.is_linear, outcome.point
    if outcome.stop is Stop.CONVERGED and is_local and point is not None and _never_moved(program, start, point):
        # With no slope to follow, a local solver stays even on a maximum.
        moved = solve(another_start(program, point, 1.1), again)
        outcome = moved if moved.stop is Stop.CONVERGED and _gains(program, moved, outcome) else outcome
    for _ in range(MAX_RESCALINGS):
        if outcome.stop is not Stop.CONVERGED or outcome.point is None:
            return replace(outcome, **first_run)
        if size := size_without_penalties(program, outcome.point):
            program.row_size[0] = size
        elif program.is_linear or not rescale(program, outcome.point):
            return replace(outcome, **first_run)
        finer = solve(outcome.point, again)
        gains, was_off = _gains(program, finer, outcome), program.excess(outcome.point) > tol.SOLVER_SLACK
        if finer.stop is not Stop.CONVERGED and not gains:
            return replace(outcome, is_global=False, **first_run)
        if not (gains or was_off):
            better = outcome if _gains(program, outcome, finer) else finer
            return replace(better, is_global=finer.is_global and better is finer, **first_run)
        outcome = finer if finer.stop is not Stop.LIMIT or clock.expired else replace(finer, stop=Stop.FAILED)
    return replace(outcome, stop=Stop.FAILED, is_global=False, detail="its answer kept changing with the scales")


def size_without_penalties(program: Program, point: Vector) -> float | None:
    """Return the size that the objective has at this point, if it is scaled by a far larger cost that goes unpaid.

    A solver's tolerances are shares of that scale, so beside a huge penalty it would not see the other terms.
    """
    costs = np.abs(program.linear_part()[0][[0]].toarray().ravel())
    with np.errstate(all="ignore"):
        paid = max(abs(program.values(point).item(0)), float(costs @ np.abs(point / program.scale)))
        slopes = np.append(costs, np.abs(program.jacobian(point)[[0]].data))
    # Where nothing is paid, the smallest slope stands for what might be gained.
    size = max(paid, slopes[slopes > tol.FAINTEST_COST * costs.max(initial=0)].min(initial=np.inf))
    return size if size < tol.UNPAID_PENALTY * min(costs.max(initial=0), program.row_size[0]) else None


def rescale(program: Program, point: Vector) -> bool:
    """Shrink each row's size that is far too large at this point, as where a slope was steep at the start."""
    with np.errstate(all="ignore"):
        slopes = abs(program.jacobian(point)).max(axis=1).toarray().ravel()[: program.first_count]
        values = np.abs(program.values(point))
    limits = np.nan_to_num(np.abs(program.limits(0)), posinf=0).max(axis=0)[: program.first_count]
    fitting = np.maximum(slopes, np.maximum(values, limits) / np.abs(point / program.scale).max(initial=1))
    sizes = program.row_size[: program.first_count]
    # A row that comes to 0 with no slope, as a sum of squares does, has no size there.
    vanishes = (fitting < tol.SOLVER_SLACK * sizes) & (np.maximum(values, limits) < tol.CANCELLED)
    too_large = ~program.linear_rows & (fitting < tol.OVERSCALED * sizes) & ~vanishes
    sizes[too_large] = fitting[too_large]
    return bool(too_large.any())


def faint_term(program: Program) -> str | None:
    """Return a warning if a linear model has a coefficient that the solver takes for 0, and that could matter."""
    entries = program.linear_part()[0].tocoo()
    sizes = np.abs(entries.data) / program.row_size[entries.row]
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))[entries.col] / program.scale[entries.col]
    faint = (sizes <= tol.LP_SMALLEST_COEFFICIENT) & (sizes * reach > tol.ON_BOUND) & ~program.has_scale[entries.col]
    for place in np.flatnonzero(faint)[:1].tolist():
        variable, row = program.variables[entries.col[place]], program.constraints[entries.row[place]]
        return (
            f"In {row.name}, the coefficient of {variable.name} is too small beside the others for the solver to see. "
            "Use a smaller big-M if that is one, or give the variable's size with relopt.modeling.set_scale."
        )
    return None


def _never_moved(program: Program, start: Vector, point: Vector) -> bool:
    inside = (program.lower < start) & (start < program.upper) & ~program.discrete & ~program.has_scale
    return program.has_objective and bool((inside & np.isclose(point, start, 0, tol.CANCELLED)).any())


def _gains(program: Program, outcome: Outcome, other: Outcome) -> bool:
    if outcome.point is None or other.point is None or not program.excess(outcome.point) <= tol.SOLVER_SLACK:
        return False
    return program.is_better(outcome.point, other.point, tol.BOUND_MET)
