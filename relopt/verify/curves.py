"""Growth curves over ranges of effort. Nothing is assumed of their shape: what is used is shown by intervals."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import sympy

from relopt.core.arrays import Indices, Mask, Vector
from relopt.verify.checker import Certificate
from relopt.verify.formula import T
from relopt.verify.intervals import Interval, exact, typed
from relopt.verify.limits import nonnegative

_MAX_WHOLE_POWER = 8  # higher ones go through the logarithm


@dataclass(frozen=True)
class Family:
    """The parts that share one formula in t, with their own values of its parameters."""

    formula: sympy.Expr
    members: Indices
    parameters: Mapping[str, Vector]
    positive: bool  # a built-in curve, which never reaches 0

    @cached_property
    def derivatives(self) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
        """Return the formula and two derivatives. With common factors taken out, a sign shows over a wide range."""
        return self.formula, sympy.factor_terms(self.formula.diff(T)), sympy.factor_terms(self.formula.diff(T, 2))


@dataclass(frozen=True)
class Curves:
    """After effort e, part i is left with size_i times its formula at t = elapsed_i + e."""

    families: Sequence[Family]
    size: Interval
    elapsed: Interval

    def residual(self, parts: Indices, effort: Interval, derivative: int = 0) -> Interval:
        """Enclose these parts' residuals over ranges of effort. A derivative is NaN where there may be a kink."""
        low, high = np.empty(len(parts)), np.empty(len(parts))
        for family in self.families:
            own = np.isin(parts, family.members)
            place = np.searchsorted(family.members, parts[own])
            symbols = {name: typed(values[place]) for name, values in family.parameters.items()}
            symbols["t"] = self.elapsed[parts[own]] + effort[own]
            value = self.size[parts[own]] * _enclose(family.derivatives[derivative], symbols)
            value = value + np.where(_is_smooth(family.formula, symbols), 0, np.nan) if derivative else value
            low[own], high[own] = value.low, value.high
        return Interval(low, high)

    def least(self, effort_price: Interval, residual_price: Interval, box: Interval, proof: Certificate) -> Interval:
        """Bound from below the sum of effort_price * e + residual_price * residual(e), over all efforts in the box."""
        size, knots = len(box.low), proof.get("knots", {"part": [], "effort": []})
        parts, ranges = pieces(box, nonnegative(knots["part"]).astype(np.intp), nonnegative(knots["effort"]))
        near = nonnegative(proof["near"], size) if "near" in proof else box.low
        least = np.full(size, np.inf)
        np.minimum.at(least, parts, self.least_on(parts, ranges, effort_price, residual_price, near))
        return exact(least).total()

    def least_on(
        self, parts: Indices, ranges: Interval, effort_price: Interval, residual_price: Interval, near: Vector
    ) -> Vector:
        """Return the best of three lower bounds on each range."""
        a, b, centre = effort_price[parts], residual_price[parts], exact(np.clip(near[parts], ranges.low, ranges.high))

        def priced(effort: Interval, own: Mask | slice = slice(None)) -> Interval:
            return a[own] * effort[own] + b[own] * self.residual(parts[own], effort[own])

        curvature, step = b * self.residual(parts, ranges, 2), ranges - centre
        slope = a + b * self.residual(parts, centre, 1)
        taylor = priced(centre) + slope * step + step**2 * np.minimum(curvature.low, 0) / 2
        # A concave function is least at an end.
        at_an_end, concave = np.full(len(parts), -np.inf), (curvature.high <= 0) & np.isfinite(ranges.high)
        at_an_end[concave] = np.minimum(*(priced(exact(end), concave).low for end in (ranges.low, ranges.high)))
        return np.fmax.reduce([priced(ranges).low, taylor.low, at_an_end])


def pieces(box: Interval, parts: Indices, knots: Vector) -> tuple[Indices, Interval]:
    """Return the box cut at the knots, as ranges that cover it, with the part of each."""
    owners = np.concatenate([np.arange(len(box.low)), np.arange(len(box.low)), parts])
    ends = np.concatenate([box.low, box.high, np.clip(knots, box.low[parts], box.high[parts])])
    order = np.lexsort((ends, owners))
    owners, ends, same = owners[order], ends[order], np.diff(owners[order]) == 0
    return owners[:-1][same], Interval(ends[:-1][same], ends[1:][same])


def _is_smooth(formula: sympy.Expr, symbols: Mapping[str, Interval]) -> Mask:
    """Mark the ranges with no kink. Only a root, a quotient or a logarithm of zero makes one, harmlessly at t = 0."""
    risky = [node.base for node in formula.atoms(sympy.Pow) if not (node.exp.is_Integer and node.exp > 0)]
    smooth = np.array(True)
    for base in [*risky, *(node.args[0] for node in formula.atoms(sympy.log))]:
        value = _enclose(base, symbols)
        at_start = (base.as_independent(T, as_Add=False)[1] == T) & (symbols["t"].low >= 0)
        smooth = smooth & ((value.low > 0) | (value.high < 0) | at_start)
    return smooth


def _enclose(node: sympy.Expr, symbols: Mapping[str, Interval]) -> Interval:
    if node.is_Symbol:
        return symbols[node.name]
    if node.is_Atom:
        return typed(float(node))
    if node.is_Pow and node.exp.is_Number and float(node.exp) % 1 == 0 and abs(node.exp) <= _MAX_WHOLE_POWER:
        return _enclose(node.base, symbols) ** int(node.exp)
    parts = [_enclose(argument, symbols) for argument in node.args]
    if node.is_Add or node.is_Mul or node.is_Pow:
        return reduce(operator.add if node.is_Add else operator.mul if node.is_Mul else operator.pow, parts)
    return getattr(parts[0], type(node).__name__)()  # exp, log or tanh
