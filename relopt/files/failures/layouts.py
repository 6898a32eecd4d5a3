"""Failure data in the layouts that the field uses: times, gaps between them, and counts by interval or by date."""

import datetime
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from relopt.core import tolerances as tol
from relopt.core.errors import InputError
from relopt.core.observations import FailureRecord
from relopt.core.words import figure
from relopt.files.failures.doubts import failure_marks, refuse_unread_counts
from relopt.files.failures.period import period_of
from relopt.files.failures.sheet import Sheet, date_reader
from relopt.files.failures.trackers import NO_COMPONENT
from relopt.files.tables.grid import Row
from relopt.problems import fields

Rows = Sequence[Row]
MAX_FAILURES_BY_QUANTITY = 1_000_000


def layout_records(sheet: Sheet, name: str) -> list[FailureRecord]:
    groups: dict[str, list[Row]] = defaultdict(list)
    named = sheet.cells("component", sheet.body, lambda cell: NO_COMPONENT if cell is None else fields.text(cell), True)
    for row, component in zip(sheet.body, named or itertools.repeat(name), strict=False):
        groups[component].append(row)
    layout = _Layout(sheet)
    if len(groups) > 1 and not sheet.is_by_date and "running" in sheet.columns and sheet.reading.end is None:
        sheet.warnings.append(
            f"{sheet.grid.source}: each component is taken to have been tested until its own last row. If they share "
            "one clock, give --end."
        )
    return layout.by_date(groups) if sheet.is_by_date else [layout.by_time(*group) for group in groups.items()]


