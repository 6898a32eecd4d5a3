"""Forms, made from the kinds' schemas, and problems made from what was typed in them.

A form holds only text: `fields` by dotted key, and `tables` as lists of rows.
"""

import re
import typing
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from relopt import kinds
from relopt.core.cells import UnmarkedCell, shown_decimal_mark
from relopt.core.errors import InputError, Location
from relopt.files.overrides import parse_value
from relopt.files.write import inline_toml
from relopt.problems.own_data import PART_TABLES
from relopt.problems.schema import ModuleRow, schema_at
from relopt.web import own_forms

Form = dict[str, Any]
OWNER = "application"  # the column that sends a transition to an application's own table
_PARTS = "parts"
MEMBER_LISTS = ("of", "instances")  # in a file's table, semicolons part their names
_NAMES = (_PARTS, "uses", "between", "terms", "start", *MEMBER_LISTS)  # 1,2 there is a list of two modules
_SECTIONS = ("end_to_end",)  # keys and values beside the goal's


def _types(annotation: Any) -> list[Any]:
    return [annotation, *(inner for argument in typing.get_args(annotation) for inner in _types(argument))]


def _field(key: str, info: Any) -> dict[str, Any]:
    types = _types(info.annotation)
    origins = {typing.get_origin(each) for each in types}
    choices = [
        choice for each in types if typing.get_origin(each) is typing.Literal for choice in typing.get_args(each)
    ]
    choices += ["true", "false"] if bool in types else []
    shape = "map" if dict in origins else "list" if list in origins else "text" if str in types else "number"
    default = info.default if isinstance(info.default, str | int | float) else None
    return {
        "key": info.alias or key,
        "shape": shape,
        "choices": choices,
        "default": default,
        "required": info.is_required(),
        "help": info.description,
    }


def _fields(schema: type[BaseModel]) -> list[dict[str, Any]]:
    fields = [_field(key, info) for key, info in schema.model_fields.items() if schema_at(schema, (key,)) is None]
    return sorted(
        fields,
        key=lambda field: (
            field["key"] not in ("name", "between"),
            not field["required"],
            field["key"] in ("junit", "version"),
            field["key"] in ModuleRow.model_fields and issubclass(schema, ModuleRow),
        ),
    )


def layout(kind: str) -> dict[str, Any]:
    schema: Any = kinds.problem_class({"kind": kind}).schema
    schema.model_rebuild()
    tables, single, sections = {}, [], list[dict[str, Any]]()
    for key, info in schema.model_fields.items():
        inner = schema_at(schema, (key,))
        if key in schema.not_for_this_kind or key in ("format", "kind", "defaults", "goal"):
            continue
        if inner is not None and key in _SECTIONS:
            sections += [field | {"key": f"{key}.{field['key']}"} for field in _fields(inner)]
        elif inner is not None:
            tables[key] = _fields(inner)
        elif _field(key, info)["shape"] == "list":
            tables[key] = [_field(_PARTS, info)]
        else:
            single.append(_field(key, info))
    applications = schema_at(schema, ("applications",))
    if applications is not None and "transitions" in applications.model_fields:
        tables["transitions"].append(
            {"key": OWNER, "shape": "text", "choices": [], "help": "Leave empty for the system's own transitions."}
        )
    single.append(own_forms.COLUMNS_FIELD)
    tables["parameters"] = own_forms.PARAMETER_COLUMNS
    goal_schema = schema_at(schema, ("goal",))
    goal = [field | {"key": f"goal.{field['key']}"} for field in (_fields(goal_schema) if goal_schema else ())]
    order = [*schema.main_tables, *(name for name in tables if name not in schema.main_tables)]
    return {
        "fields": single,
        "goal": goal + sections,
        "tables": {name: tables[name] for name in order},
        "table_help": {name: info.description for name, info in schema.model_fields.items() if name in tables},
    }


def form_of(data: Mapping[str, Any], columns: Sequence[str] = ()) -> Form:
    """Return the form for a checked problem's dict, with the defaults in its module rows and its own `columns`."""
    data = {**data, "extra_columns": list(columns)}
    kind = data.get("kind") or kinds.NAMES[-1]
    single = [field["key"] for field in layout(kind)["fields"]]
    fields = {key: cell_text(data[key]) for key in single if data.get(key) or data.get(key) is False}
    fields |= {
        f"{name}.{key}": cell_text(cell) for name in ("goal", *_SECTIONS) for key, cell in data.get(name, {}).items()
    }
    # A section with nothing filled in would be lost.
    fields = {f"{name}.cost": "1" for name in _SECTIONS if data.get(name) == {}} | fields
    tables = own_forms.parameter_tables(data.get("parameters", {}))
    for name, rows in data.items():
        for row in rows if isinstance(rows, list) and name != "extra_columns" else ():
            cells = dict(row) if isinstance(row, dict) else {_PARTS: row}
            cells |= {key: own_forms.text_of(cells[key]) for key in columns if key in cells and name in PART_TABLES}
            for step in cells.pop("transitions", ()):
                tables.setdefault("transitions", []).append(
                    {key: cell_text(cell) for key, cell in step.items()} | {OWNER: cells["name"]}
                )
            tables.setdefault(name, []).append({key: cell_text(cell) for key, cell in cells.items()})
    return {"kind": kind, "fields": fields, "tables": tables}


