"""For kinds whose requirements are smooth functions of the plan: repair, and shadow prices at a local optimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relopt.kinds.common.linear import Rows, minimise, reduced_costs
from relopt.kinds.common.referee import REPAIRABLE
from relopt.kinds.common.region import Region
from relopt.reliability import Vector

# Room left on a limit, relatively, so that the plan still passes under another machine's rounding.
MARGIN = 1e-11


@dataclass(frozen=True)
class Curved:
    """Limits of the form value <= limit, at one plan."""

    keys: tuple[str, ...]
    values: Vector
    limits: Vector
    jacobian: Callable[[], sparse.csr_array]

    @property
    def excess(self) -> Vector:
        return (self.values - self.limits) / np.maximum(np.abs(self.limits), 1e-300)

    def tangent(self, margin: float = 0) -> Rows:
        """The limits as rows on a change of plan."""
        jacobian = self.jacobian()
        jacobian.data = np.clip(jacobian.data, -1e200, 1e200)
        return Rows(self.keys, -jacobian, self.values - self.limits + margin * np.abs(self.limits))


def repaired(
    plan: Vector, region: Region, added: Rows, curved: Callable[[Vector], Curved], *, unfinished: bool
) -> Vector:
    """A plan close by that meets every limit, or else the plan as it was."""
    typical = region.problem.typical.array

    def worst(candidate: Vector) -> float:
        return float(np.concatenate([curved(candidate).excess, region.rows.shortfall(candidate)]).max(initial=-np.inf))

    def passes(candidate: Vector) -> bool:
        return bool(
            ((at := curved(candidate)).values <= at.limits - MARGIN * np.abs(at.limits)).all()
            and not region.violations(candidate)
            and (added.shortfall(candidate) <= 1e-7).all()
        )

    clipped = region.clip(plan)
    snapped = region.snapped(clipped, 1e-6 * typical)
    start = snapped if worst(snapped) <= max(worst(clipped), 0) + 1e-6 else clipped
    if not unfinished and ((np.abs(clipped - plan) > REPAIRABLE * typical).any() or not worst(start) <= REPAIRABLE):
        return plan
    inside = (start > region.lower) & (start < region.upper)
    for change in (0, *(sign * size for size in (1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6) for sign in (1, -1))):
        if passes(candidate := region.clip(start + change * inside * (start - region.lower))):
            return candidate

    for movable in (inside, np.ones(len(plan), dtype=bool)):
        candidate = start
        for _ in range(30 if unfinished else 6):
            step = _newton_step(
                candidate, region, added, curved(candidate), movable, max(worst(candidate), 1e-9) * typical
            )
            if step is None:
                break
            if passes(candidate := region.clip(candidate + step)):
                return candidate
    return start


def _newton_step(
    plan: Vector, region: Region, added: Rows, curved: Curved, movable: np.ndarray, scale: Vector
) -> Vector | None:
    """The least move, relative to each amount's size, that meets the limits as linearised."""
    linear = Rows.stacked([region.inset_rows(plan, 1e-13), added.moved(-1e-8 * added.magnitude(plan))])
    rows = Rows.stacked([linear.moved(-(linear.matrix @ plan)), curved.tangent(4 * MARGIN)])
    moves = Rows(rows.keys, sparse.hstack([rows.matrix, -rows.matrix], format="csr"), rows.floor)
    room = np.where(np.tile(movable, 2), np.concatenate([region.upper - plan, plan - region.lower]), 0)
    found = minimise(np.tile(1 / scale, 2), moves, np.zeros(len(room)), room, np.tile(scale, 2))
    return None if found.point is None else found.point[: len(plan)] - found.point[len(plan) :]


@dataclass(frozen=True)
class Stationary:
    """Multipliers with which no small move improves a minimised objective."""

    linear: Vector
    curved: Vector
    prices: dict[str, float]


def stationary(plan: Vector, objective: float, gradient: Vector, region: Region, curved: Curved) -> Stationary | None:
    """None if some small move within the limits does improve it."""
    typical, tangent = region.problem.typical.array, curved.tangent()
    rows = Rows.stacked([region.rows, tangent])
    binding = np.flatnonzero(np.concatenate([region.rows.shortfall(plan), curved.excess]) > -1e-5).tolist()
    cone = Rows(rows.only(binding).keys, rows.only(binding).matrix, np.zeros(len(binding)))
    at_lower, at_upper = plan <= region.lower + 1e-7 * typical, plan >= region.upper - 1e-7 * typical
    gradient = np.clip(gradient, -1e200, 1e200)
    found = minimise(gradient, cone, np.where(at_lower, 0, -typical), np.where(at_upper, 0, typical), typical)
    if found.point is None or gradient @ found.point < -1e-4 * (
        np.abs(gradient) @ (typical * ~(at_lower & (gradient > 0))) + 0.01 * abs(objective)
    ):
        return None
    multipliers = np.zeros(len(rows))
    multipliers[binding] = found.multipliers
    linear, own = np.split(multipliers, [len(region.rows)])
    reduced = reduced_costs(gradient, rows, multipliers)
    prices = region.prices(linear, np.where((at_lower & (reduced > 0)) | (at_upper & (reduced < 0)), reduced, 0))
    return Stationary(
        linear, own, prices | {key: -price for key, price in zip(curved.keys, own.tolist(), strict=True) if price}
    )
