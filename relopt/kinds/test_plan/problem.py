"""A checked test-plan problem, with the constants, starts and scales that its models need."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.errors import InputError
from relopt.kinds import acceptance
from relopt.kinds.findings import PRODUCER
from relopt.kinds.test_plan import counting, producer
from relopt.kinds.test_plan.application import Application, Constants, Suspect, exposure_needed
from relopt.kinds.test_plan.by_corners import Box, CornerRows
from relopt.kinds.test_plan.data import StatedTestPlan
from relopt.kinds.test_plan.outline import CHORD, CORNERS, VISITS, CornerOutliner, ShapeOutliner
from relopt.problems.choices import Choices
from relopt.problems.column import Column, by_name
from relopt.verify.binomial import are_alike
from relopt.verify.corners import MAX_MODULES


@dataclass(frozen=True)
class Tuning:
    """The constants of a model that allows failures. Its bounds hold for any plan with no more tests than this one."""

    plan: Vector
    bound: str = CHORD  # on the failures that a system expects
    given_up: Sequence[Mask] | None = None  # in each application, under the bound from the visits alone
    retunings: int = 0


@dataclass(frozen=True)
class Relaxation:
    """The constants of a problem that allows no failure, and asks as little as this many allowed could."""

    counted_failures: int


class TestPlanProblem(StatedTestPlan):
    """An instance of a test plan. Its constants are worked out when a model first needs them, and never at loading."""

    __test__ = False  # not a test case, whatever pytest makes of the name
    model_names = ("step_0", "enough")

    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        super().__init__(data, source, choices)
        goal = self.goal
        if self.good_hazard is not None:
            self._protect_producer()
        elif goal.producer_risk is not None:
            acceptance.check_both_risks(goal, 0)
        elif not (goal.allowed_failures or np.isnan(self.column("max_failure_rate").array).all()):
            self.warnings.append(
                "max_failure_rate is not used: this plan has no producer's risk and allows no failure."
            )

    def for_formulation(self, name: str) -> Self:
        is_the_same = not self.counts_failures or name == self.choices.formulation
        return self if is_the_same else self.choosing(formulation=name, constants=None)

    @cached_property
    def tuning(self) -> Tuning:
        """Return the constants that were chosen, or else those of the best outline of a plan."""
        if isinstance(self.choices.constants, Tuning):
            return self.choices.constants
        allowed = self.goal.allowed_failures
        if not allowed or (outline := self.outliner.best(allowed, self.rounds_plans)) is None:
            return Tuning(np.full(len(self.parts), np.inf))
        given_up = outline.shape.given_up if outline.shape else None
        # A solver's plan, once repaired, is a little larger than the outline's.
        plan = outline.plan if self.rounds_plans else outline.plan * (1 + tol.SOLVER_SLACK)
        return Tuning(plan, CORNERS if outline.shape is None else VISITS if given_up else CHORD, given_up)

    def tuned_at(self, plan: Vector) -> Self:
        """Return the instance whose binomial bounds are set for this plan."""
        if not self.goal.allowed_failures:
            return self
        return self.choosing(constants=replace(self.tuning, plan=plan, retunings=self.tuning.retunings + 1))

    def relaxation(self) -> Self:
        """Return a problem with no failure allowed and no producer's risk, which every plan of this one meets too.

        The count of failures is at most Poisson with mean k.x, so a safe plan needs at least that quantile of k.x.
        """
        choices = Choices(constants=Relaxation(self.goal.allowed_failures or 0))
        plain = dict.fromkeys(("allowed_failures", "good_reliability", "producer_risk"))
        return self.with_goal(choices, acceptance="binomial", **plain)

    @cached_property
    def applications(self) -> tuple[Application, ...]:
        """Return the requirements, with this instance's constants."""
        stated, allowed = self.stated_applications, self.goal.allowed_failures
        if isinstance(relaxed := self.choices.constants, Relaxation):
            allowed = relaxed.counted_failures
            exposures = [float(acceptance.least_expected(app.risk, allowed)) for app in stated]
        elif allowed:
            totals = [(self.tuning.plan + self.passed.array)[app.index] for app in stated]
            exposures = [
                counting.least_mean(app.risk, allowed, float(tests.sum()), are_alike(tests))
                for app, tests in zip(stated, totals, strict=True)
            ]
        else:
            return stated
        given_up = self.tuning.given_up or [app.given_up for app in stated]
        return self._applications([Constants(*each, allowed) for each in zip(exposures, given_up, strict=True)])

    @cached_property
    def most_expected(self) -> float | None:
        """Return the most failures that a good system may expect, once the number allowed is settled."""
        risk, allowed = self.goal.producer_risk, self.goal.allowed_failures
        if risk is None or allowed is None:
            return None
        if not allowed:
            return float(acceptance.most_expected(risk, 0))
        tests = self.tuning.plan[self.stated_applications[0].index]
        return counting.most_mean(risk, allowed, float(tests.sum()), len(tests) == 1)

    @property
    def fitting_formulations(self) -> list[str]:
        """Return the built-in formulations whose assumptions are the problem's."""
        if self.counts_visits:
            return ["sampled"] if self.goal.profile == "sampled" else ["dependent"]
        counting = ["dependent", *(["corners"] if self.is_small else [])] if self.counts_failures else []
        return ["convex", "lifted", "polynomial", *counting]

    @property
    def is_small(self) -> bool:
        """Tell whether every corner of its box of failure probabilities can be listed."""
        return all(app.chain.size <= MAX_MODULES for app in self.stated_applications)

    @cached_property
    def boxes(self) -> tuple[list[Box], Box | None]:
        """Return a box for each application's bad systems, and one for the good systems."""
        good, applications = self.goal.good_reliability, self.stated_applications
        return [Box.of(app, app.reliability) for app in applications], Box.of(applications[0], good) if good else None

    @property
    def corner_rows(self) -> CornerRows:
        """Return the limits that the corners of those boxes put on a plan."""
        return self._corner_rows(self.applications, self.most_expected or 1.0)

    def bad_corners(self, app: Application) -> list[tuple[dict[str, float], float]]:
        """Return each corner's failure probabilities f, and its h."""
        return _listed(app, self.boxes[0][[each.name for each in self.applications].index(app.name)])

    def good_corners(self) -> list[tuple[dict[str, float], float]]:
        box = self.corner_rows.good
        return [] if box is None else _listed(self.applications[0], box)

    @cached_property
    def outliner(self) -> ShapeOutliner | CornerOutliner:
        """Return what makes a quick plan for any number of failures allowed, by the bounds that the formulation has."""
        risk, name, applications = self.goal.producer_risk, self.choices.formulation, self.stated_applications
        if self.is_small and name in (None, CORNERS):
            size, typical = len(self.parts), self._ample(applications)
            bounds = self.min.array, np.where(self.max.array > 0, np.inf, 0), np.zeros(size, dtype=bool)
            floors = FeasibleSet(self.parts, *bounds, Rows.none(size), self.key_of, lambda: typical)
            return CornerOutliner(self._corner_rows(applications, 1.0), floors, risk)
        usable = {None: [CHORD, VISITS], "dependent": [VISITS]}.get(name, [CHORD])
        good = None if risk is None or self.good_hazard is None else (self.good_hazard, risk)
        return ShapeOutliner(applications, self.cost.array, self.min.array, self.passed.array, good, usable)

    @property
    def could_allow_none(self) -> bool:
        """Tell whether a plan could allow no failure: not if a module that a good system may always fail must be
        tested.
        """
        return not (self.min.array > 0)[self._unbounded()].any()

    @cached_property
    def good_systems(self) -> list[dict[str, float]]:
        """Return rows x for each of which plan.x may be at most `most_expected`. Only a producer's risk has any."""
        if self.most_expected is None:
            return []
        rows = self._good_rows
        spans = [slice(*ends) for ends in itertools.pairwise(rows.indptr) if ends[0] < ends[1]]
        return [by_name([self.parts[part] for part in rows.indices[span]], rows.data[span]) for span in spans]

    @cached_property
    def typical(self) -> Column:
        return Column(self.position, self._ample(self.applications))

    @cached_property
    def first_guess(self) -> Column:
        tests, size = self.typical.array, len(self.parts)
        if not self.counts_visits:
            tests = np.max(
                [app.spread(app.tangent_plan(app.balanced_system), size) for app in self.applications], axis=0
            )
        return Column(self.position, np.clip(tests - self.passed.array, self.min.array, self.max.array))

    def likely_worst(self, app: Application) -> list[Suspect]:
        """Return bad systems that are likely to hold up the best plan: the one whose failures follow the costs."""
        found = None if self.counts_visits else app.suspect_along(app.price)
        return [found] if found else []

    def least_expected_with(self, allowed: ArrayLike) -> Vector:
        """Return the failures that a bad system has to expect, for each of these numbers allowed."""
        return exposure_needed(self.stated_applications[0].risk, allowed)

    def _ample(self, applications: Sequence[Application]) -> Vector:
        """Return tests in proportion to the visits, which are more than these requirements need."""
        size = len(self.parts)
        ample = [
            self.tests_by_visits(app)
            if app.sample is not None and app.room > 0
            else app.spread(app.chain.visits * app.exposure / app.hazard, size)
            for app in applications
        ]
        if self.end_to_end is not None:
            ample[0][self.end_to_end] = applications[0].exposure / applications[0].system_hazard
        return np.max([*ample, self.min.array, np.ones(size)], axis=0)

    def _corner_rows(self, applications: Sequence[Application], most_expected: float) -> CornerRows:
        (bad, good), least = self.boxes, [app.exposure for app in applications]
        protected = good if self.goal.producer_risk is not None else None
        return CornerRows(applications, bad, protected, self.cost.array, self.passed.array, least, most_expected)

    @cached_property
    def _good_rows(self) -> sparse.csr_array:
        app, hazard, touch = self.applications[0], self.good_hazard or 0, None
        if self.goal.allowed_failures:
            touch = producer.touching(app, np.nan_to_num(self.tuning.plan[app.index], posinf=0), hazard)
        return producer.good_rows(app, hazard, len(self.parts), touch)

    def _budgets(self) -> Rows:
        if self.most_expected is None or self.tuning.bound == CORNERS:
            return super()._budgets()
        # A little inside, since the verdict is on the probability and not on these rows.
        rows, limit = self._good_rows, self.most_expected * (1 - tol.RISK_MARGIN)
        return Rows((PRODUCER,) * rows.shape[0], -rows, np.full(rows.shape[0], -limit))

    def _unbounded(self) -> Mask:
        app = self.stated_applications[0]
        rare = np.isinf(producer.good_points(app, self.good_hazard or 0)) & np.isinf(app.prior)
        return app.spread(rare.astype(float), len(self.parts)) > 0

    def _protect_producer(self) -> None:
        app, goal = self.stated_applications[0], self.goal
        if len(self.stated_applications) > 1:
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
            self.stated_applications = self._applications()


def _listed(app: Application, box: Box) -> list[tuple[dict[str, float], float]]:
    fails = ({name: f for name, f in by_name(app.modules, corner).items() if f} for corner in box.fails)
    return list(zip(fails, box.excess.tolist(), strict=True))


PROBLEM = TestPlanProblem
