"""From a solver's nearly safe plan to one that is safe, within its limits and, if asked, in whole numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import LinearSolution, closest_point
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.proofs.cuts import cut_loop
from relopt.proofs.method import ProofMethod

MAX_ROUNDS = 200
SECONDS_TO_ROUND = 10.0
# Repair and rounding may go on this long after the time limit, since a plan is of no use without them.
GRACE_SECONDS = 2.0


@dataclass(frozen=True)
class Repair:
    """The terms on which a solver's plan is repaired."""

    feasible: FeasibleSet  # with what the model adds
    unfinished: bool = False  # the run was stopped, so its plan may be moved any distance
    room: float = 1  # a multiple of the kind's usual margin


def repaired(method: ProofMethod[Any], plan: Vector, terms: Repair) -> Vector:
    """Return the plan without a solver's small overshoot, or as it was if it cannot be repaired."""
    feasible, margin = terms.feasible, terms.room * tol.RISK_MARGIN + method.rounding_loss
    clipped, typical, cost = feasible.clip(plan), feasible.typical, method.cost
    snapped = [feasible.snapped(clipped, tol.ON_BOUND * size) for size in (typical, np.clip(clipped, 1, typical))]
    is_outside = (np.abs(clipped - plan) > tol.REPAIRABLE * typical).any()
    if not terms.unfinished and (is_outside or (feasible.rows.shortfall(snapped[0]) > tol.REPAIRABLE).any()):
        return plan
    as_safe = min(1 - tol.SOLVER_SLACK, method.cover(clipped, 1 - tol.SOLVER_SLACK) * (1 - tol.ON_BOUND))
    start = method.trimmed(
        next((each for each in snapped if method.cover(each, as_safe) >= as_safe), clipped), feasible
    )
    cover, may_move_far = method.cover(start, as_safe), terms.unfinished or method.has_loose_bound(start)
    miss = max(1 - cover, method.producer_ratio(start) - 1)
    if not (candidates := method.raised(start, cover, feasible, 2 * margin)) or miss > (
        np.inf if may_move_far else tol.REPAIRABLE
    ):
        return plan
    if -miss >= margin and feasible.allows(start):
        return start
    best = next((each for each in candidates if feasible.allows(each) and method.holds(each, margin)), None)
    if best is not None and (may_move_far or cost @ best <= cost @ start * (1 + tol.SOLVER_SLACK + 2 * margin)):
        return best
    # Where the limits leave next to no room, a thinner margin has to do.
    thinner = [(candidates[0], margin), (start, margin / 50), (start, margin / 1000)]
    for anchor, each in thinner if best is None else [(start, margin)]:
        if (found := _nearest(method, anchor, feasible, each, max(tol.SOLVER_SLACK, min(miss, 1)))) is not None:
            return found if best is None or cost @ found < cost @ best else best
    return start if best is None else best


def rounded(method: ProofMethod[Any], plan: Vector, terms: Repair, seconds_to_thin: float = 0) -> Vector:
    """Return a repaired plan in whole numbers. For `seconds_to_thin`, single tests are dropped while it stays safe."""
    # At first a whole plan gets no margin to spare, since it seldom lands on the limit.
    feasible, margin = terms.feasible, (terms.room - 1) * tol.RISK_MARGIN + method.rounding_loss
    preferred = method.rounding_limits(plan)
    for limits in [feasible.within(preferred), feasible] if len(preferred) else [feasible]:
        if (whole := _in_whole_numbers(method, plan, limits, margin)) is not None:
            break
    whole, clock = np.ceil(plan) if whole is None else whole, method.clock.within(seconds_to_thin)
    # First where rounding up added the most cost.
    for part in np.argsort(method.cost * (plan - whole)) if seconds_to_thin else ():
        while not clock.expired and _keeps(method, fewer := whole - (np.arange(len(plan)) == part), feasible, margin):
            whole = fewer
    return whole


def _in_whole_numbers(method: ProofMethod[Any], plan: Vector, feasible: FeasibleSet, margin: float) -> Vector | None:
    # 100.0000001 is a solver's way of writing 100.
    for whole in (np.ceil(plan - np.minimum(tol.SOLVER_SLACK + tol.ON_BOUND * plan, 0.01)) + 0.0, np.ceil(plan)):
        if _keeps(method, whole, feasible, margin):
            return whole
    if feasible.allows(whole) and method.holds(whole, margin):
        return whole
    is_near = (feasible.rows.shortfall(plan) <= tol.SOLVER_SLACK).all() and np.array_equal(feasible.clip(plan), plan)
    if not (is_near and method.holds(plan, -tol.SOLVER_SLACK)):
        return None
    # Whole plans that miss a cut by less than HiGHS can see would come back for ever, so the second try asks more.
    tries = (_nearest(method, whole, feasible, margin, None, extra) for extra in (0, tol.SOLVER_SLACK))
    return next((each for each in tries if each is not None), None)


def _keeps(method: ProofMethod[Any], plan: Vector, feasible: FeasibleSet, margin: float) -> bool:
    return feasible.allows(plan) and method.holds(plan, margin, as_modelled=True)


def _nearest(
    method: ProofMethod[Any], anchor: Vector, feasible: FeasibleSet, margin: float, step: float | None, extra: float = 0
) -> Vector | None:
    """Find the closest safe plan, by moves of about a share `step` of each amount, or with None in whole numbers."""
    cuts, clock = method.cuts_to_keep(feasible), Clock(min(method.clock.remaining, 60) + GRACE_SECONDS)
    cuts.add_single_faults()
    inset = feasible.inset_rows(anchor, 0 if step is None else tol.CLOSE_CALL * min(margin / tol.RISK_MARGIN, 1))
    origin = cuts.completed(anchor)
    cost = np.pad(method.cost, (0, len(origin) - len(anchor)))

    def solve(master: FeasibleSet) -> LinearSolution:
        size, whole = (None, master.whole) if step is None else (step * master.typical, False)
        seconds = np.clip(clock.remaining, 0.1, SECONDS_TO_ROUND)
        point = closest_point(origin, cost, master.rows, master.lower, master.upper, size, whole, seconds)
        return LinearSolution(point, np.zeros(0))

    for latest in cut_loop(cuts, replace(feasible, rows=inset), solve, clock, MAX_ROUNDS, 2 * margin + extra):
        if method.clock.interrupted:
            clock.limit = min(clock.limit, clock.elapsed + GRACE_SECONDS)
        if method.holds(latest.plan, margin, as_modelled=step is None):
            return latest.plan if feasible.allows(latest.plan) else None
    return None
