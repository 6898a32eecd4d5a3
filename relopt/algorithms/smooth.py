"""For kinds whose requirements are smooth functions of the plan: repair, and shadow prices at a local optimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows, minimise, reduced_costs
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector


@dataclass(frozen=True)
class NonlinearConstraints:
    """Limits of the form value <= limit, at one plan."""

    keys: tuple[str, ...]
    values: Vector
    limits: Vector
    jacobian: Callable[[], sparse.csr_array]

    @property
    def excess(self) -> Vector:
        return (self.values - self.limits) / np.maximum(np.abs(self.limits), tol.TINY)

    def tangent(self, margin: float = 0) -> Rows:
        """Return the limits, linearised at the plan, as rows on a change of plan."""
        jacobian = self.jacobian()
        jacobian.data = np.clip(jacobian.data, -tol.HUGE, tol.HUGE)
        return Rows(self.keys, -jacobian, self.values - self.limits + margin * np.abs(self.limits))


def repaired(
    plan: Vector,
    feasible: FeasibleSet,
    nonlinear: Callable[[Vector], NonlinearConstraints],
    *,
    unfinished: bool,
    margin: float = tol.SMOOTH_MARGIN,
) -> Vector:
    """Return a plan close by that meets every limit, the nonlinear ones with a relative margin.

    If none is found, return the plan as it was, or only moved within its bounds.
    """
    typical = feasible.typical

    def worst(candidate: Vector) -> float:
        excess = np.concatenate([nonlinear(candidate).excess, feasible.rows.shortfall(candidate)])
        return float(excess.max(initial=-np.inf))

    def passes(candidate: Vector) -> bool:
        at = nonlinear(candidate)
        return bool((at.values <= at.limits - margin * np.abs(at.limits)).all()) and feasible.allows(candidate)

    clipped = feasible.clip(plan)
    snapped = feasible.snapped(clipped, tol.SOLVER_SLACK * typical)
    start = snapped if worst(snapped) <= max(worst(clipped), 0) + tol.SOLVER_SLACK else clipped
    far_outside = (np.abs(clipped - plan) > tol.REPAIRABLE * typical).any()
    if not unfinished and (far_outside or not worst(start) <= tol.REPAIRABLE):
        return plan
    inside = (start > feasible.lower) & (start < feasible.upper)
    for change in (0, *(sign * size for size in tol.REPAIR_STRETCHES for sign in (1, -1))):
        if passes(candidate := feasible.clip(start + change * inside * (start - feasible.lower))):
            return candidate

    for movable in (inside, np.ones(len(plan), dtype=bool)):
        candidate = start
        for _ in range(30 if unfinished else 6):
            scale = max(worst(candidate), tol.SMALLEST_MOVE) * typical
            step = _newton_step(candidate, feasible, nonlinear(candidate).tangent(4 * margin), movable, scale)
            if step is None:
                break
            if passes(candidate := feasible.clip(candidate + step)):
                return candidate
    return start


def _newton_step(plan: Vector, feasible: FeasibleSet, tangent: Rows, movable: Mask, scale: Vector) -> Vector | None:
    """Return the least move, relative to each amount's size, that meets the limits as linearised, or None."""
    if not (np.isfinite(scale).all() and np.isfinite(tangent.rhs).all() and np.isfinite(tangent.matrix.data).all()):
        return None
    linear = feasible.inset_rows(plan, tol.CLOSE_CALL)
    rows = Rows.stacked([linear.moved(-(linear.matrix @ plan)), tangent])
    moves = Rows(rows.keys, sparse.hstack([rows.matrix, -rows.matrix], format="csr"), rows.rhs)
    room = np.where(np.tile(movable, 2), np.concatenate([feasible.upper - plan, plan - feasible.lower]), 0)
    found = minimise(np.tile(1 / scale, 2), moves, np.zeros(len(room)), room, np.tile(scale, 2))
    return None if found.point is None else found.point[: len(plan)] - found.point[len(plan) :]


@dataclass(frozen=True)
class Stationary:
    """Multipliers with which no small move improves a minimised objective: the linear rows', then the others'."""

    multipliers: Vector
    prices: dict[str, float]


def stationary(
    plan: Vector, objective: float, gradient: Vector, feasible: FeasibleSet, nonlinear: NonlinearConstraints
) -> Stationary | None:
    """Return multipliers which show that no small move within the limits improves the plan, or None if one does."""
    typical, gradient = feasible.typical, np.clip(gradient, -tol.HUGE, tol.HUGE)
    rows = Rows.stacked([feasible.rows, nonlinear.tangent()])
    if not (np.isfinite(gradient).all() and np.isfinite(rows.matrix.data).all()):
        return None
    excess = np.concatenate([feasible.rows.shortfall(plan), nonlinear.excess])
    binding = np.flatnonzero(excess > -tol.ACTIVE_LIMIT).tolist()
    cone = Rows(rows.only(binding).keys, rows.only(binding).matrix, np.zeros(len(binding)))
    at_lower, at_upper = (
        plan <= feasible.lower + tol.ON_BOUND * typical,
        plan >= feasible.upper - tol.ON_BOUND * typical,
    )
    found = minimise(gradient, cone, np.where(at_lower, 0, -typical), np.where(at_upper, 0, typical), typical)
    size = np.abs(gradient) @ (typical * ~(at_lower & (gradient > 0))) + 0.01 * abs(objective)
    if found.point is None or gradient @ found.point < -tol.STATIONARY * size:
        return None
    multipliers = np.zeros(len(rows))
    multipliers[binding] = found.multipliers
    linear, own = np.split(multipliers, [len(feasible.rows)])
    reduced = reduced_costs(gradient, rows, multipliers)
    prices = feasible.prices(linear, np.where((at_lower & (reduced > 0)) | (at_upper & (reduced < 0)), reduced, 0))
    return Stationary(
        multipliers, prices | {key: -price for key, price in zip(nonlinear.keys, own.tolist(), strict=True) if price}
    )
