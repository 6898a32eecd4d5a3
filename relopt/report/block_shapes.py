"""The geometry of a block diagram: boxes, wired in series or in parallel. Lengths are in points, and y runs down.

Every label has room of its own, and wires run only in the gaps, so nothing has to be moved out of the way afterwards.
"""

import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

NAME_SIZE, NOTE_SIZE, LINE_HEIGHT = 8.5, 7.0, 1.25
PAD, GAP, MIN_WIDTH = 4.0, 9.0, 40.0
Point = tuple[float, float]


@dataclass(frozen=True)
class Label:
    """A line of text, placed by the middle of its left edge, or else by its centre."""

    text: str
    at: Point
    size: float
    is_centred: bool = True


@dataclass(frozen=True)
class Look:
    """What the outline and the fill of a box say about the thing in it."""

    share: float = 0.0  # of the plan's cost
    is_frame: bool = False
    is_folded: bool = False
    is_shared: bool = False
    is_spare: bool = False


@dataclass(frozen=True)
class Shape:
    """A piece of a diagram. The way enters its left edge at the height `entry`, and leaves its right at `exit`."""

    width: float
    height: float
    entry: float
    exit: float
    look: Look | None = None  # None if it has no outline
    labels: Sequence[Label] = ()
    wires: Sequence[Sequence[Point]] = ()
    inner: Sequence[tuple[Point, "Shape"]] = ()  # each by its top left corner

    def placed(self, left: float = 0, top: float = 0) -> Iterator[tuple[Point, "Shape"]]:
        """Yield this shape and all those within it, outermost first, each with its corner."""
        yield (left, top), self
        for (x, y), shape in self.inner:
            yield from shape.placed(left + x, top + y)


@lru_cache(maxsize=4096)
def text_width(text: str, size: float) -> float:
    """Return the room that a line needs. The font lacks East Asian glyphs, which a viewer draws a full square wide."""
    narrow = "".join(letter for letter in text if unicodedata.east_asian_width(letter) not in "WF")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        font = FontProperties(family=["DejaVu Sans"], size=size)
        width = text_to_path.get_text_width_height_descent(narrow, font, ismath=False)[0]
    return 1.04 * width + 1.2 * size * (len(text) - len(narrow))


def box(name: str, notes: Sequence[str], look: Look) -> Shape:
    """Return a box that holds a name, and a line for each note."""
    lines = [(name, NAME_SIZE), *((note, NOTE_SIZE) for note in notes)]
    width = max(MIN_WIDTH, *(text_width(*line) + 2 * PAD for line in lines))
    labels, y = [], PAD * 0.75
    for text, size in lines:
        labels.append(Label(text, (width / 2, y + LINE_HEIGHT * size / 2), size))
        y += LINE_HEIGHT * size
    height = y + PAD * 0.75
    return Shape(width, height, height / 2, height / 2, look, labels)


def framed(shape: Shape, heading: str, look: Look) -> Shape:
    """Return a shape in a frame, which has its heading above all the wires."""
    width = max(shape.width, text_width(heading, NOTE_SIZE)) + 2 * PAD
    left, top = (width - shape.width) / 2, 1.5 * PAD + LINE_HEIGHT * NOTE_SIZE
    entry, leaving = top + shape.entry, top + shape.exit
    wires = [[(0, entry), (left, entry)], [(left + shape.width, leaving), (width, leaving)]]
    label = Label(heading, (PAD, top / 2), NOTE_SIZE, is_centred=False)
    return Shape(width, top + shape.height + PAD, entry, leaving, look, [label], wires, [((left, top), shape)])


def with_leads(shape: Shape) -> Shape:
    """Return a shape with a short wire at each end."""
    width = shape.width + 2 * GAP
    wires = [[(0, shape.entry), (GAP, shape.entry)], [(width - GAP, shape.exit), (width, shape.exit)]]
    return Shape(width, shape.height, shape.entry, shape.exit, wires=wires, inner=[((GAP, 0), shape)])


