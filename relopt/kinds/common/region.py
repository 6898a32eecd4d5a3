"""The plans that a problem's bounds and side limits allow. Limits go by their `--set` keys."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from relopt.core.words import apart, listed
from relopt.kinds.common.linear import Rows, dual_bound, minimise, reduced_costs
from relopt.reliability import Vector

if TYPE_CHECKING:
    from relopt.kinds.common.problem import Problem

EQUALITY_TOLERANCE = 1e-9
BINDING = 1e-6
PRODUCER = "goal.producer_risk"


@dataclass(frozen=True)
class Conflict:
    """Limits that cannot all hold."""

    keys: list[str]
    message: str
    metrics: dict[str, float] = field(default_factory=dict)
    status: str = "infeasible"  # or what a run that ends here is, where this is no proof
    # The Farkas proof: the limits miss by `excess`, and by more if the rows of a key rise, at the rate of its weight.
    excess: float | None = None
    weights: dict[str, float] = field(default_factory=dict)


def limit_row(
    key: str, limit: float, value: float, prices: Mapping[str, float] | None, *, at_most: bool
) -> dict[str, Any]:
    """An entry of a result's `limits`."""
    slack, price = limit - value if at_most else value - limit, None if prices is None else prices.get(key, 0.0)
    binding = bool(price) or slack <= BINDING * min(abs(limit), abs(1 - limit) or 1)
    return {"key": key, "limit": limit, "value": value, "slack": slack, "binding": binding, "shadow_price": price}


