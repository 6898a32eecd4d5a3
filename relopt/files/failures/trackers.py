"""Bug trackers' exports: each bug is one failure, on the day that it was reported."""

import datetime
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from relopt.core.errors import InputError
from relopt.core.observations import FailureRecord
from relopt.core.words import counted, listed
from relopt.files.dates import DateReader
from relopt.files.failures.doubts import failure_marks, only_bugs, refuse_unread_counts
from relopt.files.failures.headings import WEAK_KEYS, plain
from relopt.files.failures.period import period_of
from relopt.files.failures.sheet import Sheet, date_reader
from relopt.problems import fields

NO_COMPONENT = "(no component)"


@dataclass(frozen=True)
class Report:
    key: Hashable  # None where the export has none
    day: datetime.date
    components: tuple[str, ...]


@dataclass(frozen=True)
class Export:
    """The bug reports of one file."""

    name: str
    sheet: Sheet
    reports: Sequence[Report]
    reader: DateReader

    @property
    def numbers_its_rows(self) -> bool:
        return "1" in self.sheet.cells("key", self.sheet.body, str, optional=True)

    @property
    def days(self) -> list[datetime.date]:
        return [report.day for report in self.reports]


def tracker_records(sheets: Sequence[tuple[str, Sheet]], warnings: list[str]) -> list[FailureRecord]:
    """Return a record for each component of each export, or one under its name. Its pages count as one export."""
    alike: dict[Hashable, list[Sheet]] = defaultdict(list)
    for _, sheet in sheets:
        alike[sheet.title("date")].append(sheet)
    # One page alone may not show whether the day or the month comes first.
    readers = {title: date_reader(group) for title, group in alike.items()}
    exports = [
        Export(name, sheet, _reports(sheet, reader := readers[sheet.title("date")]), reader) for name, sheet in sheets
    ]
    if empty := listed(each.sheet.grid.source for each in exports if not each.reports):
        if not any(each.reports for each in exports):
            raise InputError(f"{empty}: no row is left to count. Change --where, or add --all-rows.")
        warnings.append(f"{empty}: no row is left to count, so only the other files are used.")
    groups: list[list[Export]] = []
    for export in (each for each in exports if each.reports):
        joined = [group for group in groups if any(_are_pages(export, other) for other in group)]
        others = [group for group in groups if not any(group is each for each in joined)]
        groups = [*others, [*itertools.chain(*joined), export]]
    for group in (group for group in groups if len(group) > 1 and sheets[0][1].reading.pages is None):
        files = listed(each.sheet.grid.source for each in group)
        warnings.append(f"{files} were read as pages of one export. If each is a module, add --no-pages.")
    alone = [group[0].sheet.grid.source for group in groups if "component" not in group[0].sheet.columns]
    if len(alone) > 1 and sheets[0][1].reading.pages is None:
        warnings.append(f"{listed(alone)} were read as a module each. If they are pages of one export, add --pages.")
    return [record for group in groups for record in _records(group, warnings)]


def _reports(sheet: Sheet, reader: DateReader) -> list[Report]:
    rows = only_bugs(sheet)
    if not all(failed := failure_marks(sheet, rows)):
        sheet.warnings.append(
            f"{sheet.grid.source}: {counted(failed.count(False), 'row')} marked as no failure did not count. If "
            "testing went on after the last failure, give its --end."
        )
        rows = list(itertools.compress(rows, failed))
    moments, keys = sheet.cells("date", rows, reader), sheet.cells("key", rows, lambda cell: cell, optional=True)
    if is_weak := "key" not in sheet.columns or plain(sheet.header[sheet.columns["key"]]) in WEAK_KEYS:
        refuse_unread_counts(sheet, [moment.toordinal() for moment in moments])
    reports, alone = [], _component_cells(sheet)
    _warn_of_several_products(sheet)
    for (line, row), moment, key in zip(rows, moments, keys or itertools.repeat(None), strict=False):
        # A row number stands for the same issue only if its date is the same too.
        identity = None if key is None else (str(key), moment.isoformat() if is_weak else "")
        reports.append(Report(identity, moment.date(), _components(sheet, line, row, alone)))
    return reports


def _component_cells(sheet: Sheet) -> set[str]:
    if (place := sheet.columns.get("component")) is None:
        return set()
    return {name for line, row in sheet.body for name in sheet.texts(line, row, place)}


