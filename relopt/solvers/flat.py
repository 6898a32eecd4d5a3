"""A program as a Pyomo block again: flat, scaled, and with none of the user's names in it."""

import pyomo.environ as pyo

from relopt.core.pyomo_types import Block, Expression
from relopt.solvers.program import Program
from relopt.solvers.tape import SMOOTH_FUNCTIONS

FUNCTIONS = {"sum": pyo.quicksum, "abs": abs} | {name: getattr(pyo, name) for name in SMOOTH_FUNCTIONS}


def copy_into(block: Block, program: Program) -> Expression:
    """Give the block variables `x`, parameters `p` (at 0) and constraints `rows`; return the objective."""
    lower, upper = (program.lower / program.scale).tolist(), (program.upper / program.scale).tolist()
    block.x = pyo.Var(
        range(len(lower)),
        domain=lambda _, n: pyo.Integers if program.integer[n] else pyo.Reals,
        bounds=lambda _, n: (lower[n], upper[n]),
    )
    block.p = pyo.Param(range(len(program.tape.parameters)), mutable=True, initialize=0)
    unscaled = [scale * variable for scale, variable in zip(program.scale.tolist(), block.x.values(), strict=True)]
    objective, *rows = program.tape.replay(program.scaled_rows(), unscaled, list(block.p.values()), FUNCTIONS)
    least, most = (side.tolist() for side in program.scaled_limits())
    block.rows = pyo.Constraint(range(len(rows)), rule=lambda _, n: (least[n], rows[n] + 0 * block.x[0], most[n]))
    return objective
