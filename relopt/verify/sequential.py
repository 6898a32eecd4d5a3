"""The sequential rule, which may be applied after any test, however the tests were chosen.

Let m be the failures so far, k.f those that the system expects of these tests, and g > 1 a ratio fixed beforehand. Both
g^-m exp((1 - 1/g) k.f) and g^m exp(-(g - 1) k.f) are supermartingales that start at 1. By Ville's inequality, each
ever reaches 1/p with probability p at most.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.verify import chain, independent
from relopt.verify.checker import Certificate
from relopt.verify.confidence import Line, confidence_bound
from relopt.verify.intervals import exact, typed, unreliability
from relopt.verify.life_test import LifeTestData
from relopt.verify.limits import nonnegative
from relopt.verify.requirement import failures_by_visits
from relopt.verify.spec import complement
from relopt.verify.test_plan import TestPlanData
from relopt.verify.untrusted.equations import Steps
from relopt.verify.untrusted.visits import visits_proof, visits_to_come

Decided = Literal["accept", "reject", "continue"]


@dataclass(frozen=True)
class Standing:
    """Where a campaign stands after some tests."""

    verdict: Decided
    runs: float  # of the whole system, that the tests are worth
    rejected_at: float  # the failures that would reject, with these tests
    demonstrated: float = 0.0  # a lower bound on the reliability, whose confidence holds over all the looks at it


class Rule(ABC):
    """Judges a campaign's own tests, or its times on test. It adds the problem's `passed` itself."""

    name: ClassVar[str]
    bad_rate: float  # a bad system expects at least so many failures of an equivalent run

    @abstractmethod
    def standing(self, tests: Vector, failures: int, certificate: Certificate) -> Standing:
        """Return where the campaign stands, as far as the certificate shows."""


class SequentialRule(Rule):
    """Weighs the failures so far against those that a bad and a good system would expect."""

    name = "sequential"

    def __init__(self, ratio: float, risk: float, producer_risk: float | None, bad_rate: float) -> None:
        if not 1 < ratio < math.inf or producer_risk is None:
            raise ValueError("its rule does not tell a good system from a bad one")
        self.ratio, self.risk, self.producer_risk, self.bad_rate = ratio, risk, producer_risk, bad_rate

    @abstractmethod
    def expected_failures(self, tests: Vector, certificate: Certificate) -> tuple[float, float]:
        """Return the fewest failures that any bad system expects of the tests, and the most that any good one does."""

    @abstractmethod
    def lines(self, tests: Vector, proof: Certificate | None) -> list[Line]:
        """Return lines below the failures that any system expects of the tests, as far as the proof shows."""

    def needed(self, failures: int) -> float:
        """Return how many failures every bad system has to expect of the tests, for the rule to accept."""
        return float(((exact(self.ratio).log() * failures - typed(self.risk).log()) / (1 - exact(1) / self.ratio)).high)

    def rejected_at(self, most: float) -> float:
        """Return the failures that reject, where no good system expects more than `most`."""
        excess = (exact(self.ratio) - 1) * most - typed(self.producer_risk).log()
        return float((excess / exact(self.ratio).log()).high)

    def standing(self, tests: Vector, failures: int, certificate: Certificate) -> Standing:
        fewest, most = self.expected_failures(tests, certificate)
        needed, rejected_at = self.needed(failures), self.rejected_at(most)
        verdict: Decided = "reject" if failures >= rejected_at else "accept" if fewest >= needed else "continue"
        shown = confidence_bound(self.lines(tests, certificate.get("demonstration")), needed)
        return Standing(verdict, fewest / self.bad_rate, rejected_at, shown)


class LifeTestRule(SequentialRule):
    """The rule for a life test. With redundancy any `ratio` will do, if it was fixed beforehand."""

    def __init__(self, data: LifeTestData, ratio: float | None) -> None:
        is_redundant = ratio is not None and data.structure.has_redundancy
        chosen = float(ratio or 0) if is_redundant else data.hazard / (data.good_hazard or 0)
        super().__init__(chosen, data.risk, data.producer_risk, data.hazard)
        self._data = data

    def expected_failures(self, tests: Vector, certificate: Certificate) -> tuple[float, float]:
        data = self._data
        return data.fewest_failures(tests, certificate["fewest"]), data.most_failures(tests, certificate["most"])

    def lines(self, tests: Vector, proof: Certificate | None) -> list[Line]:
        return self._data.lines(tests, proof)


class SoftwareRule(SequentialRule):
    """The rule for a test plan, whose certificate says how many runs of the whole system the tests stand for."""

    def __init__(self, data: TestPlanData) -> None:
        (app,), good = data.requirements, data.good_reliability or 0
        bad_rate, steps = complement(app.reliability), Steps(app.graph)
        super().__init__(bad_rate / complement(good), app.risk, data.producer_risk, bad_rate)
        self._app, self._data, self._visits = app, data, chain.expected_visits(app.graph, visits_proof(steps))
        self._good = good
        # The most that each module of a good system can fail.
        self.largest = (-(-exact(independent.largest_hazards(app, unreliability(good))[0])).expm1()).high.clip(max=1)
        # A bound on sum_i mu_i f_i in a good system, which counts a run once for each of its visits that would fail.
        # A run that fails has its first such visit at some module, and at most `to_come` from that one on.
        ample = self.largest * (1 + tol.SOLVER_SLACK) + tol.RISK_MARGIN * self.largest.max()
        to_come = nonnegative(visits_to_come(steps, steps.perfect.solve, ample))
        self.failing_visits = math.inf
        if (chain.excess_over_next(app.graph, to_come).low[:-1] >= self.largest).all():
            later = exact((exact(to_come) - self.largest).high.max())
            self.failing_visits = float((unreliability(good) * (1 + later)).high)

    def totals(self, tests: Vector) -> Vector:
        """Return the tests of the modules that runs reach, with those that had passed before."""
        return (tests + self._data.passed)[self._app.modules]

    def expected_failures(self, tests: Vector, certificate: Certificate) -> tuple[float, float]:
        totals, (runs,) = self.totals(tests), nonnegative([certificate["runs"]]).tolist()
        fewest = failures_by_visits(exact(totals), self._visits, runs, unreliability(self._app.reliability)).low
        return max(float(fewest), 0.0), self.most_expected(totals, certificate["most"])

    def most_expected(self, totals: Vector, proof: Certificate) -> float:
        """Bound a good system's failures: by the simplex of good systems at a `price`, or by their visits in `runs`."""
        price, runs = nonnegative([proof["price"], proof["runs"]]).tolist()
        on_hazards, on_failures = independent.good_means(self._app, {"prices": [price]}, totals, self._good)
        surplus = np.maximum((totals - self._visits * runs).high, 0)
        by_visits = (exact(self.failing_visits) * runs + (exact(surplus) * self.largest).total()).high
        return float(np.fmin.reduce([on_hazards, *on_failures, float(by_visits), np.inf]))

    def lines(self, tests: Vector, proof: Certificate | None) -> list[Line]:
        if proof is None:
            return []
        (runs,), totals = nonnegative([proof["runs"]]).tolist(), exact(self.totals(tests))
        return [Line(exact(runs), -failures_by_visits(totals, self._visits, runs, exact(0)), in_hazard=False)]
