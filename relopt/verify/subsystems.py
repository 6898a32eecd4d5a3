"""The rule for any coherent structure, which proves its subsystems one by one. They are in series and share no type.

A proof claims some `failures`. A subsystem that expects the share w of them has a hazard below w * h + a, or for the
producer above w * h - a. Here a is its `excess`, and h is what all the excesses leave of the target.

A subsystem with no excess ignores prior bounds, and is proved at w = 1 alone: scaling all hazards down by a share
lowers a coherent system's hazard by at least as much (Birnbaum, Esary and Marshall). A small system may be proved
`as_one` subsystem, which loses nothing to the lines.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from relopt.core.arrays import Mask, Vector
from relopt.verify import boxes, opponent
from relopt.verify.checker import Certificate
from relopt.verify.diagram import Diagram
from relopt.verify.groups import Gate, Node, events_of, has_failed
from relopt.verify.intervals import Interval, exact
from relopt.verify.life_test import Rule
from relopt.verify.limits import nonnegative


def claim_at_once(diagram: Diagram, missions: Vector, failures: float, hazard: float) -> boxes.Claim:
    """Return the claim that a subsystem which expects all the failures is below a hazard, whatever its prior bounds.

    A variable's hazard goes to its least tested type. One that is not tested always fails.
    """
    least = np.array([missions[parts].min() for parts in diagram.variables])
    rates = np.where(least > 0, (exact(failures) / np.where(least > 0, least, 1)).high, 0)
    return boxes.Claim(diagram, rates, (least > 0).astype(float), np.where(least > 0, 0, np.inf), hazard)


def claim_on_a_line(
    diagram: Diagram, missions: Vector, ceiling: Vector, failures: float, line: tuple[float, float], good: float | None
) -> boxes.Claim:
    """Return the claim that a subsystem, each of whose types is a variable, keeps to the `line` of h and a.

    For the producer, it is only about hazards up to that of a `good` system, and an untested type never fails.
    """
    parts, (slope, excess) = np.concatenate(diagram.variables), line
    tests, ceiling = missions[parts], ceiling[parts]
    rates, most = (
        exact(failures) / np.where(tests > 0, tests, 1),
        np.minimum((exact(ceiling) * tests / failures).high, 1),
    )
    if good is None:
        rate, base, limit = rates.high, np.where(tests > 0, 0, ceiling), (exact(slope) + excess).low
    else:
        rate, base, limit = rates.low, np.zeros(len(parts)), (exact(slope) - excess).high
    columns = np.append(rate * (tests > 0), slope), np.append(most, 1), np.append(base, 0)
    return boxes.Claim(diagram, *columns, float(limit), 1 if good is None else -1, np.inf if good is None else good)


def slope_left(hazard: float, excesses: Vector, sign: int) -> float:
    """Return h, which is what the excesses leave of the target."""
    left = hazard - exact(excesses).total() * sign
    return float(left.low if sign > 0 else left.high)


def is_shown(claim: boxes.Claim, proof: Certificate) -> bool:
    """Check a claim by the proof's boxes, or else by the opponent's bound."""
    if "splits" in proof:
        return boxes.holds(claim, proof["splits"])
    return opponent.hazard(claim, proof["steps"]) < claim.limit


class SubsystemRule(Rule):
    has_redundancy = True

    def __init__(self, subsystems: Sequence[Node], ceiling: Interval) -> None:
        self.subsystems, self.ceiling, self._diagrams = (
            subsystems,
            ceiling,
            {gate: Diagram(gate) for gate in subsystems},
        )

    @cached_property
    def unbounded(self) -> Mask:
        return unbounded_types(self.subsystems, self.ceiling.high)

    def hazards(self, systems: sparse.csr_array) -> Interval:
        by_part, rows, ends = systems.tocsc(), [np.zeros(0, dtype=np.intp)], [np.zeros((2, 0))]
        for diagram in self._diagrams.values():
            own = by_part[:, np.concatenate(diagram.variables)]
            if len(touched := np.unique(own.indices)):
                u = diagram.summed(own[touched].toarray().T)
                rows.append(touched)
                ends.append(np.array([diagram.hazard(u, side) for side in (-1, 1)]))
        return Interval(*np.hstack(ends)).sum_by(np.concatenate(rows), systems.shape[0])

    def fewest_failures(self, missions: Vector, hazard: float, proof: Certificate) -> float:
        return self._failures_shown(missions, hazard, proof, 1) if proof.get("failures") else 0.0

    def most_failures(self, missions: Vector, hazard: float, proof: Certificate) -> float:
        if proof.get("failures"):
            return self._failures_shown(missions, hazard, proof, -1)
        return float((exact(self.ceiling.high) * missions).total().high)

    def _failures_shown(self, missions: Vector, hazard: float, proof: Certificate, sign: int) -> float:
        (failures,), listed = nonnegative([proof["failures"]]).tolist(), proof["subsystems"]
        excesses = nonnegative([own.get("excess", 0) if sign > 0 else own["excess"] for own in listed])
        if not (slope := slope_left(hazard, excesses, sign)) >= 0:
            raise ValueError("its subsystems take more hazard than the target has")
        gates = [Gate(1, tuple(self.subsystems))] if proof.get("as_one") else self.subsystems
        for gate, own, excess in zip(gates, listed, excesses.tolist(), strict=True):
            if "excess" in own:
                apart, good = Diagram(gate, merged=False), None if sign > 0 else hazard
                claim = claim_on_a_line(apart, missions, self.ceiling.high, failures, (slope, excess), good)
            else:
                claim = claim_at_once(self._diagrams[gate], missions, failures, slope)
            if not is_shown(claim, own):
                raise ValueError(f"it does not bound the subsystem of {claim.diagram.events[0].name}")
        return failures


def unbounded_types(subsystems: Sequence[Node], ceiling: Vector) -> Mask:
    """Mark the types with no prior bound whose parts can all fail while the system works."""
    marks = np.isinf(ceiling)
    for gate in subsystems:
        for part in {event.part for event in events_of(gate) if marks[event.part]}:
            marks[part] = not has_failed(gate, lambda event, part=part: event.part == part)  # type: ignore[misc]
    return marks
