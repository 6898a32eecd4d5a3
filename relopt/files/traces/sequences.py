"""Requests written as sequences of names, one to a line. Any text could pass for that, so most is refused."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from relopt.core.errors import InputError
from relopt.core.observations import Span
from relopt.verify.profiles import EXIT

SAMPLE_LINES = 200
_HEADING = re.compile(r"(?i)path|sequence|request|trace|route|(step|module|service|hop)s?[ _]?\d*")
_ARROWS = ("-->", "->", "\u2192", "=>", ">")
_NAME = re.compile(r"[\w/@$~.]([\w/@$~.:+#&'()*%-]|\{\w+\})*( [\w/@$~.:+#&'(){}*%-]+){0,4}")
_OTHER_FORMATS = {
    "XML or HTML": r"^\s*<[?!/]?[A-Za-z]",
    "a Graphviz drawing": r"^\s*(strict )?(di)?graph\b.*\{",
    "a Mermaid or UML drawing": r"^\s*((graph|flowchart) [TDLBR]{2}\b|sequenceDiagram|@startuml)",
    "counted lines, as from `uniq -c` or a profiler": r"^\d+ +[^\W\d]|;[^;]+ \d+$",
    "a log": r"\d\d:\d\d:\d\d|^\W*(TRACE|DEBUG|INFO|WARN(ING)?|ERROR|FATAL)\b[\]: ]|HTTP/\d",
    "a program": r"^\s*((import|def|class|function|package|SELECT) +\w|from \S+ import|Traceback \(|at \S+\()",
    "a file of settings": r"^\s*(\[[\w. ]+\]\s*$|[\w.-]+\s*(=(?!>)|:(\s|$))|- \w)",
}
_TABLE = "a table, but not of spans or events"
_EDGE_HEADINGS = {"from", "to", "source", "target", "caller", "callee", "parent", "child"}


def sequence_spans(lines: Iterable[str], sample: str, source: str, on_trust: bool) -> Iterator[Span]:
    """Yield a span for each name in each line. `sample` is the start of the same text."""
    first = [line for _, line in _numbered(sample.split("\n"))][:SAMPLE_LINES]
    separator = next((mark for mark in (*_ARROWS, "\t", ";", ",") if any(mark in line for line in first)), None)
    has_header = len(first) > 1 and all(map(_HEADING.fullmatch, _names(first[0], separator)))
    has_header = has_header and not set(_names(first[0], separator)) & set(_names(first[1], separator))
    if not on_trust and (look := _other_format(first[has_header:], separator)):
        raise _refusal(source, f"this looks like {look}")
    for number, line in itertools.islice(_numbered(lines), has_header, None):
        yield from spans_of(_names(line, separator), f"{source}, line {number}", on_trust)


def spans_of(names: Sequence[str], place: str, on_trust: bool = False) -> Iterator[Span]:
    for name in names[: -1 if names and names[-1].casefold() == EXIT else None]:
        if not on_trust and (len(name) > 100 or ": " in name or not _NAME.fullmatch(name)):
            raise _refusal(place, f"'{name[:40]}' does not look like the name of a module")
        yield Span(place, None, None, name)


def _refusal(place: str, reason: str) -> InputError:
    return InputError(
        f"{place}: {reason}. Give traces: OpenTelemetry, Jaeger or Zipkin JSON; a table with trace_id, span_id, "
        "parent_id and service, or with case, activity and time (--column names them); or lines such as a -> b -> c, "
        "which --sequences takes on trust."
    )


def _numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    return ((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip() and not line.lstrip().startswith("#"))


def _names(line: str, separator: str | None) -> list[str]:
    return [name.strip().strip('"') for name in line.split(separator) if name.strip()]


def _other_format(lines: Sequence[str], separator: str | None) -> str | None:
    for look, pattern in _OTHER_FORMATS.items():
        matches = [re.search(pattern, line) is not None for line in lines]
        if matches and (matches[0] or sum(matches) > len(lines) / 4):
            return look
    rows = [_names(line, separator) for line in lines]
    for column in itertools.zip_longest(*rows):
        if len(set(column)) >= max(8, 0.9 * len(rows)):
            return f"{_TABLE}: nearly every line has another name in one place, as a column of ids would"
    if not rows or separator in _ARROWS:
        has_other_cells = len(rows) > 1 and all(re.search(r"[,;\t]", line) for line in lines)
        return _TABLE if has_other_cells else None
    names = Counter(name for row in rows for name in row)
    # Requests come back to the same few modules. A header's words come once, and those of prose or a list seldom recur.
    is_even = len(rows) > 1 and len(set(map(len, rows))) == 1 and len(rows[0]) > 1
    has_header = all(names[name] == 1 for name in rows[0]) and len(rows) > 2
    has_numbers = [any(re.match(r"-?\d+([.,]\d+)?$|\d{4}-\d\d-\d\d", name) for name in row) for row in rows]
    if (is_even and (has_header or {name.casefold() for name in rows[0]} <= _EDGE_HEADINGS)) or (
        len(rows) > 1 and not has_numbers[0] and all(has_numbers[1:])
    ):
        return _TABLE
    if any(re.fullmatch(r"-?\d+\.\d+(e-?\d+)?", name) for name in names):
        return "a list of numbers"
    once = sum(count == 1 for count in names.values())
    if (separator is None or len(rows) > 3) and once > names.total() * (0.4 if len(rows) > 3 else 0.7):
        return "prose or a list, since so many of its words come only once"
    if separator is None and any(re.search(r"\w[.!?]$", name) for name in names):
        return "prose"
    return None
