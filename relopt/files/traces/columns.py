"""Which columns of a table hold the parts of a span or an event, and in what units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from relopt.core.errors import InputError
from relopt.core.words import folded, listed
from relopt.files.dates import EPOCH_UNITS
from relopt.files.tables.grid import Row
from relopt.files.tables.headers import HEADER_WITHIN

# Patterns for a heading's letters, the surest first.
_OF_OUTCOMES = {
    "status": ("(otel|span)?statuscode", "(span)?status", "(event)?outcome", "http(response)?status(code)?|resultcode"),
    "error": ("(tags?|is|has)?error|(is)?failed|(is)?failure",),
    "success": ("(is)?success(ful)?|succeeded",),
}
_OF_SPANS = {
    "trace": ("(trace)?traceid", "trace", "operationid"),
    "span": ("(trace)?spanid", "span", "id"),
    "parent": ("parentspanid", "parentid", "(operation|reference|trace)parentid", "parent(span)?"),
    "service": ("(resource|process|localendpoint)?servicename", "service", "(cloud|app)rolename"),
    "pod": ("(ks)?pod(name)?",),
    "namespace": ("(resource)?servicenamespace",),
    "kind": ("spankind", "kind"),
    "start": ("(start|timestamp).*", "time(generated)?"),
    "end": ("end(time.*|ns|us|ms|s)?",),
    "duration": ("duration.+", "duration", "(span|event)duration.*"),
    **_OF_OUTCOMES,
}
_OF_EVENTS = {
    "case": ("caseconceptname", "case(id)?", "(trace|request|session|run|instance)id"),
    "activity": ("conceptname", "activity(name)?", "event(name)?", "task|action|step"),
    "start": ("start(time|date|timestamp)?",),
    "time": ("timetimestamp", "(complete|event)?timestamp.*", "(event|date)?time|date", "(end|complete)(time|date).*"),
    "lifecycle": ("lifecycle(transition)?",),
    **_OF_OUTCOMES,
}
ROLES = list(dict.fromkeys([*_OF_SPANS, *_OF_EVENTS]))
NO_PARENT = ("", "root", "none", "null", "nan", "-1", "-")
UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
UNIT_NAMES = {1: "nanoseconds", 10**3: "microseconds", 10**6: "milliseconds", 10**9: "seconds"}
_NAMED_UNITS = (
    ("nano|(?<!duratio)ns$|^eventduration$", 1),
    ("micro|us$", 10**3),
    ("milli|ms$", 10**6),
    ("sec(ond)?s?$|(time|start|end|duration)s$", 10**9),
)


@dataclass(frozen=True)
class Layout:
    number: int  # of the header among the rows
    header: Sequence[object]
    places: Mapping[str, int]
    units: Mapping[str, int | None]  # nanoseconds, for each column of numbers that are times

    @property
    def has_events(self) -> bool:
        return "case" in self.places

    @property
    def needed(self) -> list[str]:
        """Return the roles that no row may leave empty. The first says which request a row belongs to."""
        if self.has_events:
            return ["case", "activity", *(["start"] if "start" in self.places else [])]
        return ["trace", "span", "service" if "service" in self.places else "pod"]

    @property
    def unused(self) -> list[str]:
        """Return the headings of the columns that play no part."""
        used = {place for role, place in self.places.items() if role != "pod" or "service" not in self.places}
        return [str(title) for place, title in enumerate(self.header) if title is not None and place not in used]

    def title(self, role: str) -> str:
        return f"`{self.header[self.places[role]]}`"


def layout_of(
    rows: Sequence[Row], named: Mapping[str, str], unit: str | None, source: str, warnings: list[str]
) -> Layout | None:
    """Work out a table's layout from its first rows. Return None if none is a header of spans or of events."""
    for number, (_, header) in enumerate(rows[:HEADER_WITHIN]):
        below = [row for _, row in rows[number + 1 :] if row != header]
        spans, events = (_places(header, patterns, named, below) for patterns in (_OF_SPANS, _OF_EVENTS))
        if spans.keys() >= {"trace", "span", "parent"} and spans.keys() & {"service", "pod"} and "case" not in named:
            _refuse_row_numbers(header, spans, below, source)
            places = spans
            if "start" not in places and "start" not in named:
                warnings.append(
                    f"{source} has no start times, so the calls from one span go in the order of their ids. If it has "
                    "some, name them with --column start=HEADING."
                )
        elif events.keys() >= {"case", "activity"} and not spans.keys() & {"parent"}:
            # With two times an event has a length. With one, that is when it came.
            time = events.pop("time", None)
            places = events | ({} if time is None else {"end" if "start" in events else "start": time})
        else:
            continue
        known = _OF_SPANS if places is spans else _OF_EVENTS
        for role, heading in named.items():
            if heading != "none" and role not in known:
                layout = "a table of spans" if places is spans else "an event log"
                raise InputError(f"{source}: {layout} has no {role}. --column can name its {listed(known, 15, 'or')}.")
            if heading != "none" and not any(_key(cell) == _key(heading) for cell in header):
                raise InputError(f"{source}: there is no column '{heading}' for the {role}. Correct --column.")
        return Layout(number, header, places, _units(header, places, below, unit, source, warnings))
    return None


