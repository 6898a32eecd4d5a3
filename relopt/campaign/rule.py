"""What a campaign asks of a rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relopt.core.arrays import Vector
from relopt.documents.result import Result
from relopt.engine.solve import solve
from relopt.problems.base import Problem
from relopt.verify import sequential
from relopt.verify.checker import Certificate

SECONDS_FOR_A_LIFE_TEST = 10
SEARCH_UP_TO = 100  # parts, for the cheapest whole numbers of tests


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
    """Finds the certificates by which the checker's own rule, the `judge`, decides. It decides nothing itself."""

    judge: sequential.Rule
    lines: Lines
    good_rate: float | None = None  # a good system expects at most so many failures of an equivalent run

    @property
    def bad_rate(self) -> float:
        """Return the fewest failures that a bad system expects of an equivalent run."""
        return self.judge.bad_rate

    @property
    @abstractmethod
    def mix(self) -> Vector | None:
        """Return the tests of each part in one equivalent run, with no limits or credit."""

    @abstractmethod
    def certificate(self, tests: Vector) -> Certificate:
        """Return the proof of what a campaign's own tests, or its times on test, are worth."""

    def demonstration(self, tests: Vector, failures: int) -> Certificate | None:
        """Return the further proof of the highest reliability that the results demonstrate, where that needs one."""
        return None

    @abstractmethod
    def totals_to_accept(self, onward: Problem, failures: int) -> Iterator[Vector]:
        """Yield cheap plans within the limits of `onward`, the cheapest first. They are only proposals."""

    def standing(self, tests: Vector, failures: int) -> sequential.Standing:
        """Return the checker's word on where the campaign stands."""
        return self.judge.standing(tests, failures, self.certificate(tests))

    def credited(self, tests: Vector) -> Vector:
        """Return the tests that the proof can use. A sampled profile has no use for further end-to-end runs."""
        return tests


class SequentialRule(Rule):
    judge: sequential.SequentialRule

    def _draw_lines(self, good_rate: float) -> None:
        first, second = (self.judge.needed(failures) / self.bad_rate for failures in (0, 1))
        start = self.judge.rejected_at(0)
        self.good_rate = good_rate
        self.lines = Lines(first, second - first, start, self.judge.rejected_at(good_rate) - start)


def solved(problem: Problem) -> Result:
    # With many near-tied blocks, a life test's last digits can take minutes, and they hardly change the times.
    return solve(problem, time_limit=SECONDS_FOR_A_LIFE_TEST if problem.kind == "life-test" else None)


def plan_of(result: Result) -> Vector | None:
    return np.array(list(result.plan.values()), dtype=float) if result.verified else None


def cheapest_plan(problem: Problem) -> Vector | None:
    return plan_of(solved(problem))
