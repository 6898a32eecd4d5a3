"""Interval arithmetic on NumPy arrays: each result encloses the exact one, whatever the rounding.

An undefined result is NaN, and every test in the checker is written so that NaN fails it. mpmath's intervals take
one number at a time, which is too slow for a large graph; the tests compare these with them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Mask, Vector

Operand: TypeAlias = "Interval | Vector | float"
_DOUBLE = np.finfo(float)
_LONG_ARRAY = 1000


@dataclass(frozen=True)
class Interval:
    low: Vector
    high: Vector
    __array_ufunc__ = None  # so that `array * interval` comes here

    def __getitem__(self, index: int | slice | Indices | Mask) -> "Interval":
        return Interval(self.low[index], self.high[index])

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: Operand) -> "Interval":
        return _outward(self.low + exact(other).low, self.high + exact(other).high)

    def __sub__(self, other: Operand) -> "Interval":
        return self + -exact(other)

    def __rsub__(self, other: Operand) -> "Interval":
        return -self + other

    def __mul__(self, other: Operand) -> "Interval":
        other = exact(other)
        if np.all(self.low >= 0) and np.all(other.low >= 0):
            return _outward(_product(self.low, other.low), _product(self.high, other.high))
        corners = [_product(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        return _outward(reduce(np.minimum, corners), reduce(np.maximum, corners))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Operand) -> "Interval":
        low, high = exact(other).low, exact(other).high
        sign = np.select([(low >= 0) & (high > 0), (high <= 0) & (low < 0)], [1.0, -1.0], np.nan)
        return self * _outward(sign / np.abs(high), sign / np.abs(low))

    def __pow__(self, exponent: "Interval | int") -> "Interval":
        if isinstance(exponent, Interval):
            return (exponent * self.log()).exp()
        product = reduce(Interval.__mul__, [self] * abs(exponent), exact(1))
        product = product if exponent % 2 else Interval(np.maximum(product.low, 0), product.high)
        return product if exponent >= 0 else exact(1) / product

    def exp(self) -> "Interval":
        value = self._rising(np.exp)
        return Interval(np.where(value.low < _DOUBLE.tiny, 0, value.low), np.maximum(value.high, _DOUBLE.tiny))

    def expm1(self) -> "Interval":
        return self._rising(np.expm1)

    def log(self) -> "Interval":
        return self._rising(np.log)

    def log1p(self) -> "Interval":
        return self._rising(np.log1p)

    def tanh(self) -> "Interval":
        value = self._rising(np.tanh)
        return Interval(np.maximum(value.low, -1), np.minimum(value.high, 1))

    def total(self) -> "Interval":
        return _outward(*(np.array(_sum(ends)) for ends in (self.low, self.high)))

    def sum_by(self, groups: Indices, size: int) -> "Interval":
        """Enclose the sum of each group.

        Adding n numbers is off by at most n - 1 roundings of the sum of their sizes.
        """
        roundings = np.maximum(np.bincount(groups, minlength=size) - 1, 0) * tol.ROUNDING_PER_ADDITION
        low, high = (np.bincount(groups, ends, size) for ends in (self.low, self.high))
        sizes = [np.bincount(groups, np.abs(ends), size).clip(max=_DOUBLE.max) for ends in (self.low, self.high)]
        return _outward(low - roundings * sizes[0], high + roundings * sizes[1])

    def _rising(self, function: Callable[[Vector], Vector]) -> "Interval":
        low, high = np.minimum(function(self.low), _DOUBLE.max), np.maximum(function(self.high), -_DOUBLE.max)
        return _outward(low - tol.LIBRARY_FUNCTION * np.abs(low), high + tol.LIBRARY_FUNCTION * np.abs(high))


def exact(value: "Interval | ArrayLike") -> Interval:
    return value if isinstance(value, Interval) else Interval(*[np.asarray(value, dtype=float)] * 2)


def chosen(mask: Mask, where_true: Operand, elsewhere: Operand) -> Interval:
    """Return the entries of one interval where the mask is set, and those of another elsewhere."""
    first, second = exact(where_true), exact(elsewhere)
    return Interval(np.where(mask, first.low, second.low), np.where(mask, first.high, second.high))


def typed(value: ArrayLike) -> Interval:
    """Enclose the decimal that a user typed, of which this is the nearest double."""
    number = np.asarray(value, dtype=float)
    around, whole = _outward(number, number), number == np.round(number)
    return Interval(np.where(whole, number, around.low), np.where(whole, number, around.high))


def decimal(value: float) -> Fraction:
    """Return a double as the shortest decimal that stands for it, which is what a user typed."""
    return Fraction(repr(float(value)))


def unreliability(reliability: float) -> Interval:
    """Enclose 1 - R. Near 1 the typed decimal and its double give different leading digits, so this holds both."""
    ends = 1 - reliability, float(1 - decimal(reliability))
    return _outward(np.array(min(ends)), np.array(max(ends)))


def hazard(reliability: float) -> Interval:
    """Enclose -ln R."""
    return -(-unreliability(reliability)).log1p() if reliability >= 0.5 else -typed(reliability).log()


def _outward(low: Vector, high: Vector) -> Interval:
    """Widen by one step, which covers one rounding. A zero is exact: no sum rounds to it, and no `_product` does."""
    return Interval(_next_double(low, -1), _next_double(high, 1))


def _next_double(values: Vector, direction: int) -> Vector:
    if values.size < _LONG_ARRAY:
        return np.where(values == 0, 0, np.nextafter(values, direction * np.inf))
    # The same, five times quicker: read as an integer, a double grows by 1 with each step away from zero.
    ahead = values * direction
    steps = np.subtract((ahead > 0) & (ahead < np.inf), ahead < 0, dtype=np.int8)
    return ((values + 0.0).view(np.int64) + steps).view(float)


def _product(a: Vector, b: Vector) -> Vector:
    """Multiply so that zero times an unbounded end is zero, and a product that underflows keeps its sign."""
    product = a * b
    if np.all(np.abs(product) > 0):
        return product
    product = np.where(product == 0, np.copysign(_DOUBLE.smallest_subnormal, product), product)
    return np.where(((a == 0) | (b == 0)) & ~np.isnan(a + b), 0, product)


def _sum(values: Vector) -> float:
    return math.fsum(np.ravel(values).data) if np.isfinite(np.abs(values).sum()) else float(np.sum(values))
