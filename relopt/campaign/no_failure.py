"""The certificates of the no-failure rule, which are those of a fixed plan, and the tests that are left to do."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np

from relopt import kinds
from relopt.campaign.restated import NO_FAILURE, without_limits
from relopt.campaign.rule import SEARCH_UP_TO, Lines, Rule, cheapest_plan, plan_of, solved
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.documents.result import Result
from relopt.engine.solve import solve
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.problems.base import Problem
from relopt.verify import campaign
from relopt.verify.checker import Certificate
from relopt.verify.life_test import LifeTestData
from relopt.verify.test_plan import TestPlanData

WORTH_A_SEARCH, SECONDS_TO_SEARCH = 0.005, 5  # the first is a share of the cost that is left


class NoFailureRule(Rule):
    judge: campaign.NoFailureRule

    def __init__(self, problem: TestPlanProblem | LifeTestProblem) -> None:
        self.judge = campaign.NoFailureRule(cast(TestPlanData | LifeTestData, problem.checker_data))
        self._problem = without_limits(problem, NO_FAILURE)
        self._planner = kinds.planner_for(self._problem, Clock())
        self.lines = Lines(self.judge.runs_to_accept, math.inf, 1, 0)

    @cached_property
    def mix(self) -> Vector | None:
        plan = cheapest_plan(without_limits(self._problem, NO_FAILURE, keep_passed=False))
        return None if plan is None else plan / self.lines.accept_runs

    def credited(self, tests: Vector) -> Vector:
        return np.fmin(tests, self.judge.fixed_runs)

    def certificate(self, tests: Vector) -> Certificate:
        return self._planner.plan_certificate([self.credited(tests)])

    def demonstration(self, tests: Vector, failures: int) -> Certificate | None:
        if failures or not isinstance(problem := self._problem, LifeTestProblem):
            return None
        return problem.method.demonstration(tests, -math.log(problem.goal.risk))

    def totals_to_accept(self, onward: Problem, failures: int) -> Iterator[Vector]:
        results = [solved(onward)]
        if _may_gain_by_search(onward, results[0]):
            results.append(solve(onward.with_goal(rounding="best"), time_limit=SECONDS_TO_SEARCH))
        for result in sorted(results, key=lambda result: result.objective or 0):
            if (plan := plan_of(result)) is not None:
                yield plan


def _may_gain_by_search(onward: Problem, rounded_up: Result) -> bool:
    """Tell whether whole numbers are worth a search: one dear test, or a few near the end, can be most of the rest."""
    if not onward.rounds_plans or onward.whole_numbers or len(onward.parts) > SEARCH_UP_TO or not rounded_up.verified:
        return False
    cost, spent = onward.column("cost").array, rounded_up.objective or 0
    gap = spent - (rounded_up.bound or 0)
    return gap >= max(cost.min(), WORTH_A_SEARCH * (spent - float(cost @ onward.min.array)))
