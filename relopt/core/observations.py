"""What teams record, once read from their files."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class FailureRecord:
    """One module's failures until `end`: some at known times, and some only counted in an interval."""

    name: str
    end: float
    times: list[float] = field(default_factory=list)
    intervals: list[tuple[float, float, int]] = field(default_factory=list)  # from, to, count
    read_as: str = ""
    unit: str | None = None  # of time, where the file shows it

    @property
    def total(self) -> int:
        return len(self.times) + sum(count for _, _, count in self.intervals)


SERVER, CLIENT, PRODUCER, CONSUMER = 2, 3, 4, 5  # as OpenTelemetry numbers the kinds of span
KINDS = {"server": SERVER, "client": CLIENT, "producer": PRODUCER, "consumer": CONSUMER}
KINDS |= {str(number): number for number in KINDS.values()}
NAMESPACE_MARK = "\x1f"  # between a service's name and its namespace
NO_TIME = -(2**62)


def kind_named(name: object) -> int:
    """0 for a span that is none of the four."""
    return KINDS.get(str(name).casefold().removeprefix("span_kind_"), 0)


class Span(NamedTuple):
    """Times are in nanoseconds. An event of a log is a span with no id and no parent."""

    trace: str
    id: str | None
    parent: str | None
    service: str | None
    start: int | None = None
    duration: int | None = None
    kind: int = 0
    shared: bool = False  # a server's half of a span, which has its client's id
    host: str | None = None
    short_trace: str | None = None  # in Zipkin, the last 64 bits of the trace's id
    has_error: bool = False


@dataclass(frozen=True)
class SpanBatch:
    """Whole traces as columns, sorted by trace and then by start.

    Traces are numbered. Other ids are digests, with 0 for none.
    """

    place: np.ndarray  # in the files
    trace: np.ndarray
    own: np.ndarray
    parent: np.ndarray
    parent_is_zero: np.ndarray  # as it was written
    service: np.ndarray
    host: np.ndarray
    start: np.ndarray
    duration: np.ndarray
    kind: np.ndarray
    shared: np.ndarray
    has_error: np.ndarray

    def only(self, rows: slice | np.ndarray) -> "SpanBatch":
        return SpanBatch(**{name: column[rows] for name, column in vars(self).items()})
