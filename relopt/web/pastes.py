"""Cells that are pasted into a table of the page, read by the readers of files."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from relopt.core.cells import parse_number
from relopt.core.errors import InputError
from relopt.core.words import column_key
from relopt.files.tables.grid import Grid, dialect_of, every_text_row, text_grid, text_rows
from relopt.files.tables.headers import header_of, table_in
from relopt.files.tables.transitions import matrix_edges, matrix_header
from relopt.files.text import decode
from relopt.problems.groups import member_names
from relopt.web.forms import MEMBER_LISTS, cell_text

SOURCE = "the paste"
# Each row by its line, with its cells by their columns' keys.
Lines = Iterator[tuple[int, Mapping[str, Any]]]


class Column(BaseModel):
    key: str
    shape: str


class Pasted(BaseModel):
    rows: list[dict[str, str]]
    has_headings: bool
    whole_rows: bool  # they have the table's first column, so they are rows of their own and not cells of others
    warnings: list[str]


def read_paste(text: str, table: str, columns: Sequence[Column], first: int) -> Pasted:
    """Read pasted text into the texts of a table's cells. Without headings it begins at the column `first`."""
    warnings: list[str] = []
    text, shapes = decode(text.encode(errors="replace"), SOURCE, warnings), {each.key: each.shape for each in columns}
    # A spreadsheet parts its cells with tabs. Only headings can show that commas are meant to.
    dialect = dialect_of(text, "\t")
    grid = Grid(SOURCE, "line", list(text_rows(io.StringIO(text), dialect, SOURCE)))
    if not grid.rows:
        raise InputError("it has no cells. Copy some.")
    headed = _by_headings(grid, table, shapes, warnings)
    if headed is None and "\t" not in text:
        headed = _by_headings(text_grid(text, SOURCE), table, shapes, warnings)
    lines = headed
    if lines is None:
        lines = _by_position(
            Grid(SOURCE, "line", list(every_text_row(io.StringIO(text), dialect, SOURCE))), columns[first:]
        )
    rows = [
        {
            key: _field_text(_members(key, cell), shapes[key], f"{grid.place(line)}, {key}")
            for key, cell in cells.items()
        }
        for line, cells in lines
    ]
    if not rows:
        raise InputError("it has headings and no rows. Copy the rows too.")
    whole_rows = any(columns[0].key in row for row in rows)
    return Pasted(rows=rows, has_headings=headed is not None, whole_rows=whole_rows, warnings=warnings)


def _by_headings(grid: Grid, table: str, shapes: Mapping[str, str], warnings: list[str]) -> Lines | None:
    """Return the rows under a row of headings, or the entries of a matrix of transitions. None if there is neither."""
    keys, top = {column_key(key): key for key in shapes}, grid.rows[0][1]
    required = list(keys)[:1]
    if header_of(grid, keys, required) is None:
        if table == "transitions" and top[0] is None and matrix_header(grid) == 0:
            edges = matrix_edges(grid, warnings)
            return zip(edges.lines, edges, strict=True)
        if not any(column_key(cell) in keys for cell in top if cell is not None):
            return None
        required = []
    others = next((key for key in ("terms", "uses") if key in keys), None)
    found = table_in(grid, keys, required, warnings, others=others)
    # An empty cell under a heading empties the page's too.
    header_line, header = grid.rows[header_of(grid, keys, required) or 0]
    empty = {keys[key]: None for key in map(column_key, header) if key in keys}
    rows = {
        line: empty | {keys[key]: cell for key, cell in row.items()}
        for line, row in zip(found.lines, found, strict=True)
    }
    if next(iter(shapes)) in empty:
        return iter(rows.items())
    # Cells without their rows' names go by position, so an empty line holds its place.
    return ((line, rows.get(line, empty)) for line in range(header_line + 1, max(rows, default=0) + 1))


def _by_position(grid: Grid, columns: Sequence[Column]) -> Lines:
    width = max(len(row) for _, row in grid.rows)
    if width > len(columns):
        raise InputError("there are more columns than fit from here. Paste further to the left, or with headings.")
    for line, row in grid.rows:
        grid.require_readable(line, row)
        yield line, {column.key: cell for column, cell in zip(columns[:width], [*row, *[None] * width], strict=False)}


def _members(key: str, cell: Any) -> Any:
    """Split a cell whose names are parted by semicolons and hold commas. In a field, a comma would part them too."""
    is_mixed = key in MEMBER_LISTS and isinstance(cell, str) and ";" in cell and "," in cell
    return member_names(cell) if is_mixed and not cell.startswith("[") else cell


def _field_text(cell: Any, shape: str, place: str) -> str:
    """Return a cell's text. A number gets a decimal point, since the page forgets which mark its table had."""
    if isinstance(cell, dict):
        return cell_text({name: _number(each, place) for name, each in cell.items()})
    if not isinstance(cell, str):
        return "" if cell is None else cell_text(cell)
    if shape not in ("number", "own") or not re.fullmatch(r"[-+\u2212]?[\d.,\s'\u2019]*\d([eE][-+]?\d+)?\s*%?", cell):
        return str(cell)
    if shape == "own" and re.match(r"0\d", cell):  # a code such as 007
        return str(cell)
    number = _number(cell, place)
    is_plain = re.fullmatch(r"[\d.]+", cell) and cell.count(".") < 2 and float(cell) == number
    return str(cell) if is_plain else cell_text(number)


def _number(cell: str, place: str) -> float:
    try:
        return parse_number(cell)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
