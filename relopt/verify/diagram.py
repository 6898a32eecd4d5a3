"""A subsystem's unreliability Q and its gradient, by a binary decision diagram.

Each pass only multiplies and adds numbers that are not negative, so its rounding is a known share of its result.
"""

import itertools
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from scipy import sparse, special

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.verify.groups import Event, Node, bottom_up, events_of, variables_of
from relopt.verify.intervals import Interval, chosen, typed

WORKS, FAILS = 0, 1  # the two last nodes of any path
MAX_DEPTH, MAX_STEPS = 400, 500_000  # events in one subsystem, and steps in building its diagram


class TooLarge(ValueError):
    """A subsystem whose diagram is past the limits."""


class Diagram:
    """Each node asks whether one event has happened. The nodes of an event are a level, and the root comes last.

    Arrays of hazards have a row for each variable, and a column for each system.
    """

    def __init__(self, subsystem: Node, merged: bool = True) -> None:
        """Build the diagram. Unless it is `merged`, every type is a variable of its own."""
        events = events_of(subsystem)
        apart = [[part] for part in dict.fromkeys(event.part for event in events)]
        self.variables = variables_of(subsystem) if merged else apart
        leaders = {parts[0]: number for number, parts in enumerate(self.variables)}
        self.events = [event for event in events if event.part in leaders]
        self.event, self.works, self.failed = _nodes(subsystem, self.events)
        self.variable = np.array([leaders[event.part] for event in self.events])
        self.spares = np.array([[event.spares] for event in self.events])
        share, working = (np.array([[getattr(each, key)] for each in self.events]) for key in ("share", "working"))
        is_common = np.array([[event.is_common] for event in self.events])
        self.factor = (
            chosen(is_common, typed(share), 1 - typed(share)) * working
        )  # from a variable's hazard to the event's
        self.size, edges = len(self.event), np.flatnonzero(np.diff(self.event[2:], prepend=-1, append=-1)) + 2
        self.levels = [(self.event.item(first), slice(first, end)) for first, end in itertools.pairwise(edges.tolist())]
        children = np.append(self.works[2:], self.failed[2:])
        outlets = np.append(np.arange(2, self.size), np.arange(2, self.size) + self.size)
        inflow = sparse.csr_array((np.ones(len(outlets)), (children, outlets)), shape=(self.size, 2 * self.size))
        self._inflows = [inflow[nodes] for _, nodes in self.levels]
        self._by_event, self._by_variable = (
            _sums(self.event, len(self.events) + 1)[:-1],
            _sums(self.variable, len(leaders)),
        )
        self._rounding = 8 * (self.size + len(self.events)) * tol.ROUNDING

    @cached_property
    def shape(self) -> tuple[bytes, ...]:
        """Return a key that two diagrams share if they are the same function of their variables."""
        arrays = self.event, self.works, self.failed, self.variable, self.spares, self.factor.high
        return tuple(each.tobytes() for each in arrays)

    def values(self, fails: Vector) -> Vector:
        """Return the probability of failure from each node on, where each event has this probability."""
        values = np.zeros((self.size, fails.shape[1]))
        values[FAILS] = 1
        for event, nodes in self.levels:
            values[nodes] = (1 - fails[event]) * values[self.works[nodes]] + fails[event] * values[self.failed[nodes]]
        return values

    def reach(self, works: Vector, fails: Vector) -> Vector:
        """Return the probability of coming to each node, where each event has these chances not to and to happen."""
        reach, flow = np.zeros((self.size, fails.shape[1])), np.zeros((2, self.size, fails.shape[1]))
        reach[-1] = 1
        for (event, nodes), inflow in zip(reversed(self.levels), reversed(self._inflows), strict=True):
            reach[nodes] += inflow @ flow.reshape(2 * self.size, -1)
            flow[0, nodes], flow[1, nodes] = reach[nodes] * works[event], reach[nodes] * fails[event]
        return reach

    def at(self, hazards: Vector) -> tuple[Vector, Vector]:
        """Return Q and its gradient in double precision."""
        x = self.factor.high * np.minimum(hazards[self.variable], tol.HUGE)
        fails, density = -np.expm1(-x), np.exp(-x)
        if self.spares.any():
            fails = special.gammainc(self.spares + 1, x)
            density = np.exp(special.xlogy(self.spares, x) - x - special.gammaln(self.spares + 1))
        values, reach = self.values(fails), self.reach(1 - fails, fails)
        importance = self._by_event @ (reach * (values[self.failed] - values[self.works]))
        return values[-1], self._by_variable @ (importance * density * self.factor.high)

    def summed(self, by_type: Vector) -> Interval:
        """Enclose the variables' hazards, from those of their types in the same order."""
        sizes = np.array(list(map(len, self.variables)))
        totals = np.add.reduceat(by_type, np.cumsum(sizes) - sizes)
        return self.widened(totals, totals, int(sizes.max()))

    def hazard(self, hazards: Interval, side: int) -> Vector:
        """Bound -ln R from above (side 1) or from below (-1). An infinite hazard is a type that always fails."""
        fails = self.chances(hazards)
        enclosed = hazard_of(self.widened(*[self.values(fails.high if side > 0 else fails.low)[-1]] * 2))
        return enclosed.high if side > 0 else enclosed.low

    def enclosures(self, hazards: Interval) -> tuple[Interval, Interval]:
        """Enclose -ln R and its gradient over boxes of hazards."""
        fails, x = self.chances(hazards), self.factor * hazards[self.variable]
        # The system is coherent, so each node's value rises with every event's probability.
        values = self.widened(self.values(fails.low), self.values(fails.high))
        reach = self.widened(self.reach(1 - fails.high, fails.low), self.reach(1 - fails.low, fails.high))
        gain = values[self.failed] - values[self.works]
        at_nodes = reach.low * gain.low.clip(0), reach.high * gain.high.clip(0)
        importance = self.widened(*(self._by_event @ end for end in at_nodes))
        density = (-x).exp()
        for spare in range(1, int(self.spares.max()) + 1):
            density = density * chosen(self.spares >= spare, x / spare, 1)
        slopes = importance * density * self.factor
        gradient = self.widened(self._by_variable @ slopes.low.clip(0), self._by_variable @ slopes.high)
        return hazard_of(values[-1]), gradient * hazard_of(values[-1]).exp()

    def widened(self, low: Vector, high: Vector, roundings: int = 0) -> Interval:
        """Enclose the results of a pass, which may have so many further roundings, whatever their errors."""
        share = self._rounding + roundings * tol.ROUNDING
        return Interval(np.maximum(low * (1 - share) - tol.TINY, 0), high * (1 + share) + tol.TINY)

    def chances(self, hazards: Interval) -> Interval:
        """Enclose the probability of each event."""
        x = self.factor * hazards[self.variable]
        fails = -(-x).expm1()
        if self.spares.any():
            tails = (special.gammainc(self.spares + 1, end.clip(0)) for end in (x.low, x.high))
            fails = Interval(*tails) * Interval(*np.array([1 - tol.QUANTILE, 1 + tol.QUANTILE]))
        return Interval(fails.low.clip(0, 1), (fails.high + tol.TINY).clip(0, 1))


