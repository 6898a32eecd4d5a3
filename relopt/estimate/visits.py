"""From spans to each request's sequence of visits, and the counts that a chain is made from.

Calls are not transitions: a service that calls seven others visits each once. So each entry into a service is one
visit, and a request's visits are put in order. The counts of consecutive pairs then give a chain whose expected visits
are exactly the observed calls per request, where none failed. A failed request counts up to its failure.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from relopt.core.arrays import Indices, Mask, Vector
from relopt.core.observations import CLIENT, CONSUMER, NO_TIME, PRODUCER, SERVER, SpanBatch
from relopt.estimate.failed_requests import errors_in
from relopt.estimate.span_tree import ROOT, trees_of

# Stands for what comes before a request's first visit, and after its last; and for the end of one that failed.
OUTSIDE, FAILURE = -1, -2


class Tally:
    """Counts and times of visits over all batches. Services go by number; the last is for spans that name none."""

    def __init__(self, services: int) -> None:
        self.oddities: Counter[str] = Counter()
        self.seconds, self.timed = np.zeros(services), np.zeros(services)
        self.most_visits = np.zeros(services, dtype=np.int64)  # in any one request
        self.masked_errors = np.zeros(services, dtype=np.int64)
        self.after_failures = np.zeros(services, dtype=np.int64)  # visits, which no pair counts
        self._services = services
        self._pairs: Counter[tuple[int, int]] = Counter()
        self._first_seen: dict[tuple[int, int], tuple[int, int]] = {}

    @property
    def pairs(self) -> dict[tuple[int, int], int]:
        """Return how often each visit followed each other, in the order in which the files first show that."""
        return {pair: self._pairs[pair] for pair in sorted(self._pairs, key=self._first_seen.__getitem__)}

    def add(self, batch: SpanBatch) -> None:
        is_backward = (batch.duration < 0) & (batch.duration != NO_TIME)
        self.oddities["backward"] += int(is_backward.sum())
        batch = replace(batch, duration=np.where(is_backward, NO_TIME, batch.duration))
        spans, parent, is_orphan = trees_of(batch, self._services - 1, self.oddities)
        is_first = np.append(True, spans.trace[1:] != spans.trace[:-1])
        request, levels = np.cumsum(is_first) - 1, _levels(parent)
        is_entry = _entries(spans, parent)
        order = np.empty(len(parent), dtype=np.intp)
        place, size = _depth_first(parent, levels, 2 * request + is_orphan)
        order[place] = np.arange(len(parent))
        visits = order[is_entry[order]]
        errors = errors_in(spans, request, parent, is_orphan, place, size)
        self.masked_errors += np.bincount(spans.service[errors.masked], minlength=self._services)
        self.after_failures += np.bincount(spans.service[is_entry & errors.too_late], minlength=self._services)

        self._note_ties(spans, parent, visits)
        seconds = _own_seconds(spans, parent, levels, is_entry)[visits]
        services, timed = spans.service[visits], ~np.isnan(seconds)
        self.seconds += np.bincount(services[timed], seconds[timed], self._services)
        self.timed += np.bincount(services[timed], minlength=self._services)
        pairs, counts = np.unique(request[visits] * self._services + services, return_counts=True)
        np.maximum.at(self.most_visits, pairs % self._services, counts)
        # The requests are put in the order of the files, so that a pair's first place is where it was first seen.
        visits = visits[~errors.too_late[visits]]
        places = np.minimum.reduceat(spans.place, np.flatnonzero(is_first))[request[visits]]
        in_files = visits[np.argsort(places, kind="stable")]
        self._count(spans.service[in_files], np.sort(places), errors.failed[request[in_files]])

    def _note_ties(self, spans: SpanBatch, parent: Indices, visits: Indices) -> None:
        """Count the consecutive visits that have the same caller and began at the same time."""
        one, other = visits[:-1], visits[1:]
        tied = (spans.start[one] == spans.start[other]) & (parent[one] == parent[other])
        one, other = one[tied], other[tied]
        tied = (spans.trace[one] == spans.trace[other]) & (spans.start[one] != NO_TIME)
        same = spans.service[one] == spans.service[other]
        self.oddities["tied"] += int((tied & ~same).sum())
        self.oddities["twin"] += int((tied & same & (spans.parent[one] == 0)).sum())

    def _count(self, services: Indices, places: Indices, failed: Mask) -> None:
        """Count consecutive pairs. Each visit comes with its request's place in the files, and whether that failed."""
        breaks = np.flatnonzero(np.diff(places)) + 1
        sources = np.append(OUTSIDE, np.insert(services, breaks, OUTSIDE))
        ends = np.where(failed[np.append(breaks, len(places)) - 1], FAILURE, OUTSIDE)
        targets = np.append(np.insert(services, breaks, ends[:-1]), ends[-1])
        owners = np.append(np.insert(places, breaks, places[breaks - 1]), places[-1])
        codes = (sources - FAILURE) * (self._services - FAILURE) + targets - FAILURE
        _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
        for first, count in zip(firsts.tolist(), counts.tolist(), strict=True):
            pair, seen = (sources.item(first), targets.item(first)), (owners.item(first), first)
            self._pairs[pair] += count
            self._first_seen[pair] = min(seen, self._first_seen.get(pair, seen))


