"""From a solver's point to a verdict. Each step returns a new value, and none changes an earlier one.

solver's point -> repaired plan -> certificate -> verdict
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from relopt.algorithms.conflicts import Conflict
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.engine.candidate import Candidate, Known
from relopt.engine.certificates import data_of, record_of_plan_limits
from relopt.engine.conflicts import as_shown
from relopt.kinds.planner import Planner
from relopt.proofs.repair import Repair
from relopt.proofs.search import Bound
from relopt.verify.checker import Certificate, check
from relopt.verify.conflict_claims import Refutation
from relopt.verify.data import model_data

if TYPE_CHECKING:
    from relopt.engine.model_checks.model_check import ModelCheck


def judge(
    planner: Planner[Any], attempt: Attempt, model: "ModelCheck | None", bound: Bound | None, room: float
) -> Candidate:
    """Repair a solver's plan, certify it, and have it checked. `bound` is one that is known, as from a relaxation."""
    candidate = Candidate(planner=planner, attempt=attempt, model=model, bound=bound)
    return candidate if attempt.plan is None else placed(checked(bounded(repaired(candidate, attempt.plan, room))))


def repaired(candidate: Candidate, found: Vector, room: float) -> Candidate:
    planner, attempt, model = candidate.planner, candidate.attempt, candidate.model
    feasible, thin = planner.feasible, False
    if model is not None and attempt.point is not None:
        # What a solver has chosen among discrete values stays, unless the kind does its own rounding.
        chosen = (
            model.program.discrete[: len(found)]
            & (model.program.in_domains(attempt.point) == attempt.point)[: len(found)]
        )
        chosen &= ~(model.limits.whole & planner.problem.feasible_set.whole)
        # 120.0000001, at the end of a range of values, must not be rounded up to 121.
        nearly_whole = feasible.whole & np.isclose(found, np.round(found), rtol=tol.ON_BOUND, atol=tol.SOLVER_SLACK)
        held = np.where(nearly_whole, np.round(found), found)
        feasible = feasible.within(model.limits.at(attempt.point)).pinned(chosen, held)
        thin = (
            model.runner.integer_plan
            and attempt.stop is Stop.CONVERGED
            and bool((found % 1).any())
            and model.has_the_problems_objective
        )
    terms = Repair(feasible, attempt.stop is Stop.LIMIT, room)
    unrounded = planner.repaired(found, attempt, terms)
    plan = planner.rounded(unrounded, terms, thin=thin)
    return replace(candidate, plan=plan, unrounded=unrounded, objective=planner.objective(plan))


def bounded(candidate: Candidate, helper: Attempt | None = None) -> Candidate:
    """Add the multipliers for a bound, found with the help of the attempt's own or of a `helper`'s."""
    planner, model, plan = candidate.planner, candidate.model, candidate.unrounded
    if plan is None or (candidate.bound and not helper) or not planner.seems_feasible(plan):
        return candidate
    if model is not None and not model.has_the_problems_objective:
        return candidate
    bound = planner.bound(plan, helper or candidate.attempt)
    if model is not None and candidate.attempt.point is not None and not is_met(bound, planner.objective(plan)):
        narrower = planner.within(model.limits.tangents(np.concatenate([plan, candidate.attempt.point[len(plan) :]])))
        if (
            narrower is not planner
            and narrower.feasible.allows(plan)
            and candidate.plan is not None
            and narrower.feasible.allows(candidate.plan)
        ):
            return replace(candidate, planner=narrower, bound=narrower.bound(plan, helper or candidate.attempt))
    return replace(candidate, bound=bound)


def checked(candidate: Candidate) -> Candidate:
    planner, plan, unrounded = candidate.planner, candidate.plan, candidate.unrounded
    assert plan is not None
    certificate: dict[str, object] = {**record_of_plan_limits(planner)}
    plans = [plan]
    if candidate.bound is not None and candidate.bound.proofs:
        certificate["bounds"] = candidate.bound.proofs
        # For a rounded plan, the claim of optimality is made of the plan before rounding.
        if unrounded is not None and candidate.was_rounded:
            plans.append(unrounded)
            certificate["unrounded"] = unrounded
    certificate |= planner.plan_certificate([np.maximum(each, 0) for each in plans])
    return replace(candidate, certificate=certificate, verdict=check(data_of(planner, certificate), plan, certificate))


def placed(candidate: Candidate) -> Candidate:
    """Put the reported plan into the model, and add what the model's own constraints and objective say of it."""
    planner, attempt, model, plan, unrounded = (
        candidate.planner, candidate.attempt, candidate.model, candidate.plan, candidate.unrounded
    )  # fmt: skip
    assert plan is not None and unrounded is not None and attempt.plan is not None
    if model is None:
        return replace(candidate, as_found=candidate.verified or not candidate.was_rounded)
    if attempt.stop is not Stop.CONVERGED and not candidate.verified:
        return candidate
    placement, program = model.place(plan, attempt, planner.clock), model.program
    value, found = program.objective(placement.point), placement.point if attempt.point is None else attempt.point
    unit = tol.FAR_OFF * program.row_size[0]
    same_value = math.isclose(
        value, candidate.objective, rel_tol=planner.objective_tolerance, abs_tol=planner.objective_tolerance * unit
    )
    own = not model.has_the_problems_objective and not (same_value and (program.sign < 0) == planner.maximise)
    # Rounding is the problem's own doing, so the solver's answer is compared with the plan before it.
    after = np.concatenate([unrounded, found[len(plan) :]]) if candidate.was_rounded else placement.point
    # A master's best plan that the checker passes is the best of all, however its inner problems were searched.
    asks_no_more = not planner.problem.checker_data.bound_condition
    inner_settled = attempt.inner_is_global or (asks_no_more and model.only_restates)
    return replace(
        candidate,
        point=placement.point,
        broken=placement.broken,
        notes=placement.notes,
        objective=value if own else candidate.objective,
        own_objective=own,
        as_found=program.is_as_good(after, found),
        covers_all_plans=attempt.is_global and inner_settled and not planner.caution,
    )


def refuted(found: Known, conflicts: Iterable[Conflict | None], record: Certificate | None = None) -> Known:
    """Add the first conflict that the checker confirms, or failing that the first that was only suspected.

    A conflict is among the limits of a candidate's planner, or else among those of a model's `record`.
    """
    suspected = found.conflict
    for conflict in filter(None, conflicts):
        if record is None and isinstance(found, Candidate):
            certificate = {**record_of_plan_limits(found.planner), "infeasible": conflict.proofs}
            data = data_of(found.planner, certificate)
        else:
            data = model_data(certificate := {**(record or {}), "infeasible": conflict.proofs})
        if conflict.proofs and (verdict := check(data, None, certificate)).infeasible:
            conflict = as_shown(conflict, Refutation(data, certificate))
            return replace(found.without_answer(), conflict=conflict, certificate=certificate, verdict=verdict)
        suspected = suspected or conflict
    return replace(found, conflict=suspected)


def is_met(bound: Bound | None, objective: float) -> bool:
    """Tell whether a bound is met by the search's own estimate, which is enough to trust its shadow prices."""
    return bound is not None and abs(objective - bound.estimate) <= tol.OPTIMALITY_GAP * abs(objective)
