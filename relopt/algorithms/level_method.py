"""Cutting planes that move as little as they can: the level method of Lemarechal, Nemirovskii and Nesterov.

Plain cutting planes jump between the corners of the cheapest face. Here each round takes the point nearest to the last
that keeps the cuts and costs no more than a level. If there is none, that level is a lower bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.core.clock import Clock

ROUNDS_PER_VARIABLE = 2
STEP_DOWN = 0.15  # the share of the gap by which the level is under the best cost so far
FIRST_GAP = 0.004
# Nonnegative least squares finds a distance most accurately where that is about 1, and the steps here are small.
STEP_UNIT = 0.01
# A step sees only the tightest cuts. One that is left out and then breaks is among the tightest next time.
CUTS_PER_VARIABLE = 4

DenseRows = tuple[Vector, Vector]  # matrix @ x >= rhs
# For a point x: rows a and limits b of the cuts a.x >= b that it breaks, and the factor by which it must grow.
Separate = Callable[[Vector], tuple[Vector, Vector, float]]


class Levelled(NamedTuple):
    point: Vector  # it keeps the limits, and no cut was found against it
    binding: Indices  # the cuts, in the order found, which show that no point is cheaper by the gap


def cheapest(
    cost: Vector, stated_rows: DenseRows, first_cuts: DenseRows, separate: Separate, gap: float, clock: Clock
) -> Levelled | None:
    """Minimise cost.x from x = 1, where the rows' terms are of about size 1. None if the gap does not close."""
    matrix, rhs = (np.concatenate(parts) for parts in zip(stated_rows, first_cuts, strict=True))
    stated, point, binding = len(stated_rows[1]), np.ones(len(cost)), np.zeros(0, dtype=np.intp)
    bound, upper, best = 0.0, np.inf, None
    cost, level = cost / cost.sum(), 1 + FIRST_GAP
    for _ in range(ROUNDS_PER_VARIABLE * len(cost)):
        if clock.expired or level > 1 / tol.FAR_OFF:
            return None
        tightest = np.argsort((matrix @ point - rhs)[stated:])[: CUTS_PER_VARIABLE * len(cost)]
        near = np.append(np.arange(stated), stated + tightest)
        moved, weights = _nearest(point, np.vstack([matrix[near], -cost / level]), np.append(rhs[near], -1))
        if moved is None:
            bound, binding = level, near[(weights[:-1] > 0) & (near >= stated)] - stated
        else:
            point = moved
            cuts, limits, growth = separate(point)
            matrix, rhs = np.vstack([matrix, cuts]), np.append(rhs, limits)
            upper = min(upper, float(cost @ point) * growth)
            if not len(limits) and (best is None or cost @ point < cost @ best):
                best = point
        if best is not None and cost @ best <= bound * (1 + gap):
            return Levelled(best, binding)
        # Until the limits have allowed a point, the level rises ever faster.
        level = _next_level(bound, upper, gap) if upper < np.inf else level**2
    return None


def _next_level(bound: float, upper: float, gap: float) -> float:
    """Between the bounds, and at the end as high as still closes the gap."""
    return max(upper - STEP_DOWN * min(upper - bound, FIRST_GAP * upper), bound * (1 + 0.95 * gap))


def _nearest(point: Vector, matrix: Vector, rhs: Vector) -> tuple[Vector | None, Vector]:
    """Lawson and Hanson's least distance. Where the rows allow no point, their weights show that."""
    system = np.vstack([matrix.T, (rhs - matrix @ point) / STEP_UNIT])
    target = np.eye(1, len(system), len(point))[0]
    weights = nnls(system, target, maxiter=20 * len(rhs))[0]
    residual = system @ weights - target
    if -residual[-1] <= tol.ON_BOUND:
        return None, weights
    return point - STEP_UNIT * residual[:-1] / residual[-1], weights
