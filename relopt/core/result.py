"""What solving or checking returns, and its stored form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from relopt.core.errors import InputError
from relopt.core.tabular import Tabular

FORMAT = 1
Status = Literal["optimal", "locally-optimal", "feasible", "infeasible", "unbounded", "limit", "error"]


@dataclass(frozen=True, kw_only=True)
class Result(Tabular):
    """A plan and what is known of it. docs/results.md describes each field."""

    format: int = FORMAT
    kind: str
    title: str | None = None
    status: Status
    verified: bool = False
    verdict: Literal["accept", "reject"] | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    plan: dict[str, float] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    formulation: str | None = None
    solver: str | None = None
    lp_solver: str | None = None
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    message: str = ""
    evidence: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    conflict: list[str] = field(default_factory=list)
    limits: list[dict[str, Any]] = field(default_factory=list)
    by_module: dict[str, dict[str, float]] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    certificate: dict[str, Any] = field(default_factory=dict, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The stored form, ready for `json.dump`."""
        return json_ready(vars(self))

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        others = list(self.by_module.items())[1:]
        plan = [
            {"name": name, "amount": amount} | {heading: column.get(name) for heading, column in others}
            for name, amount in self.plan.items()
        ]
        return {
            "plan": plan,
            "limits": self.limits,
            "metrics": [{"metric": name, "value": value} for name, value in self.metrics.items()],
        }

    def headline(self) -> list[str]:
        return [
            self.message,
            "Rejected."
            if self.verdict == "reject"
            else f"{'Verified' if self.verified else 'Not verified'}; status {self.status}.",
            *self.violations,
            *self.warnings,
        ]

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Result":
        if stored.get("format") != FORMAT:
            raise InputError(
                f"this result has format {stored.get('format')!r}, and this relopt reads format {FORMAT}. "
                "Give a file written by `relopt solve --out`, or upgrade relopt."
            )
        unknown = set(stored) - {item.name for item in fields(cls)}
        missing = {"kind", "status"} - set(stored)
        if unknown or missing:
            fault = f"has the unknown key '{min(unknown)}'" if unknown else f"lacks '{min(missing)}'"
            raise InputError(f"this result {fault}. Give a file written by `relopt solve --out`, or upgrade relopt.")
        return cls(**stored)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` holds the best verified plan so far."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def json_ready(value: Any) -> Any:
    """Plain Python values, with null for the infinities and NaNs that JSON cannot hold."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or type(value) in (str, int):
        return value
    if getattr(value, "ndim", 0) == 1 and math.isfinite(value.sum()):
        return value.tolist()  # a long array of plain numbers
    if isinstance(value, Mapping):
        if set(map(type, value.values())) <= {float, int} and math.isfinite(sum(value.values())):
            return dict(value)  # a long column of plain numbers
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return json_ready(value.tolist()) if hasattr(value, "tolist") else value
