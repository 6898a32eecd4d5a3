"""The search over the number of failures allowed, for plans that protect the producer too.

More failures allowed need more testing, but tell good systems from bad ones better. Each number is an ordinary
problem. Its multipliers bound the cost of every other number, which rules most of them out unsolved. The search only
chooses what to solve. What may be claimed of all numbers is for the checker to say, from the proofs gathered here.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from relopt.algorithms.conflicts import Conflict
from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.core.words import figure, listed
from relopt.problems.base import Problem
from relopt.proofs.requirement import PRODUCER, Requirement
from relopt.proofs.search import Bound
from relopt.reliability.experiment import POISSON
from relopt.verify.checker import Certificate
from relopt.verify.poisson import MAX_FAILURES

MAX_TRIED = 30
# With no multipliers to go by, the search ends after this many numbers that bring nothing better.
PATIENCE = 3


class FailureSearch:
    def __init__(
        self,
        problem: Problem,
        requirement: Requirement[Any],
        least_ratio: float,
        advice: str,
        ratio_proofs: Sequence[Certificate] = (),
    ) -> None:
        """Begin a search in which some good system always expects `least_ratio` times a bad one's failures or more."""
        self.problem, self._risk_key, self._advice, self._ratio = problem, requirement.risk_key, advice, least_ratio
        self.bounds: list[Certificate] = []
        self.refutations = list(ratio_proofs)
        numbers = np.arange(MAX_FAILURES + 1)
        self._least: Vector = requirement.experiment.min_expected_failures(requirement.risk, numbers)
        self._most: Vector = POISSON.max_expected_failures(requirement.producer_risk or 0, numbers)
        self._untried = self._most >= least_ratio * self._least * (1 - tol.EQUALITY)
        self._least_cost = np.where(self._untried, 0.0, np.inf)
        self._tried, self._in_vain, self._current = 0, 0, 0
        self._blind = 0  # numbers that failed, with no proof that bears on any other
        self._best: int | None = None
        self._keys: dict[str, None] = {}
        self._producer_bars_some = not self._untried.all()

    def next(self, best_cost: float = math.inf) -> Problem | None:
        """Return the most promising number that is left as a problem, or None if none could beat the best cost."""
        if (number := self.most_promising(best_cost)) is None:
            return None
        self._current, self._tried, self._untried[number] = number, self._tried + 1, False
        return self.problem.allowing(number)

    def rule_out(self, numbers: Indices) -> None:
        """Rule out these numbers of failures for the producer's sake, with no model."""
        self._untried[numbers], self._least_cost[numbers] = False, np.inf
        self._producer_bars_some |= bool(len(numbers))

    def most_promising(self, best_cost: float) -> int | None:
        promising = self._untried & (self._least_cost < best_cost * (1 - tol.BOUND_MET))
        if self._tried >= MAX_TRIED or self._in_vain >= PATIENCE or not promising.any():
            return None
        numbers = np.flatnonzero(promising)
        if self._best is None:
            # Where failing teaches nothing, the steps double until a plan is found, and then the gap is halved.
            return numbers.item(min(2 ** max(self._blind - 1, 0), len(numbers)) - 1)
        if self._blind and len(skipped := numbers[numbers < self._best]):
            return skipped.item(len(skipped) // 2)
        return numbers.item(self._least_cost[numbers].argmin())

    def record_conflict(self, conflict: Conflict, *, general: bool = True) -> None:
        """Note a conflict in the problem that `next` gave. It is `general` if all numbers share its limits."""
        self.refutations += conflict.proofs
        self._keys |= dict.fromkeys(conflict.keys)
        if general and self._best is None:
            self._blind = 0
        elif not general:
            self.record_failure()
        # A conflict that the producer has no part in only grows with more testing.
        grows = general and PRODUCER not in conflict.keys
        self._least_cost[self._current : None if grows else self._current + 1] = np.inf
        if general and conflict.excess:
            rise, fall = self._changes(conflict.weights.get(self._risk_key, 0), conflict.weights.get(PRODUCER, 0))
            self._least_cost[conflict.excess + rise - fall > tol.EQUALITY * (np.abs(rise) + np.abs(fall))] = np.inf

    def record_failure(self) -> None:
        if self._best is None or self._current < self._best:
            self._blind += 1
            self._untried[: self._current] = False
        else:
            self._in_vain += 1

    def record_plan(self, bound: Bound | None, *, better: bool, general: bool = True) -> None:
        if bound:
            self.bounds += bound.proofs
        self._best = self._current if better else self._best
        if bound is None or not general:
            self._in_vain = 0 if better else self._in_vain + 1
            return
        rise, fall = self._changes(bound.weights.get(self._risk_key, 0), bound.weights.get(PRODUCER, 0))
        self._least_cost = np.maximum(self._least_cost, bound.estimate + rise - fall)

    def conflict(self) -> Conflict | None:
        """Return why no number has a plan, or None if some were not ruled out."""
        if self._least_cost.min() < math.inf:
            return None
        keys = list(self._keys) or [self._risk_key, PRODUCER, "goal.reliability", "goal.good_reliability"]
        if self._producer_bars_some and self._risk_key in keys and PRODUCER not in keys:
            keys.append(PRODUCER)
        advice, most = "Widen the gap between reliability and good_reliability.", f"{MAX_FAILURES:,}"
        if self._keys:
            why, advice = (
                f"{listed(keys)} cannot {'all ' if len(keys) > 1 else ''}hold",
                "Relax one of them, or widen the gap between good and bad.",
            )
        elif self._ratio >= 1:
            why = "whatever is tested, some good system is expected to fail at least as often as some bad one"
        else:
            why = (
                f"a good system can be expected to fail {figure(self._ratio, 4)} times as often as a bad one, and more "
                f"than {most} failures would have to be allowed"
            )
        advice = f"{self._advice} {advice}".strip() if self._keys else self._advice or advice
        return Conflict(keys, f"{why}. {advice}", self.refutations, at_limit=not self._keys and self._ratio < 1)

    def _changes(self, on_risk: float, on_producer: float) -> tuple[Vector, Vector]:
        """Return what each number adds to the weighted limits of the current one, and what it takes from them."""
        least, most = self._least - self._least[self._current], self._most - self._most[self._current]
        return on_risk * least, on_producer * most
