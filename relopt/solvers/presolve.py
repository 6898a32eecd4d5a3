"""What linear rows imply: bounds on the variables, and equalities that follow from the others."""

import numpy as np
from scipy import linalg, sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector

MAX_DENSE_ENTRIES = 1_000_000
TIGHTENING_ROUNDS = 5


def redundant_rows(matrix: sparse.csr_array, rhs: Vector) -> Indices:
    """Of the equalities matrix @ x = rhs, return those that can go. One that contradicts the rest stays.

    Interior-point solvers stop on a redundant one, or ignore the objective.
    """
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


def implied_bounds(lower: Vector, upper: Vector, matrix: sparse.csr_array, most: Vector) -> tuple[Vector, Vector]:
    """Return the lower and the upper bounds that follow from the given ones and from matrix @ x <= most."""
    entries, lower, upper = matrix.tocoo(), lower.copy(), upper.copy()
    row, column, weight = (each[entries.data != 0] for each in (entries.row, entries.col, entries.data))
    rising = weight > 0
    for _ in range(TIGHTENING_ROUNDS):
        least = weight * np.where(rising, lower[column], upper[column])
        is_endless = np.isinf(least)
        least = np.where(is_endless, 0, least)
        total, size = (np.bincount(row, terms, len(most))[row] for terms in (least, np.abs(least)))
        # What the row leaves for one variable, with all its others at their least.
        room = most[row] - (total - least) + tol.CANCELLED * (size + np.abs(most[row]))
        known = np.bincount(row, is_endless, len(most))[row] == is_endless
        np.fmin.at(upper, column[known & rising], (room / weight)[known & rising])
        np.fmax.at(lower, column[known & ~rising], (room / weight)[known & ~rising])
    return lower, upper
