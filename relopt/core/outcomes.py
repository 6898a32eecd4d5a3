"""The results of tests as they were read, before any is given to a module."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

Outcome = Literal["passed", "failed", "skipped"]
ANY_MODULE = ""  # no module has an empty name


@dataclass(frozen=True, slots=True)
class Case:
    """One run of a named test."""

    name: str
    outcome: Outcome
    versions: Sequence[Mapping[str, str]] = ()  # by module, from the test outward to its suites
    suite: str = ""

    @property
    def full_name(self) -> str:
        """Return the name with its suite's before it, which tells it apart within one report."""
        return f"{self.suite}/{self.name}" if self.suite else self.name

    def version_of(self, module: str) -> str | None:
        stated = (level.get(module, level.get(ANY_MODULE)) for level in self.versions)
        return next(filter(None, stated), None)


@dataclass(frozen=True)
class Total:
    """A row of a table."""

    place: str
    name: str
    amount: float  # of tests, or of time on test
    failures: int
    version: str | None = None
    heading: str = "tests"  # of the amount's column


@dataclass(frozen=True)
class Batch:
    """What one file holds."""

    source: str
    cases: Sequence[Case] = ()
    totals: Sequence[Total] = ()
    warnings: Sequence[str] = ()
    objections: Sequence[str] = ()  # reasons why no system can be accepted while this file is among the results
    sha256: str = ""  # of the file's content, if it came from one
