"""Accepting a system on at most m failures in K tests, of which only the mean number that fail is known.

Hoeffding (1956): that count has lighter tails than the binomial with the same K and mean, below for m <= mean - 1
and above for m >= mean. Where all the tests are alike, the count is that binomial, and needs neither condition.
"""

import math

from relopt.core.arrays import Vector


def accepted(tests: Vector, least_mean: float, allowed: int) -> float:
    """Return an upper bound on the probability of at most `allowed` failures."""
    return _tails(tests, least_mean, allowed)[0] if least_mean >= allowed + 1 or are_alike(tests) else 1.0


def rejected(tests: Vector, most_mean: float, allowed: int) -> float:
    """Return an upper bound on the probability of more than `allowed` failures."""
    return _tails(tests, most_mean, allowed)[1] if most_mean <= allowed or are_alike(tests) else 1.0


def are_alike(tests: Vector) -> bool:
    return bool((tests > 0).sum() <= 1)


def _tails(tests: Vector, mean: float, allowed: int) -> tuple[float, float]:
    """Bound both tails from above. A number of tests that is not whole gives the beta function's value."""
    from mpmath.ctx_iv import MPIntervalContext

    iv, trials = MPIntervalContext(), math.fsum(tests.tolist())
    if trials <= allowed:
        return 1.0, 0.0
    if not 0 <= mean < trials:
        return 0.0 if mean >= trials else 1.0, 1.0
    iv.prec = 400  # enough for a risk of 1e-100 to survive being taken from 1
    fails = iv.mpf(mean) / trials
    term = total = iv.exp(trials * iv.log(1 - fails))
    for count in range(allowed):
        term = term * (iv.mpf(trials) - count) / (count + 1) * fails / (1 - fails)
        total += term
    at_most, more = (min(math.nextafter(float(end.b), math.inf), 1.0) for end in (total, 1 - total))
    return at_most, more
