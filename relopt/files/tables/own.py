"""Tables whose columns are the analyst's to choose: those of parameters, and a custom problem's modules."""

import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from relopt.core.cells import Cell
from relopt.core.errors import InputError
from relopt.core.words import column_key
from relopt.files.tables.frames import frame_grid, is_frame
from relopt.files.tables.grid import Grid, read_grids
from relopt.files.tables.headers import HEADER_WITHIN, Table, choose_grid, header_of, table_in

# Turns the name that a problem gives a file into its path. The second argument is what the file is for.
Locate = Callable[[str | os.PathLike[str], str], Path]


def with_tables_read(value: Any, name: str, locate: Locate, modules: Collection[str], warnings: list[str]) -> Any:
    """Return a parameter's value with each `{ table = "file.csv" }` and each data frame turned into rows."""
    if is_frame(value):
        # An index that is more than row numbers becomes the first column.
        index = getattr(value, "index", None)
        has_labels = index is not None and (index.name is not None or any(isinstance(each, str) for each in index))
        first = str(value.columns[0] if index is None or not has_labels else index.name or "name")
        return _any_table(frame_grid(value, name, first.casefold()), modules, warnings)
    if not isinstance(value, Mapping):
        return value
    if isinstance(value.get("table"), str | os.PathLike) and value.keys() <= {"table", "sheet"}:
        sheet = None if value.get("sheet") is None else str(value["sheet"])
        grids = read_grids(locate(value["table"], name), warnings, sheet)
        return _any_table(choose_grid(grids, lambda _: True, column_key(name.rpartition(".")[2])), modules, warnings)
    return {key: with_tables_read(item, f"{name}.{key}", locate, modules, warnings) for key, item in value.items()}


def headings_of(grid: Grid, required: Collection[str]) -> list[str]:
    """Return the column keys of the first row that has the required columns."""
    number = header_of(grid, required, required)
    return [] if number is None else [column_key(cell) for cell in grid.rows[number][1] if cell is not None]


def renamed(table: Table, names: Mapping[str, str]) -> Table:
    table[:] = [{names.get(key, key): cell for key, cell in row.items()} for row in table]
    return table


def _any_table(grid: Grid, modules: Collection[str], warnings: list[str]) -> Table:
    first = _header_row([[cell for cell in row if cell is not None] for _, row in grid.rows[:HEADER_WITHIN]])
    line, header = grid.rows[first]
    body = grid.rows[first + 1 :]
    # The corner of a matrix is empty, above the names of its rows.
    if header[0] is None and any(row[0] is not None and not str(row[0]).isdigit() for _, row in body):
        header = ["name", *header[1:]]
    titles = [str(cell) for cell in header if cell is not None]
    if all(title.lstrip("+-").replace(".", "").replace(",", "").isdigit() for title in titles):
        raise InputError(f"{grid.place(line)}: the first row holds only numbers. Add a row of headings above it.")
    keys = {column_key(title): title for title in titles}
    if len(keys) < len(titles):
        raise InputError(f"{grid.place(line)}: two columns have the same heading. Rename one.")
    table = table_in(Grid(grid.source, grid.unit, [(line, header), *body]), keys, (), warnings)
    if not table:
        raise InputError(f"{grid.source}: the table has headings but no rows. Add some.")
    # A workbook stores the name of module 1 as a number.
    for row in table:
        row |= {key: Cell(row[key]) for key in ("name", "module") if isinstance(row.get(key), int)}
    return renamed(table, {key: title for key, title in keys.items() if title in modules})


def _header_row(rows: Sequence[Sequence[object]]) -> int:
    """Return the index of the first row that is no title. A title is a lone cell, or a row above wider headings."""

    def is_words(row: Sequence[object]) -> bool:
        return all(isinstance(cell, str) and re.match(r"[^\W\d]", cell) for cell in row)

    widest = max(map(len, rows))
    first = next(number for number, row in enumerate(rows) if len(row) > 1 or widest == 1)
    if len(rows[first]) == widest or (len(rows[first]) == widest - 1 and is_words(rows[first])):
        return first  # the column of a data frame's index has no heading
    return next((number for number, row in enumerate(rows) if len(row) == widest and is_words(row)), first)
