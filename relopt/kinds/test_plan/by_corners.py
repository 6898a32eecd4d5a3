"""Plans for small systems that allow failures, proved at the corners of a box. See `relopt.verify.corners`.

With the prices as further variables, both risks are linear rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relopt.algorithms.conflicts import Conflict, by_key, linear_conflict, worded_conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows, closest_point, minimise, reduced_costs
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.kinds.findings import PRODUCER, Bound
from relopt.kinds.planner import Repair, rounded_up
from relopt.kinds.test_plan.application import Application
from relopt.verify.corners import corners
from relopt.verify.intervals import unreliability

SECONDS_TO_ROUND = 5.0


@dataclass(frozen=True)
class Box:
    largest: Vector
    fails: Vector  # a row for each corner
    excess: Vector  # at least 0 where the corner fails as often as the limit

    @classmethod
    def of(cls, app: Application, reliability: float) -> "Box":
        """Return the box that reaches just past each single-module point, or for a rare module its prior bound."""
        limit, prior = unreliability(reliability), -np.expm1(-app.prior) * (1 + tol.CANCELLED)
        points = app.chain.sole_failures(float(limit.high) * (1 + tol.CANCELLED) * (1 + tol.PAST_BOUNDARY))
        largest = np.minimum(np.where(np.isinf(points), prior, points), 1)
        with np.errstate(all="ignore"):
            found = corners(app.chain.graph, largest, limit, np.minimum(prior / (1 + tol.CANCELLED / 2), 1))
        return cls(largest, found.fails, found.excess.high)

    def bound(self, tests: Vector, side: int) -> tuple[float, float]:
        """Return a bad system's fewest failures (side -1) or a good one's most (1), and the price that shows it."""
        expected = self.fails @ tests

        def at(price: float) -> tuple[float, bool]:
            values = expected - price * self.excess
            corner = int((side * values).argmax())
            return values.item(corner), side * self.excess[corner] > 0

        # The bound is convex or concave in the price, and the worst corner says which way it improves.
        low, high = 0.0, max(float(expected.max()), 1.0)
        while at(high)[1] and high < tol.AMPLE * max(expected.max(), 1):
            low, high = high, 4 * high
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (middle, high) if at(middle)[1] else (low, middle)
        return at(high)[0], high


@dataclass(frozen=True)
class CornerRows:
    applications: Sequence[Application]
    bad: Sequence[Box]
    good: Box | None
    cost: Vector
    passed: Vector
    least: Sequence[float]  # the failures that each application's bad systems have to expect
    most: float  # and that the good ones may

    def cover(self, plan: Vector) -> float:
        total = plan + self.passed
        each = zip(self.applications, self.bad, self.least, strict=True)
        return min(box.bound(total[app.index], -1)[0] / least for app, box, least in each)

    def strain(self, plan: Vector) -> float:
        return 0.0 if self.good is None else self.good.bound(plan[self.applications[0].index], 1)[0] / self.most

    def cheapest(self, feasible: FeasibleSet, whole: bool = False, margin: float = 0) -> Vector | None:
        wide = self._widened(feasible, margin + tol.RISK_MARGIN * whole)
        found = minimise(
            self._padded(self.cost), wide.rows, wide.lower, wide.upper, wide.typical, whole=whole and self._whole
        )
        return None if found.point is None else feasible.clip(found.point[: len(self.cost)])

    def repaired(self, plan: Vector, terms: Repair) -> Vector:
        feasible, margin = terms.feasible, terms.room * tol.RISK_MARGIN
        start = feasible.snapped(feasible.clip(plan), tol.CANCELLED * feasible.typical)
        cover = self.cover(start)
        miss = max(1 - cover, self.strain(start) - 1, feasible.rows.shortfall(start).max(initial=0))
        if not terms.unfinished and (
            miss > tol.REPAIRABLE or (abs(start - plan) > tol.REPAIRABLE * feasible.typical).any()
        ):
            return plan
        scaled = feasible.clip((start + self.passed) * max(1, (1 + 2 * margin) / max(cover, tol.TINY)) - self.passed)
        if self._holds(scaled := np.where(start > feasible.lower, scaled, start), feasible, margin):
            return scaled
        found = self._closest(start, feasible, 2 * margin, max(tol.SOLVER_SLACK, miss) * feasible.typical)
        return start if found is None else found

    def rounded(self, plan: Vector, terms: Repair, most_tests: float = math.inf) -> Vector:
        """Round a plan to whole numbers, within `most_tests` if it is that small, since the bounds are for so many."""
        feasible, margin = terms.feasible, (terms.room - 1) * tol.RISK_MARGIN + tol.CANCELLED
        size = Rows(("size",), sparse.csr_array(-np.ones((1, len(plan)))), np.array([-min(most_tests, tol.HUGE)]))
        whole = rounded_up(plan)
        fits = bool(plan.sum() <= most_tests * (1 + tol.SOLVER_SLACK) < math.inf)
        for within in ([feasible.within(size)] if fits else []) + [feasible]:
            if self._holds(whole, within, margin):
                return whole
            is_sound = self._holds(plan, feasible, -tol.REPAIRABLE)
            if is_sound and (found := self._closest(whole, within, margin + tol.SOLVER_SLACK, None)) is not None:
                return found
        return whole

    def bound(self, feasible: FeasibleSet, plan: Vector) -> Bound | None:
        """Return a bound for the search over failures, and for prices. It is no proof about all plans."""
        wide, cost = self._widened(feasible, 0), self._padded(self.cost)
        if (found := minimise(cost, wide.rows, wide.lower, wide.upper, wide.typical)).point is None:
            return None
        reduced = reduced_costs(cost, wide.rows, found.multipliers)[: len(plan)]
        prices = feasible.prices(
            found.multipliers[: len(feasible.rows)], np.where(abs(reduced) > tol.BINDING * self.cost, reduced, 0)
        )
        weights = by_key(wide.rows.keys, found.multipliers)
        prices |= {app.risk_key: -weights.get(app.risk_key, 0) / app.fall_in_risk for app in self.applications}
        return Bound(float(cost @ found.point), [], prices | {PRODUCER: -weights.get(PRODUCER, 0)}, "", weights)

    def conflict(self, feasible: FeasibleSet) -> Conflict | None:
        if self.cheapest(feasible) is not None:
            return None
        wide = self._widened(feasible, 0)
        if conflict := linear_conflict(wide):
            return replace(conflict, proofs=[])
        # The rows nearly cancel, so the multipliers name the limits without quite showing that they conflict.
        sizes = np.maximum(wide.rows.magnitude(wide.typical), tol.TINY)
        multipliers = wide.least_excess(wide.rows, sizes, wide.lower, 0)[1]
        reduced = reduced_costs(np.zeros(len(wide.lower)), wide.rows, multipliers)[: len(self.cost)]
        clear = abs(reduced) > tol.BINDING * (abs(wide.rows.matrix).T @ multipliers)[: len(self.cost)]
        bounds = feasible.prices(np.zeros(len(feasible.rows)), np.where(clear, reduced, 0))
        keys = [*bounds, *by_key(wide.rows.keys, multipliers)]
        return worded_conflict(keys, []) if multipliers.any() else None

    @property
    def _whole(self) -> np.ndarray:
        return self._padded(np.ones(len(self.cost))) > 0

    def _padded(self, values: Vector, price: float = 0.0) -> Vector:
        return np.append(values, np.full(len(self.bad) + 1, price))

    def _holds(self, plan: Vector, feasible: FeasibleSet, margin: float) -> bool:
        return feasible.allows(plan) and self.cover(plan) >= 1 + margin and self.strain(plan) <= 1 - margin

    def _closest(self, anchor: Vector, feasible: FeasibleSet, margin: float, step: Vector | None) -> Vector | None:
        inset = replace(feasible, rows=feasible.inset_rows(anchor, 0 if step is None else tol.CLOSE_CALL))
        wide, total = self._widened(inset, margin), anchor + self.passed
        prices = [box.bound(total[app.index], -1)[1] for app, box in zip(self.applications, self.bad, strict=True)]
        prices.append(self.good.bound(anchor[self.applications[0].index], 1)[1] if self.good else 0.0)
        scale = (
            self._padded(np.ones(len(anchor)), 1)
            if step is None
            else self._padded(step, (step / feasible.typical).max())
        )
        cost, whole = self._padded(self.cost), self._whole & (step is None)
        found = closest_point(
            np.append(anchor, prices), cost, wide.rows, wide.lower, wide.upper, scale, whole, SECONDS_TO_ROUND
        )
        return found[: len(anchor)] if found is not None and self._holds(found[: len(anchor)], feasible, 0) else None

    def _widened(self, feasible: FeasibleSet, margin: float) -> FeasibleSet:
        """Return the limits with a price for each application and for the producer, and the rows of the corners."""
        size, extra, own = len(self.cost), len(self.bad) + 1, feasible.rows
        parts = [replace(own, matrix=sparse.hstack([own.matrix, sparse.csr_array((len(own), extra))], format="csr"))]
        sides = [
            (app, box, 1, least * (1 + margin))
            for app, box, least in zip(self.applications, self.bad, self.least, strict=True)
        ]
        if self.good:
            sides.append((self.applications[0], self.good, -1, self.most * (1 - margin)))
        for number, (app, box, sign, limit) in enumerate(sides):
            matrix = np.zeros((len(box.excess), size + extra))
            matrix[:, app.index], matrix[:, size + number] = box.fails, -box.excess
            rhs = limit - box.fails @ self.passed[app.index] * (sign > 0)
            keys = (app.risk_key if sign > 0 else PRODUCER,) * len(rhs)
            parts.append(Rows(keys, sparse.csr_array(sign * matrix), sign * rhs))
        return replace(
            feasible,
            names=[*feasible.names, *["price"] * extra],
            lower=self._padded(feasible.lower),
            upper=self._padded(feasible.upper, math.inf),
            whole=np.pad(feasible.whole, (0, extra)),
            rows=Rows.stacked(parts),
            find_typical=lambda: self._padded(feasible.typical, max(self.least)),
        )
