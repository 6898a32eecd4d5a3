"""The part of a certificate that records a model's linear limits, so that a saved result can be checked without it."""

from typing import Any

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core.arrays import Mask
from relopt.kinds.planner import Planner
from relopt.verify.checker import Certificate, Data
from relopt.verify.data import within_model


def added_limits(planner: Planner[Any]) -> tuple[Rows, Mask]:
    """Return the rows that a planner has beyond its problem's own, and the further amounts that must be whole."""
    stated, rows = planner.problem.feasible_set, planner.feasible.rows
    return rows.only(range(len(stated.rows), len(rows))), planner.feasible.whole & ~stated.whole


def record_of_plan_limits(planner: Planner[Any]) -> Certificate:
    rows, whole = added_limits(planner)
    return {"model": {"limits": _listed(rows), "whole": np.flatnonzero(whole)}} if len(rows) or whole.any() else {}


def record_of_all_limits(feasible: FeasibleSet) -> Certificate:
    """Return the record of all a model's variables and linear limits, for a conflict among them."""
    variables = {"variables": list(feasible.names), "lower": feasible.lower, "upper": feasible.upper}
    return {"model": {**variables, "limits": _listed(feasible.rows), "whole": np.flatnonzero(feasible.whole)}}


def data_of(planner: Planner[Any], certificate: Certificate) -> Data:
    """Return what a certificate is about. Of the planner, only the problem as it was stated plays a part."""
    return within_model(planner.problem.checker_data, certificate)


def _listed(rows: Rows) -> list[Certificate]:
    matrix = rows.matrix
    spans = (slice(*matrix.indptr[row : row + 2]) for row in range(len(rows)))
    return [
        {
            "key": key,
            "parts": matrix.indices[span],
            "coefficients": matrix.data[span],
            "at_least": rhs,
            "tolerance": allowed,
        }
        for key, span, rhs, allowed in zip(rows.keys, spans, rows.rhs.tolist(), rows.tolerances.tolist(), strict=True)
    ]
