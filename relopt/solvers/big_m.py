"""Rows that a binary variable switches off with a huge coefficient, which a solver's integer tolerance can defeat.

A solver takes a variable within about 1e-7 of a whole number for that number. With x <= 1e9 * on, x = 35 needs only
on = 3.5e-8, so the search takes a fractional point for an answer and closes the branch that holds the best one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.solvers.presolve import implied_bounds
from relopt.solvers.profiles import SolverProfile
from relopt.solvers.program import Program
from relopt.solvers.tape import CONSTANT

WORTH_TIGHTENING = 10  # times the coefficient that would do
_INTEGER_TOLERANCES = ("integer_tolerance", "mip_feasibility_tolerance", "numerics/feastol", "IntFeasTol")


@dataclass(frozen=True)
class Switch:
    """A whole-number variable whose coefficient in a row dwarfs the amounts that the row is about."""

    row: int
    column: int
    coefficient: float


def tightened(program: Program) -> Program:
    """Return the program with each big-M cut down to what the bounds and the linear rows show to be enough.

    It has the same points in whole numbers, so it has the same optimum.
    """
    (lower, upper), entries = implied_bounds(program.lower, program.upper, *program.linear_ceilings()), {}
    is_binary, (least, most) = program.integer & (program.lower == 0) & (program.upper == 1), program.limits(0)
    matrix, constants = program.coefficients()
    one_sided = program.linear_rows & (np.isfinite(least) != np.isfinite(most))[: program.first_count]
    for row in np.flatnonzero(one_sided & ((abs(matrix) @ is_binary)[: program.first_count] > 0)).tolist():
        sign, span = 1.0 if np.isfinite(most[row]) else -1.0, slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns, weights = matrix.indices[span], sign * matrix.data[span]
        limit, terms = sign * ((most if sign > 0 else least)[row] - constants[row]), dict(program.rows[row])
        for place in sorted(np.flatnonzero(is_binary[columns]).tolist(), key=lambda place: -abs(weights[place])):
            others = np.delete(weights * np.where(weights > 0, upper[columns], lower[columns]), place)
            # The row holds with the switch on as far as this limit, and needs only this much room with it off.
            kept = limit - max(weights[place], 0)
            enough = others.sum() - kept + tol.CANCELLED * (np.abs(others).sum() + abs(limit))
            enough = max(enough, 0.0) if len(others) else np.inf
            if not WORTH_TIGHTENING * enough < abs(weights[place]):
                break
            limit, weights[place] = (kept + enough, enough) if weights[place] > 0 else (kept, -enough)
            terms[program.tape.variable_entries[columns[place]]] = sign * float(weights[place])
            terms.pop(CONSTANT, None)
            entries[row] = terms, (-np.inf, limit) if sign > 0 else (-limit, np.inf)
    return program.with_rows(entries) if entries else program


def defeated_switches(program: Program, point: Vector | None, profile: SolverProfile) -> list[Switch]:
    """Return the switches through which the solver's integer tolerance lets a fair share of a usual amount pass."""
    stated = (profile.options[name] for name in _INTEGER_TOLERANCES if name in profile.options)
    tolerance = float(next(stated, tol.USUAL_WHOLE))
    switches = list(_largest_switches(program))
    if not switches:
        return []
    rows = abs(program.coefficients()[0][[switch.row for switch in switches]]).tocoo()
    is_amount = rows.col != np.array([switch.column for switch in switches])[rows.row]
    # An amount that is switched off says nothing of its usual size, so the largest of them all stands for each.
    sizes = np.maximum(program.scale, 0 if point is None else np.abs(point))
    usual = sizes[rows.col[is_amount]].max(initial=1)
    weights = np.bincount(rows.row[is_amount], rows.data[is_amount], len(switches))
    return [
        switch
        for switch, weight in zip(switches, weights, strict=True)
        if abs(switch.coefficient) * tolerance > tol.BIG_M_LEAK * weight * usual > 0
    ]


def big_m_warning(program: Program, switch: Switch, solver: str) -> str:
    """Return the warning that a big-M is too large for the solver's word to be taken."""
    variable, row = program.variables[switch.column].name, program.constraints[switch.row].name
    return (
        f"In {row}, the big-M of {abs(switch.coefficient):.3g} on {variable} defeats the integer tolerance of "
        f"{solver}, so its word is not taken for optimal. Use a smaller one, or give the row's other variables bounds."
    )


def _largest_switches(program: Program) -> Iterator[Switch]:
    matrix = program.coefficients()[0]
    has_integer = (abs(matrix) @ program.integer)[1 : program.first_count] > 0
    for row in (np.flatnonzero(has_integer) + 1).tolist():
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns, weights = matrix.indices[span], matrix.data[span]
        place = int(np.argmax(np.abs(weights) * program.integer[columns]))
        yield Switch(row, int(columns[place]), float(weights[place]))
