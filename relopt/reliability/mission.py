"""A service that runs for a mission time: each visit takes an exponential time, and an exit starts the next run.

With P' = P + e s', the probability z_i(t) of a failure within time t, from module i, follows

    mean_time_i z_i' = f_i + (1 - f_i) sum_j P'_ij z_j - z_i.

A mission may hold 10^10 visits, so the equation is stiff and f may be too small to subtract from 1.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu, spsolve

from relopt.reliability import Vector
from relopt.reliability.chain import Chain

# Past this many modules the exponential's action comes from its Pade approximants, on sparse matrices.
DENSE_EXPONENTIAL_UP_TO = 300
MOST_STEPS = 256
# Between a model's unreliability and the exponential's, relatively. Repair makes up the rest.
AGREEMENT = 2e-6

# Three-stage Radau IIA collocation, which is L-stable and of order 5. Over a step of length h from z_0,
# h z'(node a) = sum_b RADAU_SLOPES[a][b] (z(node b) - z_0). The last node is the end of the step.
RADAU_NODES = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1])
_POWERS = np.arange(1, 4)
RADAU_SLOPES = (_POWERS * RADAU_NODES[:, None] ** (_POWERS - 1)) @ np.linalg.inv(RADAU_NODES[:, None] ** _POWERS)


class Mission:
    def __init__(self, chain: Chain, mean_time: Vector, duration: float) -> None:
        self.chain, self.mean_time, self.duration = chain, mean_time, duration

    def outcome(self, hazard: Vector) -> tuple[float, float]:
        """The probabilities of failure and of success, each to its own digits, from the matrix exponential."""
        if self.chain.size <= DENSE_EXPONENTIAL_UP_TO:
            return self._by_squaring(hazard)
        steps, failure = 2, Collocation(self, hazard, 1).unreliability
        while steps <= 16 * MOST_STEPS:
            before, failure, steps = failure, Collocation(self, hazard, steps).unreliability, 2 * steps
            if abs(failure - before) <= 1e-11 * failure:
                break
        return failure, 1 - failure

    def steps_for(self, hazard: Vector, least: int = 1) -> int:
        """The fewest steps with which collocation agrees with the matrix exponential."""
        failure, success = self.outcome(hazard)
        steps = least
        while steps < MOST_STEPS and abs(Collocation(self, hazard, steps).unreliability - failure) > AGREEMENT * min(
            failure, max(success, 1e-2)
        ):
            steps += (steps + 1) // 2
        return steps

    def _by_squaring(self, hazard: Vector) -> tuple[float, float]:
        """Scaling and squaring on the chain with its failed state, with no subtraction that could lose a small f."""
        size, rate = self.chain.size, 1 / self.mean_time
        rates = np.zeros((size + 1, size + 1))
        rates[:size, :size] = (rate * np.exp(-hazard))[:, None] * restarting(self.chain).toarray()
        rates[:size, size] = -rate * np.expm1(-hazard)
        np.fill_diagonal(rates, 0)
        fastest = float(rates.sum(axis=1).max())
        if not fastest:
            return 0.0, 1.0
        squarings = max(0, math.ceil(math.log2(4 * fastest * self.duration)))
        jumps = rates / fastest
        jumps[np.diag_indices(size + 1)] = np.maximum(1 - jumps.sum(axis=1), 0)
        mean_jumps, moved = math.ldexp(fastest * self.duration, -squarings), np.eye(size + 1)
        for order in range(16, 0, -1):
            moved = np.eye(size + 1) + mean_jumps / order * (jumps @ moved)
        for _ in range(squarings):
            # Rows that drifted from 1 by rounding would double that drift at every squaring.
            moved /= moved.sum(axis=1, keepdims=True)
            moved[moved < 1e-150] = 0
            moved = moved @ moved
        ending = self.chain.start @ (moved / moved.sum(axis=1, keepdims=True))[:size]
        return float(ending[size]), float(ending[:size].sum())


class Collocation:
    """The mission in equal Radau steps, with z_i written as the level at the start plus an offset.

    The offsets are of the size of f, however long the mission, so they keep their digits.
    """

    def __init__(self, mission: Mission, hazard: Vector, steps: int) -> None:
        chain = self.chain = mission.chain
        self.hazard = hazard
        fails, size = -np.expm1(-hazard), mission.chain.size
        each, works = np.arange(size), np.exp(-hazard)
        places = np.concatenate([each, chain.source]), np.concatenate([each, chain.target])
        spread = sparse.coo_array(
            (np.concatenate([fails + works * chain.leave, -works[chain.source] * chain.move]), places),
            shape=(size, size),
        )
        pace = mission.mean_time * steps / mission.duration
        stiffness = sparse.block_array(
            [[spread, sparse.coo_array(fails[:, None])], [sparse.coo_array(chain.start[None, :]), None]]
        )
        mass = sparse.vstack(
            [
                sparse.hstack([sparse.diags_array(pace), sparse.coo_array(pace[:, None])]),
                sparse.coo_array((1, size + 1)),
            ]
        )
        self._factors = splu(
            sparse.csc_array(sparse.kron(RADAU_SLOPES, mass) + sparse.kron(np.eye(3), stiffness)),
            diag_pivot_thresh=1e-3,
        )
        self._carry = sparse.csr_array(sparse.kron(RADAU_SLOPES.sum(axis=1)[:, None], mass))
        self.stages, state = np.empty((steps, 3, size + 1)), np.zeros(size + 1)
        for step in range(steps):
            self.stages[step] = self._factors.solve(np.tile(np.append(fails, 0), 3) + self._carry @ state).reshape(
                3, -1
            )
            state = self.stages[step, 2]
        self.unreliability = min(max(float(state[size]), 0.0), 1.0)

    @cached_property
    def gradient(self) -> Vector:
        """Of the unreliability in the hazards, by the adjoint method."""
        size = self.chain.size
        weight, total = np.append(np.zeros(size), 1), np.zeros(size)
        for stages in self.stages[::-1]:
            adjoint = self._factors.solve(np.append(np.zeros(2 * size + 2), weight), "T")
            onward = (self.chain.transfer @ stages[:, :size].T).T + stages[:, size:]
            total += (adjoint.reshape(3, -1)[:, :size] * (1 - onward)).sum(axis=0)
            weight = self._carry.T @ adjoint
        return np.maximum(total, 0) * np.exp(-self.hazard)


def restarting(chain: Chain) -> sparse.csr_array:
    return chain.transfer + sparse.csr_array(chain.exit[:, None]) @ sparse.csr_array(chain.start[None, :])


def time_fractions(chain: Chain, mean_time: Vector) -> Vector:
    """The long-run share of time in each module. A service may settle in any of several closed sets of modules."""
    if chain.ends:
        return chain.visits * mean_time / (chain.visits @ mean_time)
    steps = restarting(chain)
    count, label = connected_components(steps, connection="strong")
    edges = steps.tocoo()
    passing = np.isin(label, label[edges.row[label[edges.row] != label[edges.col]]])
    arriving, shares = chain.start.copy(), np.zeros(chain.size)
    if passing.any():
        transient = np.flatnonzero(passing)
        arriving += _visits(steps[transient][:, transient], chain.start[transient]) @ steps[transient]
    for closed in (np.flatnonzero((label == group) & ~passing) for group in range(count)):
        if len(closed):
            rest = closed[1:]
            between_returns: Any = (
                _visits(steps[rest][:, rest], steps[closed[:1]][:, rest].toarray().ravel()) if len(rest) else []
            )
            time = np.append(1, between_returns) * mean_time[closed]
            shares[closed] = arriving[closed].sum() * time / time.sum()
    return shares


def _visits(steps: sparse.csr_array, start: Vector) -> Vector:
    return np.atleast_1d(spsolve(sparse.csc_array((sparse.eye_array(len(start)) - steps).T), start))
