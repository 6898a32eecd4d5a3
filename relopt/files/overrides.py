"""`--set KEY=VALUE`: changes to a problem that leave its file alone."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from relopt.core.errors import InputError
from relopt.core.words import did_you_mean
from relopt.problems.schema import EXIT

_SECTIONS = ("goal", "defaults")
_TABLES = ("modules", "applications", "constraints", "interactions")


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    changes = {}
    for setting in settings:
        key, equals, text = setting.rpartition("=")
        if not equals or not text.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, such as --set goal.risk=0.01.")
        changes[key.strip()] = parse_value(text)
    return changes


def parse_value(text: str) -> object:
    """A TOML value, or else the text itself; `none` stays a word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def with_overrides(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = dict(data)
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        name, _, column = rest.rpartition(".")
        if head in _SECTIONS and rest and isinstance(section := changed.get(head, {}), dict):
            changed[head] = {**section, rest: value}
        elif head in _TABLES and name:
            changed[head] = _with_cell(changed, key, head, name, {column: value})
        else:
            forms = [f"{section}.KEY" for section in _SECTIONS] + [f"{table}.NAME.COLUMN" for table in _TABLES]
            hint = f" Did you mean goal.{key}?" if not rest else ""
            raise InputError(f"--set {key}: a key has one of the forms {', '.join(forms)}.{hint}")
    return changed


def _with_cell(data: Mapping[str, Any], key: str, table: str, name: str, cell: dict[str, Any]) -> list[Any]:
    rows = data.get(table) or ([{"name": module} for module in _named_modules(data)] if table == "modules" else [])
    rows = rows.copy() if isinstance(rows, list) else []
    names = [_name_of(row) if isinstance(row, dict) else "" for row in rows]
    if name not in names:
        raise InputError(f"--set {key}: '{name}' is not among the {table}. {did_you_mean(name, names)}")
    rows[names.index(name)] = {**rows[names.index(name)], **cell}
    return rows


def _name_of(row: Mapping[str, Any]) -> str:
    pair = row.get("between")
    return "+".join(map(str, pair)) if isinstance(pair, list) else str(pair or row.get("name")).strip()


def _named_modules(data: Mapping[str, Any]) -> list[str]:
    def rows_of(value: Any) -> list[dict[str, Any]]:
        return [row for row in value if isinstance(row, dict)] if isinstance(value, list) else []

    rows = [row for owner in (data, *rows_of(data.get("applications"))) for row in rows_of(owner.get("transitions"))]
    names = dict.fromkeys(str(row[side]).strip() for side in ("from", "to") for row in rows if side in row)
    blocks = data["blocks"] if isinstance(data.get("blocks"), list) else []
    names |= dict.fromkeys(str(name) for block in blocks for name in (block if isinstance(block, list) else [block]))
    return [name for name in names if name != EXIT]
