"""Problems from files and from code."""

import os
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from scipy import sparse

from relopt import kinds
from relopt.core.errors import InputError
from relopt.core.words import column_key
from relopt.files.fault_trees import is_fault_tree, with_fault_tree
from relopt.files.overrides import named_modules, with_overrides
from relopt.files.places import locating_errors
from relopt.files.tables.frames import frame_grid, is_frame
from relopt.files.tables.grid import Grid
from relopt.files.tables.headers import Table, read_grid, table_in
from relopt.files.tables.own import headings_of, renamed, with_tables_read
from relopt.files.tables.transitions import COLUMNS, array_edges, matrix_edges, read_transitions
from relopt.files.text import read_document
from relopt.problems.bare_system import BareSystem
from relopt.problems.base import Problem
from relopt.problems.own_data import PART_TABLES, own_columns
from relopt.problems.schema import HOW_TO_DECLARE, ProblemFile, keys_of, schema_at

Source = str | os.PathLike[str] | Mapping[str, Any] | Problem


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read and check a problem, and return it as a `Problem`.

    `source` is a TOML or JSON file, a dict of the same structure, an Open-PSA fault tree, or a `Problem`. In a dict,
    a table may also be a data frame, and `transitions` a NumPy or SciPy matrix. `overrides` maps keys of `--set` to
    their new values.

    Example: `relopt.load("examples/radar.toml", {"goal.risk": 0.01})`.
    """
    if isinstance(source, Problem):
        if not overrides:
            return source
        return _build_problem(source.data, source.source, overrides, source.reading_warnings, source.inputs)
    if isinstance(source, Mapping):
        return load_data(source, "problem", Path(), overrides)
    path, warnings = Path(source), []  # type: ignore[var-annotated]
    if is_fault_tree(path):
        return load_data({"groups": path}, str(path), Path(), overrides)
    return load_data(read_document(path, warnings), str(path), path.parent, overrides, warnings, (path,))


def load_data(
    data: Mapping[str, Any],
    name: str,
    folder: Path | None,
    overrides: Mapping[str, Any] | None = None,
    warnings: list[str] | None = None,
    inputs: tuple[Path, ...] = (),
) -> Problem:
    """Check a problem's data, and read the tables that it names from `folder`. Without one, it may name no files."""
    with locating_errors(name, data):
        if "status" in data and "plan" in data:
            raise InputError("this is a saved result, not a problem. Give the problem file.")
        schema = _class_of(data).schema
        declared = own_columns({"extra_columns": data.get("extra_columns") or []}, schema)
    tables = _TableReader(folder, warnings or [], list(inputs), declared, schema.takes_any_column)
    if "groups" in schema.model_fields and is_fault_tree(tree := data.get("groups", "")):
        if "top" not in schema.model_fields:
            raise InputError(
                f"{name}: groups: a fault tree is the system of a life test. Give these groups as a table."
            )
        # The top gate decides which of the tree is read, so it cannot wait for the other changes.
        overrides = dict(overrides or {})
        data = tables.resolved({**data, "groups": None, "top": overrides.pop("top", data.get("top"))}, schema)
        data = with_fault_tree(data, name, tables.path(tree, "groups"), tables.warnings)
    else:
        data = tables.resolved(data, schema)
    return _build_problem(data, name, overrides, tables.warnings, tuple(tables.inputs))


def _class_of(data: Mapping[str, Any]) -> type[Problem]:
    is_bare = data.get("groups") is not None and all(data.get(key) is None for key in ("kind", "goal", "transitions"))
    return BareSystem if is_bare else kinds.problem_class(data)


def _build_problem(
    data: Mapping[str, Any],
    name: str,
    overrides: Mapping[str, Any] | None,
    warnings: list[str],
    inputs: tuple[Path, ...],
) -> Problem:
    if overrides:
        # A file that --set names is found from the working folder, as any on the command line is.
        tables = _TableReader(Path(), list(warnings), list(inputs))
        changes = {key: tables.parameter(value, key, data) for key, value in overrides.items()}
        data = with_overrides(data, changes, _class_of(data).schema)
        warnings, inputs = tables.warnings, tuple(tables.inputs)
    with locating_errors(f"{name} (with --set)" if overrides else name, data):
        problem = _class_of(data)(data, name)
    problem.inputs, problem.reading_warnings = inputs, warnings
    problem.warnings[:0] = warnings
    return problem


