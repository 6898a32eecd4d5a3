"""Tables whose columns are the analyst's to choose: those of parameters, and a custom problem's modules."""

import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from relopt.core.cells import Cell
from relopt.core.errors import InputError
from relopt.core.words import column_key
from relopt.files.frames import frame_grid, is_frame
from relopt.files.grid import Grid, read_grids
from relopt.files.tables import HEADER_WITHIN, Table, choose_grid, header_of, table_in

# Turns the name that a problem gives a file into its path. The second argument is what the file is for.
Locate = Callable[[str | os.PathLike[str], str], Path]


def with_tables_read(value: Any, name: str, locate: Locate, modules: Collection[str], warnings: list[str]) -> Any:
    """A parameter, in which each `{ table = "file.csv" }` and each data frame has become a list of rows."""
    if is_frame(value):
        index = getattr(getattr(value, "index", None), "name", None)
        return _any_table(frame_grid(value, name, str(index or value.columns[0]).casefold()), modules, warnings)
    if not isinstance(value, Mapping):
        return value
    if isinstance(value.get("table"), str | os.PathLike) and value.keys() <= {"table", "sheet"}:
        sheet = None if value.get("sheet") is None else str(value["sheet"])
        grids = read_grids(locate(value["table"], name), warnings, sheet)
        return _any_table(choose_grid(grids, lambda _: True, column_key(name.rpartition(".")[2])), modules, warnings)
    return {key: with_tables_read(item, f"{name}.{key}", locate, modules, warnings) for key, item in value.items()}


def headings_of(grid: Grid, required: Collection[str]) -> list[str]:
    """The keys of the first row that has the required columns."""
    number = header_of(grid, required, required)
    return [] if number is None else [column_key(cell) for cell in grid.rows[number][1] if cell is not None]


def renamed(table: Table, names: Mapping[str, str]) -> Table:
    table[:] = [{names.get(key, key): cell for key, cell in row.items()} for row in table]
    return table


def _any_table(grid: Grid, modules: Collection[str], warnings: list[str]) -> Table:
    """With no column to look for, the header is the first row that is about as wide as the table."""
    widths = [sum(cell is not None for cell in row) for _, row in grid.rows[:HEADER_WITHIN]]
    first = next(number for number, width in enumerate(widths) if width > 1 or max(widths) == 1)
    line, header = grid.rows[first]
    titles = [str(cell) for cell in header if cell is not None]
    if all(title.lstrip("+-").replace(".", "").replace(",", "").isdigit() for title in titles):
        raise InputError(f"{grid.place(line)}: the first row holds only numbers. Add a row of headings above it.")
    keys = {column_key(title): title for title in titles}
    if len(keys) < len(titles):
        raise InputError(f"{grid.place(line)}: two columns have the same heading. Rename one.")
    table = table_in(Grid(grid.source, grid.unit, grid.rows[first:]), keys, (), warnings)
    if not table:
        raise InputError(f"{grid.source}: the table has headings but no rows. Add some.")
    # A workbook stores the name of module 1 as a number.
    for row in table:
        row |= {key: Cell(row[key]) for key in ("name", "module") if isinstance(row.get(key), int)}
    return renamed(table, {key: title for key, title in keys.items() if title in modules})
