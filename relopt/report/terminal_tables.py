"""Tables that fit a terminal with no figure and no word broken: columns that lack room continue in a further table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rich import box
from rich.cells import cell_len
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from relopt.core.tabular import cell_text
from relopt.core.words import printable

GAP = 3  # between two columns


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]
    is_numeric: bool

    @property
    def least_width(self) -> int:
        """Return the width of the column's longest word."""
        return max((cell_len(word) for text in (self.heading, *self.cells) for word in text.split()), default=1)

    @property
    def full_width(self) -> int:
        return max(1, *map(cell_len, (self.heading, *self.cells)))


def fitted_tables(headings: Sequence[str], rows: Iterable[Sequence[object]], width: int) -> Iterator[Table]:
    """Yield as many tables as it takes to fit the width. Each begins with the first column, which names the rows."""
    rows = list(rows)
    first, *others = (
        _Column(
            printable(heading),
            [printable(cell_text(row[number])) for row in rows],
            any(type(row[number]) in (int, float) for row in rows),
        )
        for number, heading in enumerate(headings)
    )
    together = [first]
    for column in others:
        if len(together) > 1 and sum(each.least_width + GAP for each in together) + column.least_width > width:
            yield _drawn(together, width)
            together = [first]
        together.append(column)
    yield _drawn(together, width)


def _drawn(columns: Sequence[_Column], width: int) -> Table:
    # The cells hold their own margins, since versions of Rich differ in how they count a table's padding.
    table, margins = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False), [0, *[GAP - 1] * (len(columns) - 1)]
    rooms = _widths(columns, width - GAP * (len(columns) - 1))
    for column, margin, room in zip(columns, margins, rooms, strict=True):
        table.add_column(
            _cell(column.heading, margin),
            justify="right" if column.is_numeric else "left",
            overflow="fold",
            width=margin + room,
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(_cell, row, margins))
    return table


def _cell(text: str, margin: int) -> Padding:
    return Padding(Text(text), (0, 0, 0, margin))


def _widths(columns: Sequence[_Column], room: int) -> list[int]:
    """Return widths for the columns that fit the room.

    The widest gives way first. It breaks a word only when every column is down to its longest one.
    """
    widths, least = [min(column.full_width, room) for column in columns], [column.least_width for column in columns]
    for _ in range(sum(widths) - room):
        can_wrap = [number for number, each in enumerate(widths) if each > least[number]]
        widths[max(can_wrap or range(len(widths)), key=widths.__getitem__)] -= 1
    return widths
