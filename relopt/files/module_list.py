"""The list of all of a system's modules, which may hold some that no trace shows."""

import os
from collections.abc import Iterable
from pathlib import Path

from relopt.core.errors import InputError
from relopt.core.words import column_key
from relopt.files.places import locating_errors
from relopt.files.tables.grid import read_grids
from relopt.files.tables.headers import choose_grid, header_of, table_in
from relopt.problems.fields import Text, Visits
from relopt.problems.names import check_unique
from relopt.problems.schema import Strict, validated
from relopt.verify.profiles import EXIT

ModuleList = str | os.PathLike[str] | Iterable[str]
_HEADINGS = ("name", "module", "modules", "service", "services")


class _Row(Strict):
    name: Text
    max_visits: Visits | None = None


def read_module_list(source: ModuleList, warnings: list[str]) -> dict[str, int | None]:
    """Return each module's `max_visits`, or None, by its name. A file is a table, or has one name to a line."""
    name, rows = "the modules", list[dict[str, object]]()
    if not isinstance(source, str | os.PathLike):
        rows = [{"name": each} for each in source]
    else:
        name, grid = str(source), choose_grid(read_grids(Path(source), warnings), lambda _: True, "modules")
        if heading := next((each for each in _HEADINGS if header_of(grid, [each], [each]) is not None), None):
            rows = table_in(grid, [heading, "max_visits"], [heading], warnings, lenient=True)
            rows[:] = [{"name" if key == heading else key: cell for key, cell in row.items()} for row in rows]
        elif any(column_key(cell) == "max_visits" for cell in grid.rows[0][1]) or _is_wide(grid.rows):
            raise InputError(f"{name}: no column is headed 'name'. Add that heading, or give one name to a line.")
        else:
            rows = [{"name": cell} for _, row in grid.rows for cell in row if cell is not None]
    with locating_errors(name, {"modules": rows}):
        checked = [validated(_Row, row, ("modules", number)) for number, row in enumerate(rows)]
        check_unique((row.name for row in checked), "modules")
        if not checked or any(row.name == EXIT for row in checked):
            raise InputError(f"'{EXIT}' is no module. Remove it." if checked else "the list is empty. Add the modules.")
    return {row.name: row.max_visits for row in checked}


def _is_wide(rows: list[tuple[int, list[object]]]) -> bool:
    """Tell whether the rows make a table. One line of names is only a list, and so is one column."""
    return len(rows) > 1 and any(sum(cell is not None for cell in row) > 1 for _, row in rows)
