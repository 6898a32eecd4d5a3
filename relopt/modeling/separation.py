"""How a formulation states a requirement that must hold for infinitely many systems."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from relopt.core.errors import InputError
from relopt.core.pyomo_types import Block, Constraint, Relation

# Values for some of a block's variables, by their names and then their indices.
StartingPoint = Mapping[str, Any]
StartingPoints = Callable[[Mapping[str, float]], Iterable[StartingPoint]]


@dataclass(frozen=True)
class Separation:
    limit: float
    starts: StartingPoints
    plain_rounds: int
    first_cuts: tuple[StartingPoint, ...]


class CutList(pyo.ConstraintList):
    """Where the cuts collect. It knows its own, so that a constraint which an analyst adds to it is kept."""

    def __init__(self) -> None:
        super().__init__()
        self.generated: list[int] = []

    def add_cut(self, relation: Relation) -> Constraint:
        cut = self.add(relation)
        self.generated.append(cut.index())
        return cut

    def drop_cuts(self) -> None:
        for index in self.generated:
            if index in self:
                del self[index]
        self.generated = []


def cutting_planes(
    inner: pyo.Block,
    limit: float,
    starts: StartingPoints | None = None,
    plain_rounds: int = 0,
    first_cuts: Iterable[StartingPoint] = (),
) -> None:
    """Require the optimum of a block's objective to be at least `limit` if it minimises, or at most if it maximises.

    The block has a mutable Param `plan`, in which its objective is linear. It is deactivated here, so that what is
    left of the model is the master. `starts(plan)` gives points from which a local solver searches. After
    `plain_rounds` rounds, the loop also moves its cuts to where they do most, which needs far fewer rounds.
    The master begins with a cut from each point in `first_cuts` that keeps the block's constraints.
    """
    plan = inner.component("plan")
    if not isinstance(plan, pyo.Param) or not plan.mutable:
        raise InputError(f"the block {inner.name} needs `plan = Param(modules, mutable=True)` for cutting planes.")
    if inner.component("separation") is not None:
        raise InputError(f"{inner.name}.separation has a name that cutting planes reserve. Rename it.")
    inner.separation = Separation(limit, starts or (lambda _: ()), plain_rounds, tuple(first_cuts))
    inner.deactivate()


def separations(model: pyo.ConcreteModel) -> Iterator[tuple[Block, Separation]]:
    for block in model.block_data_objects(active=None):
        if isinstance(separation := getattr(block, "separation", None), Separation):
            yield block, separation


def emptied_cuts(model: pyo.ConcreteModel) -> CutList:
    """Return the model's list of cuts, without those of an earlier solve, which may no longer hold.

    A new list is called `model.cuts`, or has another name if the analyst has taken that.
    """
    cuts = next(
        (each for each in model.component_objects(pyo.Constraint, active=None) if isinstance(each, CutList)), None
    )
    if cuts is None:
        model.add_component(unique_component_name(model, "cuts"), cuts := CutList())
    cuts.drop_cuts()
    return cuts
