"""Repair and certificates for allocations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import cast

import numpy as np
from scipy import sparse

from relopt.algorithms import smooth
from relopt.algorithms.conflicts import Conflict, by_key, linear_conflict
from relopt.algorithms.curve_proofs import with_knots
from relopt.algorithms.separable import DualSolution, Separable, solve_dual
from relopt.algorithms.separable_conflict import find_conflict, reduced_costs
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Expression
from relopt.core.words import listed
from relopt.kinds.allocation import wording
from relopt.kinds.allocation.problem import AllocationProblem
from relopt.kinds.findings import Description
from relopt.kinds.planner import Planner
from relopt.proofs.repair import Repair
from relopt.proofs.search import Bound
from relopt.verify.allocation import AllocationData
from relopt.verify.checker import Certificate, Verdict
from relopt.verify.untrusted.visits import visits_proof


class AllocationPlanner(Planner[AllocationProblem]):
    @cached_property
    def program(self) -> Separable:
        own = self.feasible is self.problem.feasible_set
        return self.problem.separable if own else replace(self.problem.separable, linear=self.feasible.rows)

    @cached_property
    def dual(self) -> DualSolution:
        return self.problem.dual if self.program is self.problem.separable else solve_dual(self.program)

    @cached_property
    def data(self) -> AllocationData:
        """Return the checker's numbers within this planner's limits, on which a proof is tried before it is offered."""
        return replace(cast(AllocationData, self.problem.checker_data), limits=self.feasible.limits)

    def objective(self, plan: Vector) -> float:
        return self.program.objective(np.maximum(plan, 0))

    def objective_expression(self, amounts: Sequence[Expression], library: ModuleType) -> Expression:
        if self.data.minimise_effort:
            return super().objective_expression(amounts, library)
        problem = self.problem
        return library.quicksum(
            problem.weight[part] * problem.residual_expression(part, amount, library)
            for part, amount in zip(problem.parts, amounts, strict=True)
        )

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        several_starts = not self.problem.curves.looks_convex.all()
        return [("growth", "some curves are not convex, so from several starts" if several_starts else "")]

    def solve_analytic(self) -> Attempt:
        problem = self.problem
        if bent := [
            f"{problem.parts[n]} ({problem.rows[n].growth})" for n in np.flatnonzero(~problem.curves.looks_convex)
        ]:
            raise InputError(
                f"{problem.source}: the analytic method needs convex curves, which {listed(bent)} "
                f"{'has' if len(bent) == 1 else 'have'} not. "
                "Leave out --solver analytic, or use --solver scip for a global search."
            )
        if self.dual.error > tol.REPAIRABLE:
            raise InputError(
                f"{problem.source}: the prices of these limits do not settle the plan, as when a side limit forces "
                "effort that gains nothing. Leave out --solver analytic."
            )
        return Attempt(Stop.CONVERGED, self.dual.plan)

    def repaired(self, plan: Vector, attempt: Attempt, terms: Repair) -> Vector:
        margin = terms.room * tol.SMOOTH_MARGIN
        return smooth.repaired(plan, terms.feasible, self._constraints, unfinished=terms.unfinished, margin=margin)

    def seems_feasible(self, plan: Vector) -> bool:
        return self.feasible.allows(plan) and bool((self._constraints(plan).excess <= 0).all())

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        return self._visits

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        program, objective = self.program, self.objective(plan)
        spent = objective if program.effort_price.any() else np.inf
        multipliers = self.dual.multipliers
        value = program.lower_bound(multipliers, spent)
        # No multipliers can close the part of the gap that repair has opened by stretching the plan.
        is_met = value >= objective * (1 - tol.BOUND_MET - max(tol.REPAIR_STRETCHES))
        local = None if is_met else self._stationary(plan)
        if local and not (other := program.lower_bound(local.multipliers, spent)) <= value:
            value, multipliers = other, local.multipliers
        proofs = [self._proof(multipliers, program.respond(multipliers), objective)]
        if not value > program.objective(self.feasible.lower) * program.effort_price.any():
            proofs.append(self._visits)  # with no multipliers at all
        multipliers = np.where(multipliers * program.magnitude(plan) > tol.NEGLIGIBLE_PRICE * objective, multipliers, 0)
        linear, own = np.split(multipliers, [len(program.linear)])
        prices = self.feasible.prices(linear, reduced_costs(program, multipliers, plan))
        prices |= {key: -price for key, price in by_key(program.residual_keys, own).items()}
        return Bound(
            value, proofs, prices, "the certificate puts a price on each limit, and those give this (Lagrangian) bound"
        )

    def local_prices(self, plan: Vector) -> Mapping[str, float] | None:
        return local.prices if (local := self._stationary(plan)) else None

    def find_conflict(self, attempt: Attempt | None) -> Conflict | None:
        def prove(multipliers: Vector) -> tuple[Certificate, float]:
            proof = self._proof(multipliers, self.program.without_objective().respond(multipliers), None)
            with np.errstate(all="ignore"):
                return proof, self.data.dual_value(self.data.limits, proof, None).item()

        return (
            linear_conflict(self.feasible)
            or find_conflict(self.program, lambda: self.dual, self.feasible, prove, self.clock)
            or self._limit_of_zero()
        )

    def describe(
        self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None, _: object = None
    ) -> Description:
        return wording.describe(self.problem, self.feasible, plan, verdict, prices)

    @cached_property
    def _visits(self) -> Certificate:
        uses_visits = self.problem.profiles and np.isnan(self.data.weight).any()
        return {"visits": visits_proof(self.problem.profiles[0].chain)} if uses_visits else {}

    def _proof(self, multipliers: Vector, near: Vector, budget: float | None) -> Certificate:
        linear, own = np.split(multipliers, [len(self.program.linear)])
        weights = {
            "limits": by_key(self.program.linear.keys, linear),
            "residuals": by_key(self.program.residual_keys, own),
        }
        # An exponential curve is plainly convex, and `near` is its exact best, so one tangent bounds it with no knots.
        is_exponential = [group.curve.name for group in self.program.curves.groups] == ["exponential"]
        if is_exponential and budget is not None and self.data.minimise_effort and not linear.any():
            return {**weights, **self._visits, "near": near}
        return with_knots(self.data, {**weights, **self._visits}, budget, near, self.program.pace)

    def _limit_of_zero(self) -> Conflict | None:
        program = self.program
        for row in np.flatnonzero((program.limits == 0) & (program.residual_rows @ program.curves.size > 0)).tolist():
            key = program.residual_keys[row]
            message = f"{key} is 0, and with any effort the residual is more than 0. Relax it."
            return Conflict([key], message, [{"never_zero": key, **self._visits}], {"least_residual": 0.0})
        return None

    def _constraints(self, plan: Vector) -> smooth.NonlinearConstraints:
        rows = self.program.residual_rows
        return smooth.NonlinearConstraints(
            self.program.residual_keys,
            rows @ self.problem.curves.residual(plan),
            self.program.limits,
            lambda: rows @ sparse.diags_array(self._slopes(plan)),
        )

    def _slopes(self, plan: Vector) -> Vector:
        """Return each residual's slope at the plan, kept finite even where a curve starts vertically."""
        return self.problem.curves.residual(np.maximum(plan, tol.CANCELLED * self.problem.typical.array), 1)

    def _stationary(self, plan: Vector) -> smooth.Stationary | None:
        gradient = self.program.effort_price + self.program.residual_price * self._slopes(plan)
        return smooth.stationary(plan, self.objective(plan), gradient, self.feasible, self._constraints(plan))


PLANNER = AllocationPlanner
