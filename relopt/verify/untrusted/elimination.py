"""Solving with a chain's matrix A = I - diag(r) P, by the method that suits its graph.

Banded graphs and graphs with hubs factorise cheaply. With long-range edges the factors fill in, but then runs mix
quickly, which is just when a Krylov method converges quickly.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import bicgstab, splu

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector

# solve(side, transposed=False)
Solve = Callable[..., Vector]
MAX_ITERATIONS = 2_000
_NO_PIVOTING = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


def banded_order(source: Indices, target: Indices, size: int) -> tuple[Indices, float]:
    """Return an order of elimination with the hubs last, and the arithmetic per module that it takes at most."""
    graph = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(size, size))
    graph = (graph + graph.T).tocsr()
    is_hub = np.diff(graph.indptr) > max(30, 10 * graph.nnz / size)
    rest = np.flatnonzero(~is_hub)
    inner = graph[rest][:, rest]
    order = reverse_cuthill_mckee(inner, symmetric_mode=True)
    place, edges = np.argsort(order), inner.tocoo()
    width = np.zeros(len(rest))
    np.maximum.at(width, place[edges.row], place[edges.row] - place[edges.col])
    return np.concatenate([rest[order], np.flatnonzero(is_hub)]), float(((width + is_hub.sum()) ** 2).mean())


def dense_solver(matrix: Vector) -> Solve:
    # The transpose is diagonally dominant by columns, so it is not pivoted, and small entries keep their digits.
    triangles, pivots, _ = lapack.dgetrf(matrix.T)
    return lambda side, transposed=False: lapack.dgetrs(triangles, pivots, side, trans=int(not transposed))[0]


def sparse_solver(matrix: sparse.csc_array) -> Solve:
    factors = splu(matrix, "MMD_AT_PLUS_A", **_NO_PIVOTING)
    return lambda side, transposed=False: factors.solve(side, "T" if transposed else "N")


class OrderedPattern:
    """The places of a matrix's entries, sorted once into an order of elimination, for many matrices of that shape."""

    def __init__(self, rows: Indices, columns: Indices, order: Indices) -> None:
        self._order, self._back = order, np.argsort(order)
        places = self._back[rows], self._back[columns]
        # Each entry holds its own number, which shows where the sorting has put it.
        self._numbered = sparse.csc_array((np.arange(len(rows)), places), shape=(len(order),) * 2)

    def solver(self, entries: Vector) -> Solve:
        numbered = self._numbered
        matrix = sparse.csc_array((entries[numbered.data], numbered.indices, numbered.indptr), shape=numbered.shape)
        factors = splu(matrix, "NATURAL", relax=1, panel_size=1, **_NO_PIVOTING)
        return lambda side, transposed=False: factors.solve(side[self._order], "T" if transposed else "N")[self._back]


def iterative_solver(matrix: sparse.csc_array) -> Solve:
    """Return a solver that iterates, and factorises after all if the iteration does not converge."""
    diagonal = matrix.diagonal()
    unit = sparse.diags_array(1 / diagonal)
    forms = {False: (unit @ matrix).tocsr(), True: (unit @ matrix.T).tocsr()}
    direct = cache(lambda: sparse_solver(matrix))

    def solve(side: Vector, transposed: bool = False) -> Vector:
        if direct.cache_info().currsize or (side.ndim > 1 and side.shape[1] > 4):
            return direct()(side, transposed)
        if side.ndim > 1:
            return np.column_stack([solve(column, transposed) for column in side.T])
        form, right, solution = forms[transposed], side / diagonal, np.zeros(len(side))
        for _ in range(4):
            residual = right - form @ solution
            size = float(np.abs(residual).max())
            if size <= tol.LINEAR_RESIDUAL * np.abs(solution).max():
                # Plain sweeps give a rarely reached module its own digits, from those of the modules before it.
                for _ in range(8):
                    solution += right - form @ solution
                return solution
            # From a start of zero, a sparse right side breaks the method down.
            step, _ = bicgstab(
                form,
                residual / size,
                x0=np.full(len(side), 1 / len(side)),
                rtol=tol.KRYLOV_STEP,
                maxiter=MAX_ITERATIONS,
            )
            solution = solution + size * np.nan_to_num(step)
        return direct()(side, transposed)

    return solve