def _warn_of_several_products(sheet: Sheet) -> None:
    for title, cells in sheet.unread().items():
        if plain(title) in ("product", "project", "projectkey") and len(names := dict.fromkeys(map(str, cells))) > 1:
            sheet.warnings.append(
                f"{sheet.grid.source}: `{title}` is {listed(names, 3, 'or')}, all counted together. To keep one, "
                f'add --where "{title}={next(iter(names))}".'
            )


def _components(sheet: Sheet, line: int, row: Sequence[object], alone: set[str]) -> tuple[str, ...]:
    """Return a row's components. A cell with commas is a list only if a part of it stands `alone` in another row."""
    if (place := sheet.columns.get("component")) is None:
        return ()
    lists = [
        (text, [part.strip() for part in re.split("[,;]", text) if part.strip()])
        for text in sheet.texts(line, row, place)
    ]
    names = [name for text, parts in lists for name in (parts if alone.intersection(parts) else [text])]
    try:
        return tuple(dict.fromkeys(map(fields.text, names)))
    except ValueError as error:
        raise InputError(f"{sheet.grid.place(line)}: {sheet.title('component')}: {error}") from None


def _are_pages(one: Export, other: Export) -> bool:
    if (pages := one.sheet.reading.pages) is not None:
        return pages
    keys = [{report.key for report in each.reports} - {None} for each in (one, other)]
    components = [{name for report in each.reports for name in report.components} for each in (one, other)]
    # Where each file numbers its rows from 1, a number and a date can agree by chance.
    by_chance = one.numbers_its_rows and other.numbers_its_rows and len(keys[0] & keys[1]) < min(map(len, keys)) / 2
    if components[0] & components[1] or (keys[0] & keys[1] and not by_chance):
        return True
    if not (keys[0] and keys[1]) or one.sheet.title("key") != other.sheet.title("key"):
        return False
    # An export in order of date has pages that follow one another, where two modules' reports would mingle.
    follow = max(one.days) <= min(other.days) or max(other.days) <= min(one.days)
    stem = _stem(one.name)
    numbered = stem == _stem(other.name) and not re.fullmatch(r"m|mod(ule)?|comp(onent)?|sys", stem)
    return follow or numbered


def _stem(name: str) -> str:
    return re.sub(r"(?i)[\s_(-]*(page|part|p(?=\d))?[\s_(-]*\d[\d\s_.:T+()-]*$", "", name) or name


def _records(exports: Sequence[Export], warnings: list[str]) -> list[FailureRecord]:
    first, source = exports[0], listed(each.sheet.grid.source for each in exports)
    reports = _deduplicated([report for export in exports for report in export.reports], source, warnings)
    start, end = period_of([report.day for report in reports], first.sheet.reading, first.reader, source, may_cut=True)
    if outside := sum(not start <= report.day <= end for report in reports):
        warnings.append(f"{source}: --start and --end leave out {counted(outside, 'bug')}.")
    if not (reports := [report for report in reports if start <= report.day <= end]):
        raise InputError(f"{source}: no bug is from {start} to {end}. Change --start or --end.")
    titled = next((each.sheet.title("component") for each in exports if "component" in each.sheet.columns), None)
    if shared := sum(len(report.components) > 1 for report in reports):
        warnings.append(
            f"{source}: {titled} names more than one component for {counted(shared, 'bug')}. Each was counted once, "
            "under its first."
        )
    name = first.name if len(exports) == 1 else _stem(first.name)
    unnamed = NO_COMPONENT if any(report.components for report in reports) else name
    tallies: dict[str, Counter[int]] = defaultdict(Counter)
    for report in reports:
        tallies[report.components[0] if report.components else unnamed][(report.day - start).days] += 1
    how = f"each row as a failure on its {first.sheet.title('date')} day, from {start} to {end}"
    how += (f", by {titled}" if unnamed == NO_COMPONENT else "") + "; time is in days"
    length = (end - start).days + 1
    return [
        FailureRecord(module, length, [], [(day, day + 1, tally[day]) for day in range(length)], how, "day")
        for module, tally in tallies.items()
    ]


def _deduplicated(reports: Sequence[Report], source: str, warnings: list[str]) -> list[Report]:
    found: dict[Hashable, Report] = {}
    for number, report in enumerate(reports):
        first = found.setdefault(key := number if report.key is None else report.key, report)
        if first is not report:
            components = tuple(dict.fromkeys(first.components + report.components))
            found[key] = replace(first, day=min(first.day, report.day), components=components)
    if repeats := len(reports) - len(found):
        warnings.append(f"{source}: a key that came before is in {counted(repeats, 'row')}. Each issue counted once.")
    return list(found.values())
