"""Searches for the systems that a life test treats best and worst. `relopt.verify.shares` has the notation.

Within a group the extremes of k.u have closed forms. Sharing the hazard among the groups is a knapsack problem.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relopt.algorithms.knapsack import Search, least_cost
from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Mask, Vector
from relopt.reliability.blocks import group_hazard, log_failure
from relopt.verify.checker import Certificate
from relopt.verify.shares import unbounded_parts


def expected_failures(tests: Vector, u: Vector) -> float:
    return float(tests[tests > 0] @ u[tests > 0])


def corner_systems(ceiling: Vector, hazard: float) -> Vector:
    """Return a row for each system with all parts but one at their bounds. A group's most k.u is at one of them."""
    logs, size = log_failure(ceiling), len(ceiling)
    others = np.array([np.delete(logs, part).sum() for part in range(size)])
    with np.errstate(invalid="ignore"):
        own = -log_failure(np.maximum(np.nan_to_num(others - log_failure(hazard), nan=0, posinf=np.inf), 0))
    return np.where(np.eye(size, dtype=bool), np.minimum(own if size > 1 else hazard, ceiling), ceiling)


def line_below(tests: Vector, ceiling: Vector, ends: Sequence[float], prices: Sequence[float]) -> list[float]:
    """Return the two ends of a line that lies below a group's least k.u, between two hazards.

    Any price on ln Q gives a lower bound that is concave in the hazard, so its chord will do. Without the tested
    parts' bounds the least k.u is concave itself, and then each end may have a price of its own.
    """
    tested = tests > 0
    if len(tests) == 1 or not tested.any():
        return [float(tests[0] * end) for end in ends]
    if len(prices) == 2:
        # The untested parts fail as often as they may, and leave the tested ones at least this much to do.
        ends = [end / math.exp(log_failure(ceiling[~tested]).sum()) for end in ends]
        ceiling = np.full(len(tests), np.inf)

    def bound(hazard: float, price: float) -> float:
        u = np.where(tested, np.minimum(np.log1p(price / np.where(tested, tests, 1)), ceiling), ceiling)
        return expected_failures(tests, u) + price * float(log_failure(hazard) - log_failure(u).sum()) if price else 0.0

    return [bound(ends[0], prices[0]), bound(ends[1], prices[-1])]


class Fewest:
    """The fewest failures that a group can expect at a given hazard. There u_i = ln(1 + price / k_i)."""

    def __init__(self, tests: Vector, ceiling: Vector) -> None:
        self.tests, self.ceiling, self.most = tests, ceiling, group_hazard(ceiling)
        self._known: dict[float, tuple[float, Vector]] = {}

    def system(self, hazard: float) -> Vector:
        return self._priced(hazard)[1]

    def cost(self, hazard: float) -> float:
        return expected_failures(self.tests, self.system(hazard))

    def line(self, low: float, high: float) -> tuple[float, float]:
        at_low, at_high = line_below(self.tests, self.ceiling, (low, high), self.prices(low, high))
        return at_low, at_high

    def prices(self, low: float, high: float) -> list[float]:
        """Return the prices of the best line below the cost: one for each end, or with a prior bound one between."""
        tested = self.tests > 0
        if len(self.tests) == 1 or not tested.any():
            return []
        if (self.system(high) < self.ceiling).all():
            return [self._priced(low)[0], self._priced(high)[0]]
        if low > 0:
            return [self._priced((low + high) / 2)[0]]
        free = Fewest(self.tests[tested], np.full(tested.sum(), np.inf))
        return [0.0, free._priced(high / math.exp(log_failure(self.ceiling[~tested]).sum()))[0]]

    def _priced(self, hazard: float) -> tuple[float, Vector]:
        if hazard not in self._known:
            self._known[hazard] = self._solve(hazard)
        return self._known[hazard]

    def _solve(self, hazard: float) -> tuple[float, Vector]:
        tests, ceiling, tested = self.tests, self.ceiling, self.tests > 0
        if len(tests) == 1 or hazard >= self.most:
            u = np.minimum(ceiling, hazard if len(tests) == 1 else np.inf)
            return float((tests[tested] * np.expm1(np.minimum(u[tested], 700))).max(initial=0)), u
        if hazard <= 0:
            return 0.0, np.where(tested | ~tested.any(), 0, ceiling)
        if not tested.any():
            return 0.0, ceiling

        from scipy.optimize import brentq

        def parts(log_price: float) -> Vector:
            return np.where(
                tested, np.minimum(np.logaddexp(0, log_price - np.log(np.where(tested, tests, 1))), ceiling), ceiling
            )

        target, ends = float(log_failure(hazard)), np.log(tests[tested])
        excess = lambda log_price: float(log_failure(parts(log_price)).sum()) - target  # noqa: E731
        low, high = ends.min() + target - 2, ends.max() + hazard + math.log(len(tests)) + 2
        while excess(high) < 0 and high < 700:
            high += 20
        log_price = brentq(excess, low, high, xtol=tol.ROOT) if excess(high) > 0 else high
        return math.exp(log_price), parts(log_price)


