"""Accepting a system on at most m failures, where their number is Poisson."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.verify.intervals import Interval, exact

MAX_FAILURES = 10_000


def allowed_failures(fixed: int | None, claimed: object) -> int:
    """Return the number of failures that a certificate allows, which must be the problem's if that has one."""
    if not isinstance(claimed, int | float) or claimed not in range(MAX_FAILURES + 1) or fixed not in (None, claimed):
        raise ValueError("its number of failures allowed is not one that the problem allows")
    return int(claimed)


def tails(mean: float, allowed: int) -> tuple[float, float]:
    """Return upper bounds on the probabilities of at most `allowed` failures, and of more."""
    if not allowed or not 0 < mean < math.inf:
        ends = (-exact(mean)).exp().high, (-(-exact(mean)).expm1()).high
        return float(np.minimum(ends[0], 1)), float(np.minimum(ends[1], 1))
    from mpmath.ctx_iv import MPIntervalContext

    iv = MPIntervalContext()
    iv.prec = 400  # enough for a risk of 1e-100 to survive being taken from 1
    term = total = iv.exp(-iv.mpf(mean))
    for count in range(1, allowed + 1):
        term = term * mean / count
        total += term
    at_most, more = (min(math.nextafter(float(end.b), math.inf), 1.0) for end in (total, 1 - total))
    return at_most, more


def mean_accepted(risk: float, allowed: ArrayLike) -> Interval:
    """Return the mean at which a system is accepted with probability `risk`."""
    return _quantile(special.gammainccinv(np.add(allowed, 1), risk))


def mean_rejected(risk: float, allowed: ArrayLike) -> Interval:
    """Return the mean at which a system is rejected with probability `risk`."""
    return _quantile(special.gammaincinv(np.add(allowed, 1), risk))


def _quantile(value: Vector) -> Interval:
    return Interval(value * (1 - tol.QUANTILE), value * (1 + tol.QUANTILE))
