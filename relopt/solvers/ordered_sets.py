"""Special ordered sets, as `Piecewise` makes them. Binary variables state each, so that any integer solver takes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from relopt.core.arrays import Mask, Vector
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Block, Constraint, Variable


@dataclass(frozen=True)
class OrderedSet:
    """A set of variables of which at most `level` are not 0, and those are neighbours."""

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
    """Give the block binary variables that choose one run of `level` neighbours, and hold the others at 0."""
    members = [variables[column] for column in ordered.columns]
    never_zero = np.zeros(len(variables), dtype=bool)
    never_zero[list(ordered.columns)] = [0 not in each.domain and not in_piecewise(each) for each in members]
    if not ordered.allows(never_zero):
        first_one = variables[int(never_zero.argmax())]
        raise InputError(
            f"the special ordered set {ordered.name} holds variables at 0, and {first_one.domain}, the domain of "
            f"{first_one.name}, leaves 0 out. Give them one that has it, such as NonNegativeReals."
        )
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
