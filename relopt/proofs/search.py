"""The searches of every proof method: for the cheapest plan, for a bound on the cost, and for a conflict.

Each is the cut loop with another master. A linear solver only proposes multipliers, and the checker decides.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relopt.algorithms.conflicts import Conflict, by_key, linear_conflict, with_room
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import LinearSolution, Rows, dual_bound, minimise, reduced_costs
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.proofs.cuts import Cuts, Round, cut_loop
from relopt.proofs.method import ProofMethod
from relopt.verify.checker import Certificate

MAX_ROUNDS, MAX_CONFLICT_ROUNDS = 500, 300
ROUNDS_TO_STALL = 25
ROUNDS_TO_SHARPEN = 20  # the figure that comes with a conflict
TOWARD_MASTER = 0.2  # from a safe plan: cuts at the master's own plan would zigzag


@dataclass(frozen=True)
class Bound:
    """Multipliers that bound the objective. The `estimate` guides searches; only the checker's figure is reported."""

    estimate: float
    proofs: Sequence[Certificate]
    prices: Mapping[str, float]
    reason: str
    weights: Mapping[str, float] = field(default_factory=dict)  # the multipliers' sums, by key
    priced: bool = False  # a plan in fractions is known to meet it, so its prices are that plan's


def cheapest(method: ProofMethod[Any], feasible: FeasibleSet, whole: bool = False, margin: float = 0) -> Vector | None:
    """Return the cheapest plan that keeps a method's first cuts, which is the best plan if those are all."""
    margin += (tol.RISK_MARGIN + method.rounding_loss) if whole else 0
    master, seconds = method.cuts(feasible).master(feasible, margin), min(method.clock.remaining, 60) if whole else 60
    found = _least_cost(method.cost, master, master.typical, whole=whole and master.whole, seconds=seconds)
    return None if found.point is None else feasible.clip(found.point[: len(method.cost)])


def cheapest_within(
    method: ProofMethod[Any], cuts: Cuts, feasible: FeasibleSet, roughly: bool = False, whole: bool = False
) -> Vector | None:
    """Return the cheapest plan that no worst case cuts off, in `whole` numbers if asked, or None if none is left.

    It is the latest if time is up, or, if it is wanted only `roughly`, once the cost has all but stopped rising.
    """
    plans: list[Vector | None] = []
    costs = [-np.inf] * ROUNDS_TO_STALL

    def solve(master: FeasibleSet) -> LinearSolution:
        plans.append(None)
        seconds = np.clip(method.clock.remaining, 1, 60)
        return _least_cost(method.cost, master, master.typical, whole=whole and master.whole, seconds=seconds)

    for latest in cut_loop(cuts, feasible, solve, method.clock, MAX_ROUNDS, tol.SOLVER_SLACK * whole):
        plans[-1] = latest.plan
        costs.append(float(method.cost @ latest.plan))
        if roughly and costs[-1] < costs[-ROUNDS_TO_STALL] * (1 + tol.FAR_OFF):
            break
    return plans[-1]


def cost_bound(method: ProofMethod[Any], feasible: FeasibleSet, plan: Vector, attempt: Attempt) -> Bound:
    """Return a lower bound on the cost, from cuts near a plan that is safe and within the limits."""
    cuts, cost, spent = method.cuts(feasible, attempt), method.cost, float(method.cost @ plan)
    # A better plan spends no more on one part than this plan, rounded up, does on all.
    upper = np.minimum(feasible.upper, np.maximum(float(cost @ np.ceil(plan)) / cost, feasible.lower))

    def value_of(multipliers: Vector) -> float:
        return dual_bound(cost, Rows.stacked([feasible.rows, cuts.rows()]), feasible.lower, upper, multipliers)

    def solve(master: FeasibleSet) -> LinearSolution:
        found = _least_cost(cost, master, master.typical)
        if found.point is None or value_of(found.multipliers) >= cost @ found.point[: len(cost)] * (
            1 - tol.DUAL_SOLVED
        ):
            return found
        # In units of cost, the multipliers are as accurate for a cheap part as for a dear one.
        again = _least_cost(cost, master, np.append(spent / cost, master.typical[len(cost) :]))
        return found if again.point is None else replace(again, point=found.point)

    def separate_at(latest: Round) -> Vector:
        if latest.number:
            return plan + TOWARD_MASTER * (latest.plan - plan)
        cuts.add_single_faults()
        return plan

    # The solver's suggestions usually close the gap at once. If not, a few cuts of relopt's own may.
    value, multipliers = float(cost @ feasible.lower), np.zeros(0)
    for latest in cut_loop(cuts, feasible, solve, method.clock, method.bound_rounds, separate_at=separate_at):
        if (found := value_of(latest.multipliers)) >= value:
            value, multipliers = found, latest.multipliers
        if value >= spent * (1 - tol.BOUND_MET) or (latest.number and method.holds(latest.plan, -tol.FINEST_GAP)):
            break

    rows = Rows.stacked([feasible.rows, cuts.rows()])
    multipliers = np.pad(multipliers, (0, len(rows) - len(multipliers)))
    (side, own), reduced = np.split(multipliers, [len(feasible.rows)]), reduced_costs(cost, rows, multipliers)
    side = np.where(
        side * feasible.rows.magnitude(np.maximum(plan, feasible.typical)) > tol.DUAL_SOLVED * spent, side, 0
    )
    prices = feasible.prices(side, feasible.binding_only(reduced, cost, plan)) | cuts.prices(own, plan)
    reason = method.why_no_cheaper if own.any() else "its limits alone cost that much"
    return Bound(value, _proofs(feasible, cuts, multipliers), prices, reason, by_key(rows.keys, multipliers))


