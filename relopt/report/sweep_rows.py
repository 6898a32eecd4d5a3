"""Which rows of a sweep count in its pictures and its headline, and what its figures are called."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relopt.core.arrays import Vector
from relopt.documents.result import UNCHANGED
from relopt.studies.sweeps import Sweep


def is_drawn(row: Mapping[str, Any]) -> bool:
    """Tell whether a row is verified and was not stopped. A stopped run's plan is safe, but may be far from best."""
    return row["verified"] and row["status"] != "limit"


def why_not_drawn(row: Mapping[str, Any]) -> str:
    return "stopped" if row["status"] == "limit" else "infeasible" if row["status"] == "infeasible" else "no answer"


def figures_of(rows: Sequence[Mapping[str, Any]], column: str) -> Vector:
    return np.array([row[column] if is_drawn(row) and row[column] is not None else math.nan for row in rows], float)


def objective_name(sweep: Sweep, metric: str = "objective") -> str:
    """Return the name under which a figure is shown. The objective goes by that of the metric which it equals."""
    solved = [result for result in sweep.results if result and result.verified]
    same = [
        name
        for name in (solved[0].metrics if solved else ())
        if all(math.isclose(r.metrics.get(name, math.nan), r.objective or 0) for r in solved)
    ]
    if metric.startswith(("values.", "duals.", "plan.")):
        return metric.removeprefix("values.")
    whose = f" ({UNCHANGED})" if metric != "objective" and any(result.changed for result in solved) else ""
    return (same[0] if metric == "objective" and same else metric).replace("_", " ") + whose
