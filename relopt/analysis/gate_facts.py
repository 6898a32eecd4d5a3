"""What can be said of one gate: its chance of failure, how much each type matters, and its minimal cut sets."""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from relopt.analysis.cut_sets import MinimalCutSets
from relopt.core.arrays import Vector
from relopt.core.words import as_numbered
from relopt.reliability.events import event_probability, share_of_hazard
from relopt.verify.diagram import Diagram
from relopt.verify.groups import Event, Gate, Node, bottom_up, events_of, subsystems_of

LISTED = 100  # cut sets, unless more or fewer are asked for
_PER_FAILURE, _PER_NAT = 10**30, 10**12  # in a cut set's rank, its order outweighs any probability


@dataclass(frozen=True)
class CutSet:
    """Events that together fail the system, and of which none can be spared."""

    events: list[str]
    order: int  # the failures that it takes; one event stands for all those that use up a set of cold spares
    probability: float | None


@dataclass(frozen=True, kw_only=True)
class GateFacts:
    """The figures are None where no hazards were given. Vectors have an entry for each type."""

    single_points: list[str]
    cut_sets: list[CutSet]  # the smallest, and among those of one order the likeliest first
    cut_sets_by_order: dict[int, int]  # how many there are in all
    reliability: float | None = None
    unreliability: float | None = None
    sensitivity: Vector | None = None  # dR/dr; NaN where r = 0 leaves it with no finite value
    importance: Vector | None = None  # the share of the unreliability that would go if the type never failed


def gate_facts(gate: Node, hazards: Vector | None = None, listed: int = LISTED) -> GateFacts:
    """Return a gate's facts, with at most `listed` cut sets, where each type has the hazard -ln r.

    Raise `TooLarge` if a subsystem is past the limits of the decision diagrams.
    """
    subsystems = _subsystems(gate)
    chances = {} if hazards is None else {each: event_probability(each, hazards[each.part]) for each in events_of(gate)}
    families = [MinimalCutSets(each.diagram, each.alternatives) for each in subsystems]
    counts = Counter[int]()
    for family in families:
        counts.update(family.count_by_order())
    smallest = list(itertools.islice(_smallest_first(families, chances), max(listed, counts[1])))
    return GateFacts(
        single_points=[each.events[0] for each in smallest[: counts[1]]],
        cut_sets=smallest[:listed],
        cut_sets_by_order=dict(sorted(counts.items())),
        **({} if hazards is None else _figures(subsystems, chances, hazards)),
    )


@dataclass(frozen=True, eq=False)
class _Subsystem:
    diagram: Diagram
    alternatives: list[list[Event]]  # for each of the diagram's events, those in series that it stands for

    def failure(self, chances: dict[Event, float], perfect: int | None = None) -> float:
        """Return the probability that it fails, or that it would if one type never did."""
        return self.diagram.values(self._inputs(chances, perfect)).item(-1)

    def slopes(self, chances: dict[Event, float]) -> Iterator[tuple[Event, float]]:
        """Yield each event with the slope of the subsystem's probability of failure in that of the event."""
        diagram, fails = self.diagram, self._inputs(chances)
        values, reach = diagram.values(fails), diagram.reach(1 - fails, fails)
        gains = (reach * (values[diagram.failed] - values[diagram.works]))[:, 0]
        slopes = np.bincount(diagram.event, gains, len(self.alternatives))
        for events, slope in zip(self.alternatives, slopes.tolist(), strict=False):
            yield from zip(events, (slope * _others_work([chances[each] for each in events])).tolist(), strict=True)

    def _inputs(self, chances: dict[Event, float], perfect: int | None = None) -> Vector:
        return np.array(
            [[_any_fails([chances[each] for each in events if each.part != perfect])] for events in self.alternatives]
        )


