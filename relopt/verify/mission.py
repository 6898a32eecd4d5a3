"""A service that runs for a mission time, in double precision. A visit takes an exponential time, and an exit restarts.

With P' = P + e s', the probability z_i(t) of a failure within time t, from module i, follows

    mean_time_i z_i' = f_i + (1 - f_i) sum_j P'_ij z_j - z_i.

A mission may hold 10^10 visits, so the equation is stiff and f may be too small to subtract from 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.verify.chain import Graph

MAX_DENSE_MODULES = 300
MAX_DOUBLINGS = 12

# Three-stage Radau IIA collocation, which is L-stable and of order 5. Over a step of length h from z_0,
# h z'(node a) = sum_b RADAU_SLOPES[a][b] (z(node b) - z_0). The last node is the end of the step.
_NODES, _POWERS = np.array([[(4 - math.sqrt(6)) / 10], [(4 + math.sqrt(6)) / 10], [1]]), np.arange(1, 4)
RADAU_SLOPES = (_POWERS * _NODES ** (_POWERS - 1)) @ np.linalg.inv(_NODES**_POWERS)


@dataclass(frozen=True)
class StepEquations:
    """Of one step: at each of its three nodes, an equation for each module and then one for the start."""

    matrix: sparse.csr_array
    start: Vector

    def hold(self, solution: Vector, side: Vector) -> bool:
        """Tell whether each equation holds to a tiny share of its own terms."""
        terms = (abs(self.matrix) @ abs(solution) + abs(side)).reshape(3, -1)
        # That of the start may have one term alone, so it takes its size from the starting modules.
        terms[:, -1] += terms[:, :-1] @ self.start
        return bool((abs(self.matrix @ solution - side) <= tol.MISSION_RESIDUAL * terms.ravel() + tol.TINY).all())


@dataclass(frozen=True)
class Mission:
    graph: Graph
    mean_time: Vector
    duration: float
    solver_for: Callable[[StepEquations], Callable[..., Vector]]  # not trusted: its residuals are checked

    def outcome(self, hazard: Vector) -> tuple[float, float]:
        """Return the probabilities of failure and of success, each to its own digits, or NaN if they are unknown."""
        if self.graph.size <= MAX_DENSE_MODULES:
            return self._by_squaring(hazard)
        failure = Collocation(self, hazard, 1).checked_unreliability
        for doublings in range(1, MAX_DOUBLINGS + 1):
            before, failure = failure, Collocation(self, hazard, 2**doublings).checked_unreliability
            if not abs(failure - before) > tol.MISSION_CONVERGED * failure:
                break
        return (failure, 1 - failure) if abs(failure - before) <= tol.EQUALITY * failure else (math.nan, math.nan)

    def _by_squaring(self, hazard: Vector) -> tuple[float, float]:
        """Take the matrix exponential of the chain with its failed state, with no subtraction to lose a small f."""
        size, rate, steps = self.graph.size, 1 / self.mean_time, self.graph.steps().toarray()
        start, rates = steps[size, :size], np.zeros((size + 1, size + 1))
        rates[:size, :size] = (rate * np.exp(-hazard))[:, None] * (steps[:size, :size] + steps[:size, [size]] * start)
        rates[:size, size] = -rate * np.expm1(-hazard)
        np.fill_diagonal(rates, 0)
        fastest = float(rates.sum(axis=1).max())
        if not 0 < fastest < math.inf:
            return (math.nan, math.nan) if fastest else (0.0, 1.0)
        squarings, jumps = max(0, math.ceil(math.log2(4 * fastest * self.duration))), rates / fastest
        jumps[np.diag_indices(size + 1)] = np.maximum(1 - jumps.sum(axis=1), 0)
        mean_jumps, moved = math.ldexp(fastest * self.duration, -squarings), np.eye(size + 1)
        for order in range(16, 0, -1):
            moved = np.eye(size + 1) + mean_jumps / order * (jumps @ moved)
        for _ in range(squarings):
            # Rows that drifted from 1 by rounding would double that drift at every squaring.
            moved /= moved.sum(axis=1, keepdims=True)
            moved[moved < tol.SQUARES_TO_ZERO] = 0
            moved = moved @ moved
        ending = start @ (moved / moved.sum(axis=1, keepdims=True))[:size]
        return float(ending[size]), float(ending[:size].sum())


class Collocation:
    """The mission in equal Radau steps, on sparse matrices. Each z_i is written as a common level plus an offset.

    The offsets are of the size of f, however long the mission, so they keep their digits.
    """

    def __init__(self, mission: Mission, hazard: Vector, steps: int) -> None:
        size, fails, works = mission.graph.size, -np.expm1(-hazard), np.exp(-hazard)
        shares = mission.graph.steps()
        moves = sparse.diags_array(works) @ (shares - sparse.diags_array(shares.diagonal()))[:size]
        drift = sparse.diags_array(fails + moves.sum(axis=1)) - moves[:, :size]
        stiffness = sparse.block_array([[drift, sparse.coo_array(fails[:, None])], [shares[[size]][:, :size], None]])
        pace = mission.mean_time * steps / mission.duration
        mass = sparse.block_array(
            [[sparse.diags_array(pace), sparse.coo_array(pace[:, None])], [sparse.coo_array((1, size)), None]]
        )
        matrix = sparse.csr_array(sparse.kron(RADAU_SLOPES, mass) + sparse.kron(np.eye(3), stiffness))
        equations = StepEquations(matrix, shares[[size]].toarray()[0, :size])
        self.carry = sparse.csr_array(sparse.kron(RADAU_SLOPES.sum(axis=1)[:, None], mass))
        self.solve, self.stages = mission.solver_for(equations), np.empty((steps, 3, size + 1))
        state, solved = np.zeros(size + 1), True
        for step in range(steps):
            side = np.tile(np.append(fails, 0), 3) + self.carry @ state
            self.stages[step] = self.solve(side).reshape(3, -1)
            state, solved = self.stages[step, 2], solved and equations.hold(self.stages[step].ravel(), side)
        self.unreliability = float(np.clip(state[size], 0, 1))
        self.checked_unreliability = self.unreliability if solved else math.nan
