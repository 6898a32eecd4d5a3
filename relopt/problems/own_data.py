"""The analyst's own data in a problem file, checked: further module columns, and parameters."""

import datetime
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from relopt.core.cells import FRACTION, Cell, parse_number
from relopt.core.errors import InputError, Location
from relopt.core.words import column_key
from relopt.problems.fields import number, text
from relopt.problems.names import rows_of
from relopt.problems.schema import ProblemFile, keys_of, schema_at

Scalar = bool | int | float | str
# The tables whose rows may have further columns.
PART_TABLES = ("modules", "interactions")
# These columns name modules, so their cells stay text even where a module is called 1. Nor is version 1.10 version 1.1.
_NAMING = {"name", "module", "from", "to", "version"}
# Some kinds have these columns, and a file may still declare them as its own.
_MAY_BE_OWN = ("junit", "version")
_FILE_KEYS = ("modules", "transitions", "extra_columns")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NUMBER_LIKE = re.compile(r"[-+\u2212]?(?!0\d|\d{16,}$)[\d.,][\d.,'\u2019\s]*([eE][-+]?\d+)?\s*%?|(?!0\d)" + FRACTION)


@dataclass(frozen=True)
class OwnData:
    """What no kind's schema knows. `cells` has, for each of the part tables, the further cells of each row."""

    columns: tuple[str, ...]
    cells: Mapping[str, Sequence[Mapping[str, Scalar]]]
    defaults: Mapping[str, Scalar]
    parameters: Mapping[str, Any]

    @classmethod
    def read(cls, data: Mapping[str, Any], schema: type[ProblemFile], warnings: list[str]) -> "OwnData":
        columns, given = own_columns(data, schema), data.get("defaults")
        defaults = {
            name: _column([(given[name], ("defaults", name))], name, warnings)[0]
            for name in columns
            if isinstance(given, dict) and name in given
        }
        cells = {
            table: _typed_rows(rows, columns, (table,), warnings)
            for table in PART_TABLES
            if columns and (rows := rows_of(data, table))
        }
        return cls(columns, cells, defaults, _parameters(data, warnings))

    def removed_from(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Return the data without the analyst's own, for the schema. A cell that a growth formula names stays."""

        def kinds_cells(row: Any, growth: object) -> Any:
            if not isinstance(row, dict):
                return row
            words = re.findall(r"\w+", str(row.get("growth", growth) or ""))
            return {key: cell for key, cell in row.items() if key not in self.columns or key in words}

        rest = {key: value for key, value in data.items() if key not in ("extra_columns", "parameters")}
        growth = defaults.get("growth") if isinstance(defaults := data.get("defaults"), dict) else None
        rest |= {table: [kinds_cells(row, growth) for row in data[table]] for table in self.cells}
        return rest | ({"defaults": kinds_cells(defaults, None)} if self.defaults else {})

    def added_to(self, data: Mapping[str, Any], declare: bool) -> dict[str, Any]:
        """Return the kind's data with the analyst's own put back, and with their defaults written into the rows."""
        whole = dict(data)
        for table, rows in self.cells.items():
            shared = self.defaults if table == "modules" else {}
            whole[table] = [{**row, **shared, **own} for row, own in zip(data[table], rows, strict=True)]
        if self.defaults:
            whole["defaults"] = {**data.get("defaults", {}), **self.defaults}
        if self.columns and declare:
            whole["extra_columns"] = list(self.columns)
        return whole | ({"parameters": self.parameters} if self.parameters else {})


def own_columns(data: Mapping[str, Any], schema: type[ProblemFile]) -> tuple[str, ...]:
    """Return the analyst's columns: those declared, and for a kind that takes any column, those that are used."""
    known, declared = keys_of(schema_at(schema, ("modules",))), data.get("extra_columns", [])
    if not isinstance(declared, list | tuple):
        raise InputError('this must be a list of names, such as ["setup", "team"].', ("extra_columns",))
    known = [key for key in known if key not in _MAY_BE_OWN or key not in map(column_key, declared)]
    names: dict[str, str] = {}
    for name in (_name(each, ("extra_columns",)) for each in declared):
        if column_key(name) in known and not schema.takes_any_column:
            raise InputError(f"'{name}' is already a column of this kind of problem. Remove it.", ("extra_columns",))
        if names.setdefault(column_key(name), name) != name:
            raise InputError(f"'{name}' is listed twice, in two spellings. Keep one.", ("extra_columns",))
    found = list(names.values())
    if schema.takes_any_column:
        rows = [row for row in (*rows_of(data, "modules"), data.get("defaults")) if isinstance(row, dict)]
        found += [key for row in rows for key in row if _name(key, ("modules",))]
    return tuple(name for name in dict.fromkeys(found) if name not in known)


def _name(value: object, at: Location) -> str:
    try:
        return text(value)
    except ValueError as error:
        raise InputError(f"a name is wrong: {error}", at) from None


def _parameters(data: Mapping[str, Any], warnings: list[str]) -> dict[str, Any]:
    if not isinstance(given := data.get("parameters", {}), Mapping):
        raise InputError("this must be a table of keys and values, such as { price = 2 }.", ("parameters",))
    for key in _FILE_KEYS:
        if key in given and key not in data and isinstance(given[key], list):
            raise InputError(
                f"'{key}' is a key of the file. Move it above the first [section], or rename the parameter.",
                ("parameters",),
            )
    return _value(given, ("parameters",), warnings)


def _value(value: Any, at: Location, warnings: list[str]) -> Any:
    if hasattr(value, "to_dict") and hasattr(value, "index") and list(value.index) != list(range(len(value))):
        value = value.to_dict()  # a series with labels
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {_name(key, at): _value(item, (*at, str(key)), warnings) for key, item in value.items()}
    if not isinstance(value, list | tuple | range):
        return _column([(value, at)], "", warnings)[0]
    # Only a table that was read from a file has cells whose type its column decides.
    rows = [row for row in value if isinstance(row, dict)]
    if len(rows) == len(value) and any(isinstance(cell, Cell) for row in rows for cell in row.values()):
        return _typed_rows(rows, dict.fromkeys(key for row in rows for key in row), at, warnings)
    return [_value(item, (*at, place), warnings) for place, item in enumerate(value)]


def _typed_rows(rows: Sequence[Any], columns: Iterable[str], at: Location, warnings: list[str]) -> list[dict[str, Any]]:
    typed: list[dict[str, Any]] = [{} for _ in rows]
    for name in columns:
        filled = [place for place, row in enumerate(rows) if isinstance(row, dict) and name in row]
        cells = _column([(rows[place][name], (*at, place, name)) for place in filled], name, warnings)
        for place, cell in zip(filled, cells, strict=True):
            typed[place][name] = cell
    return typed


def _column(cells: Sequence[tuple[Any, Location]], name: str, warnings: list[str]) -> list[Scalar]:
    """Return a column's values. Cells from a table file are numbers if all in their column look like numbers."""
    untyped = [cell for cell, _ in cells if isinstance(cell, Cell)]
    words = [cell for cell in untyped if not _NUMBER_LIKE.fullmatch(cell)]
    if words and len(words) <= len(cells) / 2 and name not in _NAMING:
        warnings.append(f"The column {name} is read as text, since '{words[0][:30]}' in it is not a plain number.")
    truths = all(cell.casefold() in ("true", "false") for cell in untyped)
    numeric = not words and name not in _NAMING and not any(map(_is_version, untyped))
    found = []
    for cell, at in cells:
        try:
            if isinstance(cell, Cell):
                cell = cell.casefold() == "true" if truths else parse_number(cell) if numeric else cell
            found.append(_scalar(cell))
        except ValueError as error:
            raise InputError(str(error), at) from None
    return found


def _is_version(cell: Cell) -> bool:
    """Tell whether a cell is a version such as 1.2.3, or a date with stops in it."""
    try:
        parse_number(cell)
    except ValueError as error:
        return "could mean" not in str(error)
    return False


def _scalar(value: object) -> Scalar:
    """Check one value. A whole number becomes an int however it was typed, to count periods and have one hash."""
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Real):
        amount = number(value)
        return int(amount) if amount.is_integer() and abs(amount) < 2**53 else amount
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if not isinstance(value, str):
        shown = "an empty value" if value is None else f"a {type(value).__name__}"
        raise ValueError(f"{shown} cannot stand here. Write a number or a text.")
    if _UNPRINTABLE.search(value):
        raise ValueError(f"{value[:40]!r} has a control character. Remove it.")
    return str(value)
