"""Failure data in the layouts that the field uses, and bug trackers' exports."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from relopt.core import tolerances as tol
from relopt.core.errors import InputError
from relopt.core.observations import FailureRecord
from relopt.core.words import column_key, figure, listed
from relopt.files import dates
from relopt.files.failure_doubts import other_issues, refuse_unread_counts
from relopt.files.grid import Grid, read_grids
from relopt.files.tables import HEADER_WITHIN, without_totals
from relopt.problems import fields

# What a column may be called, by its part in a layout. The first that is present is taken.
_NAMES = {
    "gap": ("if", "gap", "gaps", "tbf", "time_between_failures", "interfailure_time", "interarrival_time", "it"),
    "running": (
        "ft",
        "failure_time",
        "failure_times",
        "running_time",
        "cumulative_time",
        "t",
        "week",
        "day",
        "month",
        "period",
    ),
    "time": ("time", "times", "hours", "days", "seconds", "effort", "interval"),
    "count": ("fc", "fault", "faults", "failures", "count", "bugs", "defects", "failure_count"),
    "cumulative": ("cfc", "cumulative", "cumulative_failures", "cumulative_faults", "cumulative_count"),
    "indicator": ("indicator",),
    "date": (
        "created",
        "created_at",
        "created_on",
        "created_date",
        "creation_time",
        "creation_date",
        "opened",
        "opened_at",
        "open_date",
        "reported",
        "date",
        "timestamp",
    ),
    "component": ("component", "component/s", "components", "module", "service", "subsystem"),
}
MAX_DAYS = 40_000
Rows = Sequence[tuple[int, list[object]]]


@dataclass(frozen=True)
class Reading:
    """What the user said of the file."""

    sheet: str | None = None
    times: str | None = None  # "gaps" or "running"
    dates: str | None = None  # "dmy" or "mdy"
    start: str | float | None = None
    end: str | float | None = None


def read_failures(path: Path, reading: Reading, warnings: list[str]) -> list[FailureRecord]:
    """A record for the file, or one for each value of its component column."""
    tables = [_Sheet(grid, reading, warnings) for grid in read_grids(path, warnings, reading.sheet)]
    usable = [table for table in tables if table.columns]
    if len(usable) > 1:
        names = listed(table.grid.source.rpartition(", sheet ")[2] for table in usable)
        raise InputError(f"{path}: the sheets {names} all hold failure data. Choose one with --sheet.")
    if not usable:
        raise InputError(
            f"{path}: no column of times, counts or dates was found. Head one `failure_time`, `gap`, `count` or "
            "`created`; "
            "docs/data.md lists the layouts."
        )
    return usable[0].records(reading.sheet or path.stem)


class _Sheet:
    def __init__(self, grid: Grid, reading: Reading, warnings: list[str]) -> None:
        self.grid, self.reading, self.warnings = grid, reading, warnings
        self.columns: dict[str, int] = {}
        self.header: list[object] = []
        for number, (_, row) in enumerate(grid.rows[:HEADER_WITHIN]):
            keys = [column_key(cell).partition("_(")[0] if cell is not None else "" for cell in row]
            found = {
                role: keys.index(name) for role, names in _NAMES.items() for name in reversed(names) if name in keys
            }
            if found.keys() - {"component", "indicator"}:
                self.columns, self.header = found, row
                self.body = without_totals(
                    grid, [(line, cells) for line, cells in grid.rows[number + 1 :] if cells != row], warnings
                )
                return
        if all(sum(cell is not None for cell in row) == 1 and row[0] is not None for _, row in grid.rows):
            self.body = grid.rows if _is_number(grid.rows[0][1][0]) else grid.rows[1:]
            self.columns = {"time": 0} if self.body and _is_number(self.body[0][1][0]) else {}

    def records(self, name: str) -> list[FailureRecord]:
        if not self.body:
            raise InputError(f"{self.grid.source}: there is a header but no data. Add some rows.")
        for line, row in self.body if self.header else ():
            if any(cell is not None for cell in row[len(self.header) :]):
                raise InputError(
                    f"{self.grid.place(line)}: this row has more cells than the header. Put quotes round a value "
                    "with a comma."
                )
        groups: dict[str, list[tuple[int, list[object]]]] = defaultdict(list)
        named = self._cells(
            "component", self.body, lambda cell: "(no component)" if cell is None else fields.text(cell), optional=True
        )
        for entry, component in zip(self.body, named or itertools.repeat(name), strict=False):
            groups[component].append(entry)
        # A column headed `week` or `month` often holds dates.
        for role in self.columns.keys() & {"running", "time"}:
            if re.match(r"\d+[-/.]\w+[-/.]\d+", str(self._cells(role, self.body[:1], str, optional=True)[0])):
                self.columns["date"] = self.columns.pop(role)
        by_date = "date" in self.columns and not self.columns.keys() & {"gap", "running"}
        return (
            self._by_date(groups) if by_date else [self._by_time(component, rows) for component, rows in groups.items()]
        )

    def _cells(self, role: str, rows: Rows, convert: Callable[[Any], Any], optional: bool = False) -> list[Any]:
        values = []
        for line, row in rows if role in self.columns else ():
            cell = row[self.columns[role]] if self.columns[role] < len(row) else None
            try:
                if cell is None and not optional:
                    raise ValueError("this is empty. Fill it in, or remove the row.")
                values.append(convert(cell))
            except ValueError as error:
                raise InputError(f"{self.grid.place(line)}: {self._title(role)}: {error}") from None
        return values

    @cached_property
    def _unread(self) -> dict[str, list[Any]]:
        """The columns that have no part in the layout, by their titles."""
        return {
            str(title): [row[place] if place < len(row) else None for _, row in self.body]
            for place, title in enumerate(self.header)
            if title is not None and place not in self.columns.values()
        }

    def _doubt_single_failures(self, moments: Sequence[float]) -> None:
        refuse_unread_counts(self.grid.source, moments, self._unread)
        self.warnings += [text for text in other_issues(self.grid.source, self._unread) if text not in self.warnings]

    def _title(self, role: str) -> str:
        return f"`{self.header[self.columns[role]]}`" if self.header else "the column"

    def _rising(self, role: str, rows: Rows, convert: Callable[[Any], Any]) -> list[Any]:
        values = self._cells(role, rows, convert)
        for (line, _), (before, after) in zip(rows[1:], itertools.pairwise(values), strict=False):
            if after < before:
                raise InputError(
                    f"{self.grid.place(line)}: {self._title(role)} falls from {figure(before)} to {figure(after)}. "
                    "Sort the rows, or correct it."
                )
        return values

    def _counts(self, rows: Rows) -> list[int]:
        counts, totals = self._cells("count", rows, fields.whole), self._rising("cumulative", rows, fields.whole)
        if counts and totals and list(itertools.accumulate(counts)) != totals:
            self.warnings.append(
                f"{self.grid.source}: {self._title('cumulative')} is not the running sum of {self._title('count')}, "
                "which was used."
            )
        return counts or [after - before for before, after in itertools.pairwise([0, *totals])]

    def _by_time(self, name: str, rows: Rows) -> FailureRecord:
        counts, marks = self._counts(rows), self._cells("indicator", rows, _indicator)
        role = next((role for role in ("running", "gap", "time") if role in self.columns), None)
        running = role is not None and self._are_running(role, rows)
        if self.reading.start is not None and not running:
            raise InputError(f"{self.grid.source}: --start is for dates or running times, not gaps. Leave it out.")
        if role is None:
            ends, how = [float(number) for number in range(1, len(rows) + 1)], "each row as an interval of length 1"
        elif running:
            # Times of single failures mean the same in any order.
            ends = self._rising(role, rows, _time) if counts or marks else sorted(self._cells(role, rows, _time))
            how = f"{self._title(role)} as the time {'at the end of each interval' if counts else 'of each failure'}"
            if (
                role == "running"
                and "gap" in self.columns
                and not math.isclose(sum(self._cells("gap", rows, _time)), ends[-1], rel_tol=tol.TOTAL_AS_TYPED)
            ):
                self.warnings.append(
                    f"{self.grid.source}: {self._title('gap')} does not add up to {self._title(role)}, which was used."
                )
        else:
            ends = list(itertools.accumulate(self._cells(role, rows, _time)))
            how = f"{self._title(role)} as the {'length of each interval' if counts else 'gaps between failures'}"
        if not counts and not marks:
            self._doubt_single_failures(ends)
        start, end = self._start(ends[0]), self._end(ends[-1])
        ends, end = [time - start for time in ends], end - start
        times = [end for end, mark in zip(ends, marks or itertools.repeat(not counts), strict=False) if mark]
        intervals = []
        for (start, stop), count in zip(itertools.pairwise([0.0, *ends]), counts, strict=False):
            # Failures counted in no time at all came at that instant.
            intervals += [(start, stop, count)] if stop > start else []
            times += [] if stop > start else [stop] * min(count, 10**6)
        how += (
            f", {self._title('count' if 'count' in self.columns else 'cumulative')} as "
            f"{'its' if 'count' in self.columns else 'the running'} count of failures"
            if counts
            else ""
        )
        how += f", and {self._title('indicator')} as a failure at its end" if marks else ""
        unit = re.search(r"second|minute|hour|day|week|month", self._title(role).lower()) if role else None
        return FailureRecord(
            name,
            end,
            times,
            intervals + [(ends[-1], end, 0)] * (bool(counts) and end > ends[-1]),
            how,
            unit[0] if unit else None,
        )

    def _are_running(self, role: str, rows: Rows) -> bool:
        if self.reading.times:
            return self.reading.times == "running"
        if role != "time" or "indicator" in self.columns:
            return role == "running"
        values = self._cells(role, rows, _time)
        if all(before <= after for before, after in itertools.pairwise(values)) and len(set(values)) > max(
            1, len(values) / 2
        ):
            raise InputError(
                f"{self.grid.source}: {self._title(role)} only rises, so it could hold running times or lengthening "
                "gaps. "
                "Add --times running or --times gaps."
            )
        return False

    def _start(self, first: float) -> float:
        start = _time_given("--start", self.reading.start, 0.0)
        if start and start >= first:
            raise InputError(f"{self.grid.source}: the first row is at {figure(first)}. Give a --start before that.")
        return start

    def _end(self, last: float) -> float:
        end = _time_given("--end", self.reading.end, last)
        if end < last or end <= 0:
            raise InputError(
                f"{self.grid.source}: the data run until {figure(last)}. Give an --end above 0 and no earlier than "
                "that."
            )
        return end

    def _by_date(self, groups: dict[str, list[tuple[int, list[object]]]]) -> list[FailureRecord]:
        """Counts by day, over one period for every component."""
        try:
            order = dates.day_first(self._cells("date", self.body, lambda cell: cell), self.reading.dates)
            given = [
                None if text is None else dates.parse_moment(text, order).date()
                for text in (self.reading.start, self.reading.end)
            ]
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self.grid.source}: {error}") from None
        days = {
            name: self._cells("date", rows, lambda cell: dates.parse_moment(cell, order).date())
            for name, rows in groups.items()
        }
        earliest, latest = min(map(min, days.values())), max(map(max, days.values()))
        first, last = given[0] or earliest, given[1] or latest
        if first > earliest or last < latest or (last - first).days > MAX_DAYS:
            raise InputError(
                f"{self.grid.source}: its dates run from {earliest} to {latest}. Check them, and any --start and --end."
            )
        if "count" in self.columns or "cumulative" in self.columns:
            return [self._counted_by_date(name, groups[name], days[name], given[0], last) for name in groups]
        how = f"each row as a failure on its {self._title('date')} day, from {first} to {last}; time is in days"
        self._doubt_single_failures([day.toordinal() for own in days.values() for day in own])
        tallies = {name: Counter((day - first).days for day in own) for name, own in days.items()}
        length = (last - first).days + 1
        return [
            FailureRecord(name, length, [], [(day, day + 1, tally[day]) for day in range(length)], how, "day")
            for name, tally in tallies.items()
        ]

    def _counted_by_date(self, name: str, rows: Rows, days: list[Any], start: Any, last: Any) -> FailureRecord:
        dated = sorted(zip(days, rows, strict=True), key=lambda pair: pair[0])
        tally: Counter[Any] = Counter()
        for (day, _), count in zip(dated, self._counts([row for _, row in dated]), strict=True):
            tally[day] += count
        # Each count is for the period up to its date. The first is taken to be as long as the second.
        ends = list(tally)
        origin = (
            start.toordinal() - 1 if start else ends[0].toordinal() - ((ends[1] - ends[0]).days if len(ends) > 1 else 1)
        )
        edges = [0, *(day.toordinal() - origin for day in ends)]
        intervals = [
            (before, after, tally[day]) for (before, after), day in zip(itertools.pairwise(edges), ends, strict=True)
        ]
        end = last.toordinal() - origin
        how = f"each row as the failures of the period that ends on its {self._title('date')}; time is in days"
        return FailureRecord(name, end, [], intervals + [(edges[-1], end, 0)] * (end > edges[-1]), how, "day")


def _time(cell: object) -> float:
    if (time := fields.number(cell)) < 0:
        raise ValueError(f"{figure(time)} is negative. Write 0 or more.")
    return time


def _time_given(flag: str, given: str | float | None, default: float) -> float:
    try:
        return default if given is None else _time(given)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _indicator(cell: object) -> bool:
    if fields.number(cell) not in (0, 1):
        raise ValueError(f"'{cell}' is neither 0 nor 1. Write 1 for a failure at the end of the interval.")
    return fields.number(cell) == 1


def _is_number(cell: object) -> bool:
    return not isinstance(cell, str) or cell.lstrip("+-.")[:1].isdigit()
