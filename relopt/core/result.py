"""What solving or checking returns, and its stored form."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from relopt.core.document import Document
from relopt.core.errors import InputError
from relopt.core.words import listed

FORMAT = 1
Status = Literal["optimal", "locally-optimal", "feasible", "infeasible", "unbounded", "limit", "error"]
Assurance = Literal["proved", "evaluated", "searched"]
UNCHANGED = "unchanged problem"
# The columns of `by_module` that show another way to plan. They know nothing of what a model adds.
BASELINES = ("even split", "average policy")


@dataclass(frozen=True, kw_only=True)
class Result(Document):
    """A plan and what is known of it. docs/reference/results.md describes each field."""

    format: int = FORMAT
    kind: str
    title: str | None = None
    status: Status
    verified: bool = False
    assurance: Assurance | None = None
    optimal_by: Literal["bound", "solver"] | None = None
    checked_against: Literal["problem", "model"] = "problem"
    verdict: Literal["accept", "reject"] | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    plan: dict[str, float] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    duals: dict[str, float] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)
    formulation: str | None = None
    extensions: list[str] = field(default_factory=list)
    solver: str | None = None
    lp_solver: str | None = None
    start: str = "informed"
    seed: int | None = None
    iterations: int | None = None
    evaluations: int | None = None
    rounds: int | None = None
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    message: str = ""
    evidence: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    conflict: list[str] = field(default_factory=list)
    limits: list[dict[str, Any]] = field(default_factory=list)
    by_module: dict[str, dict[str, float]] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    problem: dict[str, Any] = field(default_factory=dict, repr=False)
    certificate: dict[str, Any] = field(default_factory=dict, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list)
    path: list[float | None] = field(default_factory=list, repr=False)
    provenance: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The stored form, ready for `json.dump`."""
        return json_ready(vars(self))

    @property
    def has_answer(self) -> bool:
        """Whether it holds a plan or a model's values, verified or not."""
        return bool(self.plan) or self.objective is not None

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        others = [(label_of(self, heading), column) for heading, column in list(self.by_module.items())[1:]]
        plan = [
            {"name": name, "amount": amount} | {heading: column.get(name) for heading, column in others}
            for name, amount in self.plan.items()
        ]
        whose = {"of": UNCHANGED} if self.changed else {}
        tables: dict[str, list[dict[str, Any]]] = {
            "plan": plan,
            "limits": self.limits,
            "metrics": [{"metric": name, "value": value} | whose for name, value in self.metrics.items()],
        }
        own = self.checked_against == "model" or self.changed
        values = ([("objective", self.objective)] if own and self.has_answer else []) + list(self.values.items())
        answers: dict[str, list[dict[str, Any]]] = {
            "values": [{"name": name, "value": value} for name, value in values],
            "duals": [{"constraint": name, "dual": dual} for name, dual in self.duals.items()],
        }
        answers = {name: rows for name, rows in answers.items() if rows}
        return tables | answers if plan else answers | tables

    def headline(self) -> list[str]:
        status = f"{verified_word(self)}; status {self.status}{on_whose_word(self)}."
        return [
            self.message,
            "Rejected." if self.verdict == "reject" else status,
            *filter(None, [what_ran(self)]),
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
        return cls(**{"optimal_by": _optimal_by_of_old(stored), "assurance": _assurance_of_old(stored), **stored})


def _optimal_by_of_old(stored: Mapping[str, Any]) -> str | None:
    """Work out what a result's status rests on, for one that was saved before results said so."""
    certificate = stored.get("certificate")
    if stored["status"] != "optimal":
        return None
    if stored.get("checked_against") == "model" or (isinstance(certificate, dict) and "global_search" in certificate):
        return "solver"
    return "bound" if certificate else None


def _assurance_of_old(stored: Mapping[str, Any]) -> str | None:
    """Work out what `verified` rests on, for a result that was saved before results said so."""
    if stored.get("verified") is not True:
        return None
    if stored.get("checked_against") != "model":
        return "proved"
    return "searched" if stored.get("lp_solver") else "evaluated"


def wording_hash(record: Mapping[str, Any]) -> str:
    """Return the hash by which a change to a record's message or evidence shows. It is no signature."""
    return hashlib.sha256(json.dumps([record.get("message"), record.get("evidence")]).encode()).hexdigest()


def on_whose_word(result: Result) -> str:
    """Return the words that follow "optimal" where only a solver's search says so."""
    if result.optimal_by != "solver":
        return ""
    return f" on the word of {result.lp_solver or result.solver or 'the solver'} alone"


def verified_word(result: Result) -> str:
    against = " against the model's own constraints" if result.checked_against == "model" else ""
    return f"Verified{against}" if result.verified else "Not verified"


def what_ran(result: Result, why: bool = True) -> str:
    reason = why and result.provenance.get("formulation_reason")
    extended = f", extended by {listed(result.extensions, 20)}" if result.extensions else ""
    return (
        f"Formulation {result.formulation}{f' ({reason})' if reason else ''}{extended}." if result.formulation else ""
    )


def label_of(result: Result, heading: str) -> str:
    """The heading of a column beside the plan, marked if it would mislead once the model has been changed."""
    unchanged = "objective" in result.changed or (result.changed and heading in BASELINES)
    return f"{heading} ({UNCHANGED})" if unchanged else heading


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` holds the best verified plan so far."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def json_ready(value: Any) -> Any:
    """Plain Python values, with null for the infinities and NaNs that JSON cannot hold."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or type(value) in (str, int, bool):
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
