"""Failure data: in the layouts that the field uses, and as bug trackers export it."""

import re
from collections.abc import Sequence
from pathlib import Path

from relopt.core.errors import InputError
from relopt.core.observations import FailureRecord
from relopt.core.words import listed
from relopt.files.dates import looks_like_a_date
from relopt.files.failures.headings import ROLES
from relopt.files.failures.layouts import layout_records
from relopt.files.failures.sheet import Reading, Sheet
from relopt.files.failures.tracker_json import json_grid
from relopt.files.failures.trackers import tracker_records
from relopt.files.tables.grid import Grid, read_grids
from relopt.files.tables.headers import HEADER_WITHIN, check_roles, unused_columns
from relopt.files.tables.workbook import WORKBOOK_MARKS
from relopt.files.text import decode, read_bytes

__all__ = ["Reading", "read_failures"]


class _NoRows(InputError):
    """A file with nothing in it, as the last page of an export may be."""


def read_failures(paths: Sequence[Path], reading: Reading, warnings: list[str]) -> list[FailureRecord]:
    """Read failure data, and return a record for each file, or for each value of its component column."""
    check_roles(reading.columns, ROLES)
    records, trackers, totals = [], [], []  # type: ignore[var-annotated]
    sheets, empty = [], []
    for path in paths:
        try:
            sheet = _sheet_of(path, reading, totals, warnings)
        except _NoRows as error:
            empty.append((path, error))
            continue
        sheets.append(sheet)
        name = (len(paths) == 1 and reading.sheet) or path.stem
        if sheet.is_tracker:
            trackers.append((name, sheet))
        elif not sheet.body:
            raise InputError(f"{warnings[-1]} Change --where.")
        else:
            records += layout_records(sheet, name)
    if empty and not sheets:
        raise empty[0][1]
    if trackers and not any(sheet.body for _, sheet in trackers):
        raise InputError(f"{warnings[-1]} Change --where.")
    warnings += [f"{path} has no rows, so only the other files are used." for path, _ in empty]
    given = sum(len(sheet.grid.rows) - 1 for _, sheet in trackers)
    if max(totals, default=0) > given:
        warnings.append(
            f"The export says that it has {max(totals):,} issues, and {given:,} are here. Add its other pages."
        )
    records += tracker_records(trackers, warnings)
    warnings += unused_columns((sheet.grid.source, sheet.unused()) for sheet in sheets)
    return records


def _sheet_of(path: Path, reading: Reading, totals: list[int], warnings: list[str]) -> Sheet:
    content = read_bytes(path)
    head = "" if content.startswith(WORKBOOK_MARKS) else decode(content, str(path), []).lstrip()[:200]
    if head.startswith("<"):
        raise InputError(f"{path}: this is XML or HTML, which relopt does not read. Export CSV, XLSX or JSON.")
    if re.match(r'\{\s*["}]|\[\s*[][{]', head):
        grids = [json_grid(decode(content, str(path), warnings), str(path), totals)]
        if not grids[0].rows:
            raise _NoRows(f"{path}: this JSON holds no list of issues. Export them again, or give a table.")
    else:
        grids = read_grids(path, warnings, reading.sheet)
    usable = [sheet for grid in grids if (sheet := Sheet(grid, reading, warnings)).columns]
    if len(usable) > 1:
        names = listed(sheet.grid.source.rpartition(", sheet ")[2] for sheet in usable)
        raise InputError(f"{path}: the sheets {names} all hold failure data. Choose one with --sheet.")
    if not usable:
        raise InputError(f"{path}: {_what_is_missing(grids[0], reading)}")
    if not usable[0].body:
        raise _NoRows(f"{usable[0].grid.source}: there is a header but no data. Add some rows.")
    usable[0].settle()
    return usable[0]


def _what_is_missing(grid: Grid, reading: Reading) -> str:
    top = grid.rows[:HEADER_WITHIN]
    number = max(range(len(top)), key=lambda number: len(top[number][1]) - top[number][1].count(None))
    header, below = top[number][1], [row for _, row in grid.rows[number + 1 : number + 2]]
    there = f"Its columns are {listed((f'`{str(cell)[:30]}`' for cell in header if cell is not None), 12)}."
    if any(map(looks_like_a_date, header)):
        return "its first row has a date, so it seems to have no header. Add one, such as `key,created`."
    if reading.columns:
        return f"no header has {listed(f'`{each}`' for each in reading.columns.values())}. {there} Correct --column."
    dated = [title for row in below for title, cell in zip(header, row, strict=False) if looks_like_a_date(cell)]
    example = f'--column "date={dated[0]}"' if dated else "--column date=HEADING, failure_time=, gap= or count="
    return f"no column of times, counts or dates was found. {there} Name one, as in {example}."
