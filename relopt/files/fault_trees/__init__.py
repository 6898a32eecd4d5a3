"""Fault trees in the Open-PSA Model Exchange Format, read as plain rows of `groups` and `modules`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from relopt.files.fault_trees.elements import read_elements
from relopt.files.fault_trees.gates import Tree
from relopt.files.fault_trees.model import Model
from relopt.files.fault_trees.modules import Modules, Row
from relopt.files.tables.grid import Grid
from relopt.files.tables.headers import Table


def is_fault_tree(name: object) -> bool:
    """Tell whether this is the name of a file that holds a fault tree."""
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() == ".xml"


def with_fault_tree(data: Mapping[str, Any], source: str, path: Path, warnings: list[str]) -> dict[str, Any]:
    """Return a problem's data with the groups of the tree at `path`, and with a module for each of its basic events."""
    model = Model(read_elements(path, warnings), warnings)
    tree, grid = Tree(model, data.get("top"), warnings), Grid(str(path), "line", [])
    modules, own = Modules(model, tree.events, warnings), data.get("modules", [])
    read = {**data, "groups": Table((row for row, _ in tree.rows), grid, [line for _, line in tree.rows])}
    if "top" in data:
        read["top"] = tree.top.name
    if not isinstance(own, list) or not all(isinstance(row, Mapping) for row in own):
        return read  # the schema says what is wrong with them
    rows = modules.joined(own)
    places = [own.place(n) if isinstance(own, Table) else f"{source}: modules row {n + 1}" for n in range(len(own))]
    places += [grid.place(modules.lines[row["name"]]) for row in rows[len(own) :]]
    return read | {"modules": _JoinedTable(rows, source, places)}


class _JoinedTable(Table):
    """Rows that came from more than one file."""

    def __init__(self, rows: Sequence[Row], source: str, places: Sequence[str]) -> None:
        super().__init__(rows, Grid(source, "row", []), ())
        self._places = places

    def place(self, row: int) -> str:
        return self._places[row]

    def copy(self) -> "_JoinedTable":
        return _JoinedTable(self, self.grid.source, self._places)
