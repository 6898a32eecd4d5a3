"""Copies of a problem with other limits or another goal, so that the planners can serve a campaign."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from relopt.core.arrays import Vector
from relopt.problems.base import Problem
from relopt.problems.schema import ConstraintRow

Kind = TypeVar("Kind", bound=Problem)
NO_FAILURE = {"good_reliability": None, "producer_risk": None, "allowed_failures": None}


def restated(problem: Kind, columns: Mapping[str, Vector], goal: Mapping[str, object], **tables: Any) -> Kind:
    """Return the problem with other values in some columns, for every part. One that is not finite leaves none."""
    data = problem.to_dict() | tables
    data.setdefault("modules", [{"name": name} for name in problem.modules])
    rows = [*data["modules"], *data.get("interfaces", ()), *([data["end_to_end"]] if "end_to_end" in data else ())]
    for name, values in columns.items():
        for row, value in zip(rows, values.tolist(), strict=True):
            row[name] = value if math.isfinite(value) else None
    data["goal"] = data.get("goal", {}) | dict(goal)
    if problem.kind == "test-plan":
        # The verdict is on the exact risk, and on whole tests.
        data["goal"] |= {"acceptance": "binomial", "rounding": "best" if problem.whole_numbers else "up"}
    return type(problem)(data, problem.source)


def fixed_runs(problem: Problem) -> Vector:
    """Return the one number of end-to-end runs that a sampled profile's proof is for, and NaN for other parts."""
    fixed = np.full(len(problem.parts), np.nan)
    if getattr(problem.file.goal, "profile", None) == "sampled" and problem.file.end_to_end is not None:
        fixed[-1] = math.ceil(problem.file.end_to_end.min)
    return fixed


def without_limits(problem: Kind, goal: Mapping[str, object], keep_passed: bool = True) -> Kind:
    fixed = fixed_runs(problem)
    columns = {"min": np.nan_to_num(fixed), "max": fixed}
    if not keep_passed and problem.kind == "test-plan":
        columns["passed"] = np.zeros(len(fixed))
    return restated(problem, columns, goal, constraints=[])


def onward_from(problem: Kind, done: Vector) -> Kind:
    """Return the problem whose plan is the whole campaign's.

    A limit that has been exceeded is eased to what is done.
    """
    bounds = {"min": np.maximum(problem.min.array, done), "max": np.maximum(problem.stated_max.array, done)}
    return restated(
        problem, bounds, NO_FAILURE, constraints=[_eased(row, problem, done) for row in problem.constraints]
    )


def _eased(row: ConstraintRow, problem: Problem, done: Vector) -> dict[str, Any]:
    spent = math.fsum(weight * done[problem.position[name]] for name, weight in row.terms.items())
    low, high = row.min, row.max
    if high is not None and min(row.terms.values()) >= 0:
        high = max(high, spent)
    if low is not None and max(row.terms.values()) <= 0:
        low = min(low, spent)
    return {"name": row.name, "terms": row.terms, "min": low, "max": high}
