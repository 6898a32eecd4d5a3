"""The content of a result, and its stored form."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from relopt.core.errors import InputError

FORMAT = 1
Status = Literal["optimal", "locally-optimal", "feasible", "infeasible", "unbounded", "limit", "error"]
Assurance = Literal["proved", "evaluated", "searched"]


@dataclass(frozen=True, kw_only=True)
class StoredResult:
    """All that the checker reads of a result. `relopt.Result` adds the ways to show and save it."""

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
    roles: dict[str, Any] = field(default_factory=dict, repr=False)
    details: dict[str, Any] = field(default_factory=dict)
    problem: dict[str, Any] = field(default_factory=dict, repr=False)
    certificate: dict[str, Any] = field(default_factory=dict, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list)
    path: list[float | None] = field(default_factory=list, repr=False)
    provenance: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form, ready for `json.dump`."""
        return json_ready(vars(self))

    @property
    def has_answer(self) -> bool:
        """Tell whether it holds a plan or a model's values, verified or not."""
        return bool(self.plan) or self.objective is not None

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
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
        added: dict[str, Any] = {
            "optimal_by": _optimal_by_of_old,
            "assurance": _assurance_of_old,
            "roles": _roles_of_old,
        }
        return cls(**{key: of_old(stored) for key, of_old in added.items() if key not in stored}, **stored)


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


def _roles_of_old(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Work out what the columns are for from their headings, for a result that was saved before results said so."""
    starts = {"even split": "baseline", "average policy": "baseline", "worst-case": "worst-case"}
    starts |= {"visits seen": "aside", "weight": "aside"}
    try:
        columns = {name: role for name in stored["by_module"] for key, role in starts.items() if name.startswith(key)}
        is_residual = stored["kind"] == "allocation" and stored["metrics"].get("residual") == stored["objective"]
        is_budget = is_residual or (stored["kind"] == "release" and bool(stored["provenance"].get("maximise")))
    except (LookupError, TypeError, AttributeError):
        return {}
    return {"by_module": columns, "spends_a_budget": is_budget}


def wording_hash(record: Mapping[str, Any]) -> str:
    """Return the hash by which a change to a record's message or evidence shows. It is no signature."""
    return hashlib.sha256(json.dumps([record.get("message"), record.get("evidence")]).encode()).hexdigest()


def json_ready(value: Any) -> Any:
    """Return plain Python values, with null for the infinities and NaNs that JSON cannot hold."""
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
