"""A release's starts and scales, with no help from the tangent method."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from relopt.core.arrays import Vector
from relopt.kinds.cold import ample_plan, with_some_untested
from relopt.kinds.release.problem import ReleaseProblem
from relopt.kinds.release.process import Process
from relopt.problems.column import Column, by_name


class ColdRelease(ReleaseProblem):
    @cached_property
    def first_guess(self) -> Column:
        return Column(self.position, ample_plan(self._pace, self.min.array, self.max.array, self._is_enough))

    @cached_property
    def typical(self) -> Column:
        guess = self.first_guess.array
        return Column(self.position, np.where(guess > 0, guess, self._pace))

    def varied_plans(self) -> list[dict[str, float]]:
        nonconvex = np.full(len(self.modules), self.goal.optimize == "lifecycle-cost")
        plans = with_some_untested(self.first_guess.array, self.min.array, nonconvex)
        return [by_name(self.modules, plan) for plan in plans if not self.uses_reliability or self._reaches_floor(plan)]

    @property
    def _pace(self) -> Vector:
        return 1 / (self.decay.array * self.goal.release_time)

    def _is_enough(self, plan: Vector) -> bool:
        goal, outcome = self.goal, Process(self, plan)
        if goal.optimize == "reliability":
            budgets = ((outcome.cost, goal.max_cost), (outcome.effort, goal.max_effort))
            return any(limit is not None and spent.sum() >= limit for spent, limit in budgets)
        if goal.max_residual is not None and outcome.residual.sum() > goal.max_residual:
            return False
        if self.failure_limit is not None:
            return outcome.failure_and_success[0] <= self.failure_limit
        return goal.max_residual is not None


def cold(problem: ReleaseProblem) -> ReleaseProblem:
    """Return the same instance with cold starts. It takes over the steps, so that its model is the same."""
    return ColdRelease(problem.data, problem.source, replace(problem.choices, constants=problem.steps))
