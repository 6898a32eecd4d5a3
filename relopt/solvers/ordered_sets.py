"""Special ordered sets, as `Piecewise` makes them. Binary variables state each, so that any integer solver takes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Block, Constraint, Variable

TIGHTENING_ROUNDS = 3


@dataclass(frozen=True)
class OrderedSet:
    """At most `level` of the variables are not 0, and those are neighbours."""

    name: str
    columns: Sequence[int]  # of the program, in the set's order
    level: int

    def allows(self, nonzero: Mask) -> bool:
        used = np.flatnonzero(nonzero[list(self.columns)])
        return not len(used) or used[-1] - used[0] < self.level


def in_piecewise(variable: Variable) -> bool:
    block = variable.parent_block()
    return block is not None and isinstance(block.parent_component(), pyo.Piecewise)


def members_of(constraint: Constraint) -> list[Variable]:
    return [variable for variable, _ in sorted(constraint.get_items(), key=lambda item: item[1])]


def write_with_binaries(
    block: Block, ordered: OrderedSet, variables: Sequence[Variable], lower: Vector, upper: Vector
) -> None:
    """One run of `level` neighbours is chosen, and a variable outside it is held at 0."""
    runs = range(max(len(ordered.columns) - ordered.level + 1, 1))
    sizes = [abs(variables[column].value or 0) for column in ordered.columns]
    first = max(runs, key=lambda run: sum(sizes[run : run + ordered.level]))
    block.chosen = pyo.Var(runs, domain=pyo.Binary, initialize=lambda _, run: int(run == first))
    block.one_run = pyo.Constraint(expr=sum(block.chosen.values()) == 1)
    block.in_the_run = pyo.ConstraintList()
    for place, column in enumerate(ordered.columns):
        variable, low, high = variables[column], lower.item(column), upper.item(column)
        if not math.isfinite(high - low):
            raise InputError(f"{variable.name} is in the special ordered set {ordered.name}, so it needs bounds.")
        covered = sum(block.chosen[run] for run in runs[max(place - ordered.level + 1, 0) : place + 1])
        block.in_the_run.add(variable <= high * covered)
        if low != 0:
            block.in_the_run.add(variable >= low * covered)


def implied_upper(lower: Vector, upper: Vector, matrix: sparse.csr_array, most: Vector) -> Vector:
    """Upper bounds that follow from matrix @ x <= most, as those of a piecewise function's weights do."""
    entries, upper = matrix.tocoo(), upper.copy()
    rising = entries.data > 0
    with np.errstate(invalid="ignore"):
        for _ in range(TIGHTENING_ROUNDS):
            least = entries.data * np.where(rising, lower[entries.col], upper[entries.col])
            room = (most - np.bincount(entries.row, least, len(most)))[entries.row] / entries.data
            bound = lower[entries.col] + room + tol.CANCELLED * np.abs(room)
            np.fmin.at(upper, entries.col[rising], bound[rising])
    return upper
