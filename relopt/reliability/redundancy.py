"""A series of parallel groups of parts with exponential lives: the systems that a life test treats best and worst.

With u_i = rate_i * mission time, part i fails with probability q_i = 1 - exp(-u_i), a group with the product of its
parts' q, and -ln R is the sum of the groups' hazards h. Tests of k_i mission times expect k.u failures.

Both extremes of k.u at a given R are found globally. Within a group they have closed forms. Sharing the hazard among
groups is a knapsack problem.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from relopt.reliability import Indices, Vector
from relopt.reliability.knapsack import least_cost

TIGHT = 1e-10


def log_failure(hazard: Vector | float) -> Vector:
    """ln(1 - exp(-hazard)), which is its own inverse up to sign."""
    with np.errstate(divide="ignore"):
        return np.where(hazard < 0.7, np.log(-np.expm1(-np.asarray(hazard))), np.log1p(-np.exp(-np.asarray(hazard))))


def group_hazard(u: Vector) -> float:
    return float(u[0]) if len(u) == 1 else float(-log_failure(-log_failure(u).sum()))


def expected_failures(tests: Vector, u: Vector) -> float:
    return float(tests[tests > 0] @ u[tests > 0])


class Fewest:
    """The least k.u at which a group has a hazard. It is a convex problem, with u_i = ln(1 + price / k_i)."""

    def __init__(self, tests: Vector, ceiling: Vector) -> None:
        self.tests, self.ceiling, self.most = tests, ceiling, group_hazard(ceiling)
        self._known: dict[float, tuple[float, Vector]] = {}

    def system(self, hazard: float) -> Vector:
        return self._priced(hazard)[1]

    def cost(self, hazard: float) -> float:
        return expected_failures(self.tests, self.system(hazard))

    def line(self, low: float, high: float) -> tuple[float, float]:
        # With no bound in the way the cost is concave in the hazard, so its chord will do.
        if len(self.tests) == 1 or (self.system(high) < self.ceiling).all() or high <= low:
            return self.cost(low), self.cost(high)
        if low <= 0:
            # Without the bounds on its tested parts, the group needs them to have a hazard of at least h / Q(the rest).
            tested = self.tests > 0
            free = Fewest(self.tests[tested], np.full(tested.sum(), np.inf))
            return 0.0, free.cost(high / math.exp(log_failure(self.ceiling[~tested]).sum())) if tested.any() else 0.0
        # The cost is convex in ln Q, and ln Q is concave in the hazard: so a tangent in the one, a chord in the other.
        middle = (low + high) / 2
        price, base = self._priced(middle)[0], self.cost(middle)
        at_low, at_high = (base + price * float(log_failure(end) - log_failure(middle)) for end in (low, high))
        return at_low, at_high

    def _priced(self, hazard: float) -> tuple[float, Vector]:
        if hazard not in self._known:
            self._known[hazard] = self._solve(hazard)
        return self._known[hazard]

    def _solve(self, hazard: float) -> tuple[float, Vector]:
        tests, ceiling, tested = self.tests, self.ceiling, self.tests > 0
        if len(tests) == 1 or hazard >= self.most:
            return 0.0, np.minimum(ceiling, hazard if len(tests) == 1 else np.inf)
        if hazard <= 0:
            return 0.0, np.where(tested | ~tested.any(), 0, ceiling)
        if not tested.any():
            return 0.0, ceiling

        def parts(log_price: float) -> Vector:
            return np.where(
                tested, np.minimum(np.logaddexp(0, log_price - np.log(np.where(tested, tests, 1))), ceiling), ceiling
            )

        target, ends = float(log_failure(hazard)), np.log(tests[tested])
        excess = lambda log_price: float(log_failure(parts(log_price)).sum()) - target  # noqa: E731
        low, high = ends.min() + target - 2, ends.max() + hazard + math.log(len(tests)) + 2
        while excess(high) < 0 and high < 700:
            high += 20
        log_price = brentq(excess, low, high, xtol=1e-15) if excess(high) > 0 else high
        return math.exp(log_price), parts(log_price)


class Most:
    """Minus the most k.u at which a group has a hazard: every part at its bound but one, which holds the group up."""

    def __init__(self, tests: Vector, ceiling: Vector) -> None:
        self.tests, self.ceiling, self.most = tests, ceiling, group_hazard(ceiling)

    def systems(self, hazard: float) -> Vector:
        """A row for each choice of that part."""
        logs, size = log_failure(self.ceiling), len(self.tests)
        others = np.array([np.delete(logs, part).sum() for part in range(size)])
        with np.errstate(invalid="ignore"):
            own = (
                -log_failure(np.maximum(np.nan_to_num(others - log_failure(hazard), nan=0, posinf=np.inf), 0))
                if size > 1
                else hazard
            )
        return np.where(np.eye(size, dtype=bool), np.minimum(own, self.ceiling), self.ceiling)

    def system(self, hazard: float) -> Vector:
        return max(self.systems(hazard), key=lambda u: expected_failures(self.tests, u))

    def cost(self, hazard: float) -> float:
        return -expected_failures(self.tests, self.system(hazard))

    def line(self, low: float, high: float) -> tuple[float, float]:
        """The most k.u is convex in the hazard."""
        return self.cost(low), self.cost(high)


@dataclass(frozen=True)
class Extreme:
    proved: float  # no system has a k.u beyond this
    system: Vector | None  # one that comes close to it; None if no system qualifies


class Structure:
    def __init__(self, groups: Sequence[Indices], ceiling: Vector) -> None:
        """`ceiling` bounds each u from above, and may be infinite."""
        self.groups, self.ceiling = groups, ceiling
        self.most = np.array([group_hazard(ceiling[group]) for group in groups])

    def fewest_failures(self, tests: Vector, hazard: float, tolerance: float = TIGHT) -> Extreme:
        """Over the systems with -ln R >= hazard."""
        if self.most.sum() < hazard:
            return Extreme(math.inf, None)
        return self._shared([Fewest(tests[group], self.ceiling[group]) for group in self.groups], hazard, 1, tolerance)

    def most_failures(self, tests: Vector, hazard: float, tolerance: float = TIGHT) -> Extreme:
        """Over the systems with -ln R <= hazard."""
        if (tests[self.unbounded] > 0).any():
            return Extreme(math.inf, None)
        return self._shared(
            [Most(tests[group], self.ceiling[group]) for group in self.groups],
            min(hazard, self.most.sum()),
            -1,
            tolerance,
        )

    @property
    def unbounded(self) -> np.ndarray:
        """Redundant parts with no prior bound: a good system may hold one that fails at any rate."""
        redundant = np.zeros(len(self.ceiling), dtype=bool)
        for group in self.groups:
            redundant[group] = len(group) > 1
        return redundant & np.isinf(self.ceiling)

    def _shared(self, sides: Sequence[Fewest | Most], total: float, sign: int, tolerance: float) -> Extreme:
        proved, shares = least_cost(sides, np.minimum(self.most, total), total, tolerance)
        system = np.empty(len(self.ceiling))
        for group_parts, side, hazard in zip(self.groups, sides, shares, strict=True):
            system[group_parts] = side.system(hazard)
        return Extreme(max(0.0, sign * proved), system)
