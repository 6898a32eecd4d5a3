"""The analyst's own columns and parameters in a form. A cell holds a TOML value, or else bare text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from relopt.core.cells import UnmarkedCell, parse_number
from relopt.core.errors import InputError, Location
from relopt.files.overrides import parse_value
from relopt.files.write import inline_toml, is_table

Rows = list[dict[str, str]]
# A parameter that is a table has one of its own on the page, and this for its value.
TABLE = "(the table below)"


def _field(key: str, shape: str, explanation: str | None = None, required: bool = False) -> dict[str, Any]:
    return {"key": key, "shape": shape, "choices": [], "default": None, "required": required, "help": explanation}


COLUMNS_FIELD = _field("extra_columns", "list", "Further module columns, for a formulation of your own")
PARAMETER_COLUMNS = [
    _field("name", "text", required=True),
    _field("value", "own", "A number, a text, a list [1, 2] or a table { a = 1 }", required=True),
]


def text_of(value: object) -> str:
    """Return a value as it is typed in a cell. Text is quoted only where it would be read as something else."""
    try:
        is_bare = isinstance(value, str) and value not in ("", TABLE) and value.isprintable()
        return value if isinstance(value, str) and is_bare and value_of(value, ()) == value else inline_toml(value)
    except InputError:
        return inline_toml(value)


def value_of(text: str, at: Location) -> Any:
    if re.fullmatch(r"[-+]?(?!0\d)[\d.,]+([eE][-+]?\d+)?\s*%?", text):
        try:
            return parse_number(UnmarkedCell(text) if "," in text else text)
        except ValueError as error:
            raise InputError(f"{error} For a list write [1, 2], and put a text in quotes.", at) from None
    value = parse_value(text)
    if text[:1] in ("[", "{") and isinstance(value, str):
        raise InputError('this is not a list or a table. Write [1, 2] or { a = "b" }, or put a text in quotes.', at)
    return value


def parameter_tables(parameters: Mapping[str, Any]) -> dict[str, Rows]:
    tables: dict[str, Rows] = {}
    for name, value in parameters.items():
        as_table = is_table(value) and all(value)
        tables.setdefault("parameters", []).append({"name": name, "value": TABLE if as_table else text_of(value)})
        if as_table:
            tables[f"parameters.{name}"] = [{key: text_of(cell) for key, cell in row.items()} for row in value]
    return tables


def parameters_in(tables: Mapping[str, Rows], places: dict[Location, Any]) -> dict[str, Any]:
    """Return the parameters that a form's tables hold. `places` gains the table and the row of each on the page."""
    found: dict[str, Any] = {}
    for number, row in enumerate(tables.get("parameters", [])):
        name, text, at = str(row.get("name", "")), row.get("value", ""), ("parameters", number)
        if not name and not text:
            continue
        if not name or not text or name in found:
            fault = "this name is given twice. Keep one." if name in found else "fill in both the name and the value."
            raise InputError(fault, at)
        places["parameters", name] = at
        if text != TABLE:
            found[name] = value_of(text, (*at, "value"))
        elif (table := f"parameters.{name}") not in tables:
            raise InputError(f"there is no table {name} below. Give this its old name, or another value.", at)
        else:
            rows = [
                {key: value_of(cell, (table, line, key)) for key, cell in cells.items() if cell}
                for line, cells in enumerate(tables[table])
            ]
            found[name] = [cells for cells in rows if cells]
    return found


def further_columns(
    data: Mapping[str, Any], known: Sequence[Mapping[str, Any]], tables: Mapping[str, Rows], table: str
) -> list[dict[str, Any]]:
    """Return the fields of the declared extra columns. A filled cell in any other column is refused, and not lost."""
    own = {field["key"] for field in known}
    declared = [name for name in data.get("extra_columns", []) if isinstance(name, str) and name not in own]
    for number, row in enumerate(tables.get(table, [])):
        for key in (key for key, cell in row.items() if cell.strip() and key not in own and key not in declared):
            raise InputError(
                f"'{key}' is not among the extra columns. Add it there, or empty it.", (table, number, key)
            )
    return [_field(name, "own") for name in declared]
