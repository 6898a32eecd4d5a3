"""Cutting ranges of effort into pieces, until intervals show a bound on a curve, or its convexity, on each."""

from collections.abc import Mapping

import numpy as np
import sympy

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Mask, Vector
from relopt.verify.allocation import AllocationData
from relopt.verify.checker import Certificate
from relopt.verify.curves import Curves, Family
from relopt.verify.intervals import Interval, exact
from relopt.verify.release import ReleaseData

MAX_ROUNDS = 40
MAX_PIECES_A_PART = 400


def with_knots(
    data: AllocationData | ReleaseData, proof: Certificate, budget: float | None, near: Vector, pace: Vector
) -> Certificate:
    """Complete a proof that has its multipliers, by branch and bound for each part's least priced cost.

    `near` is a guess at where that is, and `pace` the effort over which the part's curve changes.
    """
    with np.errstate(all="ignore"):
        curves, (effort_price, residual_price, _, box) = data.curves, data.lagrangian(data.limits, proof, budget)

    def priced(parts: Indices, effort: Vector) -> Vector:
        return (effort_price[parts] * effort + residual_price[parts] * curves.residual(parts, exact(effort))).high

    size = len(near)
    parts, ranges, near = np.arange(size), box, np.clip(np.nan_to_num(near), box.low, box.high)
    owners, knots = [parts[:0]], [near[:0]]
    with np.errstate(all="ignore"):
        best = np.nan_to_num(priced(parts, near), nan=np.inf, posinf=np.inf)
        scale = np.abs(effort_price.low * near) + np.abs(np.nan_to_num(best, posinf=0))
        slack = tol.CURVE_BOUND * (scale + np.median(scale))
        for _ in range(MAX_ROUNDS):
            loose = ~(curves.least_on(parts, ranges, effort_price, residual_price, near) >= (best - slack)[parts])
            loose &= np.bincount(np.concatenate(owners), minlength=size)[parts] < MAX_PIECES_A_PART
            if not loose.any():
                break
            cut, parts, ranges = _quartered(parts[loose], ranges[loose], pace)
            owners.append(parts[cut])
            knots.append(ranges.low[cut])
            np.fmin.at(best, parts, priced(parts, ranges.low))
    return {**proof, "near": near, "knots": {"part": np.concatenate(owners), "effort": np.concatenate(knots)}}


def proves_convex(formula: sympy.Expr, parameters: Mapping[str, Vector], times: Interval) -> Mask:
    """Tell, for each range of t, whether intervals show that the formula is smooth on it and never bends down."""
    size = len(times.low)
    parts, ranges, convex = np.arange(size), times, np.ones(size, dtype=bool)
    curves = Curves([Family(formula, parts, parameters, positive=False)], exact(np.ones(size)), exact(np.zeros(size)))
    with np.errstate(all="ignore"):
        for _ in range(MAX_ROUNDS):
            curvature = curves.residual(parts, ranges, 2)
            unproved = ~(curvature.low >= 0)
            convex[parts[curvature.high < 0]] = False
            convex &= np.bincount(parts[unproved], minlength=size) < MAX_PIECES_A_PART
            if not (unproved := unproved & convex[parts]).any():
                return convex
            _, parts, ranges = _quartered(parts[unproved], ranges[unproved], np.ones(size))
    convex[parts] = False
    return convex


def _quartered(parts: Indices, ranges: Interval, pace: Vector) -> tuple[Mask, Indices, Interval]:
    """Cut each range in four, and a very long one in growing steps.

    Return a mask of the pieces that start at a new knot, each piece's part, and the pieces.
    """
    low, high, reach = ranges.low[:, None], ranges.high[:, None], (np.abs(ranges.low) + pace[parts])[:, None]
    inner = np.where(high - low > 32 * reach, low + reach * [1, 4, 16], low + (high - low) * [0.25, 0.5, 0.75])
    edges = np.hstack([low, inner, high])
    return np.arange(4 * len(parts)) % 4 > 0, parts.repeat(4), Interval(edges[:, :-1].ravel(), edges[:, 1:].ravel())