class Most:
    """The most failures that a group can expect at a given hazard. The knapsack minimises, so its cost is negated."""

    def __init__(self, tests: Vector, ceiling: Vector) -> None:
        self.tests, self.ceiling, self.most = tests, ceiling, group_hazard(ceiling)

    def systems(self, hazard: float) -> Vector:
        return corner_systems(self.ceiling, hazard)

    def system(self, hazard: float) -> Vector:
        return max(self.systems(hazard), key=lambda u: expected_failures(self.tests, u))

    def cost(self, hazard: float) -> float:
        return -expected_failures(self.tests, self.system(hazard))

    def line(self, low: float, high: float) -> tuple[float, float]:
        """Return the chord of the cost, which lies below it since the most k.u is convex in the hazard."""
        return self.cost(low), self.cost(high)

    def prices(self, low: float, high: float) -> list[float]:
        return []


@dataclass(frozen=True)
class Extreme:
    bound: float  # no system has a k.u beyond this
    system: Vector | None  # one that comes close to it; None if no system qualifies
    search: Search | None = None
    sides: Sequence[Fewest | Most] = ()

    def proof(self) -> Certificate | None:
        """Return the record of the search, from which the checker finds the same bound."""
        if self.search is None:
            return None
        pieces = [
            [{"low": low, "prices": side.prices(low, high)} for low, high in itertools.pairwise(own.edges)]
            for side, own in zip(self.sides, self.search.pieces, strict=True)
        ]
        return {"pieces": pieces, "tree": self.search.tree()}


class BlockExtremes:
    def __init__(self, groups: Sequence[Indices], ceiling: Vector) -> None:
        """Take the parallel groups, and a `ceiling` that bounds each u from above and may be infinite."""
        self.groups, self.ceiling = groups, ceiling
        self.most = np.array([group_hazard(ceiling[group]) for group in groups])

    def fewest_failures(self, tests: Vector, hazard: float, tolerance: float = tol.KNAPSACK_GAP) -> Extreme:
        """Find the fewest failures that a system with -ln R >= hazard expects of these tests."""
        if self.most.sum() < hazard:
            return Extreme(math.inf, None)
        return self._shared([Fewest(tests[group], self.ceiling[group]) for group in self.groups], hazard, 1, tolerance)

    def most_failures(self, tests: Vector, hazard: float, tolerance: float = tol.KNAPSACK_GAP) -> Extreme:
        """Find the most failures that a system with -ln R <= hazard expects of these tests."""
        if (tests[self.unbounded] > 0).any():
            return Extreme(math.inf, None)
        return self._shared(
            [Most(tests[group], self.ceiling[group]) for group in self.groups],
            min(hazard, self.most.sum()),
            -1,
            tolerance,
        )

    def weak_blocks(self, tests: Vector, hazard: float) -> dict[int, Vector]:
        """Return, for each block that can reach this hazard alone, the u that these tests are likeliest to accept."""
        weak = ((number, self.groups[number]) for number in np.flatnonzero(self.most >= hazard).tolist())
        past = hazard * (1 + tol.PAST_BOUNDARY)
        return {number: Fewest(tests[group], self.ceiling[group]).system(past) for number, group in weak}

    def may_spread(self, hazard: float) -> bool:
        """Tell whether the worst bad system may spread over blocks. Without prior bounds it is all in one."""
        return bool(np.isfinite(self.ceiling).any() and self.most.sum() >= hazard and len(self.groups) > 1)

    def good_systems(self, tests: Vector, hazard: float) -> list[tuple[Indices, Vector]]:
        """Return the parts that fail, and their u, in each system with one block at this hazard and the rest at 0."""
        testable, background, systems = ~self.unbounded, np.zeros(len(tests)), []
        sides = [(group, Most((tests * testable)[group], self.ceiling[group])) for group in self.groups if hazard]
        for group, side in sides:
            background[group] = side.system(0)
        for group, side in sides:
            for own in side.systems(hazard):
                u = background.copy()
                u[group] = own
                systems.append((parts := np.flatnonzero((u > 0) & testable), u[parts]))
        return [system for system in systems if len(system[0])]

    @property
    def unbounded(self) -> Mask:
        return unbounded_parts(self.groups, self.ceiling)

    def _shared(self, sides: Sequence[Fewest | Most], total: float, sign: int, tolerance: float) -> Extreme:
        search = least_cost(sides, np.minimum(self.most, total), total, tolerance)
        system = np.empty(len(self.ceiling))
        for group_parts, side, hazard in zip(self.groups, sides, search.shares, strict=True):
            system[group_parts] = side.system(hazard)
        return Extreme(max(0.0, sign * search.bound), system, search, sides)
