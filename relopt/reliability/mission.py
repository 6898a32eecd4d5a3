"""A service that runs for a mission time: what a model needs beyond the reliability, which the checker computes."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.reliability.chain import Chain
from relopt.verify.mission import Collocation, Mission

MAX_STEPS = 256


def steps_for(mission: Mission, hazard: Vector, least: int = 1) -> int:
    """The fewest Radau steps with which collocation agrees with the matrix exponential."""
    failure, success = mission.outcome(hazard)
    steps, allowed = least, tol.DISCRETISATION * min(failure, max(success, 0.01))
    while steps < MAX_STEPS and abs(Collocation(mission, hazard, steps).unreliability - failure) > allowed:
        steps += (steps + 1) // 2
    return steps


def failure_gradient(mission: Mission, chain: Chain, hazard: Vector) -> Vector:
    """Of the unreliability in the hazards, by the adjoint method."""
    solved, size = Collocation(mission, hazard, steps_for(mission, hazard)), chain.size
    weight, total = np.append(np.zeros(size), 1), np.zeros(size)
    for stages in solved.stages[::-1]:
        adjoint = solved.solve(np.append(np.zeros(2 * size + 2), weight), True)
        onward = (chain.transfer @ stages[:, :size].T).T + stages[:, size:]
        total += (adjoint.reshape(3, -1)[:, :size] * (1 - onward)).sum(axis=0)
        weight = solved.carry.T @ adjoint
    return np.maximum(total, 0) * np.exp(-hazard)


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
            between_returns = (
                _visits(steps[rest][:, rest], steps[closed[:1]][:, rest].toarray().ravel())
                if len(rest)
                else np.zeros(0)
            )
            time = np.append(1, between_returns) * mean_time[closed]
            shares[closed] = arriving[closed].sum() * time / time.sum()
    return shares


def _visits(steps: sparse.csr_array, start: Vector) -> Vector:
    return np.atleast_1d(spsolve(sparse.csc_array((sparse.eye_array(len(start)) - steps).T), start))
