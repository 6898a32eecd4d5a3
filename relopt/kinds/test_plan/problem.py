"""A checked test-plan problem."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.errors import InputError, Location
from relopt.core.words import listed
from relopt.kinds import acceptance
from relopt.kinds.findings import PRODUCER
from relopt.kinds.test_plan import producer
from relopt.kinds.test_plan.application import Application, exposure_needed
from relopt.kinds.test_plan.schema import ApplicationRow, File, Goal
from relopt.problems.base import Problem
from relopt.problems.column import Column, by_name
from relopt.problems.names import Tables, check_unique
from relopt.problems.profile import Profile
from relopt.verify.intervals import hazard


class TestPlanProblem(Problem):
    __test__ = False  # not a test case, whatever pytest makes of the name
    kind = "test-plan"
    schema = File
    model_names = ("step_0", "enough")
    assumptions = (
        "Modules fail independently of each other and from visit to visit, and no failure lies in an interface.",
        "The transition probabilities are those of real use.",
        "Each module's tests are drawn independently from the inputs that it gets in real use.",
        "Tests counted as passed ran on the same code, and none failed.",
    )

    def __init__(self, data: Mapping[str, Any], source: str = "problem") -> None:
        super().__init__(data, source)
        self.goal: Goal = self.file.goal
        self.cost, self.passed = self.column("cost"), self.column("passed")
        self.whole_numbers = self.goal.rounding == "best"
        self.rounds_plans = self.goal.rounding != "none"
        if self.rounds_plans:
            self.min = Column(self.position, np.ceil(self.min.array))
            self.max = self.stated_max = Column(self.position, np.floor(self.max.array))
        self.applications = self._applications()
        self.good_hazard = (
            None if self.goal.good_reliability is None else float(hazard(self.goal.good_reliability).high)
        )
        self.most_expected: float | None = None
        if self.good_hazard is not None:
            self._protect_producer(self.good_hazard)
        elif self.goal.producer_risk is not None:
            acceptance.check_both_risks(self.goal, 0)
        elif not (self.goal.allowed_failures or np.isnan(self.column("max_failure_rate").array).all()):
            self.warnings.append("max_failure_rate bears on the producer's risk alone; the plan does not rely on it.")
        used = {key for app in self.applications for key in (app.reliability_key, app.risk_key)}
        for key in ("reliability", "risk"):
            if getattr(self.goal, key) is not None and f"goal.{key}" not in used:
                self.warnings.append(f"Every application has its own {key}, so goal.{key} is not used.")
        if partial := [name for name, passed in self.passed.items() if passed % 1]:
            self.warnings.append(f"The tests passed by {listed(partial)} are not whole numbers.")

    @cached_property
    def good_systems(self) -> list[dict[str, float]]:
        """With a producer's risk: the hazards x of systems for each of which plan.x may be at most `most_expected`."""
        if self.most_expected is None or self.good_hazard is None:
            return []
        rows = producer.good_rows(self.applications[0], self.good_hazard, len(self.modules))
        spans = [slice(*ends) for ends in itertools.pairwise(rows.indptr) if ends[0] < ends[1]]
        return [by_name([self.modules[module] for module in rows.indices[span]], rows.data[span]) for span in spans]

    @cached_property
    def typical(self) -> Column:
        size = len(self.modules)
        ample = [app.spread(app.chain.visits * app.exposure / app.hazard, size) for app in self.applications]
        return Column(self.position, np.max([*ample, self.min.array, np.ones(size)], axis=0))

    @cached_property
    def first_guess(self) -> Column:
        size = len(self.modules)
        tests = np.max([app.spread(app.tangent_plan(app.balanced_system), size) for app in self.applications], axis=0)
        return Column(self.position, np.clip(tests - self.passed.array, self.min.array, self.max.array))

    @property
    def metric_names(self) -> tuple[str, ...]:
        always = ("risk", "tests", "cost", "allowed_failures", "demonstrated_reliability")
        return always + ("producer_risk",) * (self.good_hazard is not None)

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
        if self.most_expected is None or self.good_hazard is None:
            return super()._budgets()
        rows = producer.good_rows(self.applications[0], self.good_hazard, len(self.modules))
        # A little inside, since the verdict is on the probability and not on these rows.
        limit = self.most_expected * (1 - tol.RISK_MARGIN)
        return Rows((PRODUCER,) * rows.shape[0], -rows, np.full(rows.shape[0], -limit))

    def _applications(self) -> tuple[Application, ...]:
        columns = {"cost": self.cost, "passed": self.passed, "max": self.max, "prior": self.column("max_failure_rate")}
        own = {row.name: (("applications", number), row) for number, row in enumerate(self.file.applications)}
        return tuple(
            Application(profile, self._targets(*own.get(profile.name, ((), None))), self.goal, columns)
            for profile in self.profiles
        )

    def _protect_producer(self, good_hazard: float) -> None:
        app, goal = self.applications[0], self.goal
        if len(self.applications) > 1:
            raise InputError(
                "a good system is defined for one operational profile. Keep one application, or remove this.",
                ("goal", "good_reliability"),
            )
        acceptance.check_both_risks(goal, app.reliability)
        if goal.producer_risk is not None:
            unbounded = np.isinf(producer.good_points(app, good_hazard)) & np.isinf(app.prior)
            rare = np.isinf(producer.good_points(app, app.hazard))
            if np.isfinite(app.prior).any() and not np.isfinite(app.prior[rare]).any():
                self.warnings.append(
                    "max_failure_rate is used only for rarely used modules, and none of those has one."
                )
            self._bar_testing(app.spread(unbounded.astype(float), len(self.modules)) > 0)
            self.applications = self._applications()
            if goal.allowed_failures is not None:
                self.most_expected = float(acceptance.most_expected(goal.producer_risk, goal.allowed_failures))

    def _transition_tables(self) -> Tables:
        rows = enumerate(self.file.applications)
        own = [(("applications", n, "transitions"), row.transitions) for n, row in rows if row.transitions is not None]
        return [*super()._transition_tables(), *own]

    def _profiles(self) -> tuple[Profile, ...]:
        file, profiles = self.file, []
        check_unique((row.name for row in file.applications), "applications")
        # Transitions at the top of the file are shared out, or else are a profile of their own.
        if all(row.transitions is not None for row in file.applications) and file.transitions is not None:
            for number in (n for n, row in enumerate(file.applications) if row.name == "system"):
                raise InputError("'system' names the file's own transitions. Rename this.", ("applications", number))
            profiles.append(self._profile("system", file.transitions, file.start, (("transitions",), ("start",))))
        for number, row in enumerate(file.applications):
            at = ("applications", number)
            if row.transitions is None and file.transitions is None:
                raise InputError("'transitions' is missing. Add them here, or at the top of the file.", at)
            rows, rows_at = (file.transitions, ()) if row.transitions is None else (row.transitions, at)
            start, start_at = (file.start, ()) if row.start is None and file.start else (row.start, at)
            profiles.append(self._profile(row.name, rows, start, ((*rows_at, "transitions"), (*start_at, "start"))))
        if not profiles:
            raise InputError("'transitions' is missing. Add them, or `applications` with their own.")
        self._warn_of_unreached(profiles, ", so the targets need no tests there")
        return tuple(profiles)

    def _targets(self, at: Location, row: ApplicationRow | None) -> dict[str, tuple[str, float]]:
        targets = {}
        for key, example in (("reliability", 0.99), ("risk", 0.05)):
            if row is not None and getattr(row, key) is not None:
                targets[key] = f"applications.{row.name}.{key}", getattr(row, key)
            elif getattr(self.goal, key) is not None:
                targets[key] = f"goal.{key}", getattr(self.goal, key)
            else:
                where = "here or under [goal]" if row else "under [goal]"
                raise InputError(f"'{key}' is missing. Add it {where}, such as {key} = {example}.", at or ("goal",))
        return targets


PROBLEM = TestPlanProblem
