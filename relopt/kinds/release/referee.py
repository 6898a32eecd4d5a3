"""The referee of release plans."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.words import apart, listed
from relopt.kinds.common import smooth
from relopt.kinds.common.linear import Rows
from relopt.kinds.common.referee import Assessment, Attempt, Bound, Referee
from relopt.kinds.common.region import Conflict
from relopt.kinds.common.separable import solve_dual
from relopt.kinds.common.separable_conflict import find_conflict
from relopt.kinds.release import assessment
from relopt.kinds.release.linearised import FLOOR, chord_program, limits_only, tangent_plan
from relopt.kinds.release.problem import ReleaseProblem
from relopt.kinds.release.process import Outcome
from relopt.reliability import Vector


class ReleaseReferee(Referee):
    objective_tolerance = 1e-4

    def __init__(self, problem: ReleaseProblem, clock: Clock) -> None:
        super().__init__(problem, clock)
        self.problem, self.goal = problem, problem.goal
        self.maximise = self.goal.optimize == "reliability"
        self._latest = Outcome(problem, self.region.lower)

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        if not self.problem.uses_reliability:
            return [
                (
                    "operational",
                    "Ukimoto's model, from several starts" if self.goal.optimize == "lifecycle-cost" else "",
                )
            ]
        return [("operational", "a service over a mission" if self.problem.mission else "a single run")]

    def solve_analytic(self) -> Attempt:
        raise InputError(f"{self.problem.source}: a release has no closed form. Leave out --solver analytic.")

    def objective(self, plan: Vector) -> float:
        if self.maximise:
            return assessment.metrics_of(self._at(plan))["reliability"]
        field = self._at(plan).field_cost.sum() if self.goal.optimize == "lifecycle-cost" else 0
        return float(self._at(plan).cost.sum() + field)

    def refute(self, attempt: Attempt | None) -> Conflict | None:
        problem = self.problem
        program = limits_only(problem, problem.curves.residual(self.region.lower))
        if attempt is None and (conflict := find_conflict(program, solve_dual(program), self.region, self.clock)):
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

    def repair(self, plan: Vector, added: Rows, *, unfinished: bool) -> Vector:
        plan = smooth.repaired(plan, self.region, added, self._curved, unfinished=unfinished)
        # To a model of the unreliability, all plans with next to no reliability look alike.
        if (
            self.maximise
            and (reliability := self.objective(plan)) < 1e-6
            and not self.violations(other := self._most_reliable())
        ):
            return other if self.objective(other) > reliability and (added.shortfall(other) <= 1e-7).all() else plan
        return plan

    def refined(self, plan: Vector) -> ReleaseProblem | None:
        problem = self.problem
        if not (problem.mission and problem.uses_reliability):
            return None
        steps = problem.mission.steps_for(self._at(plan).hazard, problem.steps)
        if steps == problem.steps:
            return None
        self.problem = copy.copy(problem)
        self.problem.steps = steps
        vars(self.problem).pop("failures", None)
        return self.problem

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        return None

    def local_prices(self, plan: Vector) -> Mapping[str, float] | None:
        outcome = self._at(plan)
        gradient = outcome.failure_per_fault * outcome.residual_slope if self.maximise else outcome.cost_slope
        gradient = gradient + (outcome.field_cost_slope if self.goal.optimize == "lifecycle-cost" else 0)
        size = outcome.failure_and_success[0] if self.maximise else self.objective(plan)
        if (local := smooth.stationary(plan, size, gradient, self.region, self._curved(plan))) is None:
            return None
        # The floor and a maximised reliability were both handled as unreliabilities.
        return {key: -price if (key == FLOOR) != self.maximise else price for key, price in local.prices.items()}

    def violations(self, plan: Vector) -> list[str]:
        return assessment.violations(self._at(plan))

    def assess(self, plan: Vector, prices: Mapping[str, float] | None) -> Assessment:
        return assessment.assess(self._at(plan), prices)

    def _at(self, plan: Vector) -> Outcome:
        if not np.array_equal(plan := np.maximum(plan, 0), self._latest.plan):
            self._latest = Outcome(self.problem, plan)
        return self._latest

    def _curved(self, plan: Vector, floor: bool = True) -> smooth.Curved:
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
        return smooth.Curved(
            tuple(given),
            np.array([value() for _, value, _ in given.values()], dtype=float),
            np.array([limit for limit, _, _ in given.values()], dtype=float),
            lambda: sparse.csr_array(np.reshape([slope() for _, _, slope in given.values()], (len(given), len(plan)))),
        )

    def _far_off(self, plan: Vector) -> bool:
        """Whether the plan misses some limit by more than a solver would soon put right."""
        return bool((np.concatenate([self._curved(plan).excess, self.region.rows.shortfall(plan)]) > 1e-3).any())

    def _most_reliable(self) -> Vector:
        plan, nothing = tangent_plan(self.problem, most_reliable=True, rounds=12), Rows.none(len(self.region.names))
        return smooth.repaired(
            plan, self.region, nothing, lambda plan: self._curved(plan, floor=False), unfinished=True
        )

    def _unreachable(self, best: Vector, hazard_limit: float, final: bool) -> Conflict | None:
        reached = assessment.metrics_of(self._at(best))["reliability"]
        shown, floor = apart(reached, self.goal.min_reliability or 0)
        metrics, found = {"best_reliability": reached}, f"The best reliability found within the limits is {shown}."
        # Reliability rises with every module's effort, so a plan with all at their most settles the matter.
        at_most = Outcome(self.problem, np.minimum(self.region.upper, 1e200)).failure_and_success[0]
        if at_most > (self.problem.failure_limit or 0):
            capped = np.flatnonzero(np.isfinite(self.region.upper)).tolist()
            conflict: Conflict | None = Conflict(
                [FLOOR, *(self.problem.key_of(module, "max") for module in capped)], ""
            )
        else:
            program = chord_program(self.problem, hazard_limit, self.clock)
            conflict = find_conflict(program, solve_dual(program), self.region, self.clock)
        if conflict is not None:
            others = listed(key for key in conflict.keys if key != FLOOR)
            message = f"No plan exists: {FLOOR} is {floor}, which is out of reach within {others}."
            return replace(conflict, message=f"{message} {found} Relax one of them.", metrics=metrics)
        message = f"No plan was found: {FLOOR} is {floor}. {found} That is too close to prove that no plan exists."
        return Conflict([], message, metrics, status="error") if final else None


REFEREE = ReleaseReferee
