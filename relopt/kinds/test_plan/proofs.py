"""That no plan is cheaper, and that no plan exists: both by duality over cuts."""

import math
from dataclasses import replace

import numpy as np

from relopt.algorithms.conflicts import Conflict, by_key, linear_conflict, with_room
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows, dual_bound, minimise, reduced_costs
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.words import at_least_past, listed
from relopt.kinds.findings import Bound
from relopt.kinds.test_plan.cuts import Cuts
from relopt.kinds.test_plan.risk import Risks
from relopt.verify.checker import Certificate

MAX_BOUND_ROUNDS = 12
MAX_CONFLICT_ROUNDS = 300


class LazyCuts(Cuts):
    """For branch and bound, which asks for a cut only when it has a plan in whole numbers."""

    def __init__(self, risks: Risks) -> None:
        super().__init__(risks.problem)
        self._risks = risks
        self.add_step_0()
        self.add_balanced()

    def add_broken_by(self, plan: Vector) -> bool:
        known, short = len(self.owners), self._risks.poisson_shortfalls(plan)
        for app, worst in self._risks.each(plan):
            if worst.bound + self._risks.credit(app, plan) < app.exposure or app in short:
                self.add(app, app.x_of(worst.system))
        return len(self.owners) > known


def cost_bound(risks: Risks, feasible: FeasibleSet, plan: Vector, attempt: Attempt, clock: Clock) -> Bound | None:
    """Return a lower bound on the cost, from cuts near a plan that is safe and within the limits."""
    problem = risks.problem
    cuts, cost, spent = Cuts(problem), problem.cost.array, float(problem.cost.array @ plan)
    cuts.add_balanced()
    cuts.add_suggestions(attempt)
    # A better plan spends no more on one module than this plan, rounded up, does on all.
    upper = np.minimum(feasible.upper, np.maximum(float(cost @ np.ceil(plan)) / cost, feasible.lower))

    def relaxation() -> tuple[float, Vector, Vector] | None:
        """Return the bound from the cuts so far, its multipliers, and the plan that costs only that."""
        rows = Rows.stacked([feasible.rows, cuts.rows()])
        found = minimise(cost, rows, feasible.lower, feasible.upper, feasible.typical)
        if (point := found.point) is None:
            return None
        if dual_bound(cost, rows, feasible.lower, upper, found.multipliers) < float(cost @ point) * (
            1 - tol.DUAL_SOLVED
        ):
            # In units of cost, the multipliers are as accurate for a cheap module as for a dear one.
            again = minimise(cost, rows, feasible.lower, feasible.upper, spent / cost)
            found = found if again.point is None else again
        return dual_bound(cost, rows, feasible.lower, upper, found.multipliers), found.multipliers, feasible.clip(point)

    # The solver's suggestions usually close the gap at once. If not, a few cuts of relopt's own may.
    value, multipliers = float(cost @ feasible.lower), np.zeros(0)
    # relopt's own cuts are for binomial acceptance, and add little to a large Poisson plan's.
    is_small = len(plan) <= (50 if problem.applications[0].poisson else 300)
    for round_number in range(MAX_BOUND_ROUNDS if is_small else 2):
        if (found := relaxation()) is None:
            break
        value, multipliers = found[:2] if found[0] >= value else (value, multipliers)
        if value >= spent * (1 - tol.BOUND_MET):
            break
        if round_number and (clock.expired or risks.cover(found[2]) >= 1 - tol.FINEST_GAP):
            break
        if not round_number:
            cuts.add_step_0()
        for app, worst in risks.each(plan + (found[2] - plan) * (0.2 if round_number else 0)):
            cuts.add(app, app.x_of(worst.system))

    rows = Rows.stacked([feasible.rows, cuts.rows()])
    multipliers = np.pad(multipliers, (0, len(rows) - len(multipliers)))
    (side, own), reduced = np.split(multipliers, [len(feasible.rows)]), reduced_costs(cost, rows, multipliers)
    side = np.where(side * feasible.rows.magnitude(plan) > tol.DUAL_SOLVED * spent, side, 0)
    prices = feasible.prices(side, feasible.binding_only(reduced, cost, plan))
    reason = "anything cheaper would break a limit, or too often pass a bad system that the certificate lists"
    proof = _proof(feasible, cuts, multipliers)
    return Bound(value, [proof], prices | cuts.prices(own, plan), reason, by_key(rows.keys, multipliers))


