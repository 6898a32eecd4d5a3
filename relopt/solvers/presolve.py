"""Equalities that follow from the others, on which interior-point solvers stop or ignore the objective."""

import numpy as np
from scipy import linalg, sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector

MAX_DENSE_ENTRIES = 1_000_000


def redundant_rows(matrix: sparse.csr_array, rhs: Vector) -> Indices:
    """Of the equalities matrix @ x = rhs, those that can go. One that contradicts the rest stays."""
    rows, pattern = np.arange(len(rhs)), (matrix != 0).astype(float)
    # A row with a variable of its own is independent of the others.
    while len(rows) and (own := pattern[rows] @ (pattern[rows].sum(axis=0) == 1) > 0).any():
        rows = rows[~own]
    columns = np.flatnonzero(pattern[rows].sum(axis=0))
    if not 0 < len(rows) * max(len(columns), 1) <= MAX_DENSE_ENTRIES:
        return rows[:0]
    dense = matrix[rows][:, columns].toarray()
    sizes = np.abs(dense).max(axis=1, initial=0)
    dense, sides = dense / np.where(sizes > 0, sizes, 1)[:, None], rhs[rows] / np.where(sizes > 0, sizes, 1)
    if not len(columns):
        return rows[np.abs(sides) <= tol.CANCELLED]
    _, triangle, order = linalg.qr(dense.T, mode="economic", pivoting=True)
    kept, rest = np.split(order, [int((np.abs(np.diag(triangle)) > tol.CANCELLED).sum())])
    mix = linalg.lstsq(dense[kept].T, dense[rest].T)[0].T if len(rest) else np.zeros((0, len(kept)))
    return rows[rest[np.abs(mix @ sides[kept] - sides[rest]) <= tol.EQUALITY * (np.abs(mix) @ np.abs(sides[kept]))]]
