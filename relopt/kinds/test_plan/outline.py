"""A quick plan for a number of failures allowed, from closed forms, and with no regard to caps or side limits.

The binomial bounds depend on the plan's own size, and the producer's on its shape. The outline supplies both, so that a
model has constants for them. It also shows which numbers of failures are worth a model at all.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.worst_case import worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.kinds.planner import Repair
from relopt.kinds.test_plan import counting, producer
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.by_corners import CornerRows

# The ways to bound the failures that a system expects.
CHORD, VISITS, CORNERS = "chord", "visits", "corners"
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
    strain: float  # a good system's expected failures, as a share of what the producer's risk allows

    @property
    def protects(self) -> bool:
        return self.strain < 1

    @property
    def rank(self) -> tuple[float, float]:
        return 0 if self.protects else self.strain, self.cost


class ShapeOutliner:
    def __init__(
        self,
        applications: Sequence[Application],
        cost: Vector,
        lower: Vector,
        passed: Vector,
        good: tuple[float, float] | None,
        bounds: Collection[str],
    ) -> None:
        """Take applications that allow some failures. `good` is a good system's -ln R, and the producer's risk."""
        self._apps, self._cost, self._lower, self._passed, self._good = applications, cost, lower, passed, good
        self.shapes = [
            *(self._by_tangents() if CHORD in bounds else ()),
            *(self._by_visits() if VISITS in bounds else ()),
        ]

    def best(self, allowed: int, whole: bool) -> Outline | None:
        """Return the cheapest outline that protects the producer, or else the one that comes nearest."""
        outlines = (self._outline(shape, allowed, whole) for shape in self.shapes)
        return min(outlines, key=lambda outline: outline.rank, default=None)

    def _outline(self, shape: Shape, allowed: int, whole: bool) -> Outline:
        def plan_for(trials: Sequence[float]) -> Vector:
            needed = [
                app.spread(
                    tests * counting.least_mean(app.risk, allowed, count, counting.are_alike(tests)), len(self._cost)
                )
                for app, tests, count in zip(self._apps, shape.tests, trials, strict=True)
            ]
            return np.maximum(np.max(needed, axis=0) * (1 + tol.RISK_MARGIN) - self._passed, self._lower)

        plan = plan_for([math.inf] * len(self._apps))
        for rounded in (False, True)[: 1 + whole]:
            for _ in range(MAX_STEPS):
                before, plan = plan, plan_for([float((plan + self._passed)[app.index].sum()) for app in self._apps])
                plan = np.ceil(plan) if rounded else plan
                if np.allclose(plan, before, rtol=tol.CANCELLED, atol=0):
                    break
        strain = 0.0
        if self._good is not None:
            app, (hazard, risk) = self._apps[0], self._good
            tests = plan[app.index]
            mean = producer.most_expected(app, tests, hazard, producer.touching(app, tests, hazard))
            strain = (
                mean
                * (1 + 2 * tol.RISK_MARGIN)
                / counting.most_mean(risk, allowed, float(tests.sum()), app.chain.size == 1)
            )
        return Outline(plan, shape, float(self._cost @ plan), strain)

    def _by_tangents(self) -> Iterator[Shape]:
        """Yield the cheapest shape that the chord of 1 - exp(-x) proves, and the one kindest to the producer."""
        if any(app.fails_untested for app in self._apps):
            return
        yield Shape([app.tangent_plan(app.balanced_system) / app.exposure for app in self._apps])
        if self._good is not None and (app := self._apps[0]).chain.size <= SEARCH_UP_TO:
            points = np.minimum(producer.good_points(app, self._good[0]), app.prior.clip(max=1 / tol.FAR_OFF))
            tests = np.where(app.untestable, 0, 1 / points)
            if (exposure := worst_case(app.chain, tests * app.worth.array, app.hazard).bound) > 0:
                yield Shape([tests / exposure])

    def _by_visits(self) -> Iterator[Shape]:
        """Yield shapes with tests in proportion to visits. Each gives up more of the rarest modules."""
        orders = [np.argsort(np.where(app.has_no_tests, -1, app.chain.visits), kind="stable") for app in self._apps]
        ranks = [np.argsort(order) - app.has_no_tests.sum() for order, app in zip(orders, self._apps, strict=True)]
        most = min(
            int((np.cumsum(app.chain.visits[order]) < app.unreliability).sum() - app.has_no_tests.sum())
            for order, app in zip(orders, self._apps, strict=True)
        )
        for count in np.unique(np.linspace(0, most, MAX_GIVEN_UP_SETS).round()) if most >= 0 else ():
            given_up = [rank < count for rank in ranks]
            tests = [
                np.where(mask, 0, app.chain.visits) / (app.unreliability - app.chain.visits[mask].sum())
                for app, mask in zip(self._apps, given_up, strict=True)
            ]
            yield Shape(tests, given_up)


class CornerOutliner:
    def __init__(self, rows: CornerRows, floors: FeasibleSet, producer_risk: float | None) -> None:
        """Take the corners' rows, and `floors` that have the plan's lower bounds and no other limit."""
        self._rows, self._floors, self._producer_risk = rows, floors, producer_risk

    def best(self, allowed: int, whole: bool) -> Outline:
        """Return the outline whose size is raised until its plan fits. A larger one only makes both risks harder."""
        plan, size = self._floors.lower, np.zeros(len(self._floors.lower))
        for rounding in (False, True)[: 1 + whole]:
            for _ in range(MAX_STEPS):
                rows = self._rows_for(allowed, size)
                if (found := rows.cheapest(self._floors, margin=tol.RISK_MARGIN)) is None:
                    lenient = replace(rows, good=None).cheapest(self._floors)
                    plan = size if lenient is None else lenient
                    return Outline(plan, None, math.inf, max(rows.strain(plan), 1.0))
                plan = rows.rounded(found, Repair(self._floors, False, 1), size.sum()) if rounding else found
                if plan.sum() <= size.sum() * (1 + tol.ON_BOUND):
                    break
                size = plan
        return Outline(size, None, float(rows.cost @ plan), rows.strain(plan))

    def _rows_for(self, allowed: int, plan: Vector) -> CornerRows:
        apps, total = self._rows.applications, plan + self._rows.passed
        least = [
            counting.least_mean(app.risk, allowed, float(total[app.index].sum()), app.chain.size == 1) for app in apps
        ]
        trials, alike = float(plan[apps[0].index].sum()), apps[0].chain.size == 1
        return replace(
            self._rows, least=least, most=counting.most_mean(self._producer_risk or 0.5, allowed, trials, alike)
        )
