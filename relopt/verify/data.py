"""What a certificate is about: the numbers of a spec, with any linear limits that an analyst's model added."""

import importlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.result import FORMAT
from relopt.verify.checker import Certificate, Data, LinearData
from relopt.verify.limits import Limits, LinearRows
from relopt.verify.spec import Spec, Table

# Each has its kind's `KEYS` and `data_from`. They are imported as needed, since only two of them need SymPy.
READERS = {
    "test-plan": "test_plan_spec",
    "life-test": "life_test_spec",
    "allocation": "allocation",
    "release": "release",
}


def data_from(stated: Table) -> Data:
    """Work out the checker's numbers from a spec alone. A malformed one raises one of the `MALFORMED` errors."""
    if stated.get("format") != FORMAT or stated.get("kind") not in READERS:
        raise ValueError("it is of no format and kind that this checker knows")
    reader = importlib.import_module(f"relopt.verify.{READERS[stated['kind']]}")
    return reader.data_from(Spec(stated, reader.KEYS))


def within_model(data: Data, certificate: Certificate) -> Data:
    """Return the data with the linear limits that the certificate records of a model."""
    if "model" not in certificate:
        return data
    if "variables" in (model := certificate["model"]):
        return model_data(certificate)
    if not all(row["key"].startswith("model.") for row in model.get("limits", ())):
        raise ValueError("one of its model's limits goes by a key of the problem's")
    size = len(data.limits.lower)
    whole = data.limits.whole | np.isin(np.arange(size), model.get("whole", []))
    return replace(data, limits=replace(data.limits.with_rows(_rows(model.get("limits", []), size)), whole=whole))


def model_data(certificate: Certificate) -> LinearData:
    """Return the limits among all of a model's own variables, as the certificate records them."""
    model = certificate["model"]
    lower, upper = (
        np.array([end if bound is None else bound for bound in model[key]], dtype=float)
        for key, end in (("lower", -math.inf), ("upper", math.inf))
    )
    whole = np.isin(np.arange(len(lower)), model["whole"])
    return LinearData(limits=Limits(lower, upper, whole, *_rows(model["limits"], len(lower))))


def _rows(listed: Sequence[Certificate], size: int) -> LinearRows:
    places = np.array([(number, part) for number, row in enumerate(listed) for part in row["parts"]], dtype=np.intp)
    values = np.array([value for row in listed for value in row["coefficients"]], dtype=float)
    matrix = sparse.csr_array((values, tuple(places.reshape(-1, 2).T)), shape=(len(listed), size))
    rhs, allowed = (np.array([row[key] for row in listed], dtype=float) for key in ("at_least", "tolerance"))
    return LinearRows(tuple(str(row["key"]) for row in listed), matrix, rhs, np.minimum(allowed, 2 * tol.MODEL_ROW))
