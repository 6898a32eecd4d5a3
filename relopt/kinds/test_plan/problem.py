"""A checked test-plan problem, with the constants, starts and scales that its models need."""

import copy
import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.errors import InputError
from relopt.kinds import acceptance
from relopt.kinds.findings import PRODUCER
from relopt.kinds.test_plan import counting, producer
from relopt.kinds.test_plan.application import Application, Suspect, exposure_needed
from relopt.kinds.test_plan.by_corners import Box, CornerRows
from relopt.kinds.test_plan.data import StatedTestPlan
from relopt.kinds.test_plan.outline import CHORD, CORNERS, VISITS, CornerOutliner, ShapeOutliner
from relopt.kinds.test_plan.poisson_start import PoissonStart, poisson_start
from relopt.problems.column import Column, by_name
from relopt.verify.binomial import are_alike
from relopt.verify.corners import MAX_MODULES


class TestPlanProblem(StatedTestPlan):
    __test__ = False  # not a test case, whatever pytest makes of the name
    model_names = ("step_0", "enough")

    def __init__(self, data: Mapping[str, Any], source: str = "problem", formulation: str | None = None) -> None:
        super().__init__(data, source)
        goal, self._formulation = self.goal, formulation  # the one that will solve it, if that is settled
        self.most_expected: float | None = None
        # Where failures are allowed: the size and the shape of plan that the bounds are set for.
        self.tuned_size, self.retunings, self.bound = 0.0, 0, CHORD
        self._touch: Vector | None = None
        if self.good_hazard is not None:
            self._protect_producer()
        elif goal.producer_risk is not None:
            acceptance.check_both_risks(goal, 0)
        elif not (goal.allowed_failures or np.isnan(self.column("max_failure_rate").array).all()):
            self.warnings.append(
                "max_failure_rate is not used: this plan has no producer's risk and allows no failure."
            )
        if goal.allowed_failures:
            self._tune_to_outline(goal.allowed_failures)

    def for_formulation(self, name: str) -> Self:
        if not self.counts_failures or name == self._formulation:
            return self
        twin = type(self)(self.data, self.source, name)
        twin.inputs, twin.reading_warnings, twin.warnings = self.inputs, self.reading_warnings, self.warnings
        twin.variant_name = self.variant_name
        return twin

    def with_goal(self, **changes: object) -> Self:
        data = {**self.data, "goal": {**self.data.get("goal", {}), **changes}}
        return type(self)(data, self.source, self._formulation)

    @property
    def fitting_formulations(self) -> list[str]:
        """The built-in ones whose assumptions are the problem's."""
        if self.counts_visits:
            return ["sampled"] if self.goal.profile == "sampled" else ["dependent"]
        counting = ["dependent", *["corners"] * self.is_small] * self.counts_failures
        return ["convex", "lifted", "polynomial", *counting]

    @property
    def is_small(self) -> bool:
        """Whether every corner of its box of failure probabilities can be listed."""
        return all(app.chain.size <= MAX_MODULES for app in self.applications)

    @cached_property
    def boxes(self) -> tuple[list[Box], Box | None]:
        """For each application's bad systems, and for the good ones."""
        good = self.goal.good_reliability
        bad = [Box.of(app, app.reliability) for app in self.applications]
        return bad, None if good is None else Box.of(self.applications[0], good)

    @property
    def corner_rows(self) -> CornerRows:
        bad, good = self.boxes
        least, protected = [app.exposure for app in self.applications], self.goal.producer_risk is not None
        cost, most = self.cost.array, self.most_expected or 1.0
        return CornerRows(self.applications, bad, good if protected else None, cost, self.passed.array, least, most)

    def bad_corners(self, app: Application) -> list[tuple[dict[str, float], float]]:
        """Each corner's failure probabilities f, and its h."""
        return _listed(app, self.boxes[0][[each.name for each in self.applications].index(app.name)])

    def good_corners(self) -> list[tuple[dict[str, float], float]]:
        box = self.corner_rows.good
        return [] if box is None else _listed(self.applications[0], box)

    @cached_property
    def outliner(self) -> ShapeOutliner | CornerOutliner:
        risk, name = self.goal.producer_risk, self._formulation
        if self.is_small and name in (None, CORNERS):
            size, typical = len(self.parts), self.typical.array
            bounds = self.min.array, np.where(self.max.array > 0, np.inf, 0), np.zeros(size, dtype=bool)
            floors = FeasibleSet(self.parts, *bounds, Rows.none(size), self.key_of, lambda: typical)
            del self.typical  # it changes with the exposure
            return CornerOutliner(self.corner_rows, floors, risk)
        usable = [CHORD] * (name != "dependent") + [VISITS] * (name in (None, "dependent"))
        good = None if risk is None or self.good_hazard is None else (self.good_hazard, risk)
        return ShapeOutliner(self.applications, self.cost.array, self.min.array, self.passed.array, good, usable)

    @property
    def could_allow_none(self) -> bool:
        """With no failure allowed, one test of a module that may always fail in a good system would reject that."""
        return not (self.min.array > 0)[self._unbounded()].any()

    def tuned_at(self, plan: Vector) -> Self:
        """With the binomial bounds set for this plan."""
        twin = copy.copy(self)
        for name in ("feasible_set", "good_systems", "typical", "first_guess", "_tangent_tests"):
            vars(twin).pop(name, None)
        twin.applications, twin.retunings = tuple(map(copy.copy, self.applications)), self.retunings + 1
        if self.goal.allowed_failures:
            twin._tune(plan, self.goal.allowed_failures)
        return twin

    @cached_property
    def good_systems(self) -> list[dict[str, float]]:
        """With a producer's risk: rows x for each of which plan.x may be at most `most_expected`."""
        if self.most_expected is None or self.good_hazard is None:
            return []
        rows = producer.good_rows(self.applications[0], self.good_hazard, len(self.parts), self._touch)
        spans = [slice(*ends) for ends in itertools.pairwise(rows.indptr) if ends[0] < ends[1]]
        return [by_name([self.parts[part] for part in rows.indices[span]], rows.data[span]) for span in spans]

    @cached_property
    def typical(self) -> Column:
        size = len(self.parts)
        ample = [
            self.tests_by_visits(app)
            if app.sample is not None and app.room > 0
            else app.spread(app.chain.visits * app.exposure / app.hazard, size)
            for app in self.applications
        ]
        if self.end_to_end is not None:
            ample[0][self.end_to_end] = self.applications[0].exposure / self.applications[0].system_hazard
        return Column(self.position, np.max([*ample, self.min.array, np.ones(size)], axis=0))

    @cached_property
    def first_guess(self) -> Column:
        if start := self._poisson_start:
            return Column(self.position, start.plan)
        tests = self.typical.array if self.counts_visits else self._tangent_tests
        return Column(self.position, np.clip(tests - self.passed.array, self.min.array, self.max.array))

    def likely_worst(self, app: Application) -> list[Suspect]:
        """Bad systems that are likely to hold up the best plan. Only a large Poisson problem has any."""
        systems = self._poisson_start.systems if self._poisson_start else []
        return [found for name, x in systems if name == app.name and (found := app.suspect_along(x))]

    @cached_property
    def _poisson_start(self) -> PoissonStart | None:
        if self.counts_visits or self.good_hazard is not None or not self.applications[0].poisson:
            return None
        cost, passed = self.cost.array, self.passed.array
        return poisson_start(self.applications, self.feasible_set, cost, passed, self._tangent_tests)

    @cached_property
    def _tangent_tests(self) -> Vector:
        each = [app.spread(app.tangent_plan(app.balanced_system), len(self.parts)) for app in self.applications]
        return np.max(each, axis=0)

    def least_expected_with(self, allowed: ArrayLike) -> Vector:
        return exposure_needed(self.applications[0].risk, allowed)

    def without_caution(self) -> Self:
        """A problem with no failure allowed and no producer's risk, which every plan that meets this one meets too.

        The count of failures is at most Poisson with mean k.x, so a safe plan needs at least that quantile of k.x.
        """
        allowed = self.goal.allowed_failures or 0
        plain = self.with_goal(acceptance="binomial", allowed_failures=None, good_reliability=None, producer_risk=None)
        for app in plain.applications:
            app.exposure, app.counted_failures = float(acceptance.least_expected(app.risk, allowed)), allowed
        return plain

    def _budgets(self) -> Rows:
        if self.most_expected is None or self.good_hazard is None or self.bound == CORNERS:
            return super()._budgets()
        rows = producer.good_rows(self.applications[0], self.good_hazard, len(self.parts), self._touch)
        # A little inside, since the verdict is on the probability and not on these rows.
        limit = self.most_expected * (1 - tol.RISK_MARGIN)
        return Rows((PRODUCER,) * rows.shape[0], -rows, np.full(rows.shape[0], -limit))

    def _tune_to_outline(self, allowed: int) -> None:
        if (outline := self.outliner.best(allowed, self.rounds_plans)) is None:
            self._tune(np.full(len(self.parts), np.inf), allowed)
            return
        given_ups = outline.shape and outline.shape.given_up
        self.bound = CORNERS if outline.shape is None else VISITS if given_ups else CHORD
        for app, given_up in zip(self.applications, given_ups or (), strict=False):
            app.given_up = given_up
        # A solver's plan, once repaired, is a little larger than the outline's.
        self._tune(outline.plan * (1 + tol.SOLVER_SLACK * (not self.rounds_plans)), allowed)

    def _tune(self, plan: Vector, allowed: int) -> None:
        """The bounds hold for any plan with no more tests than this one."""
        self.tuned_size, first = float(plan.sum()), self.applications[0]
        for app in self.applications:
            tests = (plan + self.passed.array)[app.index]
            app.exposure = counting.least_mean(app.risk, allowed, float(tests.sum()), are_alike(tests))
            vars(app).pop("flows", None)
        if self.goal.producer_risk is not None and self.good_hazard is not None:
            tests = plan[first.index]
            self.most_expected = counting.most_mean(
                self.goal.producer_risk, allowed, float(tests.sum()), len(tests) == 1
            )
            self._touch = producer.touching(first, np.where(np.isfinite(tests), tests, 0), self.good_hazard)

    def _unbounded(self) -> Mask:
        app = self.applications[0]
        rare = np.isinf(producer.good_points(app, self.good_hazard or 0)) & np.isinf(app.prior)
        return app.spread(rare.astype(float), len(self.parts)) > 0

    def _protect_producer(self) -> None:
        app, goal = self.applications[0], self.goal
        if len(self.applications) > 1:
            raise InputError(
                "a good system is defined for one operational profile. Keep one application, or remove this.",
                ("goal", "good_reliability"),
            )
        acceptance.check_both_risks(goal, app.reliability)
        if goal.producer_risk is not None:
            rare = np.isinf(producer.good_points(app, app.hazard))
            if np.isfinite(app.prior).any() and not np.isfinite(app.prior[rare]).any():
                self.warnings.append(
                    "max_failure_rate is used only for rarely used modules, and none of those has one."
                )
        if goal.producer_risk is not None and goal.allowed_failures == 0:
            self._bar_testing(self._unbounded())
            self.applications = self._applications()
            self.most_expected = float(acceptance.most_expected(goal.producer_risk, 0))


def _listed(app: Application, box: Box) -> list[tuple[dict[str, float], float]]:
    fails = ({name: f for name, f in by_name(app.modules, corner).items() if f} for corner in box.fails)
    return list(zip(fails, box.excess.tolist(), strict=True))


PROBLEM = TestPlanProblem