def _subsystems(gate: Node) -> list[_Subsystem]:
    """Split a gate into subsystems in series that share no event.

    Events that are in series wherever they stand become one, which keeps the diagrams small.
    """
    nodes, parents = bottom_up(gate), defaultdict[Node, list[Gate]](list)
    gates = [node for node in nodes if isinstance(node, Gate)]
    for parent in gates:
        for member in parent.members:
            parents[member].append(parent)
    together: dict[object, list[Event]] = defaultdict(list)
    for event in (node for node in nodes if isinstance(node, Event)):
        in_series = all(parent.fails_at == 1 for parent in parents[event])
        together[tuple(parents[event]) if in_series else event].append(event)
    alternatives = list(together.values())
    twins: dict[Node, Node] = {events[0]: Event("", number) for number, events in enumerate(alternatives)}
    for each in gates:
        twins[each] = Gate(each.fails_at, tuple(twins[member] for member in each.members if member in twins))
    diagrams = [Diagram(each, merged=False) for each in subsystems_of(twins[gate])]
    return [_Subsystem(each, [alternatives[event.part] for event in each.events]) for each in diagrams]


def _smallest_first(families: Sequence[MinimalCutSets], chances: dict[Event, float]) -> Iterator[CutSet]:
    def rank(event: Event) -> int:
        surprise = -math.log(max(chances.get(event, 1), math.ulp(0)))
        return (event.spares + 1) * _PER_FAILURE + round(surprise * _PER_NAT)

    for _, events in heapq.merge(*(each.cheapest_first(rank) for each in families), key=lambda pair: pair[0]):
        names = (f"{each.name} ({each.spares + 1} failures)" if each.spares else each.name for each in events)
        yield CutSet(
            sorted(names, key=as_numbered),
            sum(each.spares + 1 for each in events),
            math.prod(chances[each] for each in events) if chances else None,
        )


def _figures(subsystems: Sequence[_Subsystem], chances: dict[Event, float], hazards: Vector) -> dict[str, Any]:
    fails = np.array([each.failure(chances) for each in subsystems])
    unreliability, sensitivity, gain = _any_fails(fails), np.zeros(len(hazards)), np.zeros(len(hazards))
    events_of_type = Counter(event.part for event in chances)
    places: dict[int, set[int]] = defaultdict(set)  # the subsystems of each type that has several events
    for number, (subsystem, rest) in enumerate(zip(subsystems, _others_work(fails).tolist(), strict=True)):
        for event, slope in subsystem.slopes(chances):
            sensitivity[event.part] += rest * slope * _slope_in_reliability(event, hazards.item(event.part))
            gain[event.part] = rest * slope * chances[event]
            if events_of_type[event.part] > 1:
                places[event.part].add(number)
    for part, numbers in places.items():
        improved = fails.copy()
        improved[list(numbers)] = [subsystems[number].failure(chances, part) for number in numbers]
        gain[part] = max(unreliability - _any_fails(improved), 0)
    return {
        "reliability": float(np.prod(1 - fails)),
        "unreliability": unreliability,
        "sensitivity": sensitivity,
        "importance": np.minimum(gain / (unreliability or 1), 1),
    }


def _slope_in_reliability(event: Event, hazard: float) -> float:
    """Return the slope of the probability that an event does not happen, in the reliability of its type."""
    share = share_of_hazard(event)
    if share == 0 or (share == 1 and not event.spares):
        return share
    if hazard == math.inf:
        return 0 if share > 1 else math.nan
    x = share * hazard
    return share * float(np.exp(special.xlogy(event.spares, x) - x + hazard - special.gammaln(event.spares + 1)))


def _any_fails(chances: Sequence[float] | Vector) -> float:
    with np.errstate(divide="ignore"):
        return abs(math.expm1(np.log1p(-np.minimum(chances, 1)).sum()))


def _others_work(chances: Sequence[float] | Vector) -> Vector:
    """Return for each of some independent things the probability that all the others work."""
    works = 1 - np.minimum(chances, 1)
    return np.cumprod(np.append(1, works[:-1])) * np.cumprod(np.append(1, works[:0:-1]))[::-1]
