"""The referee of allocations."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.kinds.allocation import assessment
from relopt.kinds.allocation.problem import AllocationProblem
from relopt.kinds.common import smooth
from relopt.kinds.common.linear import Rows
from relopt.kinds.common.referee import REPAIRABLE, Assessment, Attempt, Bound, Referee, Stop
from relopt.kinds.common.region import Conflict
from relopt.kinds.common.separable_conflict import find_conflict, reduced_costs
from relopt.reliability import Vector


class AllocationReferee(Referee):
    def __init__(self, problem: AllocationProblem, clock: Clock) -> None:
        super().__init__(problem, clock)
        self.problem, self.program = problem, problem.separable

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        return [
            (
                "growth",
                "the curves are convex"
                if self.problem.convex
                else "some curves are not convex, so from several starts",
            )
        ]

    def solve_analytic(self) -> Attempt:
        problem = self.problem
        if not problem.convex:
            bent = [
                f"{row.name} ({row.growth})"
                for row, convex in zip(problem.rows, problem.curves.is_convex, strict=True)
                if not convex
            ]
            raise InputError(
                f"{problem.source}: the analytic method needs convex curves, which {listed(bent)} "
                f"{'has' if len(bent) == 1 else 'have'} not. "
                "Leave out --solver analytic, or use --solver scip for a proved optimum."
            )
        if problem.dual.error > REPAIRABLE:
            raise InputError(
                f"{problem.source}: the prices of these limits do not settle the plan, as when a side limit forces "
                "effort "
                "that gains nothing. Leave out --solver analytic."
            )
        return Attempt(Stop.CONVERGED, problem.dual.plan)

    def objective(self, plan: Vector) -> float:
        return self.program.objective(np.maximum(plan, 0))

    def refute(self, attempt: Attempt | None) -> Conflict | None:
        return find_conflict(self.program, self.problem.dual, self.region, self.clock) if attempt is None else None

    def repair(self, plan: Vector, added: Rows, *, unfinished: bool) -> Vector:
        return smooth.repaired(plan, self.region, added, self._curved, unfinished=unfinished)

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        if np.isnan(self.problem.curves.convex_from).any():
            return None  # a nonconvex formula's least value is found by sampling, which proves nothing
        program, objective = self.program, self.objective(plan)
        spent = objective if program.effort_price.any() else np.inf
        multipliers = self.problem.dual.multipliers
        value = program.lower_bound(multipliers, spent)
        if value < objective * (1 - 1e-6) and (local := self._stationary(plan)):
            theirs = np.concatenate([local.linear, local.curved])
            if (other := program.lower_bound(theirs, spent)) > value:
                value, multipliers = other, theirs
        value = max(value, program.objective(self.region.lower) if program.effort_price.any() else 0)
        multipliers = np.where(multipliers * program.magnitude(plan) > 1e-9 * objective, multipliers, 0)
        linear, curved = np.split(multipliers, [len(program.linear)])
        prices = self.region.prices(linear, reduced_costs(program, multipliers, plan))
        prices |= {key: -price for key, price in zip(program.curved_keys, curved.tolist(), strict=True) if price}
        return Bound(
            value, prices, "that is the Lagrangian dual bound, which relopt computed itself", self.problem.convex
        )

    def local_prices(self, plan: Vector) -> Mapping[str, float] | None:
        return local.prices if (local := self._stationary(plan)) else None

    def violations(self, plan: Vector) -> list[str]:
        return assessment.violations(self.problem, plan)

    def assess(self, plan: Vector, prices: Mapping[str, float] | None) -> Assessment:
        return assessment.assess(self.problem, plan, prices)

    def _curved(self, plan: Vector) -> smooth.Curved:
        program, curves = self.program, self.problem.curves
        values = program.curved @ curves.residual(plan)
        return smooth.Curved(
            program.curved_keys, values, program.limits, lambda: program.curved @ sparse.diags_array(self._slopes(plan))
        )

    def _slopes(self, plan: Vector) -> Vector:
        """Finite even where a curve starts vertically."""
        return self.problem.curves.residual(np.maximum(plan, 1e-12 * self.problem.typical.array), 1)

    def _stationary(self, plan: Vector) -> smooth.Stationary | None:
        gradient = self.program.effort_price + self.program.residual_price * self._slopes(plan)
        return smooth.stationary(plan, self.objective(plan), gradient, self.region, self._curved(plan))


REFEREE = AllocationReferee
