"""The binomial bounds of `relopt.verify.binomial` in double precision, and the means at which they meet a risk."""

import math

from scipy import special

from relopt.core.arrays import Vector
from relopt.kinds import acceptance
from relopt.verify.binomial import are_alike


def accepted(tests: Vector, mean: float, allowed: int) -> float:
    trials = float(tests.sum())
    if trials <= allowed or not (mean >= allowed + 1 or are_alike(tests)):
        return 1.0
    return float(special.betaincc(allowed + 1, trials - allowed, min(max(mean, 0) / trials, 1)))


def rejected(tests: Vector, mean: float, allowed: int) -> float:
    if (trials := float(tests.sum())) <= allowed:
        return 0.0
    if not (mean <= allowed or are_alike(tests)):
        return 1.0
    return float(special.betainc(allowed + 1, trials - allowed, min(mean / trials, 1)))


def least_mean(risk: float, allowed: int, trials: float, alike: bool) -> float:
    """Return the least mean count at which up to `trials` tests are passed with probability at most `risk`."""
    if trials == math.inf:
        return max(float(acceptance.least_expected(risk, allowed)), allowed + 1)
    trials = max(trials, allowed + 1)
    return max(trials * float(special.betainccinv(allowed + 1, trials - allowed, risk)), (allowed + 1) * (not alike))


def most_mean(risk: float, allowed: int, trials: float, alike: bool) -> float:
    """Return the largest mean count at which up to `trials` tests are failed with probability at most `risk`."""
    if trials == math.inf:
        return min(float(acceptance.most_expected(risk, allowed)), allowed)
    trials = max(trials, allowed + 1)
    mean = trials * float(special.betaincinv(allowed + 1, trials - allowed, risk))
    return mean if alike else min(mean, allowed)
