"""Further starts for a local solver, where some growth curves are not convex."""

from collections.abc import Iterator

import numpy as np

from relopt.algorithms.separable import DualSolution, Separable
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector

STARTS = 16


def varied_starts(program: Separable, dual: DualSolution) -> Iterator[Vector]:
    """Yield starts that leave a curve with a slow start alone, or take it past its turn, for the closest calls."""
    curves, random = program.curves, np.random.default_rng(0)
    bent = np.flatnonzero(~curves.looks_convex)
    if not len(bent):
        return
    tested = dual.plan > curves.lower
    past = np.minimum(np.where(tested, dual.plan, curves.lower + 1.5 * program.pace), program.implied_upper)
    effort_price, residual_price = program.prices(dual.multipliers)
    with np.errstate(all="ignore"):
        ratio = (
            residual_price
            * (curves.residual(curves.lower) - curves.residual(past))
            / (effort_price * (past - curves.lower))
        )
        closest = bent[np.argsort(np.abs(np.log(ratio[bent])))]
    choices = [tested ^ (np.arange(len(tested)) == module) for module in closest[:4]]
    choices += [
        np.ones(len(tested), dtype=bool),
        *(np.isin(np.arange(len(tested)), [module]) for module in closest[:4]),
    ]
    choices += [
        tested ^ np.isin(np.arange(len(tested)), closest[:8][random.random(len(closest[:8])) < 0.5])
        for _ in range(3 * STARTS)
    ]
    for number, choice in enumerate(list({choice[bent].tobytes(): choice for choice in choices}.values())[:STARTS]):
        plan = np.where(curves.looks_convex, dual.plan, np.where(choice, past, curves.lower))
        yield (start := _within_budgets(program, plan))
        # Cutting every module back alike may put one before its turn again, so also let the convex ones give way.
        if number < 4 and (start < plan * (1 - tol.SMALLEST_MOVE))[bent].any() and curves.looks_convex.any():
            yield _within_budgets(program, np.where(curves.looks_convex, curves.lower, plan))


def _within_budgets(program: Separable, plan: Vector) -> Vector:
    lower, rows = program.curves.lower, program.linear
    spent, allowed = rows.matrix @ (plan - lower), rows.rhs - rows.matrix @ lower
    over = (spent < allowed) & (allowed <= 0)
    return lower + (plan - lower) * (allowed[over] / spent[over]).min(initial=1)
