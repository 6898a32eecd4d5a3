"""The sequential rule, which may be applied after any test, however the tests were chosen.

Let m be the failures so far, k.f those that the system expects of these tests, and g > 1 a ratio fixed beforehand. Both
g^-m exp((1 - 1/g) k.f) and g^m exp(-(g - 1) k.f) are supermartingales that start at 1. By Ville's inequality, each
ever reaches 1/p with probability p at most.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from relopt.core.arrays import Vector
from relopt.verify import chain
from relopt.verify.checker import Certificate
from relopt.verify.intervals import exact, typed, unreliability
from relopt.verify.limits import nonnegative
from relopt.verify.test_plan import TestPlanData, failures_by_visits

Decided = Literal["accept", "reject", "continue"]


@dataclass(frozen=True)
class Boundaries:
    ratio: float
    risk: float
    producer_risk: float

    def needed(self, failures: int) -> float:
        """To accept, every bad system has to expect this many failures of the tests."""
        return float(((exact(self.ratio).log() * failures - typed(self.risk).log()) / (1 - exact(1) / self.ratio)).high)

    def rejected_at(self, most: float) -> float:
        """The failures that reject, where no good system expects more than `most`."""
        excess = (exact(self.ratio) - 1) * most - typed(self.producer_risk).log()
        return float((excess / exact(self.ratio).log()).high)

    def verdict(self, failures: int, fewest: float, most: float) -> Decided:
        if failures >= self.rejected_at(most):
            return "reject"
        return "accept" if fewest >= self.needed(failures) else "continue"


class SoftwareBounds:
    """Bounds the failures that a bad or a good system expects of given tests, which must include those passed."""

    def __init__(self, data: TestPlanData, visits: Certificate) -> None:
        (self._app,), self._data = data.requirements, data
        self._visits = chain.expected_visits(self._app.graph, visits)
        self._alone = chain.visits_and_returns(self._app.graph, self._app.prove_returns())
        self._good = unreliability(data.good_reliability or 0)
        # The most that each module of a good system can fail.
        self.largest = (-(-exact(data.largest_hazards(self._app, self._alone, self._good)[0])).expm1()).high.clip(max=1)

    def fewest(self, tests: Vector, runs: float) -> float:
        failure = unreliability(self._app.reliability)
        return max(float(failures_by_visits(exact(tests), self._visits, runs, failure).low), 0.0)

    def ruled_out(self, tests: Vector, runs: float, needed: float) -> float:
        """Every system at least this unreliable expects `needed` failures of these tests, so the rule excludes it."""
        return float(((needed - failures_by_visits(exact(tests), self._visits, runs, exact(0))) / runs).high)

    def most_failing_visits(self, still_to_come: Vector) -> float:
        """A bound on sum_i mu_i f_i in a good system, which counts a run once for each of its visits that would fail.

        A run that fails has its first such visit at some module, and at most `still_to_come` from that one on.
        """
        probe = nonnegative(still_to_come, len(self.largest))
        if not (chain.excess_over_next(self._app.graph, probe).low[:-1] >= self.largest).all():
            return np.inf
        return float((self._good * (1 + exact((exact(probe) - self.largest).high.max()))).high)

    def most(self, tests: Vector, price: float, runs: float, failing_visits: float) -> float:
        """By the simplex that holds the good systems, at this price; or by their visits, in this many runs."""
        on_hazards, on_failures = self._data.good_means(self._app, tests, self._alone, {"prices": [price]})
        surplus = np.maximum((tests - self._visits * runs).high, 0)
        by_visits = (exact(failing_visits) * runs + (exact(surplus) * self.largest).total()).high
        return float(np.fmin.reduce([on_hazards, *on_failures, float(by_visits), np.inf]))