def hazard_of(fails: Interval) -> Interval:
    """Enclose -ln R, from the probability of failure."""
    return -(-Interval(fails.low.clip(0, 1), fails.high.clip(0, 1))).log1p()


def _sums(groups: Indices, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(size, len(groups)))


def _nodes(subsystem: Node, events: Sequence[Event]) -> Indices:
    """Return each node's event and its two children, with children before parents. Other events never happen."""
    if len(events) > MAX_DEPTH:
        raise TooLarge(f"a subsystem has over {MAX_DEPTH} events")
    table, steps = [(len(events), WORKS, WORKS), (len(events), FAILS, FAILS)], itertools.count()

    @cache
    def node(event: int, works: int, failed: int) -> int:
        table.append((event, works, failed))
        return works if works == failed else len(table) - 1

    @cache
    def choice(test: int, failed: int, works: int) -> int:
        """Return the node that is `failed` where `test` has failed, and `works` elsewhere."""
        if test <= FAILS or failed == works:
            return failed if test == FAILS else works
        if next(steps) > MAX_STEPS:
            raise TooLarge(f"a subsystem's decision diagram takes over {MAX_STEPS:,} steps")
        first = min(table[each][0] for each in (test, failed, works))
        halves = [table[each][1:] if table[each][0] == first else (each, each) for each in (test, failed, works)]
        works, failed = zip(*halves, strict=True)
        return node(first, choice(*works), choice(*failed))

    built: dict[Node, int] = {event: node(number, WORKS, FAILS) for number, event in enumerate(events)}
    for gate in bottom_up(subsystem):
        if not isinstance(gate, Event):
            # at_least[k] is the node at which k of the members so far have failed.
            at_least, count = [FAILS, *[WORKS] * gate.fails_at], len(gate.members)
            for done, member in enumerate(reversed(gate.members), 1):
                for k in range(min(done, gate.fails_at), max(gate.fails_at - (count - done), 1) - 1, -1):
                    at_least[k] = choice(built.get(member, WORKS), at_least[k - 1], at_least[k])
            built[gate] = at_least[-1]
    used, pending = {WORKS, FAILS}, [built[subsystem]]
    while pending:
        if (each := pending.pop()) not in used:
            used.add(each)
            pending += table[each][1:]
    order = sorted(used, key=lambda each: (-table[each][0], each))
    place = {each: number for number, each in enumerate(order)}
    return np.array([(table[each][0], place[table[each][1]], place[table[each][2]]) for each in order]).T
