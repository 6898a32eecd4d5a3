"""A model's own constraints, bounds and domains, evaluated at a point whatever a solver has said of it."""

from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.clock import Clock
from relopt.core.words import figure
from relopt.solvers.program import Program
from relopt.solvers.tape import CONSTANT

if TYPE_CHECKING:
    from relopt.solvers.oracle import Oracle
    from relopt.solvers.profiles import SolverProfile

# An answer is of no use unchecked, so the check may go on this long after the time limit.
GRACE_SECONDS = 3.0
MAX_SECONDS = 60.0


def clock_for_checking(clock: Clock) -> Clock:
    return Clock(min(clock.remaining, MAX_SECONDS) + GRACE_SECONDS)


def broken_parts(program: Program, point: Vector, allowances: Vector) -> list[str]:
    """Return a sentence for each constraint, bound or domain that a point breaks, beyond each row's allowance."""
    with np.errstate(all="ignore"):
        values, (lower, upper) = program.values(point), program.limits(0)
        excess = np.maximum(lower - values, values - upper)
        holds = (excess <= allowances) & np.isfinite(values)
    found = [] if np.isfinite(values[0]) else ["The model's objective is undefined at this plan."]
    for row in (np.flatnonzero(~holds[1 : program.stated_count]) + 1).tolist():
        fault = f"broken by {figure(excess[row], 3)}" if np.isfinite(values[row]) else "undefined at this plan"
        found.append(f"The model's constraint {program.constraints[row].name} is {fault}.")
    within = np.maximum(program.lower - point, point - program.upper) <= tol.CANCELLED * np.abs(point)
    in_domain = program.in_domains(point) == point
    for number in np.flatnonzero(~(within & in_domain)).tolist():
        if not program.is_helper(variable := program.variables[number]):
            what = "domain" if within[number] else "bounds"
            found.append(f"{variable.name} is {figure(point[number])}, outside its {what} in the model.")
    nonzero = np.abs(point) > tol.EQUALITY * program.scale
    return found + [
        f"The model's special ordered set {each.name} is broken."
        for each in program.ordered_sets
        if not each.allows(nonzero)
    ]


def solver_noise(program: Program, point: Vector, exact: Mask, floor: Vector) -> tuple[Vector, Vector]:
    """Return what a tiny relative change in each row's continuous variables would make up, and the size of its terms.

    A whole number is `exact`, so neither a big-M nor a million tests can hide a breach. A variable near 0 is as
    accurate as its `floor`, in units of its scale.
    """
    with np.errstate(all="ignore"):
        slopes: sparse.csr_array = abs(program.jacobian(point))
        slopes.data = np.where(np.isfinite(slopes.data), slopes.data, 0)
        scaled = np.abs(point) / program.scale
        terms = slopes @ scaled + np.abs(program.values(point)) + np.abs([row.get(CONSTANT, 0) for row in program.rows])
        return slopes @ np.where(exact, 0, tol.MODEL_ROW * scaled + floor), terms


def inner_excess(oracle: "Oracle", solver: "SolverProfile", plan: Vector, clock: Clock) -> float | None:
    """Return by how much an inner problem misses its limit at the plan, relatively, or None if it cannot be solved."""
    from relopt.solvers.oracle import SearchFailed

    try:
        with closing(oracle.open(solver)):
            return max((cut.violation(plan) for cut in oracle.cuts(plan, clock, thorough=True)), default=0)
    except SearchFailed:
        return None


def inner_fault(name: str, excess: float | None, allowed: float) -> list[str]:
    if excess is None:
        return [f"The inner problem {name} could not be solved at this plan."]
    said = f"The inner problem {name} misses its limit by {figure(excess, 3)}, relatively."
    return [] if excess <= allowed else [said]
