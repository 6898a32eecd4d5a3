"""Gives each result to its module, and counts. Whatever is not counted is listed."""

import fnmatch
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.core.outcomes import Batch, Case, Total
from relopt.core.words import as_numbered, counted, did_you_mean, figure, listed
from relopt.problems.base import Problem


@dataclass(frozen=True)
class Step:
    """The totals after a batch."""

    source: str
    tests: Vector
    failures: int


@dataclass
class _Namesakes:
    """The runs of one module's tests that share a classname and a name.

    In one report each suite's is a test of its own. Another report's may be those same tests again, whatever it calls
    its suites, so there are only as many as the report with the most has.
    """

    tests: int = 0
    failed_in: set[str] = field(default_factory=set)  # suites
    report: int = -1  # the latest to list one
    suites: set[str] = field(default_factory=set)  # of that report

    @property
    def failures(self) -> int:
        return min(len(self.failed_in), self.tests)

    def add(self, case: Case, report: int) -> bool:
        """Take in one run, and tell whether its report had listed that very test already."""
        if report != self.report:
            self.report, self.suites = report, set()
        is_repeat = case.suite in self.suites
        self.suites.add(case.suite)
        self.tests = max(self.tests, len(self.suites))
        if case.outcome == "failed":
            self.failed_in.add(case.suite)
        return is_repeat


