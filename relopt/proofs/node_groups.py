"""The proof for a chain with groups at its nodes. See `relopt.verify.node_groups`.

A plan for the chain says how many tests of one module each node has to be worth. That is a target for its group.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relopt.algorithms.bad_subsystems import DEAD
from relopt.algorithms.chain_proofs import bad_system_proof
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.proofs.cuts import Cuts
from relopt.proofs.group_cuts import GroupCuts
from relopt.proofs.requirement import ChainRequirement, Requirement, needs_visits
from relopt.proofs.series import Series
from relopt.proofs.subsystem import Subsystem
from relopt.proofs.subsystems import SHARES_TO_TRY, WITHIN_MARGIN, Subsystems
from relopt.proofs.tangents import Tangents, bad_enough
from relopt.proofs.visits import Visits
from relopt.reliability.nodes import ChainOfGroups, Nodes, cheapest_enough
from relopt.verify.checker import Certificate
from relopt.verify.diagram import Diagram
from relopt.verify.groups import Event, Gate, Node, events_of, subsystems_of
from relopt.verify.node_groups import is_one_module, types_in

LARGEST_TARGET = 5.0  # of a rare node's hazard. One test shows that much
RAYS_UP_TO = 200  # plain nodes, each of which is tried alone for the bound on the cost


@dataclass(frozen=True, eq=False, kw_only=True)
class NodeRequirement(Requirement[ChainOfGroups]):
    """All the applications' requirements as one, under the keys of that with the least risk."""

    nodes: Nodes
    applications: Sequence[ChainRequirement]  # over the nodes
    targets: Vector  # each node has to expect the exposure from this hazard on, which may be infinite


def wanted_tests(gate: Node, hazard: float, size: int) -> Vector:
    """Return the rough tests of each type, for each failure that a node has to expect from a hazard on."""
    wanted, hazard = np.zeros(size), min(hazard, LARGEST_TARGET)
    for own in subsystems_of(gate):
        if is_one_module(own):
            wanted[types_in(own)] = 1 / hazard
        else:
            each = Subsystem(Diagram(own), hazard, np.ones(size))
            wanted[each.parts] = each.rough_missions[each.variable_of]
    return wanted


class NodeGroups(Subsystems):
    name = "node groups"
    requirement: NodeRequirement

    def __init__(self, requirements: Sequence[NodeRequirement], clock: Clock) -> None:
        apps = requirements[0].applications
        self._of_chain = Visits(apps, clock) if needs_visits(apps) else Tangents(apps, clock)
        self._by_node: list[list[Subsystem]] = []
        super().__init__(requirements, clock)
        self.rounding_loss += self._of_chain.rounding_loss
        self.caution = (
            "With dependent failures the proof takes no credit for redundancy, so a smaller plan may also be safe."
            if apps[0].dependent
            else self.caution or "Each group is proved by itself, so a slightly smaller plan may also be safe."
        )

    @staticmethod
    def applies(requirements: Sequence[Any]) -> bool:
        return isinstance(requirements[0], NodeRequirement)

    def formulations(self, cutting_planes: bool) -> list[tuple[str, str]]:
        return [("grouped", "the transitions name groups")]

    def certificate(self, requirement: Requirement[Any], plans: Sequence[Vector]) -> Certificate:
        if (key := (plan := plans[0]).tobytes()) not in self._proofs:
            self._proofs = {key: self._certificate(plan)}
        return self._proofs[key]

    def cuts(self, feasible: FeasibleSet, attempt: Attempt | None = None) -> Cuts:
        return ChainCuts(self, super().cuts(feasible, attempt))

    def _plain_subsystems(self) -> list[Subsystem]:
        requirement, shares = self.requirement, self._shares(self._gates)
        for node, (gate, target) in enumerate(zip(self._gates, requirement.targets.tolist(), strict=True)):
            per_unit = np.zeros(len(self.cost))
            per_unit[requirement.nodes.types[node]] = shares[node]
            own = map(Diagram, subsystems_of(gate)) if target < math.inf else ()
            self._by_node.append([Subsystem(each, min(target, LARGEST_TARGET), per_unit) for each in own])
        return [each for own in self._by_node for each in own]

    @cached_property
    def _gates(self) -> list[Node]:
        """Return each node's gate as the proof takes it."""
        return self._counted(np.where(self.requirement.has_no_tests, tol.HUGE, self.cost))

    def _counted(self, prices: Vector) -> list[Node]:
        """Return the nodes' gates, or with dependent failures the series of each one's cheapest sufficient members."""
        requirement = self.requirement
        if not requirement.applications[0].dependent:
            return list(requirement.nodes.gates)
        return [
            Gate(1, tuple(cheapest_enough(gate, lambda event: prices[event.part]))) for gate in requirement.nodes.gates
        ]

    def _shares(self, gates: Sequence[Node]) -> list[Vector]:
        """Return the share of each of its types' tests that each node gets."""
        size, types = len(self.cost), self.requirement.nodes.types
        pairs = zip(gates, self.requirement.targets.tolist(), types, strict=True)
        weights = [
            wanted_tests(gate, target, size)[parts] * (1 if target < math.inf else tol.CANCELLED)
            for gate, target, parts in pairs
        ]
        in_all = np.bincount(np.concatenate(types), np.concatenate(weights), size)
        return [own / np.maximum(in_all[parts], tol.TINY) for own, parts in zip(weights, types, strict=True)]

    def _certificate(self, plan: Vector) -> Certificate:
        requirement, totals, nodes = self.requirement, plan + self.passed, self.requirement.nodes
        failures = max(requirement.exposure * (1 + tol.RISK_MARGIN) - requirement.credit(plan), 0)
        # Another plan than relopt's may rest on other members.
        gates = self._gates if self.holds(plan) else self._counted(1 / np.maximum(totals, tol.VANISHED) ** 4)
        proofs, worth = [], []
        for node, (gate, shares) in enumerate(zip(gates, self._shares(gates), strict=True)):
            if is_one_module(stated := nodes.gates[node]) or requirement.applications[0].dependent:
                places = {event: place for place, event in enumerate(events_of(stated))}
                tests = dict(zip(nodes.types[node], (totals[nodes.types[node]] * shares).tolist(), strict=True))
                counts = Counter(event.part for event in events_of(gate))
                proof: Certificate = {"enough": [places[event] for event in events_of(gate)]}
                worth.append(min(tests[part] / count for part, count in counts.items()))
            else:
                proof = self._node_proof(self._by_node[node], totals, failures)
                worth.append(failures / proof.get("hazard", math.inf))
            proofs.append({"weights": shares, **proof})
        runs = [] if requirement.end_to_end is None else [plan[requirement.end_to_end]]
        of_nodes = np.array([*worth, *runs])
        of_chain = {
            app.name: own for app in requirement.applications if (own := self._of_chain.certificate(app, [of_nodes]))
        }
        return {"nodes": {"failures": failures, "proofs": proofs}, "applications": of_chain}

    @staticmethod
    def _node_proof(subsystems: Sequence[Subsystem], totals: Vector, failures: float) -> Certificate:
        """Return a proof of about the least hazard from which a node expects these failures, or nothing."""
        if not (subsystems and failures):
            return {}
        series, target = Series(subsystems), subsystems[0].hazard
        most = max(each.largest_hazard(totals, failures) for each in subsystems)
        tried = {most / share for share in SHARES_TO_TRY} | (
            {target} if series.provable(totals) * (1 + WITHIN_MARGIN) >= failures else set()
        )
        for hazard in sorted(each for each in tried if each <= 2 * LARGEST_TARGET):
            if proof := series.proof_at_once(totals, failures, hazard):
                return {"hazard": hazard, "subsystems": proof["subsystems"]}
        return {}