def what_is_missing(rows: Sequence[Row]) -> str | None:
    """Return a message on the columns that a table of spans or events lacks, or None if it looks like neither."""
    for _, header in rows[:HEADER_WITHIN]:
        spans, events = (_places(header, patterns, {}, []).keys() for patterns in (_OF_SPANS, _OF_EVENTS))
        of_spans = "span" in spans and bool(spans & {"trace", "parent"})
        lacking = {"trace", "span", "parent", "service"} - spans - {"service" if "pod" in spans else ""}
        if of_spans or ("trace" in spans and len(header) > 1):
            return _lacks("a table of spans", lacking)
        if len(header) > 1 and len(lacking := {"case", "activity"} - events) == 1 and "time" in events:
            return _lacks("an event log", lacking)
    return None


def _lacks(what: str, roles: set[str]) -> str:
    return (
        f"{what} needs the {listed(sorted(roles))} too. Name that with --column {min(roles, default='span')}=HEADING."
    )


def _key(heading: object) -> str:
    return re.sub(r"[\W_]", "", folded(str(heading or "")).replace("\u03bc", "u"))


def _places(
    header: Sequence[object],
    patterns: Mapping[str, Sequence[str]],
    named: Mapping[str, str],
    below: Sequence[Sequence[object]],
) -> dict[str, int]:
    keys = list(map(_key, header))
    found = {role: keys.index(_key(title)) for role, title in named.items() if role in patterns and _key(title) in keys}
    for role in (role for role in patterns if role not in named):
        for pattern in patterns[role]:
            matches = [n for n, key in enumerate(keys) if re.fullmatch(pattern, re.sub(r"\d", "", key))]
            if matches := [place for place in matches if place not in found.values()]:
                # Of two columns of start times, the one with the larger numbers is the finer.
                if role == "start":
                    matches.sort(key=lambda place: -abs(_first_number(below, place) or 0))
                found[role] = matches[0]
                break
    return found


def _first_number(rows: Sequence[Sequence[object]], place: int) -> float | None:
    """Return a column's first number roughly, since only its size is wanted. Return None for a written date."""
    cell = next((row[place] for row in rows if place < len(row) and row[place] is not None), None)
    number = re.fullmatch(r"(-?[\d]+)([.,]\d*)?([eE][+-]?\d+)?", re.sub(r"[\s']|[.,](?=\d{3}[.,])", "", str(cell)))
    return float(f"{number[1]}{(number[2] or '').replace(',', '.')}{number[3] or ''}") if number else None


def _units(
    header: Sequence[object],
    places: Mapping[str, int],
    below: Sequence[Sequence[object]],
    stated: str | None,
    source: str,
    warnings: list[str],
) -> dict[str, int | None]:
    """Return each time column's unit, by its heading or the size of an epoch time. Warn if a duration needs a guess."""
    units: dict[str, int | None] = {}
    for role in (role for role in ("start", "end", "duration") if role in places):
        key, size = _key(header[places[role]]), _first_number(below, places[role])
        units[role] = next((unit for pattern, unit in _NAMED_UNITS if re.search(pattern, key)), None)
        if role != "duration" and size is not None and not units[role]:
            units[role] = next((unit for least, unit in EPOCH_UNITS if size >= least), None)
        if size is None or units[role]:
            continue
        units[role] = UNITS[stated] if stated else units.get("start") or (None if role == "duration" else UNITS["s"])
        is_used = role == "end" or (role == "duration" and "end" not in places)
        if is_used and not stated:
            unit = units[role]
            done = f"it was read in {UNIT_NAMES[unit]}" if unit else "the mean times were left out"
            if unit and role == "duration":
                done += ", as the start times are"
            warnings.append(f"{source}: `{header[places[role]]}` names no unit, so {done}. --unit gives it.")
    return units


def _refuse_row_numbers(
    header: Sequence[object], places: Mapping[str, int], below: Sequence[Sequence[object]], source: str
) -> None:
    ids, parents = ([str(row[places[role]]) for row in below if places[role] < len(row)] for role in ("span", "parent"))
    is_plain_id = _key(header[places["span"]]) == "id"
    counts_rows = (
        is_plain_id
        and len(ids) > 1
        and any(ids == [str(n) for n in range(first, first + len(ids))] for first in (0, 1))
    )
    named = {parent for parent in parents if parent.casefold() not in NO_PARENT}
    if counts_rows and named and not any(parent.removesuffix(".0").isdigit() for parent in named):
        raise InputError(
            f"{source}: `{header[places['span']]}` only numbers the rows, and no parent is among its values. Name the "
            "column of span ids with --column span=HEADING."
        )