def find_conflict(risks: Risks, feasible: FeasibleSet, attempt: Attempt | None, clock: Clock) -> Conflict | None:
    """Look for a conflict by cutting planes toward the safest plan within the limits, until one is safe or none is."""
    problem = risks.problem
    if contradiction := linear_conflict(feasible):
        return contradiction
    spends = (feasible.rows.matrix < 0).sum(axis=0) > 0
    if not (limited := np.isfinite(feasible.upper) | spends).any():
        return None
    # A module that only gains from more tests gets all it may.
    most = np.where(np.isfinite(feasible.upper), feasible.upper, tol.AMPLE * feasible.typical)
    lower = np.where(spends, feasible.lower, most)
    cuts, best = Cuts(problem, may_fail=limited), None
    for app in problem.applications:
        cuts.add(app, app.price)
    if attempt is not None:
        cuts.add_step_0()
        cuts.add_suggestions(attempt)

    previous = np.zeros(0)
    for round_number in range(MAX_CONFLICT_ROUNDS):
        rows = Rows.stacked([feasible.rows, cuts.rows()])
        elastic = np.array([0.0] * len(feasible.rows) + [app.exposure for app in cuts.owners])
        plan, multipliers = feasible.least_excess(rows, elastic, np.where(limited, lower, feasible.lower), -1)
        if plan is None:
            break
        plan, share, multipliers = (
            np.maximum(feasible.clip(plan), lower),
            -math.inf,
            with_room(feasible, rows, multipliers),
        )
        if keys := feasible.keys_in_conflict(rows, multipliers):
            excess = feasible.excess(rows, multipliers)
            share = max(0.0, 1 - excess / float(multipliers @ elastic))
            worded = _conflict(cuts, multipliers[len(feasible.rows) :], keys, share)
            best = replace(worded, excess=excess, weights=by_key(rows.keys, multipliers)), multipliers
        patience = MAX_CONFLICT_ROUNDS if attempt is not None and best is None else 20 if best else 3
        if clock.expired or round_number >= patience or risks.cover(plan) >= (share - tol.REPAIRABLE if best else 1):
            break
        # The same plan again would only bring the same cuts.
        if np.array_equal(plan, previous):
            break
        previous = plan
        for app, worst in risks.each(plan):
            cuts.add(app, app.x_of(worst.system))
    return None if best is None else replace(best[0], proofs=[_proof(feasible, cuts, best[1])])


def _proof(feasible: FeasibleSet, cuts: Cuts, multipliers: Vector) -> Certificate:
    side, own = np.split(multipliers, [len(feasible.rows)])
    return {"limits": by_key(feasible.rows.keys, side), **cuts.proof(own)}


def _conflict(cuts: Cuts, multipliers: Vector, keys: list[str], share: float) -> Conflict:
    """Put a conflict into words. `share` bounds the part of the required exposure that any plan reaches."""
    applications = list(dict.fromkeys(cuts.owners[cut] for cut in np.flatnonzero(multipliers)))
    goals = list(dict.fromkeys(key for app in applications for key in (app.reliability_key, app.risk_key)))
    untested = dict.fromkeys(part for app in applications for part in app.index[app.untestable].tolist())
    # A module that has no max can be untestable only for the producer's sake, or for being too rare for the chord.
    limits = [cuts.problem.key_of(part, "max") for part in untested if cuts.problem.stated_max.array[part] < math.inf]
    if cuts.problem.hidden_failure:
        limits.append("goal.max_interface_failure")
    limits += [key for key in keys if key not in goals]
    best = min(app.least_acceptance(app.exposure * share) for app in applications)
    limits = list(dict.fromkeys(limits))
    reason = f"{listed(goals)} cannot be met{f' within {listed(limits)}' * bool(limits)}."
    if len(applications) == 1:
        lowest, wanted = at_least_past(best, applications[0].risk)
        measure = "Poisson risk" if applications[0].poisson else "risk"
        lowest = lowest if best >= 1 else f"at least {lowest}"
        if not cuts.cautious:
            reason += f" The {measure} of any such plan is {lowest}, against the {wanted} asked for."
    binomial = (
        ', or try acceptance = "binomial", which asks a little less' if applications[0].poisson and share > 0.5 else ""
    )
    return Conflict([*limits, *goals], f"{reason} Relax one of them{binomial}.", metrics={"least_risk": best})