class ChainCuts(Cuts):
    """Bad systems of the whole chain. The states of the nodes' subsystems only suggest their directions."""

    def __init__(self, method: NodeGroups, suggested: Cuts) -> None:
        super().__init__(method.requirements)
        assert isinstance(suggested, GroupCuts)
        self._owner, self._suggested, self._seen = method.requirement, suggested, 0
        self._structures = {
            app: ChainOfGroups(self._owner.nodes, app.structure, app.index) for app in self._owner.applications
        }
        self._systems: list[tuple[Vector, Vector]] = []  # the hazards of the parts, and of the chain's nodes
        # Where one type can fail a node, the best plan's worst case has hazards in proportion to the costs.
        series = (each for gate in self._owner.nodes.gates for each in subsystems_of(gate))
        is_alone = np.isin(
            np.arange(len(method.cost)),
            [event.part for each in series if _is_series(each) for event in events_of(each)],
        )
        self._add([method.cost * is_alone * self._owner.system_hazard / method.cost.sum()])
        self._add_suggested()

    def add_worst(self, plan: Vector, margin: float = np.inf) -> bool:
        known = len(self.needed)
        self._suggested.add_worst(plan, margin)
        self._add_suggested()
        return len(self.needed) > known

    def proof(self, multipliers: Vector) -> Certificate | None:
        listed = []
        for row in np.flatnonzero(multipliers).tolist():
            app, (u, of_nodes) = self.owners[row], self._systems[row]
            if app.sample is None and (found := bad_system_proof(app.structure, of_nodes, *bad_enough(app))):
                growth, parts = found[1] * (1 + tol.SUBSYSTEM_ROOM), np.flatnonzero(u)
                system = {"failure_from": found[0], "parts": parts, "u": np.minimum(u[parts] * growth, DEAD)}
                listed.append({"application": app.name, "weight": multipliers[row] / growth, **system})
        return None if self._owner.applications[0].sample else {"bad_systems": listed}

    def _add_suggested(self) -> None:
        fresh, self._seen = self._suggested.systems[self._seen :], len(self._suggested.systems)
        nodes, size = self._owner.nodes, len(self._passed)
        plain = (
            {gate.part for gate in nodes.gates if isinstance(gate, Event)} if len(nodes.gates) > RAYS_UP_TO else set()
        )
        self._add(np.bincount(parts, u, size).astype(float) for parts, u in fresh if parts[0] not in plain)

    def _add(self, rays: Iterable[Vector]) -> None:
        owner = self._owner
        for ray in rays:
            for app, structure in self._structures.items():
                if ray.any() and (
                    system := structure.on_boundary(np.where(owner.has_no_tests, np.inf, ray), app.hazard)
                ):
                    self._systems.append((system.hazard, system.node_hazards))
                    self.append(
                        app, [np.where(owner.has_no_tests, 0, np.minimum(system.hazard, DEAD)) + owner.of_a_whole_run]
                    )


def _is_series(gate: Node) -> bool:
    return isinstance(gate, Event) or (gate.fails_at == 1 and all(isinstance(each, Event) for each in gate.members))