class Tally:
    def __init__(self, problem: Problem, batches: Sequence[Batch], most_steps: int) -> None:
        self._problem, self._is_timed = problem, problem.kind == "life-test"
        self._globs, self._versions = _column(problem, "junit"), _column(problem, "version")
        self._patterns = [(part, re.compile(fnmatch.translate(glob)).match) for part, glob in self._globs.items()]
        self.tests, self.failures = np.zeros(len(problem.parts)), np.zeros(len(problem.parts))
        self.steps: list[Step] = []
        self.failed: list[str] = []
        self.sources = [batch.source for batch in batches]
        self.repeats, self.merged = 0, 0  # runs of a test that the same report lists already; or an earlier one
        self._takes_tests_for_time, self._failed_again = False, 0
        self.unmatched: dict[str, bool] = {}  # each test, and whether it failed
        self.ambiguous: dict[str, bool] = {}
        self.matched_by_suite: Counter[str] = Counter()  # the tests of each module that only their suite's name placed
        self._claimants: dict[str, list[str]] = {}  # of each test that is left out
        self._matched: set[str] = set()
        # By module, name, and the version if that is set aside.
        self._runs: dict[tuple[str, str, str | None], _Namesakes] = defaultdict(_Namesakes)
        self._skipped: set[str] = set()
        self._ran: set[str] = set()
        self._aside: dict[tuple[str, str], Vector] = defaultdict(lambda: np.zeros(2))
        self._named: dict[str, Counter[str | None]] = defaultdict(Counter)  # the versions of what was counted
        kept = set(np.linspace(len(batches) - 1, 0, min(most_steps, len(batches))).round().tolist())
        for number, batch in enumerate(batches):
            self._require_globs(batch)
            for total in batch.totals:
                self._add_total(total)
            suites = Counter(name for name, _ in {(case.name, case.suite) for case in batch.cases})
            for case in batch.cases:
                self._add_case(case, number, case.full_name if suites[case.name] > 1 else case.name)
            if number in kept:
                self.steps.append(Step(batch.source, self.tests.copy(), int(self.failures.sum())))

    @property
    def skipped(self) -> int:
        """Count the tests that never ran."""
        return len(self._skipped - self._ran)

    @property
    def set_aside(self) -> list[dict[str, Any]]:
        return [
            {"name": part, "version": version, "tests": tests, "failures": int(failures)}
            for (part, version), both in self._aside.items()
            for tests, failures in [both.tolist()]
        ]

    def warnings(self) -> list[str]:
        said = []
        for tests, why in ((self.unmatched, "no module"), (self.ambiguous, "two modules or more")):
            if tests:
                names = (self._with_claimants(name) for name in sorted(tests, key=lambda name: not tests[name]))
                failed = f", of which {sum(tests.values()):,} FAILED," if any(tests.values()) else ""
                said.append(
                    f"Not counted: {counted(len(tests), 'test')}{failed} that the `junit` of {why} matches: "
                    f"{listed(names, 3)}."
                )
        if self.unmatched and (idle := [part for part in self._globs if part not in self._matched]):
            hint = " In a glob, [[] stands for a bracket." if any("[" in self._globs[part] for part in idle) else ""
            said.append(f"The `junit` of {listed(idle, last='or')} matches no test.{hint}")
        if self._failed_again:
            said.append(
                f"Not counted: {counted(self._failed_again, 'further failure')} of a test that had failed already. "
                "If those runs had other inputs, they are failures too: give each input a name of its own."
            )
        if self._takes_tests_for_time:
            said.append(
                "In a life test, `tests` is read as the time on test, in the unit of mission_time. If that is right, "
                "call the column `time`."
            )
        return said + self._doubts_about_versions()

    def _with_claimants(self, name: str) -> str:
        return name[:120] + (f" ({listed(self._claimants[name], 3)})" if self._claimants[name] else "")

    def _doubts_about_versions(self) -> list[str]:
        said, problem = [], self._problem
        if nameless := [part for part, named in self._named.items() if part in self._versions and named[None]]:
            said.append(f"Results for {listed(nameless)} name no version, and are counted as the current one's.")
        mixed = [part for part, named in self._named.items() if len(set(named) - {None}) > 1]
        if mixed:
            said.append(
                f"The results for {listed(mixed)} are of several versions, and all are counted. Only tests of the "
                "code that you release prove anything: give each module its `version`."
            )
        for part, version in self._aside:
            if as_numbered(version) > as_numbered(self._versions[part]):
                said.append(
                    f"Results for {part} version {version} are set aside, and the problem has {self._versions[part]}, "
                    "which looks older. If the newer one is to be released, correct the problem's `version`."
                )
        changed, passed = {part for part, _ in self._aside}, problem.column("passed", 0)
        if stale := [part for part in problem.parts if part in changed and passed[part]]:
            said.append(
                f"The `passed` tests of {listed(stale)} still count. If they ran before its change, remove them."
            )
        # An interface runs the code at its two ends, and an end-to-end test may run any.
        stale = [
            row.name
            for row in problem.rows[len(problem.modules) :]
            if row.name not in changed
            and (self.tests[problem.position[row.name]] or passed[row.name])
            and (changed & {row.source, row.target} if hasattr(row, "source") else changed)
        ]
        if stale:
            said.append(
                f"The tests of {listed(stale)} run code that has changed, and all still count. If some ran before the "
                "change, give it a new `version` too."
            )
        return said

    def _require_globs(self, batch: Batch) -> None:
        if batch.cases and self._is_timed:
            raise InputError(
                f"{batch.source}: JUnit XML does not give a life test's time on test. Give a table of name, time and "
                "failures."
            )
        if batch.cases and not self._globs:
            raise InputError(
                f"{batch.source}: nothing in {self._problem.source} says which module a test belongs to. Give each "
                f'module a glob, such as junit = "*{self._problem.modules[0]}*", that matches its tests\' '
                f"classname.name. The first here is {batch.cases[0].name[:120]}."
            )

    def _add_total(self, row: Total) -> None:
        if row.name not in self._problem.position:
            raise InputError(
                f"{row.place}: '{row.name}' is not a module. {did_you_mean(row.name, self._problem.parts)}"
            )
        if self._is_timed and row.failures and not row.amount:
            raise InputError(f"{row.place}: {row.name} has failures but no time on test. Correct it.")
        if not self._is_timed:
            if row.heading == "time" or row.amount % 1:
                found = "a time" if row.heading == "time" else figure(row.amount)
                raise InputError(f"{row.place}: {row.name} needs a whole number of `tests`, not {found}. Correct it.")
            if row.failures > row.amount:
                raise InputError(f"{row.place}: {row.name} has more failures than tests. Count them among its tests.")
        self._takes_tests_for_time |= self._is_timed and row.heading == "tests"
        self._count(row.name, row.version, row.amount, row.failures)

    def _add_case(self, case: Case, report: int, label: str) -> None:
        """Count one run of a test for its module. The label is its name as the user is to see it."""
        if case.outcome == "skipped":
            self._skipped.add(label)
            return
        self._ran.add(label)
        parts, by_suite = self._modules_of(case)
        self._matched.update(parts)
        if len(parts) != 1:
            left_out, self._claimants[label] = self.ambiguous if parts else self.unmatched, parts
            left_out[label] = left_out.get(label, False) or case.outcome == "failed"
            return
        part, version = parts[0], case.version_of(parts[0])
        is_current = not self._is_another(part, version)
        runs = self._runs[part, case.name, None if is_current else version]
        tests, failures = runs.tests, runs.failures
        is_repeat = runs.add(case, report)
        self._count(part, version, runs.tests - tests, runs.failures - failures)
        if is_current:
            self.repeats += is_repeat
            self._failed_again += case.outcome == "failed" and runs.failures == failures
            self.merged += runs.tests == tests and not is_repeat
            self.failed += [label] * (runs.failures - failures)
            if by_suite and runs.tests > tests:
                self.matched_by_suite[part] += 1

    def _modules_of(self, case: Case) -> tuple[list[str], bool]:
        """Return the modules whose glob matches a test, and whether it took the suite's name to find any.

        A glob with no slash sees the suite only as a last resort, so that it takes no test from another module.
        """
        parts = [
            part
            for part, matches in self._patterns
            if matches(case.name) or ("/" in self._globs[part] and matches(case.full_name))
        ]
        if parts or case.suite == "pytest":  # which is every run's, and says nothing of a test
            return parts, False
        return [part for part, matches in self._patterns if matches(case.full_name)], True

    def _is_another(self, part: str, version: str | None) -> bool:
        return version is not None and self._versions.get(part, version) != version

    def _count(self, part: str, version: str | None, tests: float, failures: int) -> None:
        if version is not None and self._is_another(part, version):
            self._aside[part, version] += (tests, failures)
            return
        self.tests[self._problem.position[part]] += tests
        self.failures[self._problem.position[part]] += failures
        self._named[part][version] += 1


def _column(problem: Problem, name: str) -> dict[str, str]:
    """Return the modules' texts in the kind's column of this name, or in the analyst's own."""
    cells = problem.columns.get(name, {})
    return {part: str(cells[part]) for part in problem.parts if part in cells}