def _entries(spans: SpanBatch, parent: Indices) -> Mask:
    """Mark the spans that enter a service: roots, those with a parent in another, and its own calls over the wire."""
    answers = np.isin(spans.kind, (SERVER, CONSUMER)) & np.isin(spans.kind[parent], (CLIENT, PRODUCER))
    is_other_half = spans.shared & (spans.own == spans.own[parent])
    return (parent == ROOT) | (spans.service != spans.service[parent]) | answers | is_other_half


def _levels(parent: Indices) -> list[Indices]:
    """Return the spans at each depth below the roots. The depths are found by doubling each step toward the root."""
    depth, above = (parent != ROOT).astype(np.int32), parent.copy()
    while len(rows := np.flatnonzero(above != ROOT)):
        depth[rows] += depth[above[rows]]
        above[rows] = above[above[rows]]
    return np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])[1:]


def _depth_first(parent: Indices, levels: list[Indices], root_rank: Indices) -> tuple[Indices, Indices]:
    """Return each span's place in a walk over the trees, and the number of spans from it downward.

    A callee follows its caller, whatever their clocks say. Only siblings go by time, which is the order of the rows.
    """
    size = np.ones(len(parent), dtype=np.intp)
    for rows in reversed(levels):
        np.add.at(size, parent[rows], size[rows])
    siblings = np.argsort(np.where(parent == ROOT, len(parent) + root_rank, parent), kind="stable")
    before = np.cumsum(size[siblings]) - size[siblings]
    is_eldest = np.append(True, np.diff(parent[siblings]) != 0)
    place = np.empty(len(parent), dtype=np.intp)
    place[siblings] = before - np.maximum.accumulate(np.where(is_eldest, before, 0))
    for rows in levels:
        place[rows] += place[parent[rows]] + 1
    return place, size


def _own_seconds(spans: SpanBatch, parent: Indices, levels: list[Indices], is_entry: Mask) -> Vector:
    """Return each entry's seconds less those in which it waits for calls, or NaN where it has no duration."""
    entry = np.arange(len(parent))
    for rows in levels:
        entry[rows] = np.where(is_entry[rows], rows, entry[parent[rows]])
    # Nobody waits for the consumer of a message.
    calls = np.flatnonzero(is_entry & (parent != ROOT) & (spans.kind != CONSUMER) & (spans.duration > 0))
    calls = calls[spans.duration[entry[parent[calls]]] > 0]
    # Calls with no start time are taken to come one after another.
    untimed, calls = calls[spans.start[calls] == NO_TIME], calls[spans.start[calls] != NO_TIME]
    callers, in_turn = entry[parent[calls]], entry[parent[untimed]]
    whole, length = spans.duration[callers], spans.duration[calls]
    # Another machine's clock may put a call before the span that made it, or past the end of a client that waited.
    makers = parent[calls]
    made_at = np.where(spans.start[makers] == NO_TIME, spans.start[calls], spans.start[makers])
    waited = (spans.kind[makers] == CLIENT) & (spans.duration[makers] > 0) & (makers != callers)
    latest = np.where(waited, made_at + spans.duration[makers] - length, spans.start[calls])
    start = np.maximum(np.minimum(spans.start[calls], latest), made_at)
    # In shares of the caller's time. It did not wait for the part of a call that outlasts it.
    begin = np.where(spans.start[callers] == NO_TIME, 0, start - spans.start[callers]) / whole
    begin, end = np.clip(begin, 0, 1), np.clip(begin + length / whole, 0, 1)
    # Each caller gets a stretch of the number line to itself, so that one pass finds what all their calls cover.
    order = np.argsort(begin + 2 * callers, kind="stable")
    begin, end = (begin + 2 * callers)[order], (end + 2 * callers)[order]
    covered = np.maximum.accumulate(np.append(-1, end))[:-1]
    waiting = np.bincount(callers[order], np.maximum(end - np.maximum(begin, covered), 0), len(parent))
    waiting = waiting + np.bincount(in_turn, spans.duration[untimed] / spans.duration[in_turn], len(parent))
    return np.where(spans.duration == NO_TIME, np.nan, spans.duration * np.maximum(1 - waiting, 0) / 1e9)
