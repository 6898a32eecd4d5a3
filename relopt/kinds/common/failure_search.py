"""The search over the number of failures allowed, for plans that protect the producer too.

More failures allowed need more testing, but tell good systems from bad ones better. Each number is an ordinary
problem. Its multipliers bound the cost of every other number, which rules most of them out unsolved.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from relopt.core.words import figure, listed
from relopt.kinds.common import acceptance
from relopt.kinds.common.linear import Rows
from relopt.kinds.common.problem import Problem
from relopt.kinds.common.region import PRODUCER, Conflict

MOST_TRIED = 30


class FailureSearch:
    def __init__(self, problem: Any, risk_key: str, least_ratio: float, good: sparse.csr_array, advice: str) -> None:
        """Under any plan some good system expects `least_ratio` of a bad one's failures. `good` has good systems."""
        self.problem, self._risk_key, self._advice = problem, risk_key, advice
        self._ratio, self._tried = least_ratio, 0
        numbers = np.arange(acceptance.MOST_FAILURES + 1)
        self._least = problem.least_expected_with(numbers)
        self._most = acceptance.most_expected(problem.goal.producer_risk, numbers)
        possible = self._most >= np.maximum(least_ratio * self._least, self._forced(good)) * (1 - 1e-9)
        # For each number, a cost that its plans cannot be below.
        self._floor = np.where(possible, 0.0, np.inf)
        self._open = possible
        self._last: Mapping[str, Any] | None = None

    @property
    def bound(self) -> float:
        return float(self._floor.min())

    def next(self, best: float = math.inf) -> Problem | None:
        """The most promising number that is left, as a problem; None if none could beat the best cost so far."""
        promising = np.where(self._open & (self._floor < best * (1 - 1e-6)), self._floor, np.inf)
        if self._tried >= MOST_TRIED or promising.min() == np.inf:
            return None
        self._tried, self._current = (
            self._tried + 1,
            int(np.flatnonzero(promising < np.inf)[0] if best == math.inf else promising.argmin()),
        )
        self._open[self._current] = False
        return self.problem.with_goal(allowed_failures=self._current)

    def record(self, result: Mapping[str, Any]) -> None:
        """Take note of the result for the problem that `next` gave."""
        allowed, self._last = self._current, result
        more_needed, more_allowed = self._least - self._least[allowed], self._most - self._most[allowed]
        # In a software plan a test is worth more where no failure is allowed, so nothing carries back to 0.
        later = np.arange(len(self._least)) >= min(allowed, 1)
        prices = {row["key"]: row["shadow_price"] for row in result.get("limits", ())}
        if result["status"] == "infeasible":
            # A conflict that the producer has no part in only grows with more testing.
            self._floor[allowed : allowed + 1 if PRODUCER in result.get("conflict", [PRODUCER]) else None] = np.inf
            if (proof := result.get("proof")) and proof.excess:
                rise, fall = (
                    proof.weights.get(self._risk_key, 0) * more_needed,
                    proof.weights.get(PRODUCER, 0) * more_allowed,
                )
                self._floor[(proof.excess + rise - fall > 1e-9 * (np.abs(rise) + np.abs(fall))) & later] = np.inf
        elif result.get("bound") is not None and None not in (prices.get(self._risk_key), prices.get(PRODUCER)):
            rise = -prices[self._risk_key] * acceptance.density(self._least[allowed], allowed) * more_needed
            fall = -prices[PRODUCER] * acceptance.density(self._most[allowed], allowed) * more_allowed
            self._floor = np.maximum(self._floor, np.where(later, result["bound"] + rise - fall, 0))
        elif result.get("verified"):
            # With no multipliers to go by, only the next few numbers are tried.
            self._tried = max(self._tried, MOST_TRIED - 3)

    def conflict(self) -> Conflict:
        """Why no number gave a plan."""
        last, keys = self._last, [self._risk_key, PRODUCER, "goal.reliability", "goal.good_reliability"]
        if last is not None and last["status"] == "infeasible" and self.bound == math.inf:
            named = listed(last.get("conflict", keys))
            most = f"{acceptance.MOST_FAILURES:,} failures allowed"
            reason = f"No plan can be proved to meet both risks with up to {most}: {named} cannot all hold."
            return Conflict(
                last.get("conflict", keys),
                f"{reason} {self._advice or 'Relax one of them, or widen the gap between good and bad.'}",
            )
        if last is not None:
            return Conflict(
                [],
                f"No plan was found with any of {self._tried} numbers of failures allowed. The last: {last['message']}",
                status="error",
            )
        if self._ratio >= 1:
            why = "whatever is tested, some good system is expected to fail at least as often as some bad one"
        else:
            why = (
                f"a good system can be expected to fail {figure(self._ratio, 4)} times as often as a bad one, and more "
                f"than {acceptance.MOST_FAILURES:,} failures would have to be allowed"
            )
        advice = self._advice or "Widen the gap between reliability and good_reliability."
        return Conflict(
            keys,
            f"No plan can be proved to meet both risks: {why}. {advice}",
            status="infeasible" if self._ratio >= 1 else "limit",
        )

    def _forced(self, good: sparse.csr_array) -> float:
        """The least that bounds and side limits make some good system's expected failures."""
        region = self.problem.region
        forced = float((good @ region.lower).max(initial=0))
        if (region.rows.matrix @ region.lower < region.rows.floor).any() and good.shape[0]:
            rows = Rows.stacked([region.rows, Rows((PRODUCER,) * good.shape[0], -good, np.zeros(good.shape[0]))])
            give = np.append(np.zeros(len(region.rows)), np.ones(good.shape[0]))
            plan, _ = region.least_excess(rows, give, region.lower, 0)
            forced = forced if plan is None else float((good @ plan).max()) * (1 - 1e-6)
        return forced
