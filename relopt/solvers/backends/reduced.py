"""A program seen through its plan alone, for optimisers that cannot carry hundreds of equations."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.solvers.program import Program


class Reduced:
    """Where equations determine the variables after the plan, they are solved for at each point.

    `values` gives the objective and then the other limits, each of which must be 0 (`equal`) or else at least 0.
    """

    def __init__(self, program: Program, start: Vector, parameters: Vector) -> None:
        self.program, self.parameters, self.point = program, parameters, start.copy()
        lower, upper = (
            np.append(bound, side) for bound, side in zip((-np.inf, np.inf), program.scaled_limits(), strict=True)
        )
        pattern = program.graph.jacobian_at(start, parameters)
        pattern.data[:] = 1
        size = program.plan_size
        defining = (lower == upper) & (pattern[:, size:].sum(axis=1) > 0)
        if not size or defining.sum() != len(start) - size:
            size, defining = len(start), np.zeros(len(lower), dtype=bool)
        self.size, self._defining, self._target = size, np.flatnonzero(defining), lower[defining]

        # The bounds of the variables that are solved for become limits.
        lower = np.concatenate([np.where(defining, -np.inf, lower), (program.lower / program.scale)[size:]])
        upper = np.concatenate([np.where(defining, np.inf, upper), (program.upper / program.scale)[size:]])
        floors, ceilings = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower != upper))
        self._rows = np.concatenate([[0], floors, ceilings])
        self._signs = np.concatenate([np.ones(1 + len(floors)), -np.ones(len(ceilings))])
        self._limits = np.concatenate([[0], lower[floors], upper[ceilings]])
        self.equal = (lower == upper)[self._rows[1:]]
        self._solve: Any = None

    def values(self, plan: Vector) -> Vector:
        rows = self._solve_equations(plan)
        return self._signs * (np.concatenate([rows, self.point[self.size :]])[self._rows] - self._limits)

    def breach(self, plan: Vector) -> float:
        limits = self.values(plan)[1:]
        return float(np.where(self.equal, np.abs(limits), -limits).max(initial=0))

    def derivatives(self, plan: Vector) -> Vector:
        self._solve_equations(plan)
        jacobian = self._jacobian()
        own, following = jacobian[:, : self.size].toarray(), np.zeros((0, self.size))
        if len(self._defining):
            following = -splu(jacobian[self._defining][:, self.size :].tocsc()).solve(own[self._defining])
            own += jacobian[:, self.size :] @ following
        return self._signs[:, None] * np.vstack([own, following])[self._rows]

    def _jacobian(self) -> sparse.csr_array:
        return sparse.diags_array(1 / self.program.row_size) @ self.program.graph.jacobian_at(
            self.point, self.parameters
        )

    def _solve_equations(self, plan: Vector) -> Vector:
        """Solve for the variables after the plan, and return the scaled rows there.

        This is Newton's method, which keeps its factors for as long as they serve.
        """
        self.point[: self.size], previous = plan, np.inf
        for _ in range(30):
            rows = self.program.graph.values_at(self.point, self.parameters) / self.program.row_size
            error = rows[self._defining] - self._target
            size = float(np.abs(error).max(initial=0))
            if size <= tol.NEWTON:
                break
            if not np.isfinite(size):
                self.point[self.size :], self._solve = 0, None
                break
            if self._solve is None or size > 0.01 * previous:
                if size < tol.NEWTON_STALLED and self._solve is not None:
                    break
                self._solve = splu(self._jacobian()[self._defining][:, self.size :].tocsc()).solve
            self.point[self.size :] -= self._solve(error)
            previous = size
        return rows
