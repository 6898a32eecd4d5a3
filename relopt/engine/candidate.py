"""From a solver's attempt to a plan that has been repaired, rounded, judged and bounded."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from relopt.core.clock import Clock
from relopt.core.result import Status
from relopt.kinds.common.linear import Rows
from relopt.kinds.common.referee import OPTIMALITY_GAP, Attempt, Bound, Referee, Stop
from relopt.reliability import Vector

if TYPE_CHECKING:
    from relopt.engine.model_check import ModelCheck


@dataclass
class Candidate:
    attempt: Attempt
    plan: Vector | None = None  # as reported
    unrounded: Vector | None = None
    point: Vector | None = None  # all the model's variables at `plan`
    objective: float = math.nan
    own_objective: bool = False  # the model's objective is not the problem's
    broken: list[str] = field(default_factory=list)  # constraints of the model
    verified: bool = False
    bound: Bound | None = None
    meets_bound: bool = False
    relaxation_met_bound: bool = False
    status: Status = "error"
    evidence: list[str] = field(default_factory=list)


def judge(referee: Referee, attempt: Attempt, model: "ModelCheck | None" = None) -> Candidate:
    candidate = Candidate(attempt)
    if attempt.plan is not None:
        _settle(candidate, attempt.plan, referee, model)
        apply_bound(candidate, referee, attempt)
    if not attempt.first_order and candidate.plan is not None:
        attempt.first_order = candidate.verified and referee.local_prices(candidate.plan) is not None
    candidate.status = status_of(candidate)
    return candidate


def _settle(candidate: Candidate, found: Vector, referee: Referee, model: "ModelCheck | None") -> None:
    stop = candidate.attempt.stop
    added = model.linear_limits() if model else Rows.none(len(found))
    referee.take_hints(candidate.attempt)
    unrounded = candidate.unrounded = referee.repair(found, added, unfinished=stop is Stop.LIMIT)
    plan = candidate.plan = referee.rounded(unrounded, added)
    if (
        referee.region.problem.whole_numbers
        and stop is Stop.CONVERGED
        and model
        and not model.program.integer.any()
        and not model.has_own_objective(referee)
    ):
        plan = candidate.plan = referee.improved(plan, unrounded, added)
    candidate.objective = referee.objective(plan)
    if model:
        candidate.point, candidate.broken = model.place(plan, Clock(10))
        trusted = stop is Stop.CONVERGED or not model.objective_uses_requirement
        candidate.own_objective = trusted and model.has_own_objective(referee)
        if candidate.own_objective:
            candidate.objective = model.objective(candidate.point)
    candidate.verified = not candidate.broken and not referee.violations(plan)


def apply_bound(candidate: Candidate, referee: Referee, attempt: Attempt) -> None:
    """Bound the objective with the help of an attempt's multipliers and cuts."""
    if not candidate.verified or candidate.own_objective or candidate.unrounded is None:
        return
    if (bound := referee.bound(candidate.unrounded, attempt)) is None:
        return
    gap = relative_gap(referee.objective(candidate.unrounded), bound.value, referee.maximise)
    # A plan that beats the bound meets the true requirement but not the model's stricter one.
    if gap >= -OPTIMALITY_GAP:
        candidate.bound, candidate.meets_bound = bound, gap <= OPTIMALITY_GAP


def relative_gap(objective: float, bound: float, maximise: bool) -> float:
    excess = bound - objective if maximise else objective - bound
    return excess / max(abs(objective), abs(bound)) if excess else 0.0


def status_of(candidate: Candidate) -> Status:
    attempt = candidate.attempt
    if attempt.stop is Stop.LIMIT:
        return "limit"
    if candidate.meets_bound and candidate.bound is not None and candidate.bound.conclusive:
        return "optimal"
    if attempt.stop is Stop.CONVERGED and attempt.first_order and candidate.plan is not None:
        return "optimal" if attempt.exhaustive else "locally-optimal"
    if attempt.stop is Stop.INFEASIBLE and attempt.exhaustive:
        return "infeasible"
    return "feasible" if candidate.verified else "error"
