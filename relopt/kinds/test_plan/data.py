"""The data of a test-plan problem, as the user stated them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.errors import InputError, Location
from relopt.core.words import figure, listed
from relopt.kinds.acceptance import AcceptanceProblem
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.combinations import refuse_unproved
from relopt.kinds.test_plan.parts import further_parts, with_interfaces
from relopt.kinds.test_plan.sample import Counts, Sample, sample_of
from relopt.kinds.test_plan.schema import ApplicationRow, File, Goal
from relopt.problems.choices import Choices
from relopt.problems.column import Column, positions
from relopt.problems.groups import refuse_keys_of_groups
from relopt.problems.names import Tables, check_unique
from relopt.problems.profile import Profile
from relopt.proofs.requirement import ChainRequirement
from relopt.reliability.experiment import PassFail, PoissonApproximation, hazard_from_failure
from relopt.verify.intervals import hazard
from relopt.verify.profiles import EXIT
from relopt.verify.spec import END_TO_END


class StatedTestPlan(AcceptanceProblem):
    kind = "test-plan"
    schema = File

    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        self.counts: dict[str, Counts] = {}  # by profile
        super().__init__(data, source, choices)
        self.goal: Goal = self.file.goal
        goal = self.goal
        refuse_unproved(self.file, len(self.profiles))
        self.cost, self.passed = self.column("cost"), self.column("passed")
        self.end_to_end = self.position[END_TO_END] if self.file.end_to_end else None
        self.components = self.parts[: self.end_to_end]  # the modules and the interfaces
        self.dependent = goal.failures == "dependent" or goal.profile == "sampled"
        self.hidden_failure = goal.max_interface_failure or 0.0
        self.counts_failures = bool(goal.allowed_failures) or goal.producer_risk is not None
        self.whole_numbers = goal.rounding == "best"
        self.rounds_plans = goal.rounding != "none"
        if self.rounds_plans:
            self.min = Column(self.position, np.ceil(self.min.array))
            self.max = self.stated_max = Column(self.position, np.floor(self.max.array))
        self.good_hazard = None if goal.good_reliability is None else float(hazard(goal.good_reliability).high)
        self._read_profiles()
        if partial := [name for name, passed in self.passed.items() if passed % 1]:
            self.warnings.append(f"The tests passed by {listed(partial)} are not whole numbers.")

    def _read_profiles(self) -> None:
        refuse_keys_of_groups(self.file, self.rows)
        self.over_nodes: Any = self  # the problem whose modules are what the transitions name
        self._with_interfaces = [with_interfaces(each, self.file.interfaces, self.position) for each in self.profiles]
        self._samples = self._samples_of_profiles()
        self.stated_requirements = self._requirements()  # with the constants that follow from the goal alone
        self._check_further_parts()
        used = {key for app in self.stated_requirements for key in (app.reliability_key, app.risk_key)}
        for key in ("reliability", "risk"):
            if getattr(self.goal, key) is not None and f"goal.{key}" not in used:
                self.warnings.append(f"Every application has its own {key}, so goal.{key} is not used.")

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        others = " other than those that have tests" if self.file.interfaces else ""
        whatever = ", whatever path they take and whatever the modules do" if not self.dependent else ""
        sampled = (
            "The traces are independent runs, drawn from real use.",
            "The list of modules is complete, and no run visits one more often than its max_visits.",
        )
        return (
            *(["Modules fail independently of each other and from visit to visit."] if not self.dependent else []),
            f"At most {figure(self.hidden_failure)} of runs fail in an interface{others}{whatever}."
            if self.hidden_failure
            else f"No failure lies in an interface{others}.",
            *(sampled if self.goal.profile == "sampled" else ["The transition probabilities are those of real use."]),
            "Each module's tests are drawn independently from the inputs that it gets in real use.",
            *(["No module fails more often than its max_failure_rate."] if self.relies_on_priors else []),
            *(["End-to-end tests are independent runs, drawn from real use."] if self.end_to_end is not None else []),
            *(["Tests counted as passed ran on the same code, and none failed."] if self.passed.array.any() else []),
        )

    @property
    def relies_on_priors(self) -> bool:
        """Tell whether the proof uses prior bounds, as those on a count of failures do for both risks."""
        counts = self.counts_failures or self.good_hazard is not None
        return counts and not np.isnan(self.column("max_failure_rate").array).all()

    @cached_property
    def max_visits(self) -> Column:
        """Return each part's most visits in a run. A hand-over has no more than either of its ends."""
        most = dict(zip(self.modules, self.column("max_visits").array.tolist(), strict=False)) | {EXIT: 1.0}
        ends = [np.minimum(most[row.source], most[row.target]) for row in self.file.interfaces]
        return Column(self.position, [*(most[name] for name in self.modules), *ends, 0][: len(self.parts)])

    @property
    def metric_names(self) -> tuple[str, ...]:
        always = ("risk", "tests", "cost", "allowed_failures", "demonstrated_reliability")
        return always + (("producer_risk",) if self.good_hazard is not None else ())

    def parts_of(self, app: Application) -> tuple[str, ...]:
        """Return the parts whose tests count for an application."""
        return (*app.modules, *self.parts[len(self.components) :])

    def end_to_end_runs(self, plan: Vector) -> float:
        return self.stated_requirements[0].end_to_end_runs(plan)

    def exposure_left(self, app: Application, end_to_end_runs: float) -> float:
        """Return the exposure that the module tests have to supply, beside these end-to-end runs."""
        return app.requirement.exposure_left(end_to_end_runs)

    def key_of(self, part: int, column: str) -> str:
        return f"end_to_end.{column}" if part == self.end_to_end else super().key_of(part, column)

    def _samples_of_profiles(self) -> list[Sample | None]:
        if self.goal.profile != "sampled":
            return [None] * len(self.profiles)
        if all(profile.runs_counted for profile in self.profiles):
            for number in np.flatnonzero(np.isnan(self.max_visits.array[: len(self.modules)])).tolist():
                raise InputError(
                    f"a sampled profile needs the max_visits of {self.modules[number]}, the most in one run. Give it "
                    "in the module's row or under [defaults], as `relopt profile` does.",
                    ("modules", number) if self.file.modules else ("defaults",),
                )
        return [sample_of(profile, self.counts[profile.name], self.max_visits) for profile in self.profiles]

    def _requirements(self) -> list[ChainRequirement]:
        own = {row.name: (("applications", number), row) for number, row in enumerate(self.file.applications)}
        goal, allowed, requirements = self.goal, self.goal.allowed_failures or 0, []
        experiment = PoissonApproximation() if goal.acceptance == "poisson" and not allowed else PassFail()
        prior = hazard_from_failure(self.column("max_failure_rate", 1).array)
        for profile, sample in zip(self._with_interfaces, self._samples, strict=True):
            targets = self._targets(*own.get(profile.name, ((), None)))
            has_no_tests = (self.max.array + self.passed.array)[profile.index] == 0
            requirement = ChainRequirement(
                name=profile.name,
                structure=profile.chain,
                experiment=experiment,
                **targets,
                good_reliability=goal.good_reliability,
                good_hazard=self.good_hazard,
                producer_risk=goal.producer_risk,
                cost=self.cost.array,
                passed=self.passed.array,
                index=profile.index,
                prior=prior[profile.index],
                has_no_tests=has_no_tests,
                allowed_failures=allowed,
                exposure=float(experiment.min_expected_failures(targets["risk"], allowed)),
                dependent=self.dependent,
                hidden_failure=self.hidden_failure,
                end_to_end=self.end_to_end,
                least_runs=0.0 if self.end_to_end is None else self.min[END_TO_END] + self.passed[END_TO_END],
                sample=sample.by_part(self.max_visits) if sample else None,
                given_up=has_no_tests & (sample is None),  # a sample does not show how often they would fail
                counted_failures=allowed,
            )
            requirements.append(requirement)
        return requirements

    def _other_parts(self) -> list[Any]:
        return further_parts(self.file, positions(self.modules))

    def _place(self, number: int) -> Location:
        if number < len(self.modules):
            return ("modules", number)
        number -= len(self.modules)
        return ("interfaces", number) if number < len(self.file.interfaces) else ("end_to_end",)

    def _check_further_parts(self) -> None:
        reached = {name for profile in self._with_interfaces for name in profile.modules}
        for number, row in enumerate(self.file.interfaces):
            if row.name not in reached and self.goal.profile != "sampled":
                raise InputError(
                    f"no run passes from {row.source} to {row.target}. Add that transition, or remove this row.",
                    ("interfaces", number),
                )
        whole = self.file.end_to_end
        if whole is not None and whole.max != 0 and "cost" not in whole.model_fields_set:
            self.warnings.append("end_to_end has no cost, so a run of the whole system is taken to cost 1.")
        if (
            self.goal.profile == "sampled"
            and self.goal.failures == "independent"
            and "failures" in self.goal.model_fields_set
        ):
            self.warnings.append(
                'A sampled profile implies dependent failures, so failures = "independent" is not used.'
            )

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
            self.counts["system"] = Counts(file.transitions, ("transitions",), file.failed_runs or {})
        for number, row in enumerate(file.applications):
            at = ("applications", number)
            if row.transitions is None and file.transitions is None:
                raise InputError("'transitions' is missing. Add them here, or at the top of the file.", at)
            rows, rows_at = (file.transitions, ()) if row.transitions is None else (row.transitions, at)
            start, start_at = (file.start, ()) if row.start is None and file.start else (row.start, at)
            profiles.append(self._profile(row.name, rows, start, ((*rows_at, "transitions"), (*start_at, "start"))))
            failed = file.failed_runs if row.transitions is None else None
            self.counts[row.name] = Counts(rows, (*rows_at, "transitions"), failed or {})
        if not profiles:
            raise InputError("'transitions' is missing. Add them, or `applications` with their own.")
        if file.goal.profile == "known" or file.modules is None:
            consequence = ", so the targets need no tests there" if file.goal.profile == "known" else ""
            self._warn_of_unreached(profiles, consequence)
        return tuple(profiles)

    def _targets(self, at: Location, row: ApplicationRow | None) -> dict[str, Any]:
        """Return an application's reliability and risk, each with the key that gives it."""
        targets: dict[str, Any] = {}
        for key, example in (("reliability", 0.99), ("risk", 0.05)):
            if row is not None and getattr(row, key) is not None:
                targets |= {key: getattr(row, key), f"{key}_key": f"applications.{row.name}.{key}"}
            elif getattr(self.goal, key) is not None:
                targets[key] = getattr(self.goal, key)
            else:
                where = "here or under [goal]" if row else "under [goal]"
                raise InputError(f"'{key}' is missing. Add it {where}, such as {key} = {example}.", at or ("goal",))
        return targets
