"""Where in a user's files an error is, in words."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from relopt.core.errors import InputError, Location
from relopt.files.tables.headers import Table


@contextmanager
def locating_errors(source: str, data: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        located = InputError(f"{describe(source, data, error.at)}: {error}", error.at)
        raise located from None


def describe(source: str, data: Any, at: Location) -> str:
    """Return the place of an error in words, such as `radar.toml: transitions row 3 (M2 to M1), probability`."""
    words = ""
    for key in at:
        parent = data
        try:
            data = parent[key]
        except (KeyError, IndexError, TypeError):
            data = None
        if isinstance(key, int) and isinstance(parent, Table):
            source, words = parent.place(key) + _label(data), ""
        elif isinstance(key, int):
            words += f" row {key + 1}{_label(data)}"
        elif isinstance(data, Table):
            source, words = data.grid.source, ""
        else:
            words += f"{', ' if ' row ' in words else '.'}{key}" if words else str(key)
    return f"{source}: {words}" if words else source


def _label(row: object) -> str:
    if not isinstance(row, Mapping):
        return ""
    label = f"{row['from']} to {row['to']}" if "from" in row and "to" in row else row.get("name") or row.get("from")
    return f" ({str(label)[:80]})" if label and str(label).isprintable() else ""
