"""That no plan is cheaper, and that no plan exists: both by duality over cuts."""

import math
from dataclasses import replace

import numpy as np

from relopt.core.clock import Clock
from relopt.core.words import apart, listed
from relopt.kinds.common.linear import Rows, dual_bound, minimise, reduced_costs
from relopt.kinds.common.referee import Attempt, Bound
from relopt.kinds.common.region import Conflict, Region
from relopt.kinds.test_plan.cuts import Cuts
from relopt.kinds.test_plan.risk import Risks
from relopt.reliability import Vector

MOST_BOUND_ROUNDS = 12


def cost_bound(risks: Risks, region: Region, plan: Vector, attempt: Attempt, clock: Clock) -> Bound | None:
    """`plan` is safe and within the limits."""
    problem = risks.problem
    cuts, cost = Cuts(problem), problem.cost.array
    cuts.add_balanced()
    cuts.add_suggestions(attempt)
    # An optimal plan spends no more on one module than this plan does on all.
    upper = np.minimum(region.upper, np.maximum(2 * float(cost @ plan) / cost, problem.typical.array))

    def relaxation() -> tuple[Bound, Vector] | None:
        rows = Rows.stacked([region.rows, cuts.rows()])
        found = minimise(cost, rows, region.lower, region.upper, problem.typical.array)
        if (point := found.point) is None:
            return None
        if dual_bound(cost, rows, region.lower, upper, found.multipliers) < float(cost @ point) * (1 - 1e-7):
            # In units of cost, the multipliers are as accurate for a cheap module as for a dear one.
            again = minimise(cost, rows, region.lower, region.upper, float(cost @ plan) / cost)
            found = found if again.point is None else replace(found, multipliers=again.multipliers)
        side, own = np.split(found.multipliers, [len(region.rows)])
        reduced = reduced_costs(cost, rows, found.multipliers)
        on_bound = np.isclose(plan, np.where(reduced > 0, region.lower, region.upper), rtol=1e-6, atol=0)
        side = np.where(side * region.rows.magnitude(plan) > 1e-7 * float(cost @ plan), side, 0)
        prices = region.prices(side, np.where(on_bound & (np.abs(reduced) > 1e-6 * cost), reduced, 0))
        value = max(dual_bound(cost, rows, region.lower, upper, found.multipliers), float(cost @ region.lower))
        exact = not problem.applications[0].poisson
        reason = "rejecting just the unreliable systems that relopt evaluated costs that much"
        bound = Bound(
            value, prices | cuts.prices(own, plan), reason if exact else f"under Poisson acceptance {reason}", exact
        )
        return bound, region.clip(point)

    # The solver's suggestions usually close the gap at once. If not, a few cuts of relopt's own may.
    best: Bound | None = None
    for round_number in range(MOST_BOUND_ROUNDS if len(plan) <= 300 else 2):
        if (found := relaxation()) is None:
            break
        best = found[0] if best is None or found[0].value > best.value else best
        if best.value >= float(cost @ plan) * (1 - 1e-6) or (round_number and risks.cover(found[1]) >= 1 - 1e-8):
            break
        if round_number and clock.expired:
            break
        if not round_number:
            cuts.add_step_0()
        for app, worst in risks.each(plan + (found[1] - plan) * (0.2 if round_number else 0)):
            cuts.add(app, app.x_of(worst.system))
    return best


def find_conflict(risks: Risks, region: Region, attempt: Attempt | None, clock: Clock) -> Conflict | None:
    """Cutting planes toward the safest plan within the limits, until one is safe or none can be."""
    problem = risks.problem
    if contradiction := region.conflict():
        return contradiction
    limited = np.isfinite(region.upper) | ((region.rows.matrix < 0).sum(axis=0) > 0)
    if not limited.any():
        return None
    # A module that only gains from more tests gets all it may.
    most = np.where(np.isfinite(region.upper), region.upper, 1e9 * problem.typical.array)
    lower = np.where((region.rows.matrix < 0).sum(axis=0) > 0, region.lower, most)
    cuts, conflict = Cuts(problem, may_fail=limited), None
    for app in problem.applications:
        cuts.add(app, app.price)
    if attempt is not None:
        cuts.add_step_0()
        cuts.add_suggestions(attempt)

    for round_number in range(300):
        rows = Rows.stacked([region.rows, cuts.rows()])
        give = np.array([0.0] * len(region.rows) + [app.exposure for app in cuts.owners])
        plan, multipliers = region.least_excess(rows, give, np.where(limited, lower, region.lower), -1)
        if plan is None:
            return conflict
        plan, share = np.maximum(region.clip(plan), lower), -math.inf
        if keys := region.refuted_by(rows, multipliers):
            proof = region.proof_of(rows, multipliers)
            share = max(0.0, 1 - proof["excess"] / float(multipliers @ give))
            conflict = replace(_conflict(cuts, multipliers[len(region.rows) :], keys, share), **proof)
        reached = risks.cover(plan)
        patience = 300 if attempt is not None and conflict is None else 20 if conflict else 3
        if clock.expired or round_number >= patience or reached >= (share - 1e-4 if conflict else 1):
            return conflict
        for app, worst in risks.each(plan):
            cuts.add(app, app.x_of(worst.system))
    return conflict


def _conflict(cuts: Cuts, multipliers: Vector, keys: list[str], share: float) -> Conflict:
    """`share` bounds the part of the required exposure that any plan reaches."""
    applications = list(dict.fromkeys(cuts.owners[cut] for cut in np.flatnonzero(multipliers)))
    goals = list(dict.fromkeys(key for app in applications for key in (app.reliability_key, app.risk_key)))
    untested = dict.fromkeys(part for app in applications for part in app.index[app.untestable].tolist())
    limits = [cuts.problem.key_of(part, "max") for part in untested] + [key for key in keys if key not in goals]
    best = min(app.acceptance_at(app.exposure * share) for app in applications)
    message = f"No plan exists: {listed(goals)} cannot be met within {listed(limits)}."
    if len(applications) == 1:
        lowest, wanted = apart(best, applications[0].risk)
        measure = "Poisson risk" if applications[0].poisson else "risk"
        message += f" The {measure} there is at least {lowest}, against the {wanted} asked for."
    other = (
        ', or try acceptance = "binomial", which asks a little less' if applications[0].poisson and share > 0.5 else ""
    )
    return Conflict([*limits, *goals], f"{message} Relax one of them{other}.", {"least_risk": best})
