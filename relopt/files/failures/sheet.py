"""A table of failure data with its header found, its columns' parts known, and the user's filters applied."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from relopt.core.errors import InputError
from relopt.core.words import counted, did_you_mean, folded, listed
from relopt.files.dates import DateReader, looks_like_a_date
from relopt.files.failures.headings import INCIDENTAL, WEAK_KEYS, place_of, plain, roles_in
from relopt.files.failures.marks import is_mark
from relopt.files.tables.grid import Grid, Row
from relopt.files.tables.headers import HEADER_WITHIN, without_totals
from relopt.files.tables.workbook import Unreadable

_MEASURES = {"gap", "running", "time", "count", "cumulative", "date"}
_QUALIFIERS = {"quantity", "censored", "failed"}  # these say how many failures a row stands for


@dataclass(frozen=True)
class Reading:
    """What the user said of the files."""

    sheet: str | None = None
    times: str | None = None  # "gaps" or "running"
    dates: str | None = None  # such as "dmy"
    start: str | float | None = None
    end: str | float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # headings, by their parts
    where: Sequence[str] = ()  # such as "Status=Open,Closed" or "Type!=Story"
    all_rows: bool = False
    pages: bool | None = None


class Sheet:
    """A grid's header, its rows, and the column of each role. `columns` is empty if it holds no failure data."""

    def __init__(self, grid: Grid, reading: Reading, warnings: list[str]) -> None:
        self.grid, self.reading, self.warnings = grid, reading, warnings
        self.columns: dict[str, int] = {}
        self.header: list[object] = []
        self.body: list[Row] = []
        self.filtered: set[int] = set()  # the columns by which rows were kept or left out
        wanted = [heading for heading in reading.columns.values() if heading != "none"]
        for number, (_, row) in enumerate(grid.rows[:HEADER_WITHIN]):
            found = roles_in(row, reading.columns)
            # A line such as "Created: 4 March", above the table, is no header.
            is_caption = any(map(looks_like_a_date, row))
            if found.keys() & _MEASURES and not is_caption and all(place_of(each, row) is not None for each in wanted):
                self.columns, self.header = found, row
                rows = [(line, cells) for line, cells in grid.rows[number + 1 :] if cells != row]
                self.body = without_totals(grid, rows, warnings)
                last = [cell for cell in self.body[-1][1] if cell is not None] if self.body else []
                # Jira ends a workbook with a sentence on when it was made.
                if len(row) > 2 and len(last) == 1 and len(str(last[0]).split()) > 4:
                    warnings.append(f"{grid.place(self.body.pop()[0])} was taken for a footer, and left out.")
                return
        if not wanted and all(len(row) - row.count(None) == 1 and row[0] is not None for _, row in grid.rows):
            if len(grid.rows) > 1:
                grid.require_readable(*grid.rows[0])
            self.body = grid.rows if _is_number(grid.rows[0][1][0]) else grid.rows[1:]
            self.columns = {"time": 0} if self.body and _is_number(self.body[0][1][0]) else {}

    def settle(self) -> None:
        """Check the rows, keep those that the filters ask for, and decide which column stands for time."""
        for line, row in self.body if self.header else ():
            if any(cell is not None for cell in row[len(self.header) :]):
                raise InputError(
                    f"{self.grid.place(line)}: this row has more cells than the header. Put quotes round a value "
                    "with a comma."
                )
        for condition in self.reading.where:
            if self.body:
                self._keep(condition)
        columns = self.columns
        if "date" in columns and "key" in columns and plain(self.header[columns["key"]]) not in WEAK_KEYS:
            for role in (_MEASURES | _QUALIFIERS) - {"date"} - self.reading.columns.keys():
                columns.pop(role, None)
        for role in sorted(columns.keys() & {"running", "time"}):
            is_incidental = bool(self.header) and plain(self.header[columns[role]]) in INCIDENTAL
            if "date" in columns and is_incidental and not columns.keys() & {"count", "cumulative"}:
                del columns[role]
            elif self.body and looks_like_a_date(self.cell(self.body[0][1], columns[role])):
                columns["date"] = columns.pop(role)  # a column headed `week` or `month` often holds dates
        self._settle_qualifiers()

    def _settle_qualifiers(self) -> None:
        """Keep a quantity or a mark of failure only where its cells bear its heading out, and the layout can use it."""
        columns, named = self.columns, self.reading.columns
        for role in sorted(columns.keys() & _QUALIFIERS - named.keys()):
            cells = [cell for _, row in self.body if (cell := self.cell(row, columns[role])) is not None]
            fits = {"quantity": _is_number, "failed": is_mark}.get(role, lambda _: True)
            has_rival = columns.keys() & {"cumulative", *(["count"] if role == "quantity" else ["indicator"])}
            if not cells or not all(map(fits, cells)) or has_rival:
                del columns[role]
        times = [columns[role] for role in ("running", "time") if role in columns]
        by_interval = self.is_by_date or (
            not columns.keys() & _MEASURES - {"running", "time"}
            and any(plain(self.header[place]) in INCIDENTAL for place in times if self.header)
        )
        if "quantity" in columns and "count" not in columns and by_interval:
            columns["count"] = columns.pop("quantity")

    @property
    def is_by_date(self) -> bool:
        return "date" in self.columns and not self.columns.keys() & {"gap", "running"}

    @property
    def is_tracker(self) -> bool:
        """Tell whether each row is one bug report, with its date."""
        return self.is_by_date and not self.columns.keys() & {"count", "cumulative"}

    def title(self, role: str) -> str:
        return f"`{self.header[self.columns[role]]}`" if self.header else "the column"

    def cell(self, row: Sequence[object], place: int) -> object:
        return row[place] if place < len(row) else None

    def cells(self, role: str, rows: Sequence[Row], convert: Callable[[Any], Any], optional: bool = False) -> list[Any]:
        values = []
        for line, row in rows if role in self.columns else ():
            self.grid.require_readable(line, [cell := self.cell(row, self.columns[role])])
            try:
                if cell is None and not optional:
                    raise ValueError("this is empty. Fill it in, or leave the row out with --where.")
                values.append(convert(cell))
            except ValueError as error:
                remedy = " If that is the wrong column, name the right one with --column." if line == rows[0][0] else ""
                raise InputError(f"{self.grid.place(line)}: {self.title(role)}: {error}{remedy}") from None
        return values

    def texts(self, line: int, row: Sequence[object], place: int) -> list[str]:
        """Return what a row has under one heading, which may stand over several columns, or over a list in JSON."""
        cells = [self.cell(row, other) for other, title in enumerate(self.header) if title == self.header[place]]
        self.grid.require_readable(line, cells)
        return [
            str(item) for cell in cells if cell is not None for item in (cell if isinstance(cell, tuple) else [cell])
        ]

    def unread(self) -> dict[str, list[object]]:
        """Return the cells of the columns that have no role in the layout, by their titles."""
        return {
            str(title): [self.cell(row, place) for _, row in self.body]
            for place, title in enumerate(self.header)
            if title is not None and place not in self.columns.values()
        }

    def unused(self) -> list[object]:
        """Return the headings of the columns that neither the layout nor a filter has read."""
        idle = {"key", "type"} if not self.is_tracker else set()
        idle |= {"date"} if not self.is_by_date else set()
        idle |= {"time"} if self.is_by_date or self.columns.keys() & {"running", "gap"} else set()
        idle |= {"indicator"} if self.is_by_date else set()
        used = self.filtered | {place for role, place in self.columns.items() if role not in idle}
        titles = [self.header[place] for place in used if self.header]
        return [title for title in self.header if title is not None and title not in titles]

    def _keep(self, condition: str) -> None:
        parts = re.fullmatch(r"(.+?)(!?)=(.*)", condition, re.DOTALL)
        if parts is None:
            raise InputError(f"--where {condition}: write COLUMN=A,B to keep rows, or COLUMN!=A,B to leave them out.")
        titles = [str(title) for title in self.header if title is not None]
        if (place := place_of(parts[1].strip(), self.header)) is None:
            raise InputError(f"{self.grid.source}: there is no column '{parts[1]}'. {did_you_mean(parts[1], titles)}")
        wanted = {folded(each.strip()) for each in (parts[3], *parts[3].split(","))}
        values = [self.texts(line, row, place) or [""] for line, row in self.body]
        kept = [
            row
            for row, own in zip(self.body, values, strict=True)
            if bool(wanted & set(map(folded, own))) != bool(parts[2])
        ]
        if not kept:
            found = listed(f"'{each[:30]}'" for each in dict.fromkeys(value for own in values for value in own))
            self.warnings.append(f"{self.grid.source}: no row has {condition}. That column holds {found}.")
        elif len(kept) < len(self.body):
            self.warnings.append(
                f"{self.grid.source}: {condition} leaves out {counted(len(self.body) - len(kept), 'row')}."
            )
        self.body = kept
        self.filtered.add(place)


def date_reader(sheets: Sequence[Sheet]) -> DateReader:
    reading = sheets[0].reading
    try:
        cells = (cell for sheet in sheets for cell in sheet.cells("date", sheet.body, lambda cell: cell, optional=True))
        return DateReader([*cells, reading.start, reading.end], reading.dates)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{sheets[0].grid.source}: {error}") from None


def _is_number(cell: object) -> bool:
    return cell.lstrip("+-.")[:1].isdigit() if isinstance(cell, str) else not isinstance(cell, Unreadable)
