"""The plans that bounds and linear limits allow. Each limit goes by its `--set` key."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from relopt.algorithms.linear import Rows, dual_bound, minimise, reduced_costs
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.verify.limits import Limits, sign_of


@dataclass(frozen=True)
class FeasibleSet:
    names: Sequence[str]
    lower: Vector
    upper: Vector
    whole: Mask
    rows: Rows
    key_of: Callable[[int, str], str]  # the key of a part's "min" or "max"
    # The rough size of each amount. It is a function because a kind may work it out from these very limits.
    find_typical: Callable[[], Vector]

    @property
    def typical(self) -> Vector:
        return self.find_typical()

    @cached_property
    def limits(self) -> Limits:
        """Return the same limits in the checker's form."""
        rows = self.rows
        return Limits(self.lower, self.upper, self.whole, rows.keys, rows.matrix, rows.rhs, rows.tolerances)

    def within(self, rows: Rows, whole: Mask | bool = False) -> "FeasibleSet":
        return replace(self, rows=Rows.stacked([self.rows, rows]), whole=self.whole | whole)

    def pinned(self, parts: Mask, plan: Vector) -> "FeasibleSet":
        """Return the limits with these parts held where the plan has them."""
        held = self.clip(plan)
        return replace(self, lower=np.where(parts, held, self.lower), upper=np.where(parts, held, self.upper))

    def in_whole_numbers(self) -> "FeasibleSet":
        """Return the limits with each one on whole amounts rounded inward."""
        limits = self.limits.in_whole_numbers()
        return replace(self, lower=limits.lower, upper=limits.upper, rows=replace(self.rows, rhs=limits.rhs))

    def allows(self, plan: Vector) -> bool:
        """Tell whether a plan keeps every limit, whole numbers aside."""
        if not ((plan >= self.lower) & (plan <= self.upper)).all():
            return False
        excess = (self.rows.shortfall(plan) - self.rows.tolerances).max(initial=-math.inf)
        if abs(excess) > tol.CLOSE_CALL:
            return bool(excess < 0)
        return not replace(self.limits, whole=np.zeros_like(self.whole)).breaches(plan)

    def clip(self, plan: Vector) -> Vector:
        return np.clip(plan, self.lower, self.upper)

    def snapped(self, plan: Vector, tolerance: Vector) -> Vector:
        """Put amounts that are just short of a bound on it, since interior-point solvers leave them so."""
        return np.where(
            plan <= self.lower + tolerance, self.lower, np.where(plan >= self.upper - tolerance, self.upper, plan)
        )

    def inset_rows(self, plan: Vector, margin: float) -> Rows:
        """Return the rows, drawn in so that rounding near this plan cannot cross them, or eased by their tolerance."""
        tolerances = self.rows.tolerances
        eased = np.where(tolerances > tol.EQUALITY, tolerances / 10, tol.CLOSE_CALL)
        return self.rows.moved(np.where(tolerances > 0, -eased, margin) * self.rows.magnitude(plan))

    def prices(self, multipliers: Vector, reduced: Vector) -> dict[str, float]:
        """Return the rise in a minimised objective per unit rise of each limit that has a price."""
        prices: dict[str, float] = {}
        for key, multiplier in zip(self.rows.keys, multipliers.tolist(), strict=True):
            prices[key] = prices.get(key, 0) + sign_of(key) * multiplier
        for part in np.flatnonzero((reduced > 0) & (self.lower != 0)).tolist():
            prices[self.key_of(part, "min")] = float(reduced[part])
        for part in np.flatnonzero((reduced < 0) & np.isfinite(self.upper)).tolist():
            prices[self.key_of(part, "max")] = float(reduced[part])
        return {key: price for key, price in prices.items() if price}

    def binding_only(self, reduced: Vector, cost: Vector, plan: Vector) -> Vector:
        """Return the reduced costs of the amounts that the plan has on a bound. The others are a solver's noise."""
        on_bound = np.isclose(plan, np.where(reduced > 0, self.lower, self.upper), rtol=tol.BINDING, atol=0)
        return np.where(on_bound & (np.abs(reduced) > tol.BINDING * cost), reduced, 0)

    def excess(self, rows: Rows, multipliers: Vector) -> float:
        """Return by how much every plan within the bounds misses this weighted sum of the rows."""
        return dual_bound(np.zeros(len(self.names)), rows, self.lower, self.upper, multipliers)

    def keys_in_conflict(self, rows: Rows, multipliers: Vector) -> list[str] | None:
        """Return the limits that these multipliers use, if they seem to show that no plan meets the rows (Farkas)."""
        if not self.excess(rows, multipliers) > tol.CLEAR_CONFLICT * float(multipliers @ np.abs(rows.rhs)):
            return None
        bounds = self.prices(np.zeros(len(self.rows)), reduced_costs(np.zeros(len(self.names)), rows, multipliers))
        return list(dict.fromkeys([*bounds, *(rows.keys[row] for row in np.flatnonzero(multipliers))]))

    def least_excess(self, rows: Rows, elastic: Vector, lower: Vector, least: float) -> tuple[Vector | None, Vector]:
        """Return the plan and multipliers of the least t >= `least` with rows.matrix @ plan + t * elastic >= rhs."""
        matrix = sparse.hstack([rows.matrix, sparse.csr_array(elastic[:, None])], format="csr")
        cost, scale = np.append(np.zeros(len(self.names)), 1), np.append(self.typical, 1)
        bounds = np.append(lower, least), np.append(self.upper, math.inf)
        found = minimise(cost, Rows(rows.keys, matrix, rows.rhs), *bounds, scale)
        return None if found.point is None else found.point[:-1], found.multipliers
