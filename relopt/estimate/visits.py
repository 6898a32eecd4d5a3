"""From spans to each request's sequence of visits.

Calls are not transitions: a service that calls seven others visits each once. So each entry into a service is one
visit, and a request's visits are put in order. The counts of consecutive pairs then give a chain whose expected visits
are exactly the observed calls per request.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from relopt.core.observations import Span


@dataclass(frozen=True)
class Visit:
    service: str
    seconds: float | None = None  # in the service itself, without its calls to others


def requests_in(spans: Iterable[Span], oddities: Counter[str]) -> Iterator[list[Visit]]:
    """Counts "orphan" and "repeated" spans in `oddities`."""
    traces: dict[str, dict[tuple[object, ...], Span]] = defaultdict(dict)
    for span in spans:
        first = traces[span.trace].setdefault((span.id, span.shared, span.service, span.host), span)
        if first is not span:
            oddities["repeated"] += 1
            first.start, first.duration, first.parent = (
                first.start or span.start,
                first.duration or span.duration,
                first.parent or span.parent,
            )
    for trace in traces.values():
        yield _visits(list(trace.values()), oddities)


def _visits(spans: list[Span], oddities: Counter[str]) -> list[Visit]:
    """Depth first, so a callee follows its caller whatever their clocks say. Only siblings are ordered by time."""
    spans.sort(key=lambda span: (span.start or 0, span.id, span.service))
    by_id: dict[str, list[Span]] = defaultdict(list)
    for span in spans:
        by_id[span.id].append(span)
    children: dict[Span | None, list[Span]] = defaultdict(list)
    orphans = []
    for span in spans:
        parent = _parent(span, by_id)
        if parent is None and span.parent is not None:
            oddities["orphan"] += 1
            if (parent := _enclosing(span, spans)) is None:
                orphans.append(span)
                continue
        children[parent].append(span)

    entries: dict[Span, list[Span]] = {}
    seen: set[Span] = set()
    # Spans that are still unseen at the end have parents that lead round in a circle.
    for root in (*children[None], *orphans, *spans):
        stack: list[tuple[Span, Span | None]] = [(root, None)]
        while stack:
            span, entry = stack.pop()
            if span in seen:
                continue
            seen.add(span)
            if entry is None or entry.service != span.service:
                if entry is not None:
                    entries[entry].append(span)
                entry, entries[span] = span, []
            stack += [(child, entry) for child in reversed(children.get(span, ()))]
    return [Visit(entry.service, _own_seconds(entry, calls)) for entry, calls in entries.items()]


def _parent(span: Span, by_id: dict[str, list[Span]]) -> Span | None:
    if span.shared and (clients := [other for other in by_id[span.id] if not other.shared]):
        return clients[0]
    # Under a shared id, a child belongs to the half on its own host, or else to the server's.
    halves = [other for other in by_id.get(span.parent or "", ()) if other is not span]
    return max(
        halves, key=lambda other: (other.service == span.service, other.host == span.host, other.shared), default=None
    )


def _enclosing(orphan: Span, spans: list[Span]) -> Span | None:
    """A longer span of the same service that was open all the while: the orphan is then no new entry."""
    start, end = orphan.start or 0, (orphan.start or 0) + (orphan.duration or 0)
    for span in reversed(spans):
        longer = span.service == orphan.service and (span.duration or 0) > (orphan.duration or 0)
        if longer and span.start is not None and span.start <= start and end <= span.start + (span.duration or 0):
            return span
    return None


def _own_seconds(entry: Span, calls: list[Span]) -> float | None:
    if entry.duration is None:
        return None
    waiting, covered = 0, 0
    # A call that another clock puts outside its caller is moved inside.
    starts = [
        (max(0, min((call.start or 0) - (entry.start or 0), entry.duration - (call.duration or 0))), call.duration or 0)
        for call in calls
    ]
    for start, duration in sorted(starts):
        end = min(start + duration, entry.duration)
        waiting, covered = waiting + max(0, end - max(start, covered)), max(covered, end)
    return (entry.duration - waiting) / 1e9
