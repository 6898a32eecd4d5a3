"""Repair and certificates for releases."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import cast

import numpy as np
from scipy import sparse

from relopt.algorithms import smooth
from relopt.algorithms.chain_proofs import failure_proof, tangent_proof
from relopt.algorithms.conflicts import Conflict, by_key, linear_conflict
from relopt.algorithms.curve_proofs import with_knots
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.separable import Separable, solve_dual
from relopt.algorithms.separable_conflict import find_conflict
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Expression
from relopt.core.words import apart, listed
from relopt.kinds.findings import Description
from relopt.kinds.planner import Planner
from relopt.kinds.release import wording
from relopt.kinds.release.linearised import FLOOR, chord_program, limits_only, tangent_plan
from relopt.kinds.release.problem import ReleaseProblem
from relopt.kinds.release.process import Process
from relopt.proofs.repair import Repair
from relopt.reliability.mission import steps_for
from relopt.verify.checker import Certificate, Verdict
from relopt.verify.release import ReleaseData


class ReleasePlanner(Planner[ReleaseProblem]):
    objective_tolerance = tol.REPAIRABLE  # a mission is discretised in the model

    def __init__(self, problem: ReleaseProblem, clock: Clock, feasible: FeasibleSet | None = None) -> None:
        super().__init__(problem, clock, feasible)
        self.goal, self.maximise = problem.goal, problem.goal.optimize == "reliability"
        self._latest = Process(problem, self.feasible.lower)

    @cached_property
    def data(self) -> ReleaseData:
        """Return the checker's numbers within this planner's limits, on which a proof is tried before it is offered."""
        return replace(cast(ReleaseData, self.problem.checker_data), limits=self.feasible.limits)

    def objective(self, plan: Vector) -> float:
        if self.maximise:
            return wording.metrics_of(self._at(plan))["reliability"]
        field = self._at(plan).field_cost.sum() if self.goal.optimize == "lifecycle-cost" else 0
        return float(self._at(plan).cost.sum() + field)

    def objective_expression(self, amounts: Sequence[Expression], library: ModuleType) -> None:
        return None

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        if self.problem.uses_reliability:
            return [("operational", "a service over a mission" if self.problem.mission else "a single run")]
        return [
            ("operational", "Ukimoto's model, from several starts" if self.goal.optimize == "lifecycle-cost" else "")
        ]

    def solve_analytic(self) -> Attempt:
        raise InputError(f"{self.problem.source}: a release has no closed form. Leave out --solver analytic.")

    def refined(self, plan: Vector) -> ReleaseProblem | None:
        problem = self.problem
        if not (problem.mission and problem.uses_reliability):
            return None
        if (steps := steps_for(problem.mission, self._at(plan).hazard, problem.steps)) == problem.steps:
            return None
        return problem.choosing(constants=steps)

    def repaired(self, plan: Vector, attempt: Attempt, terms: Repair) -> Vector:
        margin = terms.room * tol.SMOOTH_MARGIN
        plan = smooth.repaired(plan, terms.feasible, self._constraints, unfinished=terms.unfinished, margin=margin)
        # To a model of the unreliability, all plans with next to no reliability look alike.
        if self.maximise and (reliability := self.objective(plan)) < tol.PRACTICALLY_ZERO:
            other = self._most_reliable()
            if self.seems_feasible(other) and terms.feasible.allows(other) and self.objective(other) > reliability:
                return other
        return plan

    def seems_feasible(self, plan: Vector) -> bool:
        return self.feasible.allows(plan) and bool((self._constraints(plan).excess <= 0).all())

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        proof = (
            None if self.problem.mission else tangent_proof(self.problem.profile.chain.at(self._at(plans[0]).hazard))
        )
        return {} if proof is None else {"tangent": proof}

    def local_prices(self, plan: Vector) -> Mapping[str, float] | None:
        outcome = self._at(plan)
        gradient = outcome.failure_per_fault * outcome.residual_slope if self.maximise else outcome.cost_slope
        gradient = gradient + (outcome.field_cost_slope if self.goal.optimize == "lifecycle-cost" else 0)
        size = outcome.failure_and_success[0] if self.maximise else self.objective(plan)
        if (local := smooth.stationary(plan, size, gradient, self.feasible, self._constraints(plan))) is None:
            return None
        # The floor and a maximised reliability were both handled as unreliabilities.
        return {key: -price if (key == FLOOR) != self.maximise else price for key, price in local.prices.items()}

    def find_conflict(self, attempt: Attempt | None) -> Conflict | None:
        problem = self.problem
        program = limits_only(problem, self.feasible.rows, problem.curves.residual(self.feasible.lower))
        if conflict := linear_conflict(self.feasible) or self._conflict_in(program, {}):
            return conflict
        # With nothing to limit effort, any floor can be reached.
        if problem.hazard_limit is None or not program.is_bounded.any():
            return None
        if attempt is None and not self._far_off(problem.first_guess.array):
            return None
        best = self._most_reliable()
        if self._at(best).failure_and_success[0] <= (problem.failure_limit or 0):
            return None
        return self._unreachable(best, problem.hazard_limit, final=attempt is not None)

    def describe(
        self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None, _: object = None
    ) -> Description:
        return wording.describe(self._at(plan), self.feasible, verdict, prices)

    def _at(self, plan: Vector) -> Process:
        if not np.array_equal(plan := np.maximum(plan, 0), self._latest.plan):
            self._latest = Process(self.problem, plan)
        return self._latest

    def _constraints(self, plan: Vector, floor: bool = True) -> smooth.NonlinearConstraints:
        outcome, goal = self._at(plan), self.goal
        limits = {
            "goal.max_cost": (goal.max_cost, lambda: outcome.cost.sum(), lambda: outcome.cost_slope),
            "goal.max_residual": (goal.max_residual, lambda: outcome.residual.sum(), lambda: outcome.residual_slope),
            FLOOR: (
                self.problem.failure_limit if floor else None,
                lambda: outcome.failure_and_success[0],
                lambda: outcome.failure_per_fault * outcome.residual_slope,
            ),
        }
        given = {key: parts for key, parts in limits.items() if parts[0] is not None}
        return smooth.NonlinearConstraints(
            tuple(given),
            np.array([value() for _, value, _ in given.values()], dtype=float),
            np.array([limit for limit, _, _ in given.values()], dtype=float),
            lambda: sparse.csr_array(np.reshape([slope() for _, _, slope in given.values()], (len(given), len(plan)))),
        )

    def _far_off(self, plan: Vector) -> bool:
        """Tell whether the plan misses some limit by more than a solver would soon put right."""
        excess = np.concatenate([self._constraints(plan).excess, self.feasible.rows.shortfall(plan)])
        return bool((excess > tol.FAR_OFF).any())

    def _most_reliable(self) -> Vector:
        plan = tangent_plan(self.problem, self.feasible.rows, most_reliable=True, rounds=12)
        return smooth.repaired(plan, self.feasible, lambda plan: self._constraints(plan, floor=False), unfinished=True)

    def _conflict_in(self, program: Separable, chords: Certificate) -> Conflict | None:
        def prove(multipliers: Vector) -> tuple[Certificate, float]:
            weights = by_key(program.keys, multipliers)
            goal = {name: weights.pop(f"goal.{name}", 0) for name in ("min_reliability", "max_cost", "max_residual")}
            near = program.without_objective().respond(multipliers)
            proof = with_knots(self.data, {"limits": weights, "goal": goal, **chords}, None, near, program.pace)
            with np.errstate(all="ignore"):
                return proof, self.data.dual_value(self.data.limits, proof, None).item()

        dual = solve_dual(program)
        return find_conflict(program, lambda: dual, replace(self.feasible, rows=program.linear), prove, self.clock)

    def _unreachable(self, best: Vector, hazard_limit: float, final: bool) -> Conflict | None:
        problem, reached = self.problem, wording.metrics_of(self._at(best))["reliability"]
        shown, floor = apart(reached, self.goal.min_reliability or 0)
        metrics, found = {"best_reliability": reached}, f"The best reliability found within the limits is {shown}."
        # Reliability rises with every module's effort, so a plan with all at their most may settle the matter.
        at_most = Process(problem, np.minimum(self.feasible.upper, tol.HUGE))
        if at_most.failure_and_success[0] > (problem.failure_limit or 0):
            capped = [problem.key_of(n, "max") for n in np.flatnonzero(np.isfinite(self.feasible.upper)).tolist()]
            failure = None if problem.mission else failure_proof(problem.profile.chain.at(at_most.hazard))
            conflict: Conflict | None = Conflict([FLOOR, *capped], "", [{"most_effort": failure}])
        else:
            program, alone = chord_program(problem, self.feasible.rows, hazard_limit, self.clock)
            conflict = self._conflict_in(program, {"alone": alone})
        if conflict is not None:
            others = listed(key for key in conflict.keys if key != FLOOR)
            message = f"{FLOOR} is {floor}, which is out of reach within {others}. {found} Relax one of them."
            return replace(conflict, reason=message, metrics=metrics)
        return Conflict([FLOOR], f"{FLOOR} is {floor}. {found}", metrics=metrics) if final else None


PLANNER = ReleasePlanner
