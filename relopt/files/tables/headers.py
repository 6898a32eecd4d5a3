"""The table in a grid: its header, and its rows by column name."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.core.words import closest, column_key, did_you_mean, listed
from relopt.files.tables.grid import Grid, read_grids

HEADER_WITHIN = 30
_TOTALS = {"total", "totals", "grand total"}
NOTES = {"note", "notes", "comment", "comments", "description", "remark", "remarks"}


class Table(list[dict[str, Any]]):
    """Rows without their empty cells, which remember where they came from."""

    def __init__(self, rows: Iterable[dict[str, Any]], grid: Grid, lines: Sequence[int]) -> None:
        super().__init__(rows)
        self.grid, self.lines = Grid(grid.source, grid.unit, []), lines

    def place(self, row: int) -> str:
        return self.grid.place(self.lines[row]) if row < len(self.lines) else self.grid.source

    def copy(self) -> "Table":
        return Table(self, self.grid, self.lines)


def header_of(grid: Grid, known: Collection[str], required: Collection[str]) -> int | None:
    """Return the index of the first row that has the required columns, or None. Rows above it are titles."""
    for number, (_, row) in enumerate(grid.rows[:HEADER_WITHIN]):
        keys = {column_key(cell) for cell in row if cell is not None}
        next_width = sum(cell is not None for cell in grid.rows[number + 1][1]) if number + 1 < len(grid.rows) else 0
        if (
            keys >= set(required)
            and keys & set(known)
            and (len(keys) > 1 or next_width <= 1 or (len(row) > 1 and row[0] is None))
        ):
            return number
    return None


def choose_grid(grids: Sequence[Grid], fits: Callable[[Grid], bool], name: str) -> Grid:
    """Return the sheet called `name`, or else the only one that `fits`, or else the first. Refuse several."""
    named = [grid for grid in grids if column_key(grid.source.rpartition(", sheet ")[2]) == name]
    fitting = named or [grid for grid in grids if fits(grid)] or grids[:1]
    if len(fitting) > 1:
        sheets = listed(grid.source.rpartition(", sheet ")[2] for grid in fitting)
        raise InputError(
            f"{grids[0].source.rpartition(', sheet ')[0]}: the sheets {sheets} could each be the {name}. Name one "
            f"'{name}'."
        )
    return fitting[0]


def read_grid(path: Path, name: str, known: Collection[str], required: Collection[str], warnings: list[str]) -> Grid:
    """Read a file, and return the sheet that is called `name`, or else the one that has the required columns."""
    return choose_grid(read_grids(path, warnings), lambda grid: header_of(grid, known, required) is not None, name)


def table_in(
    grid: Grid,
    known: Collection[str],
    required: Collection[str],
    warnings: list[str],
    *,
    others: str | None = None,
    lenient: bool = False,
    advice: str = "",
) -> Table:
    """Return a grid's rows by column name.

    Columns that are not `known` go under the key `others`, or are left out if `lenient`, or are an error.
    """
    number = header_of(grid, known, required)
    if number is None:
        grid.require_readable(*grid.rows[0])
        line, row = max(grid.rows[:3], key=lambda item: sum(cell is not None for cell in item[1]))
        found = listed(f"'{str(cell)[:30]}'" for cell in row if cell is not None)
        raise InputError(f"{grid.place(line)}: the header needs {listed(required)}, and this has {found}. Correct it.")
    (header_line, header), body = grid.rows[number], grid.rows[number + 1 :]
    body = without_totals(grid, [(line, row) for line, row in body if row != header], warnings)
    grid.require_readable(header_line, header)
    columns = _columns(grid, header_line, header, body)
    for key, count in Counter(columns.values()).items():
        if count > 1 and key in known:
            raise InputError(f"{grid.place(header_line)}: there are two columns for '{key}'. Keep one.")
    unknown = {place: header[place] for place, key in columns.items() if key not in known}
    unread = [place for place in unknown if columns[place] in NOTES or (lenient and not others)]
    for place, title in unknown.items():
        if place not in unread and not others:
            raise InputError(
                f"{grid.place(header_line)}: unknown column '{title}'. {did_you_mean(columns[place], known)}{advice}"
            )
    if unread:
        hint = closest(columns[unread[0]], set(known) - set(columns.values()), 0.8)
        said = not_used(grid.source, (unknown[place] for place in unread))
        warnings.append(f"{said} Did you mean '{hint}'?" if hint else said)

    def record(line: int, row: Sequence[object]) -> dict[str, Any]:
        cells = {
            place: row[place]
            for place in columns
            if place < len(row) and row[place] is not None and place not in unread
        }
        grid.require_readable(line, cells.values())
        found = {columns[place]: cell for place, cell in cells.items() if place not in unknown}
        extra = {str(unknown[place]): cell for place, cell in cells.items() if place in unknown}
        if others in found and extra:
            raise InputError(
                f"{grid.source}: unknown column '{next(iter(extra))}'. {did_you_mean(next(iter(extra)), known)}"
            )
        return found | {others: extra} if others and extra else found

    return Table((record(line, row) for line, row in body), grid, [line for line, _ in body])


def not_used(source: str, titles: Iterable[object]) -> str:
    """Return the warning that names every column of a file that plays no part."""
    names = list(dict.fromkeys(f"'{str(title)[:60]}'" for title in titles))
    return f"{source}: relopt does not use {listed(names, len(names))}."


def unused_columns(by_file: Iterable[tuple[str, Sequence[object]]]) -> list[str]:
    """Return such a warning for each set of headings. Files that have the same set share one."""
    sources: dict[tuple[object, ...], dict[str, None]] = {}
    for source, titles in by_file:
        sources.setdefault(tuple(titles), {})[source] = None
    return [not_used(listed(files, 2), titles) for titles, files in sources.items() if titles]


def without_totals(
    grid: Grid, body: list[tuple[int, list[object]]], warnings: list[str]
) -> list[tuple[int, list[object]]]:
    if (
        len(body) > 1
        and str(last := next(cell for cell in body[-1][1] if cell is not None)).casefold().rstrip(":") in _TOTALS
    ):
        warnings.append(f"{grid.place(body[-1][0])}: '{last}' was taken for a row of totals, and left out.")
        return body[:-1]
    return body


def _columns(
    grid: Grid, line: int, header: Sequence[object], body: Sequence[tuple[int, list[object]]]
) -> Mapping[int, str]:
    columns: dict[int, str] = {}
    for place in range(max(len(row) for row in [header, *(row for _, row in body)])):
        title = header[place] if place < len(header) else None
        key = "" if title is None else column_key(title)
        if key and not re.fullmatch(r"unnamed:_\d+", key):
            if any(str(header[other]).casefold() == str(title).casefold() for other in columns):
                raise InputError(f"{grid.place(line)}: there are two columns '{title}'. Keep one.")
            columns[place] = key
            continue
        filled = [(at, row[place]) for at, row in body if place < len(row) and row[place] is not None]
        # An unnamed first column of row numbers is a data frame's index.
        if filled and (columns or not all(str(cell).isdigit() for _, cell in filled)):
            at, cell = filled[0]
            raise InputError(
                f"{grid.place(at)}: '{str(cell)[:30]}' is in a column with no heading. Name the column or remove it; "
                "if a comma has split a value in two, put the value in quotes."
            )
    return columns


def check_roles(named: Mapping[str, str], roles: Collection[str]) -> None:
    """Refuse any role that --column gives to a heading and that is not among `roles`."""
    for role in named.keys() - set(roles):
        raise InputError(
            f"--column {role}=: a column can be the {listed(roles, 20, 'or')}. {did_you_mean(role, roles)}"
        )
