"""`--set KEY=VALUE`: changes to a problem that leave its file alone."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from relopt.core.cells import parse_number
from relopt.core.errors import InputError
from relopt.core.words import column_key, did_you_mean
from relopt.problems.groups import member_names
from relopt.problems.own_data import PART_TABLES, own_columns
from relopt.problems.schema import ProblemFile, keys_of, schema_at
from relopt.verify.profiles import EXIT

_SECTIONS = ("goal", "defaults", "end_to_end")
_TABLES = ("modules", "applications", "constraints", "interactions", "interfaces", "groups")
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    changes = {}
    for setting in settings:
        key, equals, text = split_setting(setting)
        if not equals or not text.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, such as --set goal.risk=0.01.")
        value = parse_value(text)
        # Version 1.10 is not version 1.1.
        is_text = key.strip().endswith((".version", ".junit")) and not key.startswith("parameters.")
        changes[key.strip()] = text.strip() if is_text and not isinstance(value, str) else value
    return changes


def split_setting(setting: str) -> tuple[str, str, str]:
    """Partition KEY=VALUE at the right equals sign. A module's name may hold one, and so may a parameter's value."""
    return setting.partition("=") if setting.startswith("parameters.") else setting.rpartition("=")


def parse_value(text: str) -> object:
    """Return the text's value as TOML, or else the text itself. `none` stays a word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def with_overrides(data: Mapping[str, Any], changes: Mapping[str, Any], schema: type[ProblemFile]) -> dict[str, Any]:
    changed = dict(data)
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        name, _, column = rest.rpartition(".")
        if head in ("defaults", *PART_TABLES):
            column = _known_spelling(column, own_columns(data, schema))
            rest = column if head == "defaults" and not name else rest
        if schema.takes_any_column and head in ("defaults", "modules") and (name or head == "defaults"):
            # Any column may stand in the file, so only here can a mistyped one be caught.
            known = [*keys_of(schema_at(schema, ("modules",))), *own_columns(data, schema)]
            if column not in known:
                raise InputError(f"--set {key}: the modules have no column '{column}'. {did_you_mean(column, known)}")
        if key == "top":
            changed[key] = value
        elif head == "parameters" and rest:
            changed[head] = _with_parameter(changed.get(head, {}), key, rest, value)
        elif head in _SECTIONS and rest and isinstance(section := changed.get(head, {}), dict):
            changed[head] = {**section, rest: value}
        elif head in _TABLES and name:
            changed[head] = _with_cell(changed, key, head, name, {column: value})
        else:
            forms = [f"{section}.KEY" for section in _SECTIONS] + [f"{table}.NAME.COLUMN" for table in _TABLES]
            forms.append("parameters.NAME")
            section = "parameters" if key in (data.get("parameters") or ()) else "goal"
            hint = f" Did you mean {section}.{key}?" if not rest else ""
            raise InputError(f"--set {key}: a key has one of the forms {', '.join(forms)}.{hint}")
    return changed


def _with_parameter(holder: Any, key: str, path: str, value: Any) -> Any:
    """Return a copy with the value at `path` changed. A list's entries go by `name`, or by their number from 1."""
    places: dict[str, Any] = {}
    if isinstance(holder, Mapping):
        places = {str(name): name for name in holder}
    elif isinstance(holder, list):
        places = {str(number + 1): number for number in range(len(holder))}
        places |= {str(row["name"]): n for n, row in enumerate(holder) if isinstance(row, dict) and "name" in row}
    name = max((name for name in places if f"{path}.".startswith(f"{name}.")), key=len, default=None)
    if name is None and (twin := _known_spelling(path.partition(".")[0], places)) in places:
        name, path = twin, twin + path[len(path.partition(".")[0]) :]
    if name is None:
        wanted = path.partition(".")[0]
        remedy = did_you_mean(wanted, places) if places else "Declare it under [parameters] first."
        raise InputError(f"--set {key}: the problem has no parameter '{wanted}' there. {remedy}")
    old, changed = holder[places[name]], dict(holder) if isinstance(holder, Mapping) else holder.copy()
    if name != path:
        value = _with_parameter(old, key, path[len(name) + 1 :], value)
    elif isinstance(old, bool):
        if (value := _TRUTHS.get(str(value).casefold())) is None:
            raise InputError(f"--set {key}: this parameter is true or false. Write one of those.")
    elif isinstance(old, int | float) and isinstance(value, str):
        try:
            value = parse_number(value)
        except ValueError as error:
            raise InputError(f"--set {key}: {error}") from None
    changed[places[name]] = value
    return changed


def _known_spelling(name: str, known: Iterable[str]) -> str:
    """Return the one known name that is the same as `name` when both are read as headings, or else `name`."""
    twins = [each for each in known if column_key(each) == column_key(name)]
    return twins[0] if len(twins) == 1 else name


def _with_cell(data: Mapping[str, Any], key: str, table: str, name: str, cell: dict[str, Any]) -> list[Any]:
    rows = data.get(table) or ([{"name": module} for module in named_modules(data)] if table == "modules" else [])
    rows = rows.copy() if isinstance(rows, list) else []
    names = [_name_of(row) if isinstance(row, dict) else "" for row in rows]
    if name not in names:
        raise InputError(f"--set {key}: '{name}' is not among the {table}. {did_you_mean(name, names)}")
    rows[names.index(name)] = {**rows[names.index(name)], **cell}
    return rows


def _name_of(row: Mapping[str, Any]) -> str:
    if "from" in row and "to" in row:
        return f"{str(row['from']).strip()}->{str(row['to']).strip()}"
    pair = row.get("between")
    return "+".join(map(str, pair)) if isinstance(pair, list) else str(pair or row.get("name")).strip()


def named_modules(data: Mapping[str, Any]) -> list[str]:
    def rows_of(value: Any) -> list[dict[str, Any]]:
        return [row for row in value if isinstance(row, dict)] if isinstance(value, list) else []

    rows = [row for owner in (data, *rows_of(data.get("applications"))) for row in rows_of(owner.get("transitions"))]
    names = dict.fromkeys(map(_name_of, rows_of(data.get("modules"))))
    names |= dict.fromkeys(str(row[side]).strip() for side in ("from", "to") for row in rows if side in row)
    blocks = data["blocks"] if isinstance(data.get("blocks"), list) else []
    names |= dict.fromkeys(str(name) for block in blocks for name in (block if isinstance(block, list) else [block]))
    groups = {_name_of(row): row.get("of") for row in rows_of(data.get("groups"))}
    if not data.get("modules"):
        names |= dict.fromkeys(
            str(name) for of in groups.values() if isinstance(member_names(of), list) for name in member_names(of)
        )
    names = dict.fromkeys(name for name in names if name not in groups)
    sources = {str(row.get("from")).strip() for row in rows}
    return [name for name in names if name != EXIT and (name.casefold() != EXIT or name in sources)]
