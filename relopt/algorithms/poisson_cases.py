"""The worst cases of a plan under Poisson acceptance, from many starts at once.

That search is nonconvex, and on a large system it has a local optimum for nearly every module. Here the searches are
the rows of one matrix, so a hundred cost little more than one. Their results are only guesses, and prove nothing.
"""

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.reliability.chain import Chain

STEPS = 60
STEPS_TO_BOUNDARY = 6


class PoissonCases:
    def __init__(self, chain: Chain, unreliability: float) -> None:
        self._visits, self._unreliability = chain.visits, unreliability
        self._later = chain.transfer @ chain.perfect.solve(np.eye(chain.size))  # [i, j]: visits to j after one to i
        pairs = chain.visits[:, None] * self._later
        self._curvature = pairs + pairs.T  # minus the Hessian of 1 - R in the failure probabilities, where they are 0

    def worst(self, tests: Vector, starts: Indices) -> Vector:
        """Rows of failure probabilities f with 1 - R at the target, and tests.f locally least.

        Each search starts with one module to blame, and gives no row if its sweeps do not converge.
        `tests` is in units of the exposure that is needed, so a safe plan has tests.f >= 1 in every row.
        """
        with np.errstate(all="ignore"):
            failures = self._least_reliable(np.maximum(tests, tol.CANCELLED), starts)
            state = np.zeros_like(failures), self._visits + 0 * failures
            for _ in range(STEPS_TO_BOUNDARY):
                onward, arrivals = state = self._swept(failures, state, 3)
                shortfall = self._unreliability - (failures * (1 - onward)) @ self._visits
                slope = (arrivals * (1 - onward) * failures).sum(axis=1)
                failures = np.clip(failures * (1 + shortfall / slope)[:, None], 0, 1)
        return failures[np.abs(shortfall) <= tol.SOLVER_SLACK * self._unreliability]

    def _least_reliable(self, tests: Vector, starts: Indices) -> Vector:
        """Pairwise Frank-Wolfe on tests.f = 1.

        Each step moves a share of tests.f from the module where it harms reliability least to where it does most.
        """
        shares, searches = np.eye(len(tests))[starts], np.arange(len(starts))
        curvature = self._curvature / np.outer(tests, tests)
        state = self._swept(np.minimum(shares / tests, 1), (0 * shares, self._visits + 0 * shares), 4)
        for _ in range(STEPS):
            onward, arrivals = state
            harm = arrivals * (1 - onward) / tests
            to, away = np.where(shares < tests, harm, -np.inf).argmax(1), np.where(shares > 0, harm, np.inf).argmin(1)
            bend = curvature[to, to] + curvature[away, away] - 2 * curvature[to, away]
            step = np.where(bend > 0, (harm[searches, to] - harm[searches, away]) / bend, np.inf)
            # No module fails more than always, so one with few tests passes on the rest of its share.
            step = np.maximum(step, shares[searches, away] - tests[away])
            step = np.minimum(step, np.minimum(shares[searches, away], tests[to] - shares[searches, to])).clip(0)
            shares[searches, to] += step
            shares[searches, away] -= step
            state = self._swept(np.minimum(shares / tests, 1), state)
        return np.minimum(shares / tests, 1)

    def _swept(self, failures: Vector, state: tuple[Vector, Vector], sweeps: int = 1) -> tuple[Vector, Vector]:
        """The probability of a failure after each module, and the arrivals at it, by fixed-point sweeps.

        A reliable system differs little from the perfect one, whose inverse is known, so each sweep gains digits.
        """
        onward, arrivals = state
        for _ in range(sweeps):
            onward = (failures * (1 - onward)) @ self._later.T
            arrivals = self._visits - (failures * arrivals) @ self._later
        return onward, arrivals