def find_conflict(method: ProofMethod[Any], feasible: FeasibleSet, attempt: Attempt | None) -> Conflict | None:
    """Look for a conflict of the limits with the risks, or after a failed attempt with the proof's margin."""
    if contradiction := linear_conflict(feasible):
        return contradiction
    if (start := method.cuts_for_conflict(feasible, attempt)) is None:
        return None
    if (found := _conflict_by_cuts(method, feasible, *start, attempt)) or attempt is None:
        return found
    if cuts := method.cuts_for_margin(feasible):
        found = _conflict_by_cuts(method, feasible, cuts, feasible.lower, attempt)
    return found and replace(found, reason=f"{found.reason} {method.caution}", proofs=[])


def _conflict_by_cuts(
    method: ProofMethod[Any], feasible: FeasibleSet, cuts: Cuts, floor: Vector, attempt: Attempt | None
) -> Conflict | None:
    """Cut toward the safest plan within the limits and above the `floor`, until one is safe or none is."""
    side, best, share = len(feasible.rows), None, 1.0

    def solve(master: FeasibleSet) -> LinearSolution:
        elastic, lower = np.pad(np.abs(cuts.needed), (side, 0)), np.append(floor, master.lower[len(floor) :])
        return LinearSolution(*master.least_excess(master.rows, elastic, lower, -1))

    for latest in cut_loop(cuts, feasible, solve, method.clock, MAX_CONFLICT_ROUNDS):
        rows = Rows.stacked([feasible.rows, cuts.rows()])
        multipliers = with_room(feasible, rows, latest.multipliers)
        if keys := feasible.keys_in_conflict(rows, multipliers):
            excess, own = feasible.excess(rows, multipliers), multipliers[side:]
            share = max(0.0, 1 - excess / max(float(own @ np.abs(cuts.needed)), tol.TINY))
            owners = list(dict.fromkeys(cuts.owners[row] for row in np.flatnonzero(own)))
            named = (key for each in owners for key in (each.reliability_key, *{each.risk_key}.intersection(keys)))
            goals = list(dict.fromkeys(named))
            limits = [key for each in owners for key in method.limits_behind(each, feasible)] + keys
            worded = method.conflict(owners, goals, [key for key in dict.fromkeys(limits) if key not in goals], share)
            best = replace(worded, excess=excess, weights=by_key(rows.keys, multipliers)), multipliers
            if not worded.metrics:
                break
        patience = ROUNDS_TO_SHARPEN if best else method.quick_rounds if attempt is None else MAX_CONFLICT_ROUNDS
        if latest.number >= patience or method.clock.expired:
            break
        if method.holds(latest.plan, share - 1 - tol.REPAIRABLE if best else 0):
            break
    return None if best is None else replace(best[0], proofs=_proofs(feasible, cuts, best[1]))


def _least_cost(cost: Vector, master: FeasibleSet, scale: Vector, **options: Any) -> LinearSolution:
    padded = np.pad(cost, (0, len(scale) - len(cost)))
    return minimise(padded, master.rows, master.lower, master.upper, scale, **options)


def _proofs(feasible: FeasibleSet, cuts: Cuts, multipliers: Vector) -> list[Certificate]:
    side, own = np.split(multipliers, [len(feasible.rows)])
    systems = cuts.proof(np.pad(own, (0, len(cuts.needed) - len(own))))  # later rows have no multiplier
    return [] if systems is None else [{"limits": by_key(feasible.rows.keys, side), **systems}]
