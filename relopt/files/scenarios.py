"""A table of scenarios: a name for each, and a column for each `--set` key."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relopt.core.cells import parse_number
from relopt.core.errors import InputError
from relopt.core.result import json_ready
from relopt.core.words import column_key
from relopt.files.overrides import parse_value
from relopt.files.tables.frames import frame_grid, is_frame
from relopt.files.tables.grid import Grid
from relopt.files.tables.headers import NOTES, header_of, read_grid, table_in

# A file, a data frame, or rows.
Scenarios = str | os.PathLike[str] | Iterable[Mapping[str, Any]] | Any


@dataclass(frozen=True)
class Scenario:
    name: str
    changes: dict[str, Any]  # with None where the problem's own value stays
    place: str


def read_scenarios(source: Scenarios, warnings: list[str]) -> list[Scenario]:
    grid = _grid_of(source, warnings)
    if (number := header_of(grid, ["name"], ["name"])) is None:
        raise InputError(f"{grid.source}: no column is headed 'name'. Write a header such as name,goal.risk.")
    line, header = grid.rows[number]
    # Only a module's or a parameter's own name depends on its letter case.
    keys = {column_key(title): _key(str(title)) for title in header if title is not None}
    if len(keys) < sum(title is not None for title in header):
        raise InputError(f"{grid.place(line)}: two columns have the same heading. Keep one.")
    table = table_in(grid, keys.keys() - NOTES, ["name"], warnings)
    keys = {key: title for key, title in keys.items() if key not in ("name", *NOTES) and key[:8] != "unnamed:"}
    if not table or not keys:
        raise InputError(f"{grid.source}: there are no scenarios. Add a column such as goal.risk, and a row for each.")
    scenarios: dict[str, Scenario] = {}
    for line, row in zip(table.lines, table, strict=True):
        name, place = str(row.get("name", "")), grid.place(line)
        if not name or name in scenarios:
            raise InputError(f"{place}: {f'{name} is given twice' if name else 'the name is missing'}. Name each once.")
        scenarios[name] = Scenario(name, {title: _value(row.get(key)) for key, title in keys.items()}, place)
    return list(scenarios.values())


def _grid_of(source: Scenarios, warnings: list[str]) -> Grid:
    if isinstance(source, str | os.PathLike):
        return read_grid(Path(source), "scenarios", ["name"], ["name"], warnings)
    if is_frame(source):
        return frame_grid(source, "scenarios", "name")
    rows = list(source)
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError('each scenario is a dict, such as {"name": "strict", "goal.risk": 0.01}. Correct them.')
    header = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[row.get(key) for key in header] for row in rows]
    return Grid("the scenarios", "row", [(0, header), *enumerate(cells, 1)])


def _key(title: str) -> str:
    head, _, rest = title.partition(".")
    name, dot, last = rest.rpartition(".")
    if not rest or head.lower() == "parameters":
        return f"{head.lower()}.{rest}".removesuffix(".")
    return f"{head.lower()}.{name}{dot}{column_key(last)}"


def _value(cell: object) -> object:
    if not isinstance(cell, str):
        return json_ready(cell)
    try:
        number = parse_number(cell)
    except ValueError:
        # What only looks like a number stays as it is, so that the problem's own check can say what is wrong.
        return cell if cell[:1].isdigit() else parse_value(cell.lower() if cell in ("TRUE", "FALSE") else cell)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