class _Layout:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.grid, self.columns = sheet, sheet.grid, sheet.columns
        self.reading, self.warnings, self._cells, self._title = sheet.reading, sheet.warnings, sheet.cells, sheet.title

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
        if counts and (failed := failure_marks(self.sheet, rows)):
            return [count if is_failure else 0 for count, is_failure in zip(counts, failed, strict=True)]
        return counts or [after - before for before, after in itertools.pairwise([0, *totals])]

    def _failures_at_ends(self, rows: Rows, has_counts: bool) -> list[int]:
        """Return the failures that came at the very end of each row's time."""
        marks = self._cells("indicator", rows, _indicator)
        if not marks:
            marks = [False] * len(rows) if has_counts else failure_marks(self.sheet, rows) or [True] * len(rows)
        quantities = self._cells("quantity", rows, fields.whole) or [1] * len(rows)
        failures = [quantity if mark else 0 for quantity, mark in zip(quantities, marks, strict=True)]
        if sum(failures) > MAX_FAILURES_BY_QUANTITY + len(rows):
            raise InputError(
                f"{self.grid.source}: {self._title('quantity')} comes to over {MAX_FAILURES_BY_QUANTITY:,} failures. "
                "Give them as counts by interval, with --column count=HEADING."
            )
        return failures

    def _how_rows_count(self) -> str:
        """Return the end of the sentence on how the file was read, for the columns that qualify a row."""
        meanings = {
            "indicator": "a failure at its end",
            "quantity": "the number of failures there",
            "censored": "the mark of a row that is no failure",
            "failed": "the mark of a failure",
        }
        return "".join(
            f", and {self._title(role)} as {said}" for role, said in meanings.items() if role in self.columns
        )

    def by_time(self, name: str, rows: Rows) -> FailureRecord:
        counts, has_indicator = self._counts(rows), "indicator" in self.columns
        at_ends = self._failures_at_ends(rows, bool(counts))
        role = next((role for role in ("running", "gap", "time") if role in self.columns), None)
        running = role is not None and self._are_running(role, rows)
        if self.reading.start is not None and not running:
            raise InputError(f"{self.grid.source}: --start is for dates or running times, not gaps. Leave it out.")
        if role is None:
            ends, how = [float(number) for number in range(1, len(rows) + 1)], "each row as an interval of length 1"
        elif running:
            ends = (self._rising if counts or has_indicator else self._cells)(role, rows, _time)
            # Times of single failures mean the same in any order.
            ends, at_ends = map(list, zip(*sorted(zip(ends, at_ends, strict=True)), strict=True))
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
        if not counts and not self.columns.keys() & {"indicator", "quantity"}:
            refuse_unread_counts(self.sheet, ends)
        start, end = self._start(ends[0], ends[-1], running and len(ends) > 4), self._end(ends[-1])
        ends, end = [time - start for time in ends], end - start
        times = [time for time, failures in zip(ends, at_ends, strict=True) for _ in range(failures)]
        intervals = []
        for (start, stop), count in zip(itertools.pairwise([0.0, *ends]), counts, strict=False):
            # Failures counted in no time at all came at that instant.
            if stop > start:
                intervals.append((start, stop, count))
            elif count > MAX_FAILURES_BY_QUANTITY:
                raise InputError(
                    f"{self.grid.source}: {count:,} failures are counted in an interval of no length. Correct its time."
                )
            else:
                times += [stop] * count
        if counts:
            column, whose = ("count", "its") if "count" in self.columns else ("cumulative", "the running")
            how += f", {self._title(column)} as {whose} count of failures"
            if end > ends[-1]:
                intervals.append((ends[-1], end, 0))
        how += self._how_rows_count()
        unit = re.search(r"second|minute|hour|day|week|month", self._title(role).lower()) if role else None
        return FailureRecord(name, end, times, intervals, how, unit[0] if unit else None)

    def _are_running(self, role: str, rows: Rows) -> bool:
        if self.reading.times:
            return self.reading.times == "running"
        if role != "time" or "indicator" in self.columns:
            return role == "running"
        values = self._cells(role, rows, _time)
        if values == sorted(values) and len(set(values)) > max(1, len(values) / 2):
            raise InputError(
                f"{self.grid.source}: {self._title(role)} only rises, so it could hold running times or lengthening "
                "gaps. Add --times running or --times gaps."
            )
        return False

    def _start(self, first: float, last: float, can_tell: bool) -> float:
        """Return when testing began. `can_tell` says there are running times enough to see that it was not at 0."""
        start = _time_given("--start", self.reading.start, 0.0)
        if self.reading.start is None and first > 0.9 * last > 0 and can_tell:
            raise InputError(
                f"{self.grid.source}: the times run only from {figure(first)} to {figure(last)}, as a clock's would. "
                "Name the column with --column date=HEADING, or give the --start of testing."
            )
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

    def by_date(self, groups: dict[str, list[Row]]) -> list[FailureRecord]:
        """Return a record for each component. All end on one day, and share a start only if --start is given."""
        reader = date_reader([self.sheet])
        days = {name: self._cells("date", rows, lambda cell: reader(cell).date()) for name, rows in groups.items()}
        first, last = period_of([*itertools.chain(*days.values())], self.reading, reader, self.grid.source)
        start = None if self.reading.start is None else first
        return [self._counted_by_date(name, groups[name], days[name], start, last) for name in groups]

    def _counted_by_date(
        self, name: str, rows: Rows, days: list[datetime.date], start: datetime.date | None, last: datetime.date
    ) -> FailureRecord:
        dated = sorted(zip(days, rows, strict=True), key=lambda pair: pair[0])
        tally: Counter[datetime.date] = Counter()
        for (day, _), count in zip(dated, self._counts([row for _, row in dated]), strict=True):
            tally[day] += count
        # Each count is for the period up to its date. The first is taken to be as long as the second.
        ends = list(tally)
        origin = (
            start.toordinal() - 1 if start else ends[0].toordinal() - ((ends[1] - ends[0]).days if len(ends) > 1 else 1)
        )
        edges = [0, *(day.toordinal() - origin for day in ends)]
        intervals: list[tuple[float, float, int]] = [
            (before, after, tally[day]) for (before, after), day in zip(itertools.pairwise(edges), ends, strict=True)
        ]
        end = last.toordinal() - origin
        how = f"each row as the failures of the period that ends on its {self._title('date')}"
        how += f"{self._how_rows_count()}; time is in days"
        return FailureRecord(name, end, [], intervals + ([(edges[-1], end, 0)] if end > edges[-1] else []), how, "day")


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
