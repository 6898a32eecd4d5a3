"""A variable's domain, as bounds, integrality and, where those cannot say it, further integer variables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from relopt.core.errors import InputError
from relopt.core.pyomo_types import Variable
from relopt.verify.intervals import decimal

MAX_CHOICES = 10_000


@dataclass(frozen=True)
class Domain:
    """An interval, of reals or of integers; `anchor` plus any multiple of a `step`; or a choice among `ranges`."""

    integer: bool = False
    open_below: bool = False
    open_above: bool = False
    anchor: float = 0
    step: float = 0
    ranges: Sequence[tuple[float, float]] = ()

    @property
    def has_gaps(self) -> bool:
        return bool(self.step or self.ranges)

    def nearest(self, value: float) -> float:
        if self.step:
            return float(decimal(self.anchor) + decimal(self.step) * round((value - self.anchor) / self.step))
        return min((min(max(value, low), high) for low, high in self.ranges), key=lambda each: abs(each - value))

    def write(self, block: pyo.Block, variable: Variable) -> None:
        """Give the block the integer variables and the constraints that keep the variable out of the gaps."""
        start = self.nearest(variable.value or 0)
        if self.step:
            ends = [None if end is None else (end - self.anchor) / self.step for end in variable.bounds]
            bounds = [
                None if end is None else snap(end) for end, snap in zip(ends, (math.floor, math.ceil), strict=True)
            ]
            block.steps = pyo.Var(domain=pyo.Integers, bounds=tuple(bounds))
            block.steps.set_value(round((start - self.anchor) / self.step), skip_validation=True)
            block.on_a_step = pyo.Constraint(expr=variable == self.anchor + self.step * block.steps)
            return
        holds_start = [low <= start <= high for low, high in self.ranges].index(True)
        block.chosen = pyo.Var(
            range(len(self.ranges)), domain=pyo.Binary, initialize=lambda _, n: int(n == holds_start)
        )
        lowest, highest = (sum(ends[side] * block.chosen[n] for n, ends in enumerate(self.ranges)) for side in (0, 1))
        block.one_range = pyo.Constraint(expr=sum(block.chosen.values()) == 1)
        if all(low == high for low, high in self.ranges):
            block.in_it = pyo.Constraint(expr=variable == lowest)
        else:
            block.above, block.below = pyo.Constraint(expr=variable >= lowest), pyo.Constraint(expr=variable <= highest)


def bounds_of(variable: Variable) -> tuple[float, float]:
    try:
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
    except (ValueError, ArithmeticError):
        raise InputError(f"a bound of {variable.name} has no usable value. Give it a number.") from None
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def domain_of(variable: Variable, lower: float, upper: float) -> Domain:
    members = variable.domain
    try:
        return Domain() if members is pyo.Any else _domain_of_set(members, lower, upper)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"the domain of {variable.name} is more than relopt can honour. Use an interval, equal steps, or up to "
            f"{MAX_CHOICES:,} numbers or bounded intervals."
        ) from None


def _domain_of_set(members: pyo.Set, lower: float, upper: float) -> Domain:
    low, high, step = members.get_interval()
    if step == 0:
        return Domain(
            open_below=low is not None and low not in members, open_above=high is not None and high not in members
        )
    if step is not None:
        anchor = next(end for end in (low, high, next(iter(members.ranges())).start) if end is not None)
        return Domain(integer=True) if step == 1 and anchor == round(anchor) else Domain(anchor=anchor, step=abs(step))
    if members.isfinite():
        ranges = [(float(member), float(member)) for member in members]
    elif any(each.step or each.closed != (True, True) for each in members.ranges()):
        raise ValueError
    else:
        ends = [(each.start, each.end) for each in members.ranges()]
        ranges = [(float(lower if a is None else a), float(upper if b is None else b)) for a, b in ends]
    if not 0 < len(ranges) <= MAX_CHOICES or not math.isfinite(sum(map(sum, ranges))):
        raise ValueError
    return Domain(ranges=ranges)
