"""Proofs that a separable program's residual limits are out of reach, with the best that is within it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relopt.algorithms.conflicts import Conflict, linear_conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.separable import DualSolution, Separable, solve_dual
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.core.words import at_least_past, listed
from relopt.verify.checker import Certificate

MAX_TARGETS_TRIED = 6
THINNED_UP_TO = 12

# From multipliers for the program's rows: a proof, and by how much the checker finds that every plan misses them.
Prover = Callable[[Vector], tuple[Certificate, float]]


def find_conflict(
    program: Separable, dual: Callable[[], DualSolution], feasible: FeasibleSet, prove: Prover, clock: Clock
) -> Conflict | None:
    """Return limits that provably cannot all hold, or None. `feasible` has the program's bounds and linear rows."""
    if conflict := linear_conflict(feasible):
        return replace(conflict, proofs=[prove(np.array([conflict.weights.get(key, 0.0) for key in program.keys]))[0]])
    first, curves = len(program.linear), program.curves
    # A limit may be out of reach even with every module at its most effort.
    for row in np.flatnonzero(program.residual_rows @ curves.least > program.limits)[:1].tolist():
        capped = (program.residual_rows[[row]].toarray().ravel() * curves.size > 0) & np.isfinite(curves.upper)
        proof, excess = prove(1.0 * (np.arange(len(program.keys)) == first + row))
        if excess > 0:
            # The checker's figure also draws on the other limits, which this conflict does not name.
            excess = min(excess, (program.residual_rows[[row]] @ curves.least).item() - program.limits[row])
            return _residual_conflict(
                program, row, [feasible.key_of(n, "max") for n in np.flatnonzero(capped).tolist()], proof, excess
            )
    if not first or dual().error <= tol.DUAL_SOLVED:
        return None

    limit_stakes = (dual().multipliers * program.magnitude(dual().plan))[first:]
    for row in np.argsort(-limit_stakes)[:MAX_TARGETS_TRIED].tolist():
        # The least that this residual can be within the budgets alone, and then within the other targets as well.
        for others in ([], [other for other in range(first, len(program.keys)) if other != first + row]):
            if clock.expired or (others and not limit_stakes[row]):
                break
            if conflict := _out_of_reach(program, feasible, prove, row, [*range(first), *others]):
                return conflict
    return _joint_conflict(program, dual(), feasible, prove)


def reduced_costs(program: Separable, multipliers: Vector, plan: Vector) -> Vector:
    """Return the net cost of more effort on each module that a bound holds, and 0 for the others."""
    effort_price, residual_price = program.prices(multipliers)
    curves = program.curves
    net = effort_price + residual_price * np.maximum(curves.residual(plan, 1), -tol.HUGE)
    return np.where(((plan <= curves.lower) & (net > 0)) | ((plan >= curves.upper) & (net < 0)), net, 0)


def _out_of_reach(
    program: Separable, feasible: FeasibleSet, prove: Prover, row: int, kept: list[int]
) -> Conflict | None:
    weights, limit = program.residual_rows[[row]].toarray().ravel(), program.limits[row]

    def least_within(rows: list[int]) -> tuple[float, Vector, list[str]]:
        """Return an estimate of the least residual, the multipliers that show it, and the bounds that they use."""
        rest = replace(program.only(rows), effort_price=0 * weights, residual_price=weights)
        dual, multipliers = solve_dual(rest), np.zeros(len(program.keys))
        counts = dual.multipliers * rest.magnitude(dual.plan) > tol.NEGLIGIBLE_PRICE * rest.objective(dual.plan)
        multipliers[rows], multipliers[len(program.linear) + row] = dual.multipliers * counts, 1
        bounds = feasible.prices(np.zeros(len(feasible.rows)), reduced_costs(rest, dual.multipliers, dual.plan))
        # A dual that has run off shows that these rows conflict among themselves, and says nothing of this one.
        least = rest.lower_bound(dual.multipliers)
        settled = dual.error <= tol.REPAIRABLE or not program.curves.looks_convex.all()
        plausible = settled and least <= float(weights @ program.curves.residual(program.curves.lower)) * (
            1 + tol.EQUALITY
        )
        return least if plausible else -np.inf, multipliers, list(bounds)

    def used(multipliers: Vector) -> list[int]:
        return [other for other in kept if multipliers[other]]

    least, multipliers, bounds = least_within(kept)
    if not least > limit or not (proved := prove(multipliers))[1] > 0:
        return None
    # The conflict is clearer with no limit in it that it can do without.
    excess = min(proved[1], least - limit)
    for other in used(multipliers) if 1 < len(used(multipliers)) <= THINNED_UP_TO else ():
        fewer = least_within([n for n in used(multipliers) if n != other])
        if fewer[0] > limit and (again := prove(fewer[1]))[1] > 0:
            (_, multipliers, bounds), proved, excess = fewer, again, min(again[1], fewer[0] - limit)
    return _residual_conflict(program, row, [*(program.keys[n] for n in used(multipliers)), *bounds], proved[0], excess)


def _joint_conflict(program: Separable, dual: DualSolution, feasible: FeasibleSet, prove: Prover) -> Conflict | None:
    """Return the conflict, if any, that the direction of a dual which has run off to infinity proves (Farkas)."""
    stakes = dual.multipliers * program.magnitude(dual.plan)
    multipliers = np.where(stakes > tol.REPAIRABLE * stakes.max(), dual.multipliers, 0)
    bare = program.without_objective()
    if not bare.lower_bound(multipliers) > 0 or not (proved := prove(multipliers))[1] > 0:
        return None
    bounds = feasible.prices(np.zeros(len(feasible.rows)), reduced_costs(bare, multipliers, bare.respond(multipliers)))
    keys = [*(program.keys[row] for row in np.flatnonzero(multipliers)), *bounds]
    return Conflict(keys, f"{listed(keys)} cannot all hold. Relax some of them.", [proved[0]])


def _residual_conflict(program: Separable, row: int, others: list[str], proof: Certificate, excess: float) -> Conflict:
    key, least = program.residual_keys[row], float(program.limits[row] + excess)
    reachable, limit = at_least_past(least, program.limits[row])
    within = f"within {listed(others)}" if others else "with any effort"
    message = f"{key} is {limit}, and {within} the residual is at least {reachable}."
    relax = f"Relax {'one of them' if others else 'it'}."
    return Conflict([key, *others], f"{message} {relax}", [proof], {"least_residual": least})
