"""A program as a Pyomo block again: flat, scaled, and with none of the user's names in it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from relopt.core.pyomo_types import Block, Constraint, Expression
from relopt.solvers.program import Program
from relopt.solvers.tape import SMOOTH_FUNCTIONS, hyperbolics_in

FUNCTIONS = {"sum": pyo.quicksum, "abs": abs} | {name: getattr(pyo, name) for name in SMOOTH_FUNCTIONS}
WITHOUT_HYPERBOLICS = FUNCTIONS | hyperbolics_in(pyo)


def copy_into(block: Block, program: Program, functions: Mapping[str, Any] = FUNCTIONS) -> Expression:
    """Give the block variables `x`, parameters `p` (at 0) and constraints `rows`; return the objective."""
    lower, upper = (program.lower / program.scale).tolist(), (program.upper / program.scale).tolist()
    block.x = pyo.Var(
        range(len(lower)),
        domain=lambda _, n: pyo.Integers if program.integer[n] else pyo.Reals,
        bounds=lambda _, n: (lower[n], upper[n]),
    )
    block.p = pyo.Param(range(len(program.tape.parameters)), mutable=True, initialize=0)
    unscaled = [scale * variable for scale, variable in zip(program.scale.tolist(), block.x.values(), strict=True)]
    objective, *rows = program.tape.replay(program.scaled_rows(), unscaled, list(block.p.values()), functions)
    block.rows = pyo.Constraint(pyo.NonNegativeIntegers)
    _append(block, program, rows)
    return objective


def add_rows(block: Block, program: Program) -> list[Constraint]:
    """Give the block the linear rows that the program has gained since it was copied, and return them."""
    first = len(block.rows) + 1
    matrix, constants = program.linear_part(first)
    bodies = []
    for number, size in enumerate(program.row_size[first:].tolist()):
        row = matrix[[number]]
        terms = zip(row.indices.tolist(), (row.data / size).tolist(), strict=True)
        bodies.append(pyo.quicksum(weight * block.x[n] for n, weight in terms) + constants.item(number) / size)
    return _append(block, program, bodies)


def _append(block: Block, program: Program, bodies: Sequence[Expression]) -> list[Constraint]:
    first, (least, most) = len(block.rows), (side.tolist() for side in program.scaled_limits())
    for n, body in enumerate(bodies, first):
        # Writers refuse a row with no variable in it.
        body = body if pyo.is_potentially_variable(body) else body + 0 * block.x[0]
        block.rows[n] = body == least[n] if least[n] == most[n] else (least[n], body, most[n])
        if least[n] == -math.inf and most[n] == math.inf:
            block.rows[n].deactivate()
    return [block.rows[n] for n in range(first, len(block.rows))]
