"""Spans or events as the rows of a table, read one by one."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from relopt.core.errors import InputError
from relopt.core.observations import NAMESPACE_MARK, Span, kind_named
from relopt.core.words import counted, listed
from relopt.files.dates import DateReader
from relopt.files.tables.grid import Grid, Row
from relopt.files.traces.columns import NO_PARENT, UNITS, Layout
from relopt.files.traces.status import PATTERNS, is_error
from relopt.problems import fields

# Kubernetes names a pod after its deployment, with a hash and five characters; or after a stateful set, with a number.
POD_SUFFIX = r"(-[0-9b-df-hj-np-tv-z]{6,10}|-[0-9a-f]{6,10})-[0-9a-z]{5}$|-[2456789b-df-hj-np-tv-z]{5}$|-\d+$"
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
MAX_NANOSECONDS = 2**62


@dataclass(frozen=True)
class Table:
    """A table of spans or events. `head` has its first rows, and each call of `rows` gives all below the header."""

    head: Grid
    layout: Layout
    rows: Callable[[], Iterable[Row]]


def row_spans(table: Table, order: str | None, warnings: list[str]) -> Iterator[Span]:
    grid, layout, places = table.head, table.layout, table.layout.places
    times = [places[role] for role in ("start", "end") if role in places and not layout.units[role]]
    try:
        written = (row[place] for _, row in (table.rows() if times else ()) for place in times if place < len(row))
        # ISO dates leave no doubt, and there may be millions of them.
        dates = DateReader(
            (cell for cell in written if not re.match(r"\d{4}-\d\d", str(cell))), order, needs_zones=True
        )
    except ValueError as error:
        raise InputError(f"{grid.source}: {error}") from None
    other_stages, unknown_statuses = Counter[str](), Counter[str]()
    for line, row in table.rows():
        if row == layout.header:
            continue
        cells = {role: row[place] for role, place in places.items() if place < len(row) and row[place] is not None}
        grid.require_readable(line, cells.values())
        if (stage := str(cells.get("lifecycle", "complete"))).casefold() != "complete":
            other_stages[stage] += 1
            continue
        said = {role: is_error(role, cells[role]) for role in PATTERNS if role in cells}
        unknown_statuses.update(f"'{str(cells[role])[:30]}'" for role in said if said[role] is None)
        try:
            span = _span(cells, layout, dates)
            yield span._replace(has_error=True) if any(said.values()) else span
        except ValueError as error:
            raise InputError(f"{grid.place(line)}: {error}") from None
    if dates.mixes_zoned_and_plain:
        warnings.append(
            f"{grid.source}: some times have a zone and some have none. Those were taken for UTC, which may put the "
            "visits out of order. Give them all a zone."
        )
    if unknown_statuses:
        warnings.append(
            f"{grid.source}: relopt does not know the status {listed(unknown_statuses, 4, 'or')}, so "
            f"{counted(unknown_statuses.total(), 'row')} counted as having no error. Write `error` where there was one."
        )
    if other_stages:
        warnings.append(
            f"{grid.source}: only complete events are visits, so {counted(other_stages.total(), 'row')} with "
            f"{listed(other_stages, 4, 'or')} did not count. --column lifecycle=none counts them."
        )


def _span(cells: dict[str, object], layout: Layout, dates: DateReader) -> Span:
    needed = layout.needed
    for role in (role for role in needed if role not in cells):
        raise ValueError(f"its {role} is empty. Fill it in, or remove the row.")
    start, end = (_timestamp(cells.get(role), layout.units.get(role), dates) for role in ("start", "end"))
    duration = None if start is None or end is None else end - start
    if duration is None and "duration" in cells:
        duration = _duration(cells["duration"], layout.units["duration"])
    if layout.has_events:
        return Span(str(cells["case"]), None, None, fields.text(cells["activity"]), start, duration)
    service = (
        fields.text(cells["service"]) if "service" in needed else re.sub(POD_SUFFIX, "", fields.text(cells["pod"]))
    )
    service += f"{NAMESPACE_MARK}{fields.text(cells['namespace'])}" if "namespace" in cells else ""
    parent = _id(cells.get("parent", ""))
    is_root = parent.casefold() in NO_PARENT or re.fullmatch("00+", parent)
    identity = str(cells["trace"]), _id(cells["span"]), None if is_root else parent
    return Span(*identity, service, start, duration, kind_named(cells.get("kind")))


def _id(cell: object) -> str:
    """Return an id without a final .0, since a data frame writes 1 as 1.0 in a column that has empty cells."""
    return str(cell).removesuffix(".0")


def _timestamp(cell: object, unit: int | None, dates: DateReader) -> int | None:
    if cell is None:
        return None
    if unit and not isinstance(cell, datetime.date):
        if isinstance(cell, str) and re.fullmatch(r"[\d.,]{1,8}E\+\d+", cell):
            raise ValueError(f"'{cell}' is a time that a spreadsheet has rounded. Export the spans again.")
        return _nanoseconds(cell, unit)
    moment = dates(cell)
    since = moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _EPOCH
    return _nanoseconds(since // datetime.timedelta(microseconds=1), UNITS["us"])


def _duration(cell: object, unit: int | None) -> int | None:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(\.\d+)?)", str(cell)):
        cell, unit = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]), UNITS["s"]
    elif with_unit := re.fullmatch(r"([\d.]+) ?([nu\u00b5\u03bcm]?s)", str(cell)):
        cell, unit = with_unit[1], UNITS.get(with_unit[2], UNITS["us"])
    return None if not unit and fields.number(cell) is not None else _nanoseconds(cell, unit or 1)


def _nanoseconds(cell: object, unit: int) -> int:
    # A double would lose the last digits of an epoch time in nanoseconds.
    amount = int(str(cell)) * unit if re.fullmatch("[0-9]{1,30}", str(cell)) else round(fields.number(cell) * unit)
    if abs(amount) >= MAX_NANOSECONDS:
        raise ValueError(f"'{cell}' is too large for a time in its unit. Correct the heading, or give --unit.")
    return amount
