"""What a campaign asks of a rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.result import Result
from relopt.engine.solve import solve
from relopt.problems.base import Problem
from relopt.verify.sequential import Boundaries, Decided

SECONDS_FOR_A_LIFE_TEST = 10
SEARCH_UP_TO = 100  # parts, for the cheapest whole numbers of tests


@dataclass(frozen=True)
class Standing:
    verdict: Decided
    runs: float  # of the whole system, that the tests are worth
    rejected_at: float  # the failures that would reject, with these tests


@dataclass(frozen=True)
class Lines:
    """Accept once runs >= accept_runs + runs_per_failure * failures.

    Reject once failures >= reject_failures + failures_per_run * runs, where the tests are in the rule's proportions.
    """

    accept_runs: float
    runs_per_failure: float
    reject_failures: float
    failures_per_run: float

    def runs_to_accept(self, failures: int) -> float:
        # The no-failure rule's runs_per_failure is infinite, and 0 times that is NaN.
        return self.accept_runs + (failures and failures * self.runs_per_failure)


class Rule(ABC):
    """Each method takes the campaign's own tests, or its times on test. The rule adds the problem's `passed` itself."""

    name: ClassVar[str]
    lines: Lines
    # The failures that an equivalent run adds: at least so many in a bad system, and at most so many in a good one.
    bad_rate: float
    good_rate: float | None = None

    @property
    @abstractmethod
    def mix(self) -> Vector | None:
        """The tests of each part in one equivalent run, with no limits or credit."""

    @abstractmethod
    def standing(self, tests: Vector, failures: int) -> Standing: ...

    @abstractmethod
    def demonstrated(self, tests: Vector, failures: int) -> float:
        """A lower bound on the reliability, whose confidence holds over all the looks at it."""

    @abstractmethod
    def totals_to_accept(self, onward: Problem, failures: int) -> Iterator[Vector]:
        """Cheap plans within the limits of `onward`, the cheapest first. They are proposals, and may fall short."""

    def credited(self, tests: Vector) -> Vector:
        """The tests that the proof can use. A sampled profile has no use for further end-to-end runs."""
        return tests


class SequentialRule(Rule):
    name = "sequential"

    def __init__(self, boundaries: Boundaries, bad_rate: float) -> None:
        self.boundaries, self.bad_rate = boundaries, bad_rate

    @abstractmethod
    def expected_failures(self, tests: Vector) -> tuple[float, float]:
        """The fewest of any bad system and the most of any good one, by the checker."""

    def standing(self, tests: Vector, failures: int) -> Standing:
        fewest, most = self.expected_failures(tests)
        verdict = self.boundaries.verdict(failures, fewest, most)
        return Standing(verdict, fewest / self.bad_rate, self.boundaries.rejected_at(most))

    def _draw_lines(self, good_rate: float) -> None:
        first, second = (self.boundaries.needed(failures) / self.bad_rate for failures in (0, 1))
        start = self.boundaries.rejected_at(0)
        self.good_rate = good_rate
        self.lines = Lines(first, second - first, start, self.boundaries.rejected_at(good_rate) - start)


def solved(problem: Problem) -> Result:
    # With many near-tied blocks, a life test's last digits can take minutes, and they hardly change the times.
    return solve(problem, time_limit=SECONDS_FOR_A_LIFE_TEST if problem.kind == "life-test" else None)


def plan_of(result: Result) -> Vector | None:
    return np.array(list(result.plan.values()), dtype=float) if result.verified else None


def cheapest_plan(problem: Problem) -> Vector | None:
    return plan_of(solved(problem))
