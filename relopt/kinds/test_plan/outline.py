"""A quick plan for a number of failures allowed, from closed forms, and with no regard to caps or side limits.

The binomial bounds depend on the plan's own size, and the producer's on its shape. The outline supplies both, so that a
model has constants for them. It also shows which numbers of failures are worth a model at all.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.worst_case import worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.clock import Clock
from relopt.proofs import good_systems
from relopt.proofs.corners import Corners
from relopt.proofs.repair import Repair, rounded
from relopt.proofs.requirement import ChainRequirement
from relopt.proofs.search import cheapest
from relopt.verify.binomial import are_alike

MAX_STEPS = 200
MAX_GIVEN_UP_SETS = 10
SEARCH_UP_TO = 300  # modules, for the shape that takes a search


@dataclass(frozen=True)
class Shape:
    """For each application, the tests for each failure that a bad system is to expect."""

    tests: Sequence[Vector]
    # Where the proof is from the visits alone: the rare modules that get no tests, and are taken always to fail.
    given_up: Sequence[Mask] | None = None


@dataclass(frozen=True)
class Outline:
    plan: Vector
    shape: Shape | None  # None where it is proved at the corners
    cost: float
    producer_ratio: float  # a good system's expected failures, as a share of what the producer's risk allows

    @property
    def protects(self) -> bool:
        return self.producer_ratio < 1

    @property
    def rank(self) -> tuple[float, float]:
        return 0 if self.protects else self.producer_ratio, self.cost


class ShapeOutliner:
    def __init__(self, apps: Sequence[ChainRequirement], lower: Vector, *, by_tangents: bool, by_visits: bool) -> None:
        """Take requirements that allow some failures, the plan's lower bounds, and the proof methods to try."""
        self._apps, self._lower = apps, lower
        self.shapes = [*(self._by_tangents() if by_tangents else ()), *(self._by_visits() if by_visits else ())]

    def best(self, allowed: int, whole: bool) -> Outline | None:
        """Return the cheapest outline that protects the producer, or else the one that comes nearest."""
        outlines = (self._outline(shape, allowed, whole) for shape in self.shapes)
        return min(outlines, key=lambda outline: outline.rank, default=None)

    def _outline(self, shape: Shape, allowed: int, whole: bool) -> Outline:
        first = self._apps[0]

        def plan_for(size: Vector) -> Vector:
            needed = [
                app.spread(tests * app.sized_for(size, allowed, are_alike(tests)).exposure)
                for app, tests in zip(self._apps, shape.tests, strict=True)
            ]
            return np.maximum(np.max(needed, axis=0) * (1 + tol.RISK_MARGIN) - first.passed, self._lower)

        plan = plan_for(np.full(len(self._lower), np.inf))
        for is_rounded in (False, True)[: 1 + whole]:
            for _ in range(MAX_STEPS):
                before, plan = plan, np.ceil(plan_for(plan)) if is_rounded else plan_for(plan)
                if np.allclose(plan, before, rtol=tol.CANCELLED, atol=0):
                    break
        ratio = 0.0
        if (most := first.sized_for(plan, allowed, False).most_expected) is not None:
            tests, hazard = plan[first.index], first.good_hazard or 0
            mean = good_systems.most_expected(first, tests, hazard, good_systems.touching(first, tests, hazard))
            ratio = mean * (1 + 2 * tol.RISK_MARGIN) / most
        return Outline(plan, shape, float(first.cost @ plan), ratio)

    def _by_tangents(self) -> Iterator[Shape]:
        """Yield the cheapest shape that the chord of 1 - exp(-x) proves, and the one kindest to the producer."""
        if any(app.fails_untested for app in self._apps):
            return
        yield Shape([app.tangent_plan(app.balanced_system) / app.exposure for app in self._apps])
        if (app := self._apps[0]).producer_risk is not None and app.structure.size <= SEARCH_UP_TO:
            points = np.minimum(app.structure.sole_hazards(app.good_hazard or 0), app.prior.clip(max=1 / tol.FAR_OFF))
            tests = np.where(app.untestable, 0, 1 / points)
            if (exposure := worst_case(app.structure, tests * app.worth, app.hazard).bound) > 0:
                yield Shape([tests / exposure])

    def _by_visits(self) -> Iterator[Shape]:
        """Yield shapes with tests in proportion to visits. Each gives up more of the rarest modules."""
        orders = [np.argsort(np.where(app.has_no_tests, -1, app.structure.visits), kind="stable") for app in self._apps]
        ranks = [np.argsort(order) - app.has_no_tests.sum() for order, app in zip(orders, self._apps, strict=True)]
        most = min(
            int((np.cumsum(app.structure.visits[order]) < app.unreliability).sum() - app.has_no_tests.sum())
            for order, app in zip(orders, self._apps, strict=True)
        )
        for count in np.unique(np.linspace(0, most, MAX_GIVEN_UP_SETS).round()) if most >= 0 else ():
            given_up = [rank < count for rank in ranks]
            tests = [
                np.where(mask, 0, app.structure.visits) / (app.unreliability - app.structure.visits[mask].sum())
                for app, mask in zip(self._apps, given_up, strict=True)
            ]
            yield Shape(tests, given_up)


class CornerOutliner:
    def __init__(self, apps: Sequence[ChainRequirement], floors: FeasibleSet) -> None:
        """Take requirements that allow some failures, and `floors` that have the plan's lower bounds and no other."""
        self._apps, self._floors = apps, floors

    def best(self, allowed: int, whole: bool) -> Outline:
        """Return the outline whose size is raised until its plan fits. A larger one only makes both risks harder."""
        plan, size = self._floors.lower, np.zeros(len(self._floors.lower))
        for is_rounded in (False, True)[: 1 + whole]:
            for _ in range(MAX_STEPS):
                method = Corners([app.sized_for(size, allowed, len(app.index) == 1) for app in self._apps], Clock())
                if (found := cheapest(method, self._floors, margin=tol.RISK_MARGIN)) is None:
                    lenient = Corners([replace(app, most_expected=None) for app in method.requirements], Clock())
                    plan = size if (found := cheapest(lenient, self._floors)) is None else found
                    return Outline(plan, None, math.inf, max(method.producer_ratio(plan), 1.0))
                plan = rounded(method, found, Repair(self._floors)) if is_rounded else found
                if plan.sum() <= size.sum() * (1 + tol.ON_BOUND):
                    break
                size = plan
        return Outline(size, None, float(method.cost @ plan), method.producer_ratio(plan))
