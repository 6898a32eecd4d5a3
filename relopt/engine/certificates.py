"""The part of a certificate that records a model's linear limits, so that a saved result can be checked without it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask
from relopt.kinds.planner import Planner
from relopt.verify.checker import Certificate, Data, LinearData
from relopt.verify.limits import Limits


def added_limits(planner: Planner[Any]) -> tuple[Rows, Mask]:
    """The rows that a planner has beyond its problem's own, and the further amounts that must be whole."""
    stated, rows = planner.problem.feasible_set, planner.feasible.rows
    return rows.only(range(len(stated.rows), len(rows))), planner.feasible.whole & ~stated.whole


def record_of_plan_limits(planner: Planner[Any]) -> Certificate:
    rows, whole = added_limits(planner)
    return {"model": {"limits": _listed(rows), "whole": np.flatnonzero(whole)}} if len(rows) or whole.any() else {}


def record_of_all_limits(feasible: FeasibleSet) -> Certificate:
    """For a conflict among variables that are the model's own."""
    variables = {"variables": list(feasible.names), "lower": feasible.lower, "upper": feasible.upper}
    return {"model": {**variables, "limits": _listed(feasible.rows), "whole": np.flatnonzero(feasible.whole)}}


def with_recorded_limits(planner: Planner[Any], certificate: Certificate) -> Planner[Any]:
    record, size = certificate.get("model", {}), len(planner.feasible.names)
    if "variables" in record:
        return planner
    return planner.within(_rows(record.get("limits", []), size), np.isin(np.arange(size), record.get("whole", [])))


def data_of(planner: Planner[Any], certificate: Certificate) -> Data:
    """What the certificate is about. The planner already has any limits on the plan that it records."""
    return recorded_data(certificate) if "variables" in certificate.get("model", {}) else planner.data


def recorded_data(certificate: Certificate) -> LinearData:
    """The limits among a model's own variables."""
    record = certificate["model"]
    lower, upper = (
        np.array([end if bound is None else bound for bound in record[key]], dtype=float)
        for key, end in (("lower", -math.inf), ("upper", math.inf))
    )
    rows, whole = _rows(record["limits"], len(lower)), np.isin(np.arange(len(lower)), record["whole"])
    return LinearData(Limits(lower, upper, whole, rows.keys, rows.matrix, rows.rhs, rows.tolerances))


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


def _rows(listed: Sequence[Certificate], size: int) -> Rows:
    places = [(number, part) for number, row in enumerate(listed) for part in row["parts"]]
    values = np.array([value for row in listed for value in row["coefficients"]], dtype=float)
    matrix = sparse.csr_array(
        (values, tuple(np.array(places, dtype=np.intp).reshape(-1, 2).T)), shape=(len(listed), size)
    )
    rhs, allowed = (np.array([row[key] for row in listed], dtype=float) for key in ("at_least", "tolerance"))
    return Rows(tuple(str(row["key"]) for row in listed), matrix, rhs, np.minimum(allowed, 2 * tol.MODEL_ROW))
