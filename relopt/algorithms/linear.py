"""Linear programs, which propose the moves of a repair and the multipliers of a proof."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector


@dataclass(frozen=True)
class Rows:
    """matrix @ plan >= rhs, with a key for each row. A row may miss by its `tolerance`, relatively."""

    keys: tuple[str, ...]
    matrix: sparse.csr_array
    rhs: Vector
    tolerance: Vector | float = 0.0

    @property
    def tolerances(self) -> Vector:
        return np.broadcast_to(self.tolerance, len(self.keys))

    @classmethod
    def none(cls, size: int) -> "Rows":
        return cls((), sparse.csr_array((0, size)), np.zeros(0))

    @classmethod
    def stacked(cls, parts: Sequence["Rows"]) -> "Rows":
        keys = tuple(key for part in parts for key in part.keys)
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        rhs, tolerance = (
            np.concatenate([part.rhs for part in parts]),
            np.concatenate([part.tolerances for part in parts]),
        )
        return cls(keys, matrix, rhs, tolerance)

    def __len__(self) -> int:
        return len(self.keys)

    def shortfall(self, plan: Vector) -> Vector:
        """Return how far each row is from holding, relative to the size of its terms."""
        return (self.rhs - self.matrix @ plan) / np.maximum(self.magnitude(plan), tol.TINY)

    def magnitude(self, plan: Vector) -> Vector:
        return np.maximum(abs(self.matrix) @ np.abs(plan), np.abs(self.rhs))

    def moved(self, change: Vector) -> "Rows":
        return Rows(self.keys, self.matrix, self.rhs + change, self.tolerance)

    def only(self, kept: Sequence[int]) -> "Rows":
        kept = list(kept)
        return Rows(tuple(self.keys[row] for row in kept), self.matrix[kept], self.rhs[kept], self.tolerances[kept])


@dataclass(frozen=True)
class LinearSolution:
    point: Vector | None
    multipliers: Vector


def minimise(
    cost: Vector,
    rows: Rows,
    lower: Vector,
    upper: Vector,
    scale: Vector,
    *,
    whole: Mask | bool = False,
    seconds: float = 60,
) -> LinearSolution:
    """Solve a linear program, in units of each variable's rough `scale`, since HiGHS drops small coefficients."""
    if len(rows) == 1 and not np.any(whole) and (plain := _one_row(cost, rows, lower, upper)):
        return plain
    from scipy.optimize import linprog

    integer, whole = np.broadcast_to(whole, len(cost)), bool(np.any(whole))
    scale = np.ones(len(cost)) if whole else scale
    matrix = rows.matrix @ sparse.diags_array(scale)
    largest = abs(matrix).max(axis=1).toarray().ravel() if len(rows) else np.zeros(0)
    # A row with one huge coefficient keeps its others, and one with a huge right-hand side stays finite.
    row_size = np.where(rows.rhs != 0, np.clip(np.abs(rows.rhs), tol.LP_ROW_SPREAD * largest, largest), largest)
    row_size = np.maximum(largest if whole else row_size, tol.LP_SMALLEST_COEFFICIENT * np.abs(rows.rhs))
    row_size[row_size == 0] = 1
    cost_size = float(np.abs(cost * scale).max()) or 1.0
    tolerances = {} if whole else {f"{side}_feasibility_tolerance": tol.LP_FEASIBILITY for side in ("primal", "dual")}
    found = linprog(
        cost * scale / cost_size,
        A_ub=-(sparse.diags_array(1 / row_size) @ matrix),
        b_ub=-rows.rhs / row_size,
        bounds=np.column_stack([lower / scale, upper / scale]),
        integrality=integer.astype(int),
        options={"time_limit": seconds, **tolerances},
    )
    if found.x is None or found.status not in (0, 1):
        return LinearSolution(None, np.zeros(len(rows)))
    if whole or found.status:
        return LinearSolution(np.where(integer, np.round(found.x), found.x) if whole else None, np.zeros(len(rows)))
    return LinearSolution(found.x * scale, np.maximum(-found.ineqlin.marginals, 0) * cost_size / row_size)


def _one_row(cost: Vector, rows: Rows, lower: Vector, upper: Vector) -> LinearSolution | None:
    """Solve for a single floor by raising the amount that meets it most cheaply, if its bound allows."""
    weights = rows.matrix.toarray().ravel()
    if not ((cost > 0).all() and (weights >= 0).all() and weights.any() and np.isfinite(lower + weights).all()):
        return None
    best, point = int(np.argmax(weights / cost)), lower.astype(float)
    lacking = max(rows.rhs.item() - float(weights @ lower), 0.0)
    point[best] += lacking / weights[best]
    price = np.array([cost[best] / weights[best] * (lacking > 0)])
    return LinearSolution(point, price) if (point <= upper).all() else None


def closest_point(
    anchor: Vector,
    cost: Vector,
    rows: Rows,
    lower: Vector,
    upper: Vector,
    step: Vector | None,
    whole: Mask | bool,
    seconds: float,
) -> Vector | None:
    """Return the point that meets the rows by the cheapest moves. `step` is their rough size, if they are not whole."""
    moves = Rows(rows.keys, sparse.hstack([rows.matrix, -rows.matrix], format="csr"), rows.rhs - rows.matrix @ anchor)
    room, both = np.concatenate([upper - anchor, anchor - lower]), np.tile(cost, 2)
    scale, integer = (
        np.tile(np.ones(len(anchor)) if step is None else step, 2),
        np.tile(np.broadcast_to(whole, len(cost)), 2),
    )
    found = minimise(both, moves, 0 * both, room, scale, whole=integer, seconds=seconds).point
    return None if found is None else np.clip(anchor + found[: len(anchor)] - found[len(anchor) :], lower, upper)


def reduced_costs(cost: Vector, rows: Rows, multipliers: Vector) -> Vector:
    reduced = cost - rows.matrix.T @ multipliers
    return np.where(np.abs(reduced) <= tol.CANCELLED * (np.abs(cost) + abs(rows.matrix.T) @ multipliers), 0, reduced)


def dual_bound(cost: Vector, rows: Rows, lower: Vector, upper: Vector, multipliers: Vector) -> float:
    """Estimate the bound that the checker will find from these multipliers, by weak duality."""
    reduced = reduced_costs(cost, rows, multipliers)
    corner = np.where(reduced > 0, lower, np.where(reduced < 0, upper, 0))
    return math.fsum(multipliers * rows.rhs) + float(reduced @ corner)
