"""Linear programs for relopt's own proofs. A solver proposes multipliers; the bounds are computed here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relopt.reliability import Vector

# A sum this small beside its terms is rounding error.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class Rows:
    """matrix @ plan >= floor, with a key for each row."""

    keys: tuple[str, ...]
    matrix: sparse.csr_array
    floor: Vector

    @classmethod
    def none(cls, size: int) -> "Rows":
        return cls((), sparse.csr_array((0, size)), np.zeros(0))

    @classmethod
    def stacked(cls, parts: Sequence["Rows"]) -> "Rows":
        keys = tuple(key for part in parts for key in part.keys)
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(keys, matrix, np.concatenate([part.floor for part in parts]))

    def __len__(self) -> int:
        return len(self.keys)

    def shortfall(self, plan: Vector) -> Vector:
        """How far each row is from holding, relative to the size of its terms."""
        return (self.floor - self.matrix @ plan) / np.maximum(self.magnitude(plan), 1e-300)

    def magnitude(self, plan: Vector) -> Vector:
        return np.maximum(abs(self.matrix) @ np.abs(plan), np.abs(self.floor))

    def moved(self, change: Vector) -> "Rows":
        return Rows(self.keys, self.matrix, self.floor + change)

    def only(self, kept: Sequence[int]) -> "Rows":
        return Rows(tuple(self.keys[row] for row in kept), self.matrix[list(kept)], self.floor[list(kept)])


@dataclass(frozen=True)
class LinearSolution:
    point: Vector | None
    multipliers: Vector
    infeasible: bool = False


def minimise(
    cost: Vector, rows: Rows, lower: Vector, upper: Vector, scale: Vector, *, whole: bool = False, seconds: float = 60
) -> LinearSolution:
    """`scale` is the rough size of each variable: HiGHS drops small coefficients, so all are brought near 1."""
    from scipy.optimize import linprog

    scale = np.ones(len(cost)) if whole else scale
    matrix = rows.matrix @ sparse.diags_array(scale)
    largest = abs(matrix).max(axis=1).toarray().ravel() if len(rows) else np.zeros(0)
    # A row with one huge coefficient keeps its others, and one with a huge floor stays finite.
    row_size = np.where(rows.floor != 0, np.clip(np.abs(rows.floor), 1e-4 * largest, largest), largest)
    row_size = np.maximum(largest if whole else row_size, 1e-9 * np.abs(rows.floor))
    row_size[row_size == 0] = 1
    cost_size = float(np.abs(cost * scale).max()) or 1.0
    tolerances = {} if whole else {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(
        cost * scale / cost_size,
        A_ub=-(sparse.diags_array(1 / row_size) @ matrix),
        b_ub=-rows.floor / row_size,
        bounds=np.column_stack([lower / scale, upper / scale]),
        integrality=int(whole),
        options={"time_limit": seconds, **tolerances},
    )
    if found.x is None or found.status not in (0, 1):
        return LinearSolution(None, np.zeros(len(rows)), infeasible=found.status == 2)
    if whole or found.status:
        return LinearSolution(np.round(found.x) if whole else None, np.zeros(len(rows)))
    return LinearSolution(found.x * scale, np.maximum(-found.ineqlin.marginals, 0) * cost_size / row_size)


def reduced_costs(cost: Vector, rows: Rows, multipliers: Vector) -> Vector:
    reduced = cost - rows.matrix.T @ multipliers
    return np.where(np.abs(reduced) <= _CANCELLED * (np.abs(cost) + abs(rows.matrix.T) @ multipliers), 0, reduced)


def dual_bound(cost: Vector, rows: Rows, lower: Vector, upper: Vector, multipliers: Vector) -> float:
    """By weak duality, no point within the rows and bounds costs less, whatever the multipliers (>= 0) are."""
    reduced = reduced_costs(cost, rows, multipliers)
    corner = np.where(reduced > 0, lower, np.where(reduced < 0, upper, 0))
    return math.fsum(multipliers * rows.floor) + float(reduced @ corner)