def cell_text(value: object) -> str:
    """Return a value as it is typed in a field."""
    if not isinstance(value, dict | list):
        return value if isinstance(value, str) else inline_toml(value)
    if any(re.search(r"[,;=\[{]", name) for name in value):
        return inline_toml(value)
    if isinstance(value, list) or all(number == 1 for number in value.values()):
        return ", ".join(value)
    return ", ".join(f"{name} = {inline_toml(number)}" for name, number in value.items())


class Typed:
    """The problem that a form describes, with the way back from a place in it to a field."""

    def __init__(self, form: Form) -> None:
        spec, self._rows = layout(form["kind"]), {}  # type: ignore[var-annotated]
        form = _with_doubtful_points_marked(form)
        self.data: dict[str, Any] = {"format": 1, "kind": form["kind"]} | ({"goal": {}} if spec["goal"] else {})
        for field in (*spec["fields"], *spec["goal"]):
            if text := form["fields"].get(field["key"], ""):
                section, _, key = field["key"].rpartition(".")
                owner = self.data.setdefault(section, {}) if section else self.data
                owner[key] = _value(text, field, (field["key"],))
        if parameters := own_forms.parameters_in(form["tables"], self._rows):
            self.data["parameters"] = parameters
        del spec["tables"]["parameters"]
        for name in spec["tables"].keys() & PART_TABLES:
            spec["tables"][name] += own_forms.further_columns(self.data, spec["tables"][name], form["tables"], name)
        for name in sorted(spec["tables"], key=lambda name: name == "transitions"):
            for number, row in enumerate(form["tables"].get(name, [])):
                filled = [field for field in spec["tables"][name] if row.get(field["key"], "")]
                if cells := {
                    field["key"]: _value(row[field["key"]], field, (name, number, field["key"])) for field in filled
                }:
                    self._add(name, number, cells)

    def field_at(self, at: Location) -> list[Any]:
        """Return where a place in the problem is on the page: [key], or [table, row, column] as far as known."""
        for length in (4, 3, 2):
            if at[:length] in self._rows:
                return [*self._rows[at[:length]], *at[length : length + 1]]
        if at[:1] == ("goal",) or (at[1:] and at[0] in _SECTIONS):
            return [".".join(map(str, at[:2]))]
        if at and at[0] in _SECTIONS:
            return [f"{at[0]}.max"]
        return ["transitions"] if "transitions" in at else list(at[:1])

    def _add(self, table: str, number: int, cells: dict[str, Any]) -> None:
        owner = self.data
        at: Location = ()
        if (name := cells.pop(OWNER, None)) is not None:
            names = [row.get("name") for row in self.data.get("applications", [])]
            if name not in names:
                raise InputError(f"there is no application '{name}'. Add it to that table.", (table, number, OWNER))
            owner, at = self.data["applications"][names.index(name)], ("applications", names.index(name))
        rows = owner.setdefault(table, [])
        self._rows[(*at, table, len(rows))] = table, number
        rows.append(cells.get(_PARTS, cells))


def _with_doubtful_points_marked(form: Form) -> Form:
    """Return the form with its texts stripped. If it has a decimal comma anywhere, 1.200 may be a thousand there."""
    rows = [form["fields"], *(row for table in form["tables"].values() for row in table)]
    has_comma = any(shown_decimal_mark(text) == "," for row in rows for key, text in row.items() if key not in _NAMES)

    def marked(row: Mapping[str, str]) -> dict[str, str]:
        return {key: UnmarkedCell(text.strip()) if has_comma else text.strip() for key, text in row.items()}

    tables = {name: list(map(marked, table)) for name, table in form["tables"].items()}
    return {**form, "fields": marked(form["fields"]), "tables": tables}


def _value(text: str, field: Mapping[str, Any], at: Location) -> Any:
    if field["shape"] == "own":
        return own_forms.value_of(text, at)
    if field["shape"] == "number":
        return UnmarkedCell(text) if "," in text else text
    if field["shape"] not in ("map", "list"):
        return str(text)
    if text[0] in "[{":
        if isinstance(value := parse_value(text), str):
            raise InputError('this is not a list or a table. Write a, b or a = 2, b = 1; or in TOML, ["a,1", "b"].', at)
        return value
    items = [item.strip() for item in re.split(r"[,;]", text) if item.strip()]
    # A name may itself start with an equals sign.
    pairs = [item.rpartition("=") if "=" in item[1:] else (item, "", "") for item in items]
    if field["shape"] == "map" and len({name.strip() for name, _, _ in pairs}) < len(pairs):
        raise InputError("a name is given twice. Keep one.", at)
    return items if field["shape"] == "list" else {name.strip(): amount.strip() or 1 for name, _, amount in pairs}
