"""Proofs that a separable program's residual limits are out of reach, with the best that is within it."""

from dataclasses import replace

import numpy as np

from relopt.core.clock import Clock
from relopt.core.words import apart, listed
from relopt.kinds.common.region import Conflict, Region
from relopt.kinds.common.separable import DualSolution, Separable, solve_dual

MOST_TARGETS_TRIED = 6
THINNED_UP_TO = 12


def find_conflict(program: Separable, dual: DualSolution, region: Region, clock: Clock) -> Conflict | None:
    if conflict := region.conflict(program.linear):
        return conflict
    curves = program.curves
    # Even with every module at its most effort; a curve never quite reaches its limit.
    least = program.curved @ curves.least
    falling = program.curved @ (np.isinf(curves.upper) & (curves.residual(curves.lower) > curves.least)) > 0
    for row in np.flatnonzero((least > program.limits) | ((least == program.limits) & falling))[:1].tolist():
        counted = (program.curved[[row]].toarray().ravel() * curves.size > 0) & np.isfinite(curves.upper)
        return _conflict(
            program, row, [region.problem.key_of(part, "max") for part in np.flatnonzero(counted).tolist()], least[row]
        )
    if not len(program.linear) or dual.error <= 1e-7:
        return None

    first = len(program.linear)
    strain = (dual.multipliers * program.magnitude(dual.plan))[first:]
    for row in np.argsort(-strain)[:MOST_TARGETS_TRIED].tolist():
        # The least that this residual can be within the budgets alone, and then within the other targets as well.
        for others in ([], [other for other in range(first, len(program.keys)) if other != first + row]):
            if clock.expired or (others and not strain[row]):
                break
            if conflict := _out_of_reach(program, region, row, [*range(first), *others]):
                return conflict
    return _all_at_once(program, dual, region)


def _out_of_reach(program: Separable, region: Region, row: int, kept: list[int]) -> Conflict | None:
    weights = program.curved[[row]].toarray().ravel()

    def least_within(rows: list[int]) -> tuple[float, list[int], list[str], bool]:
        rest = replace(program.only(rows), effort_price=0 * weights, residual_price=weights)
        dual = solve_dual(rest)
        used = [
            rows[n]
            for n in np.flatnonzero(dual.multipliers * rest.magnitude(dual.plan) > 1e-9 * rest.objective(dual.plan))
        ]
        bounds = region.prices(np.zeros(len(region.rows)), reduced_costs(rest, dual.multipliers, dual.plan))
        return (
            rest.lower_bound(dual.multipliers),
            used,
            list(bounds),
            dual.error <= 1e-4 or not program.curves.is_convex.all(),
        )

    least, used, bounds, solved = least_within(kept)
    if not (
        solved
        and program.limits[row] * (1 + 1e-12)
        < least
        <= float(weights @ program.curves.residual(program.curves.lower)) * (1 + 1e-9)
    ):
        return None
    for other in list(used) if 1 < len(used) <= THINNED_UP_TO else ():
        if other in used and (fewer := least_within([n for n in used if n != other]))[0] > program.limits[row] * (
            1 + 1e-12
        ):
            _, used, bounds, _ = fewer
    return _conflict(program, row, [*(program.keys[n] for n in used), *bounds], least)


def _all_at_once(program: Separable, dual: DualSolution, region: Region) -> Conflict | None:
    """Where the dual has run off to infinity, its direction may prove the conflict (Farkas)."""
    multipliers = dual.multipliers
    stakes = multipliers * program.magnitude(dual.plan)
    multipliers = np.where(stakes > 1e-4 * stakes.max(), multipliers, 0)
    bare = replace(program, effort_price=0 * program.effort_price, residual_price=0 * program.effort_price)
    if not bare.lower_bound(multipliers) > 1e-11 * stakes.sum():
        return None
    bounds = region.prices(np.zeros(len(region.rows)), reduced_costs(bare, multipliers, bare.respond(multipliers)))
    keys = [*(program.keys[row] for row in np.flatnonzero(multipliers)), *bounds]
    return Conflict(keys, f"No plan exists: {listed(keys)} cannot all hold. Relax some of them.")


def reduced_costs(program: Separable, multipliers: np.ndarray, plan: np.ndarray) -> np.ndarray:
    """The net cost of more effort, on the modules that a bound holds."""
    effort_price, residual_price = program.prices(multipliers)
    curves = program.curves
    net = effort_price + residual_price * np.maximum(curves.residual(plan, 1), -1e150)
    return np.where(((plan <= curves.lower) & (net > 0)) | ((plan >= curves.upper) & (net < 0)), net, 0)


def _conflict(program: Separable, row: int, others: list[str], least: float) -> Conflict:
    key = program.curved_keys[row]
    reachable, limit = (
        apart(least, program.limits[row]) if least != program.limits[row] else (f"more than {least:g}", f"{least:g}")
    )
    within = f"within {listed(others)}" if others else "with any effort"
    message = f"No plan exists: {key} is {limit}, and the least residual {within} is {reachable}."
    return Conflict(
        [key, *others], f"{message} Relax {'one of them' if others else 'it'}.", {"least_residual": float(least)}
    )
