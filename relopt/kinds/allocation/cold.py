"""An allocation's starts and scales, with no help from the dual method."""

from functools import cached_property

import numpy as np

from relopt.core.arrays import Vector
from relopt.kinds.allocation.problem import AllocationProblem
from relopt.kinds.cold import ample_plan, with_some_untested
from relopt.problems.column import Column, by_name


class ColdAllocation(AllocationProblem):
    @cached_property
    def first_guess(self) -> Column:
        program, budgets = self.separable, self._budgets()

        def enough(plan: Vector) -> bool:
            if self.goal.optimize == "effort":
                return bool((program.residual_rows @ self.curves.residual(plan) <= program.limits).all())
            return bool(len(budgets) and (budgets.matrix @ plan <= budgets.rhs).all())

        return Column(self.position, ample_plan(program.pace, self.min.array, self.max.array, enough))

    @cached_property
    def typical(self) -> Column:
        guess = self.first_guess.array
        return Column(self.position, np.where(guess > 0, guess, self.separable.pace))

    def varied_plans(self) -> list[dict[str, float]]:
        ample, lower, bent = self.first_guess.array, self.min.array, ~self.curves.looks_convex
        # From an ample plan a solver's first long step may take a module back before the turn of its curve.
        leaner = [np.where(bent, ample, lower), *(lower + (ample - lower) / n for n in (2, 4))] if bent.any() else []
        plans = [*leaner, *with_some_untested(ample, lower, bent)]
        return [by_name(self.parts, plan) for plan in plans]


def cold(problem: AllocationProblem) -> AllocationProblem:
    """Return the same instance with cold starts."""
    return ColdAllocation(problem.data, problem.source, problem.choices)
