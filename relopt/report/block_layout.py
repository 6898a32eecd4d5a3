"""Which groups of a system a block diagram draws open, and what each box says.

A group is drawn open in one place at most, and is a single box wherever else it stands. So the drawing grows with the
spec, however heavily its groups are shared.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from relopt.core import tolerances as tol
from relopt.core.words import figure
from relopt.problems.groups import GroupRow
from relopt.report.block_shapes import GAP, PAD, Look, Shape, box, framed, parallel, series, side_by_side, with_leads
from relopt.report.block_system import BlockSystem

WIDTH, MAX_HEIGHT = 540.0, 720.0  # in points: about a printed page
MAX_BOXES, MAX_DIAGRAMS, MAX_DEPTH, MAX_COPIES = 120, 24, 7, 4
MAX_IN_SERIES, MAX_STACKED = 20, 6  # of one group's members, once the system is too large to draw whole
SHARED_MARK = "\u25c6"


@dataclass(frozen=True)
class Layout:
    """A choice of the groups to draw open, from which the shapes follow."""

    system: BlockSystem
    labels: Mapping[str, str]
    is_abridged: bool
    # The group that each open one is drawn in, or None if it has a diagram of its own.
    opened: Mapping[str, str | None] = field(default_factory=dict)

    def shape(self) -> Shape:
        own = [name for name, holder in self.opened.items() if holder is None]
        return side_by_side([with_leads(self._open(name, WIDTH - 2 * GAP)) for name in own], WIDTH)

    def members(self, name: str) -> list[str]:
        """Return those of a group's members that are drawn."""
        row = self.system.groups[name]
        most = MAX_IN_SERIES if _is_series(row) else MAX_STACKED
        # A box for the rest would save nothing if it stood for one member.
        return self.system.dearest(row.of, most) if self.is_abridged and len(row.of) > most + 1 else row.of

    def folded(self) -> dict[str, str]:
        """Return the groups that are drawn only as boxes, each with the first open group that holds it."""
        found: dict[str, str] = {}
        for holder in self.opened:
            for name in self.members(holder):
                if name in self.system.groups and name not in self.opened:
                    found.setdefault(name, holder)
        return found

    def opening(self, name: str, holder: str) -> "Layout":
        """Return the layout with one more group open. One that lies too deep to fit gets a diagram of its own."""
        depth, outer = 1, self.opened[holder]
        while outer is not None:
            depth, outer = depth + 1, self.opened[outer]
        return replace(self, opened={**self.opened, name: holder if depth < MAX_DEPTH else None})

    def count_boxes(self) -> int:
        return sum(len(self.members(name)) for name in self.opened)

    def _open(self, name: str, room: float) -> Shape:
        row, inside = self.system.groups[name], room - 2 * PAD
        shapes = list((self._copies if row.copies else self._distinct)(row, inside - 2 * GAP))
        body = series(shapes, inside) if _is_series(row) else parallel(shapes)
        holder = self.opened[name]
        is_shared = name in self.system.shared and not (holder and self.system.groups[holder].copies)
        return framed(body, f"{self._label(name, is_shared)} ({_rule(row)})", Look(is_frame=True, is_shared=is_shared))

    def _distinct(self, row: GroupRow, room: float) -> Iterator[Shape]:
        shown = self.members(row.name)
        for name in shown:
            is_here = self.opened.get(name) == row.name
            yield self._open(name, room) if is_here else self._box(name, is_shared=name in self.system.shared)
        if rest := set(row.of).difference(shown):
            yield self._summary(f"{len(rest):,} more", [], self.system.types_within(rest), Look(is_folded=True))

    def _copies(self, row: GroupRow, room: float) -> Iterator[Shape]:
        name, count = row.of[0], _count(row)
        if self.opened.get(name) == row.name:
            yield self._open(name, room)
            if count > 1:
                yield box(f"{self.labels[name]} \u00d7{count - 1:,}", ["more of the same"], Look(is_folded=True))
            return
        spares = count - (row.needs or count) if row.standby else 0
        for times, is_spare in ((count - spares, False), (spares, True)):
            if count <= MAX_COPIES:
                yield from [self._box(name, is_spare=is_spare)] * times
            elif times:
                yield self._box(name, times, is_spare=is_spare)

    def _box(self, name: str, times: int = 1, is_shared: bool = False, is_spare: bool = False) -> Shape:
        system, look = self.system, Look(is_shared=is_shared, is_spare=is_spare)
        title = self._label(name, is_shared) + (f" \u00d7{times:,}" if times > 1 else "")
        if name in system.groups:
            note = "drawn elsewhere" if name in self.opened else f"{_rule(system.groups[name])}, folded"
            return self._summary(title, [note], system.types_within([name]), replace(look, is_folded=True))
        notes = []
        if system.type_of(name) != name:
            notes.append(f"type {self.labels[system.type_of(name)]}")
        if is_spare:
            notes.append("cold spares" if times > 1 else "cold spare")
        if common := system.common_cause(name):
            notes.append(f"common cause {figure(100 * common, 3, probability=False)}%")
        return self._summary(title, notes, {system.type_of(name)}, look)

    def _summary(self, title: str, notes: list[str], types: set[str], look: Look) -> Shape:
        """Return a box that also gives the share of the cost that goes on these types."""
        share = self.system.share_of_types(types)
        cost = [f"cost {percentage(share)}"] if self.system.has_costs else []
        return box(title, [*notes, *cost], replace(look, share=share))

    def _label(self, name: str, is_shared: bool) -> str:
        return f"{SHARED_MARK} {self.labels[name]}" if is_shared else self.labels[name]


def layout_of(system: BlockSystem, labels: Mapping[str, str]) -> Layout:
    """Return the whole system if it fits a page, and else as many of its dearest groups as do."""
    roots = dict.fromkeys(system.dearest(system.roots, MAX_DIAGRAMS))
    whole = Layout(system, labels, False, roots)
    while whole.count_boxes() <= MAX_BOXES and (folded := whole.folded()):
        whole = whole.opening(*next(iter(folded.items())))
    if _fits(whole, MAX_HEIGHT):
        return whole
    layout, too_large = Layout(system, labels, True, roots), set[str]()
    height = max(MAX_HEIGHT, layout.shape().height)
    while waiting := {name: holder for name, holder in layout.folded().items() if name not in too_large}:
        name = max(waiting, key=system.share)
        if _fits(wider := layout.opening(name, waiting[name]), height):
            layout = wider
        else:
            too_large.add(name)
    return layout


def percentage(share: float) -> str:
    """Write a share in whole percent. One that is nearly nothing, or nearly all, is not rounded to that."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 - tol.EQUALITY else f"{share:.0%}"


def _fits(layout: Layout, height: float) -> bool:
    return layout.count_boxes() <= MAX_BOXES and layout.shape().height <= height


def _count(row: GroupRow) -> int:
    return row.copies or len(row.of)


def _is_series(row: GroupRow) -> bool:
    return row.needs in (None, _count(row))


def _rule(row: GroupRow) -> str:
    """Say how many of a group's members must work."""
    count = _count(row)
    rule = f"all {count:,}" if _is_series(row) and count > 1 else f"{row.needs or 1:,} of {count:,}"
    return f"{rule} copies" if row.copies else rule
