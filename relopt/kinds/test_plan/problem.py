"""A checked test-plan problem, with the constants, starts and scales that its models need."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.errors import InputError
from relopt.kinds.test_plan.application import Application, Suspect
from relopt.kinds.test_plan.data import StatedTestPlan
from relopt.kinds.test_plan.outline import CornerOutliner, ShapeOutliner
from relopt.problems.choices import Choices
from relopt.problems.column import Column, by_name
from relopt.proofs import good_systems
from relopt.proofs.corners import Box, Corners, box_at, is_small
from relopt.proofs.requirement import PRODUCER, ChainRequirement, needs_visits
from relopt.proofs.tangents import Tangents
from relopt.proofs.visits import Visits, tests_by_visits
from relopt.reliability.experiment import POISSON
from relopt.verify.binomial import are_alike


@dataclass(frozen=True)
class Tuning:
    """The constants of a model that allows failures. Its bounds hold for any plan with no more tests than this one."""

    plan: Vector
    method: str = Tangents.name  # whose bound on the expected failures the model states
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
    application_class: ClassVar[type[Application]] = Application

    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        super().__init__(data, source, choices)
        goal = self.goal
        if self.good_hazard is not None:
            self._protect_producer()
        elif goal.producer_risk is not None:
            self._check_both_risks(0)
        elif self.groups and not np.isnan(self.column("max_failure_rate").array).all():
            self.warnings.append(
                "max_failure_rate is not used with groups. For failures that no test can show, give their most in a "
                "run as goal.max_interface_failure."
            )
        elif not (goal.allowed_failures or np.isnan(self.column("max_failure_rate").array).all()):
            self.warnings.append(
                "max_failure_rate is not used: this plan has no producer's risk and allows no failure."
            )

    @classmethod
    def class_for(cls, data: Mapping[str, Any]) -> type["TestPlanProblem"]:
        return cls if data.get("groups") is None else import_module(f"{__package__}.grouped").GroupedTestPlan

    @property
    def subsystems(self) -> Sequence[Any]:
        raise InputError("this test plan has no `groups`, and so no subsystems. Use another formulation.")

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
        return Tuning(plan, (Corners if outline.shape is None else Visits if given_up else Tangents).name, given_up)

    def tuned_at(self, plan: Vector) -> Self:
        """Return the instance whose binomial bounds are set for this plan."""
        if not self.goal.allowed_failures:
            return self
        return self.choosing(constants=replace(self.tuning, plan=plan, retunings=self.tuning.retunings + 1))

    def relaxation(self) -> Self:
        """Return a problem with independent failures, none allowed and no producer's risk, which this one's plans meet.

        The count of failures is at most Poisson with mean k.x, so a safe plan needs at least that quantile of k.x.
        """
        choices = Choices(constants=Relaxation(self.goal.allowed_failures or 0))
        plain = dict.fromkeys(("allowed_failures", "good_reliability", "producer_risk"))
        return self.with_goal(choices, acceptance="binomial", failures="independent", **plain)

    @cached_property
    def requirements(self) -> Sequence[ChainRequirement]:  # type: ignore[override]
        """Return the requirements, with this instance's constants."""
        stated, allowed = self.stated_requirements, self.goal.allowed_failures
        if isinstance(relaxed := self.choices.constants, Relaxation):
            counted = relaxed.counted_failures
            return [
                replace(app, exposure=float(POISSON.min_expected_failures(app.risk, counted)), counted_failures=counted)
                for app in stated
            ]
        if allowed is None:
            return stated
        given_up = self.tuning.given_up or [app.given_up for app in stated]
        return [
            replace(app.sized_for(self.tuning.plan, allowed, are_alike(app.totals(self.tuning.plan))), given_up=mask)
            for app, mask in zip(stated, given_up, strict=True)
        ]

    @cached_property
    def applications(self) -> tuple[Application, ...]:
        return tuple(map(self.application_class, self._with_interfaces, self.requirements, self._samples))

    @property
    def most_expected(self) -> float | None:
        """Return the most failures that a good system may expect, once the number allowed is settled."""
        return self.requirements[0].most_expected

    @property
    def fitting_formulations(self) -> list[str]:
        """Return the built-in formulations whose assumptions are the problem's."""
        if needs_visits(self.stated_requirements):
            return ["sampled"] if self.goal.profile == "sampled" else ["dependent"]
        counting = ["dependent", "corners"] if is_small(self.stated_requirements) else ["dependent"]
        return ["convex", "lifted", "polynomial", *(counting if self.counts_failures else [])]

    def bad_corners(self, app: Application) -> list[tuple[dict[str, float], float]]:
        """Return each corner's failure probabilities f, and its h."""
        return _listed(app, box_at(app.requirement, app.system_hazard))

    def good_corners(self) -> list[tuple[dict[str, float], float]]:
        app = self.applications[0]
        return [] if app.producer_risk is None else _listed(app, box_at(app.requirement, app.good_hazard))

    @cached_property
    def outliner(self) -> ShapeOutliner | CornerOutliner:
        """Return what makes a quick plan for any number of failures allowed, by the bounds that the formulation has."""
        name, stated = self.choices.formulation, self.stated_requirements
        if is_small(stated) and name in (None, "corners"):
            size, typical = len(self.parts), self._ample(stated)
            bounds = self.min.array, np.where(self.max.array > 0, np.inf, 0), np.ones(size, dtype=bool)
            return CornerOutliner(
                stated, FeasibleSet(self.parts, *bounds, Rows.none(size), self.key_of, lambda: typical)
            )
        return ShapeOutliner(
            stated, self.min.array, by_tangents=name != "dependent", by_visits=name in (None, "dependent")
        )

    @property
    def unbounded(self) -> Mask:
        """Mark the rare modules with no prior bound, which a good system may fail on every test."""
        app = self.stated_requirements[0]
        rare = np.isinf(app.structure.sole_hazards(self.good_hazard or 0)) & np.isinf(app.prior)
        return app.spread(rare.astype(float)) > 0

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
        return Column(self.position, self._ample(self.requirements))

    @cached_property
    def first_guess(self) -> Column:
        tests = self.typical.array
        if not needs_visits(self.requirements):
            tests = np.max([app.spread(app.tangent_plan(app.balanced_system)) for app in self.requirements], axis=0)
        return Column(self.position, np.clip(tests - self.passed.array, self.min.array, self.max.array))

    def likely_worst(self, app: Application) -> list[Suspect]:
        """Return bad systems that are likely to hold up the best plan: the one whose failures follow the costs."""
        found = None if needs_visits(self.requirements) else app.suspect_along(app.price)
        return [found] if found else []

    def _ample(self, requirements: Sequence[ChainRequirement]) -> Vector:
        """Return tests in proportion to the visits, which are more than these requirements need."""
        ample = [
            tests_by_visits(app)
            if app.sample is not None and app.room > 0
            else app.spread(app.structure.visits * app.exposure / app.hazard)
            for app in requirements
        ]
        if self.end_to_end is not None:
            ample[0][self.end_to_end] = requirements[0].exposure / requirements[0].system_hazard
        return np.max([*ample, self.min.array, np.ones(len(self.parts))], axis=0)

    @cached_property
    def _good_rows(self) -> sparse.csr_array:
        app, hazard, touch = self.requirements[0], self.good_hazard or 0, None
        if self.goal.allowed_failures:
            touch = good_systems.touching(app, np.nan_to_num(self.tuning.plan[app.index], posinf=0), hazard)
        return good_systems.good_rows(app, hazard, touch)

    def _budgets(self) -> Rows:
        if self.most_expected is None or self.tuning.method == Corners.name:
            return super()._budgets()
        # A little inside, since the verdict is on the probability and not on these rows.
        rows, limit = self._good_rows, self.most_expected * (1 - tol.RISK_MARGIN)
        return Rows((PRODUCER,) * rows.shape[0], -rows, np.full(rows.shape[0], -limit))

    def _protect_producer(self) -> None:
        (app, *others), goal = self.stated_requirements, self.goal
        if others:
            raise InputError(
                "a good system is defined for one operational profile. Keep one application, or remove this.",
                ("goal", "good_reliability"),
            )
        self._check_both_risks(app.reliability)
        if goal.producer_risk is None:
            return
        rare = np.isinf(app.structure.sole_hazards(app.hazard))
        if np.isfinite(app.prior).any() and not np.isfinite(app.prior[rare]).any():
            self.warnings.append("max_failure_rate is used only for rarely used modules, and none of those has one.")
        if goal.allowed_failures == 0:
            self._bar_testing(self.unbounded)
            self.stated_requirements = self._requirements()


def _listed(app: Application, box: Box) -> list[tuple[dict[str, float], float]]:
    fails = ({name: f for name, f in by_name(app.modules, corner).items() if f} for corner in box.fails)
    return list(zip(fails, box.excess.tolist(), strict=True))


PROBLEM = TestPlanProblem
