"""A chain whose nodes are groups: a visit fails if the node's group does."""

from collections.abc import Callable, Sequence

import numpy as np

from relopt.core.arrays import Indices, Vector
from relopt.reliability.chain import Chain
from relopt.reliability.groups import Groups
from relopt.reliability.structure import Structure
from relopt.verify.groups import Event, Gate, Node, bottom_up
from relopt.verify.node_groups import is_one_module, types_in


class Nodes:
    """The gates of all the nodes and interfaces, over the plan's `size` parts."""

    def __init__(self, gates: Sequence[Node], size: int) -> None:
        self.gates, self.size, self.types = gates, size, list(map(types_in, gates))
        self.groups = {number: Groups(gate, size) for number, gate in enumerate(gates) if not is_one_module(gate)}


class ChainOfGroups(Structure["NodeSystem"]):
    def __init__(self, nodes: Nodes, chain: Chain, index: Indices) -> None:
        """Take a chain, and where its modules are among the nodes."""
        self.nodes, self.chain, self.index, self.size = nodes, chain, index, nodes.size
        self.first_types = np.array([nodes.types[node][0] for node in index.tolist()])
        self.grouped = [(place, node) for place, node in enumerate(index.tolist()) if node in nodes.groups]

    def at(self, hazard: Vector) -> "NodeSystem":
        return NodeSystem(self, hazard)


class NodeSystem:
    def __init__(self, structure: ChainOfGroups, hazard: Vector) -> None:
        nodes, self.hazard = structure.nodes, hazard
        self.node_hazards, is_plain = hazard[structure.first_types], np.ones(structure.chain.size)
        own = {place: nodes.groups[node].at(hazard) for place, node in structure.grouped}
        self.node_hazards[list(own)], is_plain[list(own)] = [each.total_hazard for each in own.values()], 0
        self.of_nodes = structure.chain.at(self.node_hazards)
        self.total_hazard, slopes = self.of_nodes.total_hazard, self.of_nodes.gradient
        of_plain = np.bincount(structure.first_types, slopes * is_plain, structure.size)
        self.gradient = of_plain + sum(slopes[place] * each.gradient for place, each in own.items())


def cheapest_enough(top: Node, price: Callable[[Event], float]) -> list[Event]:
    """Return a cheap set of members with which a gate works, whatever the others do."""
    enough: dict[Node, dict[Event, None]] = {}
    for node in bottom_up(top):
        if isinstance(node, Gate):
            options = sorted((enough[each] for each in node.members), key=lambda events: sum(map(price, events)))
            enough[node] = {event: None for each in options[: len(options) - node.fails_at + 1] for event in each}
        else:
            enough[node] = {node: None}
    return list(enough[top])