class _TableReader:
    """A reader that replaces each table that is given as a file, a frame or a matrix by its rows."""

    def __init__(
        self,
        folder: Path | None,
        warnings: list[str],
        inputs: list[Path],
        declared: Sequence[str] = (),
        any_column: bool = False,
    ) -> None:
        self.folder, self.warnings, self.inputs = folder, warnings, inputs
        self._declared, self._any_column = {column_key(name): name for name in declared}, any_column

    def parameter(self, value: Any, name: str, data: Mapping[str, Any]) -> Any:
        return with_tables_read(value, name, self.path, set(named_modules(data)), self.warnings)

    def resolved(
        self, data: Mapping[str, Any], schema: type[BaseModel], names: list[Any] | None = None
    ) -> dict[str, Any]:
        data = {key: value for key, value in data.items() if value is not None}
        # The modules come first, since they name the rows of a bare matrix.
        for key in sorted(data.keys() & schema.model_fields.keys(), key=lambda key: (key != "modules", key)):
            row_schema = schema_at(schema, (key,))
            if row_schema is None or not _holds_list(schema.model_fields[key].annotation):
                continue
            rows = data[key] = self._rows(data[key], key, row_schema, names)
            if isinstance(rows, list) and key == "modules":
                names = [row.get("name") for row in rows if isinstance(row, Mapping)]
            if isinstance(rows, list) and "transitions" in row_schema.model_fields:
                data[key] = rows = rows.copy()
                rows[:] = [self.resolved(row, row_schema, names) if isinstance(row, Mapping) else row for row in rows]
        if issubclass(schema, ProblemFile) and isinstance(parameters := data.get("parameters"), Mapping):
            data["parameters"] = {
                key: self.parameter(value, f"parameters.{key}", data) for key, value in parameters.items()
            }
        return data

    def path(self, name: str | os.PathLike[str], key: str) -> Path:
        """Return where a named file is, and count it among the inputs."""
        if self.folder is None:
            raise InputError(f"{key}: give the rows themselves here, not the name of a file.", (key,))
        self.inputs.append(path := self.folder / os.fspath(name).replace("\\", "/"))
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file. Name a CSV or XLSX file for the {key}.")
        return path

    def _table(self, grid: Grid, key: str, known: list[str], required: Sequence[str]) -> Table:
        own = self._declared if key in PART_TABLES else {}
        found = headings_of(grid, required) if self._any_column and key == "modules" else []
        # In a flat table, a column for each module stands for a nested one.
        others = next((column for column in ("terms", "uses", "parameters") if column in known), None)
        advice = HOW_TO_DECLARE if key == "modules" else ""
        table = table_in(grid, [*known, *own, *found], required, self.warnings, others=others, advice=advice)
        return renamed(table, own) if own else table

    def _rows(self, table: Any, key: str, row_schema: type[BaseModel], names: list[Any] | None) -> Any:
        known = keys_of(row_schema)
        first = [next(column for column in ("name", "from", "between") if column in known)]
        if isinstance(table, list) and any(isinstance(row, dict) and None in row.values() for row in table):
            return [
                {key: cell for key, cell in row.items() if cell is not None} if isinstance(row, dict) else row
                for row in table
            ]
        if isinstance(table, str | os.PathLike):
            path = self.path(table, key)
            if key == "transitions":
                return read_transitions(path, self.warnings)
            return self._table(read_grid(path, key, known, first, self.warnings), key, known, first)
        if is_frame(table):
            grid = frame_grid(table, key, first[0])
            if key == "transitions" and "to" not in {str(column).casefold() for column in table.columns}:
                return matrix_edges(grid, self.warnings)
            return self._table(grid, key, known, COLUMNS[:2] if key == "transitions" else first)
        is_matrix = hasattr(table, "ndim") or (isinstance(table, list) and table and isinstance(table[0], list | tuple))
        if key == "transitions" and (is_matrix or sparse.issparse(table)):
            return array_edges(table, names)
        return list(table) if isinstance(table, tuple) else table


def _holds_list(annotation: Any) -> bool:
    return typing.get_origin(annotation) is list or any(map(_holds_list, typing.get_args(annotation)))
