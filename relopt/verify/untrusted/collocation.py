"""Solving a mission's collocation equations, by the method that suits the graph.

The unknowns are an offset for each module and then a common level, at each of three nodes. The level meets every
module, so it is eliminated last, after the hubs.
"""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.verify.mission import StepEquations
from relopt.verify.untrusted.elimination import Solve
from relopt.verify.untrusted.equations import DENSE_UP_TO, Steps

NODES = 3
MAX_REFINEMENTS = 8
KRYLOV_RESTART, KRYLOV_CYCLES = 60, 10


def collocation_solver(chain: Steps, step: StepEquations) -> Solve:
    """Return a solver of one step's equations. It is linear in the edges, and pivots only if it has to."""
    equations = step.matrix
    order = (np.append(chain.elimination[0], chain.size)[:, None] + (chain.size + 1) * np.arange(NODES)).ravel()
    quick = None
    if chain.size > DENSE_UP_TO:
        quick = _iterative(equations, order, chain.size) if chain.fills_in else _in_order(equations, order)
    pivoted = cache(lambda: splu(sparse.csc_array(equations), diag_pivot_thresh=tol.PIVOT_THRESHOLD))

    def robust(side: Vector, transposed: bool) -> Vector:
        return pivoted().solve(side, "T" if transposed else "N")

    def solve(side: Vector, transposed: bool = False) -> Vector:
        for method in (robust,) if quick is None or pivoted.cache_info().currsize else (quick, robust):
            solution = method(side, transposed)
            if transposed:  # only for a gradient, which no claim rests on
                return solution + method(side - equations.T @ solution, transposed)
            for _ in range(MAX_REFINEMENTS):
                solution = solution + method(side - equations @ solution, transposed)
                if step.hold(solution, side):
                    return solution
        return solution

    return solve


def _in_order(matrix: sparse.csr_array, order: Indices) -> Solve | None:
    """Factorise without pivoting, which would bring the level's full row forward. Return None at a zero pivot."""
    try:
        factors = splu(sparse.csc_array(matrix[order][:, order]), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    except RuntimeError:
        return None
    back = np.argsort(order)
    return lambda side, transposed=False: factors.solve(side[order], "T" if transposed else "N")[back]


def _iterative(matrix: sparse.csr_array, order: Indices, size: int) -> Solve | None:
    """Return a solver by GMRES, guided by the same equations without the steps from one module to another."""
    entries = matrix.tocoo()
    row, column = entries.row % (size + 1), entries.col % (size + 1)
    kept = (row == column) | (row == size) | (column == size)
    guide = _in_order(sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept]))), order)
    if guide is None:
        return None

    def solve(side: Vector, transposed: bool = False) -> Vector:
        form, scale = matrix.T if transposed else matrix, float(np.abs(side).max()) or 1
        guided = LinearOperator(matrix.shape, lambda vector: form @ guide(vector, transposed), dtype=float)
        found, _ = gmres(guided, side / scale, rtol=tol.KRYLOV_STEP, restart=KRYLOV_RESTART, maxiter=KRYLOV_CYCLES)
        return scale * guide(found, transposed)

    return solve
