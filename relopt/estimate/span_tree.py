"""From a batch of spans to trees: parts merged, and a parent found for each span."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from relopt.core.arrays import Indices, Mask
from relopt.core.observations import CLIENT, NO_TIME, SERVER, SpanBatch

ROOT = -1
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def trees_of(spans: SpanBatch, unnamed: int, oddities: Counter[str]) -> tuple[SpanBatch, Indices, Mask]:
    """Return the merged spans, each one's parent or ROOT, and which of the roots have only lost their parents.

    `unnamed` is the service of a span that names none. `oddities` counts "repeated" and "orphan" spans.
    """
    index = _Index(spans)
    if groups := index.groups():
        kept = np.ones(len(spans.own), dtype=bool)
        for rows in groups.values():
            kept[_merge(spans, rows, unnamed)] = False
        oddities["repeated"] += int((~kept).sum())
        index = _Index(spans := spans.only(kept))
        groups = index.groups()
    wanted = _keys(spans, spans.parent)
    parent = np.where(spans.parent == 0, ROOT, index.find(wanted))
    parent[parent == np.arange(len(parent))] = ROOT
    if groups:
        for row in np.flatnonzero(np.isin(wanted, np.array(list(groups), dtype=np.uint64))).tolist():
            parent[row] = _parent_half(spans, row, groups[wanted.item(row)])
        for rows in groups.values():
            if clients := [row for row in rows if not spans.shared[row]]:
                parent[[row for row in rows if spans.shared[row]]] = clients[0]

    # In some tables 0 is no parent, and in others it is the first span.
    lost = (parent == ROOT) & (spans.parent != 0) & ~spans.parent_is_zero
    oddities["orphan"] += int(lost.sum())
    for row in np.flatnonzero(lost & (spans.start != NO_TIME)).tolist():
        parent[row] = _enclosing_span(spans, row)
    return spans, parent, _break_cycles(parent) | (lost & (parent == ROOT))


def _keys(spans: SpanBatch, ids: np.ndarray) -> np.ndarray:
    return spans.trace * _MIXER + ids


class _Index:
    def __init__(self, spans: SpanBatch) -> None:
        keys = _keys(spans, spans.own)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def find(self, keys: np.ndarray) -> Indices:
        # Looking them up in order is several times faster than at random.
        order, places = np.argsort(keys), np.empty(len(keys), dtype=np.intp)
        places[order] = np.minimum(np.searchsorted(self._keys, keys[order]), len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._order[places], ROOT)

    def groups(self) -> dict[int, list[int]]:
        """Return the rows of each id that has more than one."""
        found: dict[int, list[int]] = {}
        for place in np.flatnonzero(self._keys[1:] == self._keys[:-1]).tolist():
            found.setdefault(self._keys.item(place), [self._order.item(place)]).append(self._order.item(place + 1))
        return {key: sorted(rows) for key, rows in found.items()}


def _merge(spans: SpanBatch, rows: Sequence[int], unnamed: int) -> list[int]:
    """Merge the rows of one id into one span, or a client's half and its servers'. Return the rows that were absorbed.

    A part may leave out anything but the id, so two are one span unless they disagree on the side or the endpoint.
    """
    has_halves = any(spans.kind[row] == CLIENT or spans.shared[row] for row in rows)
    for row in rows:
        spans.shared[row] |= has_halves and spans.kind[row] == SERVER

    def agree(part: int, whole: int) -> bool:
        knows_side = spans.shared[part] or spans.kind[part]
        return (
            (spans.shared[part] == spans.shared[whole] or not knows_side)
            and (spans.service[part] == spans.service[whole] or unnamed in (spans.service[part], spans.service[whole]))
            and (spans.host[part] == spans.host[whole] or not (spans.host[part] and spans.host[whole]))
        )

    wholes, merged = [], []  # type: ignore[var-annotated]
    for part in sorted(rows, key=lambda row: (spans.start[row] == NO_TIME, not spans.kind[row], not spans.shared[row])):
        if (whole := next((each for each in wholes if agree(part, each)), None)) is None:
            wholes.append(part)
            continue
        merged.append(part)
        absent = (
            (spans.parent, 0),
            (spans.host, 0),
            (spans.kind, 0),
            (spans.has_error, False),
            (spans.service, unnamed),
            (spans.duration, NO_TIME),
        )
        for column, nothing in absent:
            column[whole] = column[part] if column[whole] == nothing else column[whole]
    return merged


def _parent_half(spans: SpanBatch, child: int, halves: Sequence[int]) -> int:
    """Return a child's parent among the halves of a shared id: the one on its own host, or else the server's."""

    def likeness(half: int) -> tuple[bool, bool, bool]:
        same_service = spans.service[half] == spans.service[child]
        return same_service, same_service and spans.host[half] == spans.host[child] != 0, spans.shared[half]

    return max((half for half in halves if half != child), key=likeness)


def _enclosing_span(spans: SpanBatch, orphan: int) -> int:
    """Return a longer span of the orphan's service that was open all the while, or ROOT. In one, it is no new entry."""
    first, last = (int(np.searchsorted(spans.trace, spans.trace[orphan], side)) for side in ("left", "right"))
    starts, lengths = spans.start[first:last], spans.duration[first:last]
    start, length = spans.start[orphan], max(spans.duration[orphan], 0)
    longer = (spans.service[first:last] == spans.service[orphan]) & (lengths > length) & (starts != NO_TIME)
    found = np.flatnonzero(longer & (starts <= start) & (start + length <= starts + np.maximum(lengths, 0)))
    return first + found.item(-1) if len(found) else ROOT


def _break_cycles(parent: Indices) -> Mask:
    """Cut each cycle of parents at its earliest span, which becomes a root. Return a mask of those spans."""
    above, broken = parent.copy(), np.zeros(len(parent), dtype=bool)
    for _ in range(len(parent).bit_length() + 1):
        if not len(rows := np.flatnonzero(above != ROOT)):
            return broken
        above[rows] = above[above[rows]]
    for member in np.unique(above[above != ROOT]).tolist():
        circle = [member]
        while (following := parent.item(circle[-1])) not in (ROOT, member):
            circle.append(following)
        if following == member:
            parent[min(circle)], broken[min(circle)] = ROOT, True
    return broken
