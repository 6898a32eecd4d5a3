"""The release with -ln R replaced by a linear function of the faults left, which makes it an allocation.

-ln R is concave in the faults. So its tangents lie above it, and lead to good plans; its chords lie below it, and
can prove that a floor is out of reach.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from relopt.algorithms.linear import Rows
from relopt.algorithms.separable import Separable, solve_dual
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.kinds.release.data import Release
from relopt.kinds.release.process import Process
from relopt.verify.mission import Collocation

FLOOR = "goal.min_reliability"


def limits_only(problem: Release, rows: Rows, residual: Vector) -> Separable:
    """Return the program of least effort within every limit but the floor, with faults fixed down to `residual`."""
    goal, size = problem.goal, len(problem.modules)
    if goal.max_cost is not None:
        committed = (
            goal.fix_cost * (problem.faults.array - residual).sum()
            + goal.effort_cost * problem.fixed_effort.array.sum()
        )
        spending = sparse.csr_array(np.full((1, size), -goal.effort_cost * goal.release_time))
        rows = Rows.stacked([rows, Rows(("goal.max_cost",), spending, np.array([committed - goal.max_cost]))])
    program = Separable(
        problem.curves, np.ones(size), np.zeros(size), rows, (), sparse.csr_array((0, size)), np.zeros(0)
    )
    return (
        program
        if goal.max_residual is None
        else with_limit(program, "goal.max_residual", np.ones(size), goal.max_residual)
    )


def with_limit(program: Separable, key: str, weights: Vector, limit: float) -> Separable:
    rows = sparse.vstack([sparse.csr_array(weights[None, :]), program.residual_rows], format="csr")
    return replace(
        program,
        residual_keys=(key, *program.residual_keys),
        residual_rows=rows,
        limits=np.append(limit, program.limits),
    )


def tangent_plan(problem: Release, rows: Rows, most_reliable: bool, rounds: int) -> Vector:
    """Find the most reliable plan within the limits, or the least effort that reaches the floor, by tangents."""
    outcome, plan = Process(problem, np.full(len(problem.modules), tol.HUGE)), problem.min.array
    weights, intercept = outcome.failure_per_fault, 0.0
    for _ in range(rounds):
        program = _within_budget(problem, rows, outcome.residual)
        if most_reliable:
            program = replace(program, effort_price=0 * weights, residual_price=weights + tol.CANCELLED * weights.max())
        elif problem.hazard_limit is not None:
            program = with_limit(
                program, FLOOR, weights, max(problem.hazard_limit - intercept, tol.FAR_OFF * problem.hazard_limit)
            )
        dual = solve_dual(program, rounds=4)
        if not dual.error <= tol.DUAL_UNSETTLED:
            # The limits conflict, or do not settle a plan. Any fair start will do.
            kept = [
                row
                for row, key in enumerate(program.keys)
                if key.startswith("goal.") and (row < len(program.linear)) == most_reliable
            ]
            return np.clip(
                solve_dual(program.only(kept), rounds=1).plan,
                problem.min.array,
                np.minimum(problem.max.array, 50 * program.pace + problem.min.array),
            )
        plan, outcome = dual.plan, Process(problem, dual.plan)
        failure, success = outcome.failure_and_success
        if success > tol.PRACTICALLY_ZERO:
            weights = outcome.failure_per_fault / success
            intercept = -math.log1p(-failure) - float(weights @ outcome.residual)
    return plan


def _within_budget(problem: Release, rows: Rows, residual: Vector) -> Separable:
    """Return the program within the limits, with fewer faults found if fixing them all would take the budget."""
    goal, most = problem.goal, problem.curves.residual(problem.min.array)
    if goal.max_cost is not None and goal.fix_cost:
        spare = (goal.max_cost - Process(problem, problem.min.array).cost.sum()) / goal.fix_cost
        found = (most - residual).sum()
        residual = residual if found < spare else most - (most - residual) * max(spare, 0) / max(found, tol.TINY) / 2
    return limits_only(problem, rows, residual)


def chord_program(problem: Release, rows: Rows, limit: float, clock: Clock) -> tuple[Separable, Vector]:
    """Return a program whose limits hold for every plan that reaches the floor, at which -ln R is `limit`.

    Also returns where the chords end: the hazard at which each module alone breaks the floor.
    """
    profile, size = problem.profile, len(problem.modules)
    visits = (Process(problem, np.full(size, tol.HUGE)).failure_per_fault / problem.fault_hazard.array.clip(tol.TINY))[
        profile.index
    ]
    weights, most = np.zeros(size), problem.curves.residual(problem.min.array)
    ends = np.zeros(len(visits))
    for module in np.flatnonzero(visits > 0).tolist():
        part, alone = profile.index[module], np.zeros(len(visits))
        # A hazard at which this module alone breaks the floor. One that never does is left out.
        for excess in (1.05, 1.5, 6, 100) if not clock.expired else ():
            alone[module] = excess * limit / visits[module]
            if (total := _total_hazard(problem, alone)) > limit:
                weights[part] = total / alone[module] * problem.fault_hazard.array[part]
                most[part], ends[module] = min(most[part], limit / weights[part]), alone[module]
                break
    return with_limit(limits_only(problem, rows, most), FLOOR, weights, limit), ends


def _total_hazard(problem: Release, hazard: Vector) -> float:
    """Return -ln R at these hazards, or a little less."""
    if not problem.mission:
        return problem.profile.chain.at(hazard).total_hazard
    coarse, fine = (Collocation(problem.mission, hazard, steps).unreliability for steps in (4, 8))
    return -math.log1p(-min(max(fine - abs(fine - coarse) - 2 * tol.EQUALITY * fine, 0), 1 - tol.CANCELLED))
