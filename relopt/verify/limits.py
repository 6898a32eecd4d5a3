"""Bounds and linear limits on a plan: whether a plan keeps them, and what a weighted sum of them implies."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relopt.core.arrays import Mask, Vector
from relopt.verify.intervals import Interval, decimal, exact, typed

# Ends the key of a row that only follows from a model's constraint, and so has no limit or price of its own to show.
RELAXED = " (relaxed)"


class Breach(NamedTuple):
    """A limit that the plan is not proved to keep. A bound has the key "min", "max" or "whole", and its `part`."""

    key: str
    value: float
    limit: float
    part: int | None = None


class LinearRows(NamedTuple):
    """Limits matrix @ plan >= rhs, each with a key. A row may miss by its `tolerance`, relatively."""

    keys: tuple[str, ...]
    matrix: sparse.csr_array
    rhs: Vector
    tolerance: Vector


@dataclass(frozen=True)
class Limits:
    """lower <= plan <= upper and matrix @ plan >= rhs, where a row may miss by its `tolerance`, relatively."""

    lower: Vector
    upper: Vector
    whole: Mask
    keys: tuple[str, ...]
    matrix: sparse.csr_array
    rhs: Vector
    tolerance: Vector

    def with_rows(self, rows: LinearRows) -> "Limits":
        """Return these limits with further rows after their own."""
        matrix = sparse.vstack([self.matrix, rows.matrix], format="csr")
        rhs, tolerance = np.append(self.rhs, rows.rhs), np.append(self.tolerance, rows.tolerance)
        return replace(self, keys=self.keys + rows.keys, matrix=matrix, rhs=rhs, tolerance=tolerance)

    def keeping(self, lower: Mask | bool, upper: Mask | bool, rows: Mask | bool) -> "Limits":
        """Return these limits with only the marked ones in force. Any other row becomes 0 >= 0, and keeps its key."""
        matrix = sparse.csr_array(sparse.diags_array(np.ones(len(self.keys)) * rows) @ self.matrix)
        matrix.eliminate_zeros()
        least, most = np.where(lower, self.lower, 0), np.where(upper, self.upper, np.inf)
        return replace(self, lower=least, upper=most, matrix=matrix, rhs=self.rhs * rows)

    def breaches(self, plan: Vector) -> list[Breach]:
        """Return the limits that the plan does not keep."""
        found = [
            Breach(key, plan[part], limit[part], part)
            for key, limit, holds in (
                ("min", self.lower, plan >= self.lower),
                ("max", self.upper, plan <= self.upper),
                ("whole", np.round(plan), ~self.whole | (plan == np.round(plan))),
            )
            for part in np.flatnonzero(~holds).tolist()
        ]
        entries = self.matrix.tocoo()
        totals = (typed(entries.data) * plan[entries.col]).sum_by(entries.row, len(self.keys))
        allowance = self.tolerance * np.maximum(abs(self.matrix) @ np.abs(plan), np.abs(self.rhs))
        for row in np.flatnonzero(~(totals.low + allowance >= typed(self.rhs).high)).tolist():
            # A close call is settled in the decimals as typed, so that 3 times 0.1 is within 0.3.
            total = _exact_dot(self.matrix[[row]], plan)
            if not total + decimal(allowance[row]) >= decimal(self.rhs[row]):
                found.append(Breach(self.keys[row], float(total), self.rhs[row]))
        return found

    def weighted(self, weights: Mapping[str, float]) -> tuple[Interval, Interval]:
        """Return slopes and a constant such that slopes . plan + constant <= 0 for every plan that keeps the rows."""
        if not weights.keys() <= set(self.keys):
            raise ValueError("it weighs a limit that the problem does not have")
        multipliers, entries = nonnegative([weights.get(key, 0) for key in self.keys]), self.matrix.tocoo()
        slopes = -(typed(entries.data) * typed(multipliers)[entries.row]).sum_by(entries.col, len(self.lower))
        # An amount with no bound needs its terms to cancel exactly, which intervals cannot show.
        unsure, columns = (
            (slopes.low < 0) & (slopes.high > 0) & np.isinf(self.upper - self.lower),
            self.matrix.T.tocsr(),
        )
        for part in np.flatnonzero(unsure).tolist():
            if _exact_dot(columns[[part]], multipliers) == 0:
                slopes.low[part] = slopes.high[part] = 0
        return slopes, (typed(self.rhs) * typed(multipliers)).total()

    def box(self) -> Interval:
        """Return the bounds on each amount, tightened by what each row implies alone."""
        entries, lower, upper = self.matrix.tocoo(), typed(self.lower).low, typed(self.upper).high
        coefficients, spends = typed(entries.data), entries.data < 0
        for _ in range(3 if (entries.data > 0).any() else 1):
            most = (coefficients * Interval(lower, upper)[entries.col]).sum_by(entries.row, len(self.keys))
            room = (most - typed(self.rhs))[entries.row] / -coefficients + lower[entries.col]
            np.fmin.at(upper, entries.col[spends], np.maximum(room.high, lower[entries.col])[spends])
        return Interval(lower, upper)

    def in_whole_numbers(self) -> "Limits":
        """Round the limits inward: a sum of whole amounts is a multiple of its coefficients' common divisor."""
        rhs = self.rhs.copy()
        for row in np.flatnonzero((abs(self.matrix) @ ~self.whole == 0) & (abs(self.matrix).sum(axis=1) > 0)):
            step = common_divisor(self.matrix[[row]].data)
            rhs[row] = float(math.ceil(decimal(rhs[row]) / step) * step)
        lower, upper = np.ceil(self.lower), np.floor(self.upper)
        return replace(
            self, rhs=rhs, lower=np.where(self.whole, lower, self.lower), upper=np.where(self.whole, upper, self.upper)
        )


def sign_of(key: str) -> float:
    """Return -1 for a ceiling, which stands in its row negated since rows are all "at least", and 1 for a floor."""
    return 1.0 if key.endswith(".min") else -1.0


def affordable(box: Interval, cost: Interval, budget: float) -> Interval:
    """Return the part of the box where no one amount costs more than the budget."""
    return Interval(box.low, np.fmin(box.high, np.maximum((exact(budget) / cost).high, box.low)))


def common_divisor(values: Vector) -> Fraction:
    """Return the largest number of which each of these decimals is a whole multiple."""
    numbers = [decimal(value) for value in np.unique(values)]
    multiple = math.lcm(*(number.denominator for number in numbers))
    return Fraction(math.gcd(*(int(number * multiple) for number in numbers)), multiple)


def nonnegative(values: Iterable[float], size: int | None = None) -> Vector:
    """Return a certificate's list as numbers of 0 or more. It may hold anything, so raise ValueError otherwise."""
    array = np.array(values, dtype=float)
    if array.ndim != 1 or size not in (None, len(array)) or not ((array >= 0) & (array < np.inf)).all():
        raise ValueError("it has a list of the wrong length, or a number that is negative or not finite")
    return array


def _exact_dot(row: sparse.csr_array, values: Vector) -> Fraction:
    return sum((decimal(a) * decimal(b) for a, b in zip(row.data, values[row.indices], strict=True)), Fraction())
