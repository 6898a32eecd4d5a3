"""Files are written whole or not at all, and never over an input."""

import csv
import io
import json
import os
import re
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.files.tables.grid import FORMULA_STARTS

_SECTIONS = ("defaults", "goal", "parameters")


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder, a path in no folder, or an input. Call it first, so that a slip does not cost a long run."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file to write.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(f"{path}: this is one of the inputs. Write to another name.")
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Choose another place.") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    draft = path.with_name(f".relopt-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def as_csv(rows: Iterable[Sequence[object]]) -> bytes:
    """Return rows as CSV, with no text that Excel would run.

    Unless it is all ASCII it has a byte-order mark, without which Excel misreads UTF-8.
    """

    def inert(cell: object) -> object:
        if isinstance(cell, bool):
            return str(cell).lower()
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS) else cell

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    text = stream.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def as_toml(data: Mapping[str, Any]) -> str:
    """Return a problem as TOML, laid out as the examples are: a line for each table row, and the sections last."""
    sections = {key: data[key] for key in _SECTIONS if data.get(key)}
    lines = []
    for key, value in data.items():
        if isinstance(value, list) and value and key != "extra_columns":
            lines += ["", _entry(key, value, by_row=True)]
        elif key not in _SECTIONS:
            lines.insert(lines.index("") if "" in lines else len(lines), f"{_key(key)} = {inline_toml(value)}")
    for name, section in sections.items():
        lines += ["", f"[{name}]", *(_entry(key, value, by_row=is_table(value)) for key, value in section.items())]
    return "\n".join(lines) + "\n"


def is_table(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, Mapping) for row in value)


def _entry(key: str, value: Any, by_row: bool) -> str:
    rows = "".join(f"  {inline_toml(row)},\n" for row in value) if by_row else ""
    return f"{_key(key)} = " + (f"[\n{rows}]" if by_row else inline_toml(value))


def inline_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {inline_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline_toml, value))}]"
    # TOML reads JSON's strings, numbers and booleans.
    return json.dumps(
        int(value) if isinstance(value, float) and abs(value) < 1e9 and value.is_integer() else value,
        ensure_ascii=False,
    )


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else inline_toml(key)
