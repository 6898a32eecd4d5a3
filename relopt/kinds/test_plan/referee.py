"""The referee of test plans."""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.kinds.common import acceptance
from relopt.kinds.common.failure_search import FailureSearch
from relopt.kinds.common.linear import Rows
from relopt.kinds.common.referee import Assessment, Attempt, Bound, Referee
from relopt.kinds.common.region import Conflict
from relopt.kinds.test_plan import assessment, producer, proofs
from relopt.kinds.test_plan.analytic import closed_form
from relopt.kinds.test_plan.cuts import suggestions
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.kinds.test_plan.repair import Repairer
from relopt.kinds.test_plan.risk import Risks
from relopt.reliability import Vector
from relopt.reliability.closed_form import expansion_size
from relopt.reliability.worst_case import worst_case

SMALL_POLYNOMIAL = 1_000


class TestPlanReferee(Referee):
    wants_duals = True

    def __init__(self, problem: TestPlanProblem, clock: Clock) -> None:
        super().__init__(problem, clock)
        self.problem = problem
        self.risks = Risks(problem, clock)

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        applications = self.problem.applications
        if applications[0].poisson:
            if all(expansion_size(app.chain, SMALL_POLYNOMIAL) for app in applications):
                return [("polynomial", "the paper's method suits Poisson acceptance on a small system"), ("lifted", "")]
            return [("lifted", "Poisson acceptance needs cutting planes, and the polynomial would be large")]
        if cutting_planes:
            return [("lifted", "an LP solver was named")]
        return [("convex", "binomial acceptance is a single convex program"), ("lifted", "")]

    def search(self) -> FailureSearch | None:
        problem, goal = self.problem, self.problem.goal
        if goal.producer_risk is None or goal.allowed_failures is not None or problem.good_hazard is None:
            return None
        # Against a unit of a good system's expected failures, no module can have more tests than this.
        app, good = problem.applications[0], producer.good_rows(problem, problem.good_hazard)
        largest = good.max(axis=0).toarray().ravel()[app.index]
        most = np.divide(1, largest, out=np.zeros(len(largest)), where=largest > 0)
        exposure = worst_case(app.chain, most, app.hazard, tolerance=1e-6).attained
        # Tests already passed help the consumer and cannot hurt the producer.
        ratio = 0.0 if problem.passed.array.any() else 1 / exposure if exposure else math.inf
        return FailureSearch(problem, app.risk_key, ratio, good, problem.prior_advice)

    def for_plan(self, plan: Vector) -> "TestPlanReferee":
        goal = self.problem.goal
        if goal.producer_risk is None or goal.allowed_failures is not None:
            return self
        ((app, worst),) = Risks(self.problem.with_goal(allowed_failures=1), self.clock).each(plan, math.inf)

        def risk_with(allowed: int) -> float:
            return acceptance.acceptance(worst.proved, allowed) if worst.proved >= allowed + 1 else 1

        return TestPlanReferee(
            self.problem.with_goal(allowed_failures=acceptance.most_allowed(risk_with, app.risk)), self.clock
        )

    def accepts(self, plan: Vector, failures: Vector) -> bool:
        for module in np.flatnonzero(failures > plan):
            raise InputError(f"the plan has more failures than tests for {self.problem.modules[module]}. Correct it.")
        return bool(self.risks.safe(plan) and failures.sum() <= self.problem.applications[0].allowed_failures)

    def solve_analytic(self) -> Attempt:
        return closed_form(self.risks, self.region)

    def objective(self, plan: Vector) -> float:
        return math.fsum(self.problem.cost.array * plan)

    def refute(self, attempt: Attempt | None) -> Conflict | None:
        return proofs.find_conflict(self.risks, self.region, attempt, self.clock)

    def take_hints(self, attempt: Attempt) -> None:
        for app, direction in suggestions(self.problem, attempt)[-3:]:
            self.risks.suggest(app, direction)

    def improved(self, plan: Vector, unrounded: Vector, added: Rows) -> Vector:
        return Repairer(self.risks, self.region, added, self.clock).thinned(
            plan, unrounded, min(5, self.clock.remaining / 3)
        )

    def repair(self, plan: Vector, added: Rows, *, unfinished: bool) -> Vector:
        return Repairer(self.risks, self.region, added, self.clock).repaired(plan, unfinished)

    def rounded(self, plan: Vector, added: Rows) -> Vector:
        if self.problem.goal.rounding == "none":
            return plan
        return Repairer(self.risks, self.region, added, self.clock).rounded_up(plan)

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        return proofs.cost_bound(self.risks, self.region, plan, attempt, self.clock)

    def cannot_improve(self, plan: Vector, bound: Bound) -> bool:
        costs = [Fraction(repr(cost)) for cost in np.unique(self.problem.cost.array).tolist()]
        multiple = math.lcm(*(cost.denominator for cost in costs))
        least_saving = math.gcd(*(int(cost * multiple) for cost in costs)) / multiple
        excess = self.objective(plan) - bound.value
        return excess < least_saving * (1 - 1e-6)

    def violations(self, plan: Vector) -> list[str]:
        return assessment.violations(self.risks, self.region, plan)

    def assess(self, plan: Vector, prices: Mapping[str, float] | None) -> Assessment:
        return assessment.assess(self.risks, self.region, plan, prices)

    def amounts(self, plan: Vector) -> dict[str, float]:
        whole = self.problem.goal.rounding != "none"
        return {
            name: int(amount) if whole and amount.is_integer() else amount
            for name, amount in super().amounts(plan).items()
        }


REFEREE = TestPlanReferee
