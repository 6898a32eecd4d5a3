"""Problems from files and from code."""

import os
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from scipy import sparse

from relopt import kinds
from relopt.core.errors import InputError
from relopt.files.frames import frame_grid, is_frame
from relopt.files.overrides import with_overrides
from relopt.files.places import locating_errors
from relopt.files.tables import read_table, table_in
from relopt.files.text import read_document
from relopt.files.transitions import COLUMNS, array_edges, matrix_edges, read_transitions
from relopt.problems.base import Problem
from relopt.problems.schema import keys_of, schema_at

Source = str | os.PathLike[str] | Mapping[str, Any] | Problem


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read and check a problem: a TOML or JSON file, or a dict of the same structure.

    In a dict, a table may also be a data frame, and `transitions` a NumPy or SciPy matrix. `overrides` takes the
    keys of `--set`, such as `{"goal.risk": 0.01}`.
    """
    if isinstance(source, Problem):
        if not overrides:
            return source
        return _checked(source.data, source.source, overrides, source.reading_warnings, source.inputs)
    if isinstance(source, Mapping):
        return load_data(source, "problem", Path(), overrides)
    path, warnings = Path(source), []  # type: ignore[var-annotated]
    return load_data(read_document(path, warnings), str(path), path.parent, overrides, warnings, (path,))


def load_data(
    data: Mapping[str, Any],
    name: str,
    folder: Path | None,
    overrides: Mapping[str, Any] | None = None,
    warnings: list[str] | None = None,
    inputs: tuple[Path, ...] = (),
) -> Problem:
    """Without a `folder`, the data may not name files."""
    with locating_errors(name, data):
        if "status" in data and "plan" in data:
            raise InputError("this is a saved result, not a problem. Give the problem file.")
        schema = kinds.problem_class(data).schema
    tables = _Tables(folder, warnings or [], list(inputs))
    return _checked(tables.resolved(data, schema), name, overrides, tables.warnings, tuple(tables.inputs))


def _checked(
    data: Mapping[str, Any],
    name: str,
    overrides: Mapping[str, Any] | None,
    warnings: list[str],
    inputs: tuple[Path, ...],
) -> Problem:
    data = with_overrides(data, overrides or {})
    with locating_errors(f"{name} (with --set)" if overrides else name, data):
        problem = kinds.problem_class(data)(data, name)
    problem.inputs, problem.reading_warnings = inputs, warnings
    problem.warnings[:0] = warnings
    return problem


class _Tables:
    """Replaces each table that is given as a file, a frame or a matrix by its rows."""

    def __init__(self, folder: Path | None, warnings: list[str], inputs: list[Path]) -> None:
        self.folder, self.warnings, self.inputs = folder, warnings, inputs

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
        return data

    def _rows(self, table: Any, key: str, row_schema: type[BaseModel], names: list[Any] | None) -> Any:
        known = keys_of(row_schema)
        # In a flat table, a column for each module stands for a nested one.
        layout: dict[str, Any] = {
            "others": next((column for column in ("terms", "uses", "parameters") if column in known), None)
        }
        if isinstance(table, list) and any(isinstance(row, dict) and None in row.values() for row in table):
            return [
                {key: cell for key, cell in row.items() if cell is not None} if isinstance(row, dict) else row
                for row in table
            ]
        if isinstance(table, str | os.PathLike):
            if self.folder is None:
                raise InputError(f"{key}: give the rows themselves here, not the name of a file.", (key,))
            path = self.folder / os.fspath(table).replace("\\", "/")
            self.inputs.append(path)
            if path.exists() and not path.is_file():
                raise InputError(f"{path}: this is not a file. Name a CSV or XLSX file for the {key}.")
            if key == "transitions":
                return read_transitions(path, self.warnings)
            return read_table(path, key, known, [_first_column(known)], self.warnings, **layout)
        if is_frame(table):
            grid = frame_grid(table, key, _first_column(known))
            if key == "transitions" and "to" not in {str(column).casefold() for column in table.columns}:
                return matrix_edges(grid, self.warnings)
            return table_in(
                grid, known, COLUMNS[:2] if key == "transitions" else [_first_column(known)], self.warnings, **layout
            )
        is_matrix = hasattr(table, "ndim") or (isinstance(table, list) and table and isinstance(table[0], list | tuple))
        if key == "transitions" and (is_matrix or sparse.issparse(table)):
            return array_edges(table, names)
        return list(table) if isinstance(table, tuple) else table


def _first_column(known: list[str]) -> str:
    return next(column for column in ("name", "from", "between") if column in known)


def _holds_list(annotation: Any) -> bool:
    return typing.get_origin(annotation) is list or any(map(_holds_list, typing.get_args(annotation)))