def parallel(shapes: Sequence[Shape]) -> Shape:
    """Return shapes stacked between two rails."""
    width = max(shape.width for shape in shapes) + 2 * GAP
    inner, wires, entries, exits, top = [], list[list[Point]](), [], [], 0.0
    for shape in shapes:
        left = (width - shape.width) / 2
        inner.append(((left, top), shape))
        entries.append(top + shape.entry)
        exits.append(top + shape.exit)
        wires.append([(PAD / 2, entries[-1]), (left, entries[-1])])
        wires.append([(left + shape.width, exits[-1]), (width - PAD / 2, exits[-1])])
        top += shape.height + PAD
    entry, leaving = (entries[0] + entries[-1]) / 2, (exits[0] + exits[-1]) / 2
    for edge, rail, ends, middle in ((0, PAD / 2, entries, entry), (width, width - PAD / 2, exits, leaving)):
        wires += [[(rail, ends[0]), (rail, ends[-1])], [(edge, middle), (rail, middle)]]
    return Shape(width, top - PAD, entry, leaving, wires=wires, inner=inner)


def series(shapes: Sequence[Shape], room: float) -> Shape:
    """Return shapes wired from left to right. If they are wider than `room`, the wire returns to start a new row."""
    if (whole := _row(shapes)).width <= room or len(shapes) == 1:
        return whole
    rows = [_row(row) for row in _wrapped(shapes, room - 2 * GAP)]
    width = max(row.width for row in rows) + 2 * GAP
    inner, wires, top = [], [], 0.0
    way: list[Point] = [(0, rows[0].entry)]
    for row in rows:
        inner.append(((GAP, top), row))
        wires.append([*way, (way[-1][0], top + row.entry), (GAP, top + row.entry)])
        end, leaving, below = GAP + row.width, top + row.exit, top + row.height + GAP * 0.75
        way = [(end, leaving), (end + GAP * 0.75, leaving), (end + GAP * 0.75, below), (GAP / 4, below)]
        top = below + GAP * 0.75
    wires.append([way[0], (width, leaving)])
    return Shape(width, top - 1.5 * GAP, rows[0].entry, leaving, wires=wires, inner=inner)


def side_by_side(shapes: Sequence[Shape], room: float) -> Shape:
    """Return separate diagrams in rows, with no wire between them."""
    inner, width, top = [], 0.0, 0.0
    for row in _wrapped(shapes, room, 2 * GAP):
        left = 0.0
        for shape in row:
            inner.append(((left, top), shape))
            left += shape.width + 2 * GAP
        width, top = max(width, left - 2 * GAP), top + max(shape.height for shape in row) + 2 * GAP
    return Shape(width, top - 2 * GAP, 0, 0, inner=inner)


def _row(shapes: Sequence[Shape]) -> Shape:
    """Return shapes in one row, each with its entry level with the exit of the last."""
    corners, left, level = [], 0.0, 0.0
    for shape in shapes:
        corners.append((left, level - shape.entry))
        left, level = left + shape.width + GAP, level - shape.entry + shape.exit
    rise = -min(y for _, y in corners)
    inner = [((x, y + rise), shape) for (x, y), shape in zip(corners, shapes, strict=True)]
    wires = [[(x - GAP, y + shape.entry), (x, y + shape.entry)] for (x, y), shape in inner[1:]]
    height = max(y + shape.height for (_, y), shape in inner)
    return Shape(left - GAP, height, rise, level + rise, wires=wires, inner=inner)


def _wrapped(shapes: Sequence[Shape], room: float, gap: float = GAP) -> list[list[Shape]]:
    rows, used = list[list[Shape]](), 0.0
    for shape in shapes:
        if not rows or used + shape.width > room:
            rows.append([])
            used = 0.0
        rows[-1].append(shape)
        used += shape.width + gap
    return rows
