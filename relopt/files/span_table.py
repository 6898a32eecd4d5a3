"""Spans as the rows of a table."""

import datetime
import re

from relopt.core.errors import InputError
from relopt.core.observations import Span
from relopt.core.words import column_key, listed
from relopt.files.dates import parse_moment
from relopt.files.grid import Grid
from relopt.files.tables import HEADER_WITHIN
from relopt.problems import fields

_COLUMNS = {
    "trace": r"trace(id)?",
    "span": r"span(id)?|id",
    "parent": r"parent(span)?(id)?",
    "service": r"service(name)?",
    "pod": r"pod(name)?",
    "start": r"(start|timestamp).*",
    "end": r"end(time.*|ns|us|ms|s)?",
    "duration": r"duration.*",
}
_NEEDED = ("trace", "span", "parent")
_NO_PARENT = {"root", "none", "null", "nan", "-1", "0", "-"}
_UNITS = (
    ("nano|ns$", 1),
    ("micro|us$", 10**3),
    ("milli|ms$", 10**6),
    ("sec(ond)?s?$|(time|start|end|duration)s$", 10**9),
)
# Kubernetes names a pod after its deployment, with a hash and five characters; or after a stateful set, with a number.
_POD_SUFFIX = re.compile(
    r"(-[0-9b-df-hj-np-tv-z]{6,10}|-[0-9a-f]{6,10})-[0-9a-z]{5}$|-[2456789b-df-hj-np-tv-z]{5}$|-\d+$"
)


def _header(grid: Grid) -> tuple[int, dict[str, int], list[str]] | None:
    for number, (_, row) in enumerate(grid.rows[:HEADER_WITHIN]):
        keys = [re.sub(r"[^a-z]", "", column_key(cell)) if cell is not None else "" for cell in row]
        found = {
            role: place
            for role, pattern in _COLUMNS.items()
            for place in reversed(range(len(keys)))
            if re.fullmatch(pattern, keys[place])
        }
        if found.keys() >= set(_NEEDED) and found.keys() & {"service", "pod"}:
            return number, found, keys
    return None


def is_span_table(grid: Grid) -> bool:
    return _header(grid) is not None


def table_spans(grid: Grid, warnings: list[str]) -> list[Span]:
    if (header := _header(grid)) is None:
        raise InputError(
            f"{grid.source}: a table of spans needs "
            f"{listed(['trace_id', 'span_id', 'parent_id', 'service or pod'])}. Correct its header."
        )
    number, columns, keys = header
    named = {
        role: next((unit for pattern, unit in _UNITS if re.search(pattern, keys[columns[role]])), None)
        for role in columns
    }
    spans, guessed = [], False
    for line, row in grid.rows[number + 1 :]:
        if row == grid.rows[number][1]:
            continue
        cells = {role: row[place] for role, place in columns.items() if place < len(row) and row[place] is not None}
        try:
            if missing := [
                role for role in ("trace", "span", "service" if "service" in columns else "pod") if role not in cells
            ]:
                raise ValueError(f"its {missing[0]} is empty. Fill it in, or remove the row.")
            (start, unit), (end, _) = (_moment(cells.get(role), named.get(role)) for role in ("start", "end"))
            duration = None if start is None or end is None else max(0, end - start)
            if duration is None and "duration" in cells:
                unit = named["duration"] or unit
                duration, guessed = (
                    unit and max(0, round(fields.number(cells["duration"]) * unit)),
                    guessed or not named["duration"],
                )
            service = (
                fields.text(cells["service"])
                if "service" in columns
                else _POD_SUFFIX.sub("", fields.text(cells["pod"]))
            )
        except ValueError as error:
            raise InputError(f"{grid.place(line)}: {error}") from None
        parent = str(cells.get("parent", "root"))
        is_root = parent.casefold() in _NO_PARENT - {"0"} or (len(parent) > 1 and not parent.strip("0"))
        spans.append(
            Span(str(cells["trace"]), str(cells["span"]), None if is_root else parent, service, start, duration)
        )
    if guessed:
        warnings.append(
            f"{grid.source}: `duration` names no unit, so it was read in that of the start times. Head it "
            "duration_ms, _us or _ns to be sure."
        )
    if not any(span.id == "0" for span in spans):
        for span in spans:
            span.parent = None if span.parent == "0" else span.parent
    return spans


def _moment(cell: object, unit: int | None) -> tuple[int | None, int | None]:
    """Nanoseconds, and those in the cell's unit. An epoch time shows its unit by its size."""
    if cell is None:
        return None, None
    if isinstance(cell, datetime.date) or (isinstance(cell, str) and re.search(r"\d[-/:]\d", cell)):
        moment = parse_moment(cell)
        return round(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp() * 1e6) * 1000, None
    value = int(str(cell)) if str(cell).isascii() and str(cell).isdigit() else fields.number(cell)
    unit = unit or next((unit for least, unit in ((1e17, 1), (1e14, 10**3), (1e11, 10**6)) if value >= least), 10**9)
    return round(value * unit), unit
