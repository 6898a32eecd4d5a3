"""The search over the number of failures that a test plan allows. Outlines pass over most numbers with no model."""

import bisect
import math
from dataclasses import replace

import numpy as np

from relopt.algorithms.conflicts import Conflict
from relopt.core.arrays import Vector
from relopt.kinds.failure_search import FailureSearch
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.problems.base import Problem
from relopt.proofs.requirement import PRODUCER
from relopt.proofs.search import Bound
from relopt.reliability.experiment import POISSON
from relopt.verify.poisson import MAX_FAILURES


class CountSearch(FailureSearch):
    def __init__(self, problem: TestPlanProblem) -> None:
        self._problem, self._outliner, app = problem, problem.allowing(1).outliner, problem.requirements[0]
        most = MAX_FAILURES

        def protects(allowed: int) -> bool:
            return (found := self._outliner.best(allowed, whole=False)) is not None and found.protects

        # More failures allowed tell good from bad better, so the fewest that will do are found by bisection.
        enough = next((number for number in (4, 16, 256) if protects(number)), most + 1)
        fewest = 1 + bisect.bisect_left(range(1, enough), True, key=protects)
        ratio, last = 0.0, self._outliner.best(most, whole=False) if fewest > most else None
        if last is not None:
            ratio = last.producer_ratio * float(POISSON.max_expected_failures(problem.goal.producer_risk or 0, most))
            ratio /= float(app.experiment.min_expected_failures(app.risk, most))
        advice = ""
        if (rare := problem.unbounded).any():
            advice = (
                f"A max_failure_rate for the rarest modules, such as {problem.parts[int(rare.argmax())]}, may help."
            )
        super().__init__(problem, app, ratio, advice)
        self.rule_out(np.arange(1, fewest if last or fewest <= most else 1))
        # With no failure allowed, a module that a good system may always fail cannot be tested.
        if problem.min.array[rare].any():
            self.rule_out(np.array([0]))

    def next(self, best_cost: float = math.inf) -> Problem | None:
        while (allowed := self.most_promising(best_cost)) is not None:
            found = self._outliner.best(allowed, self._problem.rounds_plans) if allowed else None
            # Rounding up may hurt the producer.
            if found is None or found.protects:
                return super().next(best_cost)
            self.rule_out(np.array([allowed]))
        return None

    def record_conflict(self, conflict: Conflict, *, general: bool = True) -> None:
        if not conflict.proofs and self._current == 0:
            # With no failure allowed the bounds are others, and rare modules get no tests. So this says nothing more.
            conflict = replace(conflict, keys=[*conflict.keys, PRODUCER], excess=None)
        elif not conflict.proofs and conflict.excess:
            # The search extends a conflict by Poisson means, and the binomial ones give way sooner.
            conflict = replace(conflict, excess=conflict.excess / 2)
        super().record_conflict(conflict, general=general)

    def record_plan(self, bound: Bound | None, *, better: bool, general: bool = True) -> None:
        # A plan that had to leave rare modules untested may be dearer than one that allows a failure.
        is_hampered = self._current == 0 and bound is not None and not bound.proofs
        super().record_plan(bound, better=better, general=general and not is_hampered)

    def _changes(self, on_risk: float, on_producer: float) -> tuple[Vector, Vector]:
        rise, fall = super()._changes(on_risk, on_producer)
        if self._current:  # a test is worth more where no failure is allowed, so nothing carries back to 0
            rise[0] = -np.inf
        return rise, fall
