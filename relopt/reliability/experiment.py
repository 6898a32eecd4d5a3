"""What an amount of testing is worth: the failures that it expects of a system, and the chance of acceptance.

These are the bounds of `relopt.verify.poisson` and `relopt.verify.binomial` in double precision, with their inverses.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.reliability.structure import System
from relopt.verify.binomial import are_alike

# A part with this hazard works once in 10^13 times, which stands in for never.
MAX_HAZARD = 30.0


def hazard_from_failure(failure: Vector) -> Vector:
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(failure, 1))


class Experiment:
    """Tests whose failures are a Poisson count with the mean worth(amounts) . x, where x is each part's hazard."""

    largest_x = MAX_HAZARD

    def worth(self, amounts: Vector) -> Vector:
        """Return how many missions, or visits, these amounts of testing stand for."""
        return amounts

    def x_of(self, hazard: Vector) -> Vector:
        return hazard

    def hazard_of(self, x: Vector) -> Vector:
        return x

    def slope(self, system: System) -> Vector:
        """Return the gradient of the system's hazard in x."""
        return system.gradient

    def accepted(self, expected: float, allowed: int, amounts: Vector) -> float:
        """Bound from above the chance of at most `allowed` failures, where at least so many are expected."""
        return poisson_acceptance(expected, allowed)

    def min_expected_failures(self, risk: float, allowed: Any, trials: float = math.inf, alike: bool = False) -> Any:
        """Return the least mean count that is accepted with probability at most `risk`, for each number allowed."""
        return special.gammainccinv(np.add(allowed, 1), risk)

    def max_expected_failures(self, risk: float, allowed: Any, trials: float = math.inf, alike: bool = False) -> Any:
        """Return the largest mean count that is rejected with probability at most `risk`."""
        return special.gammaincinv(np.add(allowed, 1), risk)


POISSON = Experiment()


@dataclass(frozen=True)
class Timed(Experiment):
    """Time on test of parts with exponential lives, each of which is replaced when it fails."""

    mission_time: float

    def worth(self, amounts: Vector) -> Vector:
        return amounts / self.mission_time


class PassFail(Experiment):
    """Tests that each pass or fail. Where failures are allowed, the count is bounded by a binomial one (Hoeffding).

    That holds for up to `trials` tests, and only a failure away from the mean, unless the tests are all `alike`.
    """

    def accepted(self, expected: float, allowed: int, amounts: Vector) -> float:
        if not allowed:
            return max(math.exp(-expected), tol.TINY)  # never 0, which claims too much
        if (trials := float(amounts.sum())) <= allowed or not (expected >= allowed + 1 or are_alike(amounts)):
            return 1.0
        return max(float(special.betaincc(allowed + 1, trials - allowed, min(max(expected, 0) / trials, 1))), tol.TINY)

    def rejected(self, expected: float, allowed: int, amounts: Vector) -> float:
        """Bound from above the chance of more than `allowed` failures, where at most so many are expected."""
        if (trials := float(amounts.sum())) <= allowed:
            return 0.0
        if not (expected <= allowed or are_alike(amounts)):
            return 1.0
        return float(special.betainc(allowed + 1, trials - allowed, min(expected / trials, 1)))

    def min_expected_failures(self, risk: float, allowed: Any, trials: float = math.inf, alike: bool = False) -> Any:
        if trials == math.inf:
            poisson = np.maximum(super().min_expected_failures(risk, allowed), np.add(allowed, 1))
            return np.where(allowed, poisson, -math.log(risk))
        trials = max(trials, allowed + 1)
        mean = trials * float(special.betainccinv(allowed + 1, trials - allowed, risk))
        return mean if alike else max(mean, allowed + 1)

    def max_expected_failures(self, risk: float, allowed: Any, trials: float = math.inf, alike: bool = False) -> Any:
        if trials == math.inf or not allowed:
            return min(float(super().max_expected_failures(risk, allowed)), allowed or math.inf)
        trials = max(trials, allowed + 1)
        mean = trials * float(special.betaincinv(allowed + 1, trials - allowed, risk))
        return mean if alike else min(mean, allowed)


class PoissonApproximation(PassFail):
    """The paper's pass-fail tests, in which x is a part's probability of failure. It asks a little more."""

    largest_x = 1.0

    def x_of(self, hazard: Vector) -> Vector:
        return -np.expm1(-hazard)

    def hazard_of(self, x: Vector) -> Vector:
        return hazard_from_failure(x)

    def slope(self, system: System) -> Vector:
        works = np.exp(-system.hazard)
        return np.where(works > 0, system.gradient / np.maximum(works, tol.TINY), 0)


def fewest_trials(allowed: Indices, risk: float, failure: float) -> Vector:
    """Return, for each number of failures allowed, the fewest trials that pass with probability `risk` at most."""
    too_few, enough = (
        allowed.astype(float),
        np.ceil(POISSON.min_expected_failures(risk, allowed) / failure) + allowed + 1,
    )
    for _ in range(math.ceil(math.log2(enough.max())) + 1):
        middle = np.ceil((too_few + enough) / 2)
        is_enough = special.betaincc(allowed + 1, middle - allowed, failure) <= risk
        too_few, enough = np.where(is_enough, too_few, middle), np.where(is_enough, middle, enough)
    return enough


def poisson_acceptance(expected: float, allowed: int) -> float:
    return float(special.gammaincc(allowed + 1, expected))


def poisson_density(expected: float, allowed: int) -> float:
    """Return the fall in acceptance per unit of expected failures."""
    return float(np.exp(special.xlogy(allowed, expected) - expected - special.gammaln(allowed + 1)))
