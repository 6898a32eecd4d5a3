"""A test plan's starts, with no help from the closed form or from relopt's own search for the worst case."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from relopt.core.arrays import Vector
from relopt.kinds.test_plan.application import Application, Suspect
from relopt.kinds.test_plan.grouped import GroupedTestPlan
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.problems.column import Column


class ColdApplication(Application):
    @cached_property
    def balanced(self) -> Suspect:
        """Return a system whose modules all fail a little, and together stay within an inner problem's bounds."""
        return self._at(np.minimum(self.typical_x.array, self.unreliability) / (2 * self.chain.visits.sum()))

    @cached_property
    def flows(self) -> dict[tuple[str, str], float]:
        """Return the flows of a system with no fault, in twice as many runs as testing it whole would take."""
        system = self.chain.at(np.where(self.untestable, np.inf, 0.0))
        return self._flows_of(system, 2 * self.exposure / self.hazard / system.reliability)

    def starting_points(self, plan: Mapping[str, float]) -> Iterator[Suspect]:
        yield self._at(self.typical_x.array / 2)
        for shares in self._varied_shares(self._tests_in(plan)):
            yield self._at(shares * self.largest_x.array)

    def _at(self, x: Vector) -> Suspect:
        return self._suspect(self.chain.at(self.experiment.hazard_of(x)))


class ColdTestPlan(TestPlanProblem):
    application_class = ColdApplication

    @cached_property
    def first_guess(self) -> Column:
        """Return an ample plan that is the same for every module."""
        return Column(self.position, np.clip(2 * self.typical.array.max(), self.min.array, self.max.array))

    def likely_worst(self, app: Application) -> list[Suspect]:
        return []


class ColdGroupedTestPlan(GroupedTestPlan):
    is_cold = True


def cold(problem: TestPlanProblem) -> TestPlanProblem:
    """Return the same instance with cold starts. It takes over the constants, so that its model is the same."""
    if problem.groups:
        return ColdGroupedTestPlan(problem.data, problem.source, problem.choices)
    return ColdTestPlan(problem.data, problem.source, replace(problem.choices, constants=problem.tuning))
