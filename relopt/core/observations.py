"""What teams record, once read from their files."""

from dataclasses import dataclass, field
from typing import Any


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


@dataclass(slots=True, eq=False)
class Span:
    """Times are in nanoseconds. `shared` marks a server's half of a span that has its client's id."""

    trace: str
    id: str
    parent: str | None
    service: str
    start: int | None
    duration: int | None
    shared: bool = False
    host: Any = None
