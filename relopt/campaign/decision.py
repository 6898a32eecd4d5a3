"""What `relopt.decide` returns."""

from dataclasses import dataclass, field
from typing import Any

from relopt.core.result import FORMAT, json_ready
from relopt.documents.document import Document
from relopt.verify.sequential import Decided


@dataclass(frozen=True, kw_only=True)
class Decision(Document):
    """Where a campaign stands. docs/how-to/campaigns.md describes each field."""

    format: int = FORMAT
    kind: str
    title: str | None = None
    verdict: Decided
    rule: str
    message: str
    demonstrated_reliability: float
    equivalent_runs: float
    tests: dict[str, float]
    failures: dict[str, int]
    remaining: dict[str, float] = field(default_factory=dict)
    remaining_cost: float | None = None
    conflict: list[str] = field(default_factory=list)
    evidence: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    objections: list[str] = field(default_factory=list)
    merged: int = 0
    failed: list[str] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)
    ambiguous: list[str] = field(default_factory=list)
    set_aside: list[dict[str, Any]] = field(default_factory=list)
    lines: dict[str, float | None] = field(default_factory=dict)
    boundaries: list[dict[str, Any]] = field(default_factory=list)
    expected: list[dict[str, Any]] = field(default_factory=list)
    path: list[dict[str, Any]] = field(default_factory=list, repr=False)
    problem: dict[str, Any] = field(default_factory=dict, repr=False)
    certificate: dict[str, Any] = field(default_factory=dict, repr=False)
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form, ready for `json.dump`."""
        return json_ready(vars(self))

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        modules = [
            {"name": name, "tests": tests, "failures": self.failures[name], "remaining": self.remaining.get(name)}
            for name, tests in self.tests.items()
        ]
        others = {"set aside": self.set_aside, "boundaries": self.boundaries, "expected": self.expected}
        return {"modules": modules} | {name: rows for name, rows in others.items() if rows}

    def headline(self) -> list[str]:
        return [self.message, *self.evidence, *self.warnings]
