"""Accept once the tests so far are a verified plan, and reject at the first failure.

Looking early costs nothing: until a test fails there is only one way for the campaign to go, so it is a fixed plan.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relopt import kinds
from relopt.campaign.life_tests import demonstrated_reliability
from relopt.campaign.restated import NO_FAILURE, fixed_runs, without_limits
from relopt.campaign.rule import SEARCH_UP_TO, Lines, Rule, Standing, cheapest_plan, plan_of, solved
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.core.result import Result
from relopt.engine.solve import solve
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.problems.base import Problem
from relopt.verify.checker import Findings, check
from relopt.verify.sequential import Decided

WORTH_A_SEARCH, SECONDS_TO_SEARCH = 0.005, 5  # the first is a share of the cost that is left


class NoFailureRule(Rule):
    name = "no-failure"

    def __init__(self, problem: TestPlanProblem | LifeTestProblem) -> None:
        self._problem, self._fixed = without_limits(problem, NO_FAILURE), fixed_runs(problem)
        self._planner = kinds.planner_for(self._problem, Clock())
        # The verdict and the demonstrated reliability are asked of the same totals, which are proved once.
        self._last: tuple[Vector, Findings | None] | None = None
        if isinstance(problem, LifeTestProblem):
            self._risks, self.bad_rate = {"": problem.goal.risk}, problem.hazard
        else:
            self._risks = {app.name: app.risk for app in problem.applications}
            self.bad_rate = problem.applications[0].system_hazard
        self.lines = Lines(-math.log(next(iter(self._risks.values()))) / self.bad_rate, math.inf, 1, 0)

    @cached_property
    def mix(self) -> Vector | None:
        plan = cheapest_plan(without_limits(self._problem, NO_FAILURE, keep_passed=False))
        return None if plan is None else plan / self.lines.accept_runs

    def credited(self, tests: Vector) -> Vector:
        return np.fmin(tests, self._fixed)

    def standing(self, tests: Vector, failures: int) -> Standing:
        if (found := self._findings(tests)) is None:
            return Standing("reject" if failures else "continue", 0.0, 1)
        # With several applications, the one that is furthest from its target sets the pace.
        risks = ((found.by_application.get(name, found.figures)["risk"], limit) for name, limit in self._risks.items())
        share = min(math.log(max(risk, tol.TINY)) / math.log(limit) for risk, limit in risks)
        verdict: Decided = "reject" if failures else "continue" if found.breaches else "accept"
        return Standing(verdict, abs(share) * self.lines.accept_runs, 1)

    def demonstrated(self, tests: Vector, failures: int) -> float:
        if failures or (found := self._findings(tests)) is None:
            return 0.0
        if isinstance(problem := self._problem, LifeTestProblem):
            return demonstrated_reliability(problem, tests, -math.log(problem.goal.risk))
        return found.figures["demonstrated_reliability"]

    def totals_to_accept(self, onward: Problem, failures: int) -> Iterator[Vector]:
        results = [solved(onward)]
        if _may_gain_by_search(onward, results[0]):
            results.append(solve(onward.with_goal(rounding="best"), time_limit=SECONDS_TO_SEARCH))
        for result in sorted(results, key=lambda result: result.objective or 0):
            if (plan := plan_of(result)) is not None:
                yield plan

    def _findings(self, tests: Vector) -> Findings | None:
        if (tests < self._fixed).any():
            return None
        tests = self.credited(tests)
        if self._last is None or not np.array_equal(self._last[0], tests):
            self._last = tests, check(self._planner.data, tests, self._planner.plan_certificate([tests])).findings
        return self._last[1]


def _may_gain_by_search(onward: Problem, rounded_up: Result) -> bool:
    """One test of a dear module, or a few near the end of a campaign, can be most of what is left."""
    if not onward.rounds_plans or onward.whole_numbers or len(onward.parts) > SEARCH_UP_TO or not rounded_up.verified:
        return False
    cost, spent = onward.column("cost").array, rounded_up.objective or 0
    gap = spent - (rounded_up.bound or 0)
    return gap >= max(cost.min(), WORTH_A_SEARCH * (spent - float(cost @ onward.min.array)))
