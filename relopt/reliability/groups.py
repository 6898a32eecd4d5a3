"""Any coherent structure: votes, spares and shared parts, as subsystems in series that share no type."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.reliability.experiment import hazard_from_failure
from relopt.reliability.structure import Structure
from relopt.verify.diagram import Diagram
from relopt.verify.groups import MAX_EVENTS, Gate, Node, bottom_up, subsystems_of
from relopt.verify.subsystems import unbounded_types


class Groups(Structure["GroupSystem"]):
    def __init__(self, gate: Node, size: int) -> None:
        """Take the gate at which the system fails, and the number of types."""
        self.subsystems, self.size = subsystems_of(gate), size
        self.diagrams = list(map(Diagram, self.subsystems))

    @cached_property
    def unmerged(self) -> Sequence[Diagram]:
        """Return the subsystems' diagrams with a variable for each type."""
        return [Diagram(gate, merged=False) for gate in self.subsystems]

    @cached_property
    def as_one(self) -> Diagram:
        """Return the whole system's diagram, with a variable for each type."""
        return Diagram(Gate(1, tuple(self.subsystems)), merged=False)

    def unbounded(self, ceiling: Vector) -> Mask:
        """Mark the redundant types with no prior bound: a good system may hold one that fails at any rate."""
        return unbounded_types(self.subsystems, ceiling)

    def at(self, hazard: Vector) -> "GroupSystem":
        return GroupSystem(self, hazard)


def cut_orders(top: Node, size: int) -> Vector:
    """Return for each type about how many events are in the smallest cut set with it. Shared ones count twice."""
    nodes, least = bottom_up(top), dict[Node, list[int]]()
    for node in nodes:
        least[node] = (
            sorted(sum(least[each]) for each in node.members)[: node.fails_at]
            if isinstance(node, Gate)
            else [node.spares + 1]
        )
    beside, orders = {top: 0}, np.full(size, np.inf)  # the other events that it takes, once a node has failed
    for node in reversed(nodes):
        if isinstance(node, Gate):
            for each in node.members:
                others = sum(least[node]) - min(sum(least[each]), least[node][-1])
                beside[each] = min(beside.get(each, size * MAX_EVENTS), beside[node] + others)
        else:
            orders[node.part] = min(orders[node.part], beside[node] + sum(least[node]))
    return np.where(orders < np.inf, orders, 1)


class GroupSystem:
    def __init__(self, groups: Groups, hazard: Vector) -> None:
        self.hazard, self.gradient, hazards = hazard, np.zeros(len(hazard)), []
        for diagram in groups.diagrams:
            fails, slopes = diagram.at(np.array([[hazard[parts].sum()] for parts in diagram.variables]))
            hazards.append(hazard_from_failure(fails).item())
            for parts, slope in zip(diagram.variables, slopes[:, 0].tolist(), strict=True):
                self.gradient[parts] = slope / max(1 - fails.item(), tol.TINY)
        self.total_hazard = math.fsum(hazards)
