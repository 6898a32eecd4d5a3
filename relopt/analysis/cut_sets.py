"""A subsystem's minimal cut sets, as a zero-suppressed decision diagram: they are counted without being listed."""

import heapq
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache

from relopt.verify.diagram import Diagram, TooLarge
from relopt.verify.groups import Event

MAX_STEPS = 2_000_000
NO_SET, EMPTY_SET = 0, 1  # the two last nodes: the family with no set, and the one with only the empty set


class MinimalCutSets:
    """Each node is a family of sets: those without its event, and those with it."""

    def __init__(self, diagram: Diagram, alternatives: Sequence[Sequence[Event]]) -> None:
        """Take a diagram, and for each of its events those in series that it stands for."""
        self._alternatives = alternatives
        self._nodes, self._root = _families(diagram)

    def count_by_order(self) -> Counter[int]:
        """Return how many cut sets there are of each order, which is the number of failures in one."""
        orders = [Counter(event.spares + 1 for event in events) for events in self._alternatives]
        counts = {NO_SET: Counter[int](), EMPTY_SET: Counter({0: 1})}
        for node, (event, without, with_it) in self._nodes.items():
            counts[node] = counts[without].copy()
            for (own, ways), (rest, count) in itertools.product(orders[event].items(), counts[with_it].items()):
                counts[node][own + rest] += ways * count
        return counts[self._root]

    def cheapest_first(self, cost: Callable[[Event], int]) -> Iterator[tuple[int, tuple[Event, ...]]]:
        """Yield each cut set with the sum of its events' costs, in rising order of that."""
        choices = [
            sorted(((cost(each), each) for each in events), key=lambda pair: pair[0]) for events in self._alternatives
        ]
        least = {EMPTY_SET: 0}
        for node, (event, without, with_it) in self._nodes.items():
            taking = choices[event][0][0] + least[with_it]
            least[node] = min(taking, least.get(without, taking))
        # An entry has the least cost that it can reach. Whole numbers tie exactly, and then the latest entry goes
        # first, so each set is finished before another is begun.
        ticks = itertools.count(0, -1)
        pending: list[tuple[int, int, int, int, tuple[Event, ...]]] = [(least[self._root], 0, self._root, -1, ())]
        while pending:
            total, _, node, choice, chosen = heapq.heappop(pending)
            if node == EMPTY_SET:
                yield total, chosen
                continue
            event, without, with_it = self._nodes[node]
            if choice < 0:  # the node is new, and none of its alternatives has been taken
                spent = total - least[node]
                steps = [(spent + least[without], without, -1, chosen)] if without != NO_SET else []
                steps.append((spent + choices[event][0][0] + least[with_it], node, 0, chosen))
            else:
                (own, taken), later = choices[event][choice], choices[event][choice + 1 : choice + 2]
                steps = [(total - own + other, node, choice + 1, chosen) for other, _ in later]
                steps.append((total, with_it, -1, (*chosen, taken)))
            for reach, *step in steps:
                heapq.heappush(pending, (reach, next(ticks), *step))  # type: ignore[misc]


def _families(diagram: Diagram) -> tuple[dict[int, tuple[int, int, int]], int]:
    """Return each node's event and its two families, with children before parents, and the root."""
    last = len(diagram.events)
    table, steps = [(last, NO_SET, NO_SET), (last, EMPTY_SET, NO_SET)], itertools.count()

    @cache
    def family(event: int, without: int, with_it: int) -> int:
        if with_it == NO_SET:
            return without
        table.append((event, without, with_it))
        return len(table) - 1

    @cache
    def difference(kept: int, removed: int) -> int:
        if kept in (NO_SET, removed) or removed == NO_SET:
            return NO_SET if kept == removed else kept
        if next(steps) > MAX_STEPS:
            raise TooLarge(f"a subsystem's cut sets take over {MAX_STEPS:,} steps")
        (event, without, with_it), other = table[kept], table[removed]
        if event > other[0]:
            return difference(kept, other[1])
        if event < other[0]:
            return family(event, difference(without, removed), with_it)
        return family(event, difference(without, other[1]), difference(with_it, other[2]))

    # In a coherent system, a minimal cut set holds an event just if the rest of it is none without that event.
    minimal = [NO_SET, EMPTY_SET]
    for event, works, failed in zip(
        *(each[2:].tolist() for each in (diagram.event, diagram.works, diagram.failed)), strict=True
    ):
        minimal.append(family(event, minimal[works], difference(minimal[failed], minimal[works])))
    used = {minimal[-1]}
    for node in range(len(table) - 1, EMPTY_SET, -1):
        used.update(table[node][1:] if node in used else ())
    return {node: table[node] for node in sorted(used - {NO_SET, EMPTY_SET})}, minimal[-1]
