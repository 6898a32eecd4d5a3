"""That no plan is cheaper, and that no plan exists: both by duality over cuts."""

import math

import numpy as np

from relopt.core.clock import Clock
from relopt.core.words import apart, listed
from relopt.kinds.common.linear import Rows, dual_bound, minimise, reduced_costs
from relopt.kinds.common.referee import Attempt, Bound, Conflict
from relopt.kinds.common.region import Region
from relopt.kinds.test_plan.cuts import Cuts
from relopt.kinds.test_plan.risk import Risks
from relopt.reliability import Vector


def cost_bound(risks: Risks, region: Region, plan: Vector, attempt: Attempt) -> Bound | None:
    """`plan` is safe and within the limits."""
    problem = risks.problem
    cuts, cost = Cuts(problem), problem.cost.array
    cuts.add_balanced()
    cuts.add_suggestions(attempt)
    # An optimal plan spends no more on one module than this plan does on all.
    upper = np.minimum(region.upper, np.maximum(2 * float(cost @ plan) / cost, problem.typical.array))

    def best_bound() -> Bound | None:
        rows = Rows.stacked([region.rows, cuts.rows()])
        found = minimise(cost, rows, region.lower, region.upper, problem.typical.array)
        if found.point is None:
            return None
        side, own = np.split(found.multipliers, [len(region.rows)])
        reduced = reduced_costs(cost, rows, found.multipliers)
        on_bound = np.isclose(plan, np.where(reduced > 0, region.lower, region.upper), rtol=1e-6, atol=0)
        prices = region.prices(side, np.where(on_bound & (np.abs(reduced) > 1e-6 * cost), reduced, 0)) | cuts.prices(
            own, plan
        )
        value = dual_bound(cost, rows, region.lower, upper, found.multipliers)
        reason = "every safe plan must also reject the unreliable systems that relopt found and evaluated itself"
        return Bound(max(value, float(cost @ region.lower)), prices, reason, problem.goal.acceptance == "binomial")

    bound = best_bound()
    if bound is not None and bound.value >= float(cost @ plan) * (1 - 1e-7):
        return bound
    cuts.add_step_0()
    for app, worst in risks.each(plan):
        cuts.add(app, app.x_of(worst.system))
    return best_bound() or bound


def find_conflict(risks: Risks, region: Region, attempt: Attempt | None, clock: Clock) -> Conflict | None:
    """Cutting planes toward the safest plan within the limits, until one is safe or none can be."""
    problem = risks.problem
    if keys := region.conflict():
        return Conflict(keys, f"No plan exists: {listed(keys)} cannot all hold. Relax one of them.")
    limited = np.isfinite(region.upper) | ((region.rows.matrix < 0).sum(axis=0) > 0)
    if not limited.any():
        return None
    # A module that only gains from more tests gets all it may.
    most = np.where(np.isfinite(region.upper), region.upper, 1e9 * problem.typical.array)
    lower = np.where((region.rows.matrix < 0).sum(axis=0) > 0, region.lower, most)
    cuts, conflict = Cuts(problem), None
    for app in problem.applications:
        cuts.add(app, problem.cost.array[app.index] * limited[app.index])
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
            excess = dual_bound(np.zeros(len(plan)), rows, region.lower, region.upper, multipliers)
            share = max(0.0, 1 - excess / float(multipliers @ give))
            conflict = _conflict(cuts, multipliers[len(region.rows) :], keys, share)
        reached = risks.cover(plan)
        patience = 300 if attempt is not None and conflict is None else 20 if conflict else 3
        if clock.expired or round_number >= patience or reached >= (share - 1e-4 if conflict else 1):
            return conflict
        for app, worst in risks.each(plan):
            cuts.add(app, np.where(limited[app.index], app.x_of(worst.system), 0))
    return conflict


def _conflict(cuts: Cuts, multipliers: Vector, keys: list[str], share: float) -> Conflict:
    """`share` bounds the part of the required exposure that any plan reaches."""
    applications = list(dict.fromkeys(cuts.owners[cut] for cut in np.flatnonzero(multipliers)))
    goals = list(dict.fromkeys(key for app in applications for key in (app.reliability_key, app.risk_key)))
    limits = [key for key in keys if key not in goals]
    best = min(app.risk**share for app in applications)
    message = f"No plan exists: {listed(goals)} cannot be met within {listed(limits)}."
    if len(applications) == 1:
        lowest, wanted = apart(best, applications[0].risk)
        measure = "Poisson risk" if applications[0].poisson else "risk"
        message += f" The {measure} there is at least {lowest}, against the {wanted} asked for."
    return Conflict([*limits, *goals], f"{message} Relax one of them.", {"least_risk": best})
