"""A service that runs for a mission time: what a model needs beyond the reliability, which the checker computes."""

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.reliability.chain import Chain
from relopt.verify.mission import Collocation, Mission

MAX_STEPS = 256


def steps_for(mission: Mission, hazard: Vector, least: int = 1) -> int:
    """Return a number of Radau steps, from `least` up, at which collocation agrees with the matrix exponential.

    It is the fewest of those tried, which grow by half each time until they reach MAX_STEPS.
    """
    failure, success = mission.outcome(hazard)
    steps, allowed = least, tol.DISCRETISATION * min(failure, max(success, 0.01))
    while steps < MAX_STEPS and abs(Collocation(mission, hazard, steps).unreliability - failure) > allowed:
        steps += (steps + 1) // 2
    return steps


def failure_gradient(mission: Mission, chain: Chain, hazard: Vector) -> Vector:
    """Return the gradient of the mission's unreliability in the hazards, by the adjoint method."""
    solved, size = Collocation(mission, hazard, steps_for(mission, hazard)), chain.size
    weight, total = np.append(np.zeros(size), 1), np.zeros(size)
    for stages in solved.stages[::-1]:
        adjoint = solved.solve(np.append(np.zeros(2 * size + 2), weight), True)
        onward = (chain.transfer @ stages[:, :size].T).T + stages[:, size:]
        total += (adjoint.reshape(3, -1)[:, :size] * (1 - onward)).sum(axis=0)
        weight = solved.carry.T @ adjoint
    return np.maximum(total, 0) * np.exp(-hazard)
