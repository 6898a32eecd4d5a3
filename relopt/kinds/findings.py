"""What a kind hands back about a plan, and the wording of limits that all kinds share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.evidence import ColumnRole, Statement
from relopt.proofs.requirement import PRODUCER
from relopt.verify import verification
from relopt.verify.checker import Verdict
from relopt.verify.limits import RELAXED, Breach, sign_of


class LimitRow(TypedDict):
    key: str
    limit: float
    value: float
    slack: float
    binding: bool
    shadow_price: float | None


@dataclass(frozen=True, kw_only=True)
class Description:
    """The fields of a result that a kind fills in."""

    violations: list[str]
    metrics: dict[str, float]
    message: str
    evidence: list[Statement]
    limits: list[LimitRow]
    by_module: dict[str, dict[str, float]]
    details: dict[str, Any]
    column_roles: dict[str, ColumnRole] = field(default_factory=dict)
    spends_a_budget: bool = False  # so its amounts are shown rounded down, and not up
    warnings: list[str] = field(default_factory=list)
    verdict: Literal["accept", "reject"] | None = None


def limit_row(key: str, limit: float, value: float, prices: Mapping[str, float] | None, *, at_most: bool) -> LimitRow:
    slack, price = limit - value if at_most else value - limit, None if prices is None else prices.get(key, 0.0)
    binding = bool(price) or slack <= tol.BINDING * min(abs(limit), abs(1 - limit) or 1)
    return {"key": key, "limit": limit, "value": value, "slack": slack, "binding": binding, "shadow_price": price}


def linear_limit_rows(feasible: FeasibleSet, plan: Vector, prices: Mapping[str, float] | None) -> list[LimitRow]:
    rows = feasible.rows
    signs = np.array([sign_of(key) for key in rows.keys])
    entries = list(zip(rows.keys, signs * rows.rhs + 0.0, signs * (rows.matrix @ plan) + 0.0, signs < 0, strict=True))
    for side, bound, given in (
        ("min", feasible.lower, feasible.lower > 0),
        ("max", feasible.upper, feasible.upper < np.inf),
    ):
        entries += [
            (feasible.key_of(n, side), bound[n], plan[n], side == "max") for n in np.flatnonzero(given).tolist()
        ]
    return [
        limit_row(key, float(limit), float(value), prices, at_most=at_most)
        for key, limit, value, at_most in entries
        if key != PRODUCER and not key.endswith(RELAXED)
    ]


def violations(feasible: FeasibleSet, verdict: Verdict, own_sentence: Callable[[Breach], str]) -> list[str]:
    """Return a sentence for each breach. A kind has its `own_sentence` for a breach of one of its requirements."""
    return verification.violations(verdict, feasible.names, set(feasible.rows.keys) - {PRODUCER}, own_sentence)


def figures_of(verdict: Verdict) -> dict[str, float]:
    return verdict.findings.figures if verdict.findings else {}