class Region:
    def __init__(
        self, problem: "Problem", budgets: tuple[tuple[str, ...], sparse.csr_array, Vector] | None = None
    ) -> None:
        """`budgets` are a kind's own linear limits: keys, and matrix @ plan <= limits."""
        self.problem = problem
        self.names = problem.parts
        self.lower, self.upper = problem.min.array, problem.max.array
        sides = [
            (row, side, sign)
            for row in problem.constraints
            for side, sign in (("min", 1.0), ("max", -1.0))
            if getattr(row, side) is not None
        ]
        entries = [
            (sign * coefficient, number, problem.position[name])
            for number, (row, _, sign) in enumerate(sides)
            for name, coefficient in row.terms.items()
        ]
        values, row_numbers, columns = zip(*entries, strict=True) if entries else ((), (), ())
        self.rows = Rows(
            tuple(f"constraints.{row.name}.{side}" for row, side, _ in sides),
            sparse.csr_array((values, (row_numbers, columns)), shape=(len(sides), len(self.names)), dtype=float),
            np.array([sign * getattr(row, side) for row, side, sign in sides]),
        )
        self.signs = np.array([sign for _, _, sign in sides])
        self.equality = np.array([row.min == row.max for row, _, _ in sides], dtype=bool)
        if budgets is not None:
            keys, matrix, limits = budgets
            self.rows = Rows.stacked([Rows(keys, -matrix, -limits), self.rows])
            self.signs, self.equality = (
                np.append(-np.ones(len(keys)), self.signs),
                np.append(np.zeros(len(keys), bool), self.equality),
            )

    def clip(self, plan: Vector) -> Vector:
        return np.clip(plan, self.lower, self.upper)

    def snapped(self, plan: Vector, tolerance: Vector) -> Vector:
        """Interior-point solvers stop just short of a bound."""
        return np.where(
            plan <= self.lower + tolerance, self.lower, np.where(plan >= self.upper - tolerance, self.upper, plan)
        )

    def inset_rows(self, plan: Vector, margin: float) -> Rows:
        """The side limits, drawn in so far that rounding near this plan cannot cross them."""
        return self.rows.moved(np.where(self.equality, -1e-13, margin) * self.rows.magnitude(plan))

    def violations(self, plan: Vector, derived: bool = True) -> list[str]:
        """`derived` limits are those that stand for the producer's risk, which a kind words for itself."""
        found = []
        for side, word, bound, broken in (
            ("min", "below", self.lower, plan < self.lower),
            ("max", "above", self.upper, plan > self.upper),
        ):
            for module in np.flatnonzero(broken).tolist():
                if not derived and side == "max" and module in self.problem.barred:
                    continue
                amount, limit = apart(plan[module], bound[module])
                found.append(f"{self.names[module]} gets {amount}, {word} its {side} of {limit}.")
        shortfall = self.rows.shortfall(plan)
        for row in np.flatnonzero(shortfall > np.where(self.equality, EQUALITY_TOLERANCE, -1e-13)).tolist():
            if (derived or self.rows.keys[row] != PRODUCER) and (
                shortfall[row] > 1e-13 or not self._holds_exactly(row, plan)
            ):
                sign = self.signs[row]
                value, limit = apart(sign * (self.rows.matrix[[row]] @ plan)[0], sign * self.rows.floor[row])
                found.append(f"{self.rows.keys[row]} is {limit}, and the plan comes to {value}.")
        return found

    def _holds_exactly(self, row: int, plan: Vector) -> bool:
        """Too close to call in floating point, so in the decimals as written: 3 times 0.1 is within 0.3."""
        entries = self.rows.matrix[[row]]
        pairs = zip(entries.data.tolist(), plan[entries.indices].tolist(), strict=True)
        total = sum(Fraction(repr(coefficient)) * Fraction(repr(amount)) for coefficient, amount in pairs)
        return total >= Fraction(repr(self.rows.floor.item(row)))

    def prices(self, multipliers: Vector, reduced: Vector) -> dict[str, float]:
        """The rise in a minimised objective per unit rise of each limit that has a price."""
        prices: dict[str, float] = {}
        for key, price in zip(self.rows.keys, (self.signs * multipliers).tolist(), strict=True):
            prices[key] = prices.get(key, 0) + price
        for module in np.flatnonzero((reduced > 0) & (self.lower > 0)).tolist():
            prices[self.problem.key_of(module, "min")] = float(reduced[module])
        for module in np.flatnonzero((reduced < 0) & np.isfinite(self.upper)).tolist():
            prices[self.problem.key_of(module, "max")] = float(reduced[module])
        return {key: price for key, price in prices.items() if price}

    def report(self, plan: Vector, prices: Mapping[str, float] | None) -> list[dict[str, Any]]:
        values, limits = self.signs * (self.rows.matrix @ plan), self.signs * self.rows.floor
        entries = list(zip(self.rows.keys, limits, values, self.signs < 0, strict=True))
        for side, bound, given in (("min", self.lower, self.lower > 0), ("max", self.upper, np.isfinite(self.upper))):
            entries += [
                (self.problem.key_of(m, side), bound[m], plan[m], side == "max") for m in np.flatnonzero(given).tolist()
            ]
        return [
            limit_row(key, float(limit), float(value), prices, at_most=at_most)
            for key, limit, value, at_most in entries
            if key != PRODUCER and not key.endswith(".max_failure_rate")
        ]

    def refuted_by(self, rows: Rows, multipliers: Vector) -> list[str] | None:
        """The keys of the limits in conflict, if these multipliers prove that no plan meets the rows (Farkas)."""
        nothing = np.zeros(len(self.names))
        size = float(multipliers @ np.abs(rows.floor))
        if not dual_bound(nothing, rows, self.lower, self.upper, multipliers) > 1e-11 * size:
            return None
        bounds = self.prices(np.zeros(len(self.rows)), reduced_costs(nothing, rows, multipliers))
        return list(dict.fromkeys([*bounds, *(rows.keys[row] for row in np.flatnonzero(multipliers))]))

    def proof_of(self, rows: Rows, multipliers: Vector) -> dict[str, Any]:
        """The `excess` and `weights` of a conflict."""
        weights: dict[str, float] = {}
        for key, multiplier in zip(rows.keys, multipliers.tolist(), strict=True):
            weights[key] = weights.get(key, 0) + multiplier
        return {
            "excess": dual_bound(np.zeros(len(self.names)), rows, self.lower, self.upper, multipliers),
            "weights": weights,
        }

    def conflict(self, rows: Rows | None = None) -> Conflict | None:
        """Bounds and linear limits that contradict each other."""
        keys, rows = None, self.rows if rows is None else rows
        for module in np.flatnonzero(self.lower > self.upper)[:1].tolist():
            keys = [self.problem.key_of(module, side) for side in ("min", "max")]
        if keys is None and (rows.matrix @ self.lower < rows.floor).any():
            give = np.maximum(rows.magnitude(self.problem.typical.array), 1e-300)
            keys = self.refuted_by(rows, self.least_excess(rows, give, self.lower, 0)[1])
        verb = "cannot all hold. Relax one of them" if keys and len(keys) > 1 else "cannot hold. Relax it"
        return Conflict(keys, f"No plan exists: {listed(keys)} {verb}.") if keys else None

    def least_excess(self, rows: Rows, give: Vector, lower: Vector, least: float) -> tuple[Vector | None, Vector]:
        """The plan and multipliers of: minimise t >= least, subject to rows.matrix @ plan + t * give >= rows.floor."""
        widened = Rows(
            rows.keys, sparse.hstack([rows.matrix, sparse.csr_array(give[:, None])], format="csr"), rows.floor
        )
        cost = np.append(np.zeros(len(self.names)), 1)
        scale = np.append(self.problem.typical.array, 1)
        found = minimise(cost, widened, np.append(lower, least), np.append(self.upper, math.inf), scale)
        return None if found.point is None else found.point[:-1], found.multipliers
