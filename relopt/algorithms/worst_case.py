"""The unreliable system that a set of tests is most likely to accept, by a barrier method.

With k_i tests on module i and none allowed to fail, a system is accepted with probability exp(-k.x). Since
-ln R is concave in x, its tangent at any point bounds k.x over all unreliable systems. The search below only
looks for a good point. The checker works out what the tangent there proves, wherever the search ends.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.reliability.chain import Chain, ChainSystem
from relopt.verify.untrusted.equations import DENSE_UP_TO

MAX_STEPS = 120


@dataclass(frozen=True)
class HazardLine:
    """For every system, -ln R <= intercept + slope * k.x."""

    intercept: float
    slope: float

    @classmethod
    def at(cls, system: ChainSystem, tests: Vector) -> "HazardLine":
        used = system.gradient > 0
        if system.reliability < tol.HOPELESS or (tests[used] <= 0).any():
            return cls(math.inf, math.inf)
        gradient = system.gradient[used]
        intercept = system.total_hazard - float(gradient @ system.hazard[used])
        return cls(intercept, float((gradient / tests[used]).max(initial=0)))

    def least_exposure(self, total_hazard: float) -> float:
        """Return a lower bound on k.x over the systems with -ln R >= total_hazard."""
        return (total_hazard - self.intercept) / self.slope if total_hazard > self.intercept else 0.0

    def most_hazard(self, exposure: float) -> float:
        """Return an upper bound on -ln R over the systems with k.x <= exposure."""
        return self.intercept + self.slope * exposure


@dataclass(frozen=True)
class WorstCase:
    bound: float  # no unreliable system has a smaller k.x
    certificate: ChainSystem  # whose tangent proves it
    tests: Vector
    total_hazard: float
    nearest: Vector  # hazards close to the worst

    @cached_property
    def system(self) -> ChainSystem:
        """Return an unreliable system that is close to the worst."""
        chain, tested = self.certificate.chain, self.tests > 0
        if (
            self.nearest is self.certificate.hazard
            and 0 <= self.certificate.total_hazard / self.total_hazard - 1 < tol.CANCELLED
        ):
            return self.certificate
        # The barrier leaves a trace of hazard in modules that have none.
        spent = self.tests * np.where(tested, self.nearest, 0)
        hazard = np.where(tested & (spent < tol.BARRIER_TRACE * spent.sum() / chain.size), 0, self.nearest)
        return chain.on_boundary(hazard, self.total_hazard) or chain.at(np.full(chain.size, np.inf))


def exposure_of(system: ChainSystem, tests: Vector) -> float:
    return float(tests[tests > 0] @ system.hazard[tests > 0])


def worst_case(
    chain: Chain,
    tests: Vector,
    total_hazard: float,
    *,
    hints: Iterable[ChainSystem] = (),
    tolerance: float = tol.TIGHT_WORST_CASE,
    enough: float = math.inf,
) -> WorstCase:
    """Bracket the least k.x over systems with -ln R >= total_hazard, stopping early once `enough` is proved."""
    untested = np.where(tests > 0, 0.0, np.inf)
    certificate = chain.perfect if (tests > 0).all() else chain.at(untested)
    if certificate.total_hazard >= total_hazard:
        return WorstCase(0.0, certificate, tests, total_hazard, untested)

    def candidates() -> Iterator[ChainSystem]:
        for hint in hints:
            yield hint if np.isinf(hint.hazard[tests <= 0]).all() else chain.at(hint.hazard + untested)
        yield from _ascend(chain, tests, total_hazard=total_hazard)

    bound, nearest, least = 0.0, untested, math.inf
    for system in candidates():
        tangent, shortfall = HazardLine.at(system, tests), max(0.0, total_hazard - system.total_hazard)
        if (found := tangent.least_exposure(total_hazard)) > bound:
            bound, certificate = found, system
        # A system all but on the boundary stands for the one that `on_boundary` will make of it.
        close = shortfall <= tol.RISK_MARGIN * total_hazard
        estimate = exposure_of(system, tests) * (1 + shortfall / total_hazard) if close else math.inf
        if estimate <= least:
            nearest, least = system.hazard, estimate
        # Once `enough` is plainly out of reach, a rough bracket will do.
        rough = 0.1 * (1 - least / enough) if least < enough < math.inf else 0
        if bound >= min(enough, least * (1 - max(tolerance, min(rough, tol.FAR_OFF)))):
            break
    return WorstCase(bound, certificate, tests, total_hazard, nearest)


def demonstrating_system(chain: Chain, tests: Vector, exposure: float, hint: ChainSystem) -> ChainSystem:
    """Return the system whose tangent gives the least bound on -ln R, over the systems with k.x up to `exposure`."""
    best, bound = hint, HazardLine.at(hint, tests).most_hazard(exposure)
    if bound <= hint.total_hazard * (1 + tol.RISK_MARGIN):
        return hint
    for system in _ascend(chain, tests, exposure=exposure):
        if (found := HazardLine.at(system, tests).most_hazard(exposure)) < bound:
            best, bound = system, found
        if bound <= system.total_hazard * (1 + tol.RISK_MARGIN):
            break
    return best


def _ascend(chain: Chain, tests: Vector, *, exposure: float = 0, total_hazard: float = 0) -> Iterator[ChainSystem]:
    """Yield the steps of a primal-dual barrier method for the greatest -ln R at a given k.x.

    Given `total_hazard` instead, k.x is adjusted between steps so that -ln R approaches it.
    """
    free = np.flatnonzero(tests > 0)
    if not len(free):
        return
    price = tests[free]

    def system_at(hazard: Vector) -> ChainSystem:
        everywhere = np.full(chain.size, np.inf)
        everywhere[free] = hazard
        return chain.at(everywhere)

    # Where tests are far scarcer than visits, an even share of the exposure would make the system hopeless.
    share = price / np.maximum(chain.visits[free], tol.TINY)
    hazard = (exposure or total_hazard * share.min()) / len(free) / price
    system, slack, barrier, stride = system_at(hazard), None, math.inf, 0.0
    for _ in range(MAX_STEPS):
        if system.reliability < tol.HOPELESS:
            return
        if total_hazard:
            growth = (total_hazard - system.total_hazard) / max(float(system.gradient[free] @ hazard), tol.TINY)
            hazard = hazard * (1 + min(max(growth, -0.9), 100))
            system = system_at(hazard)
        yield system
        gradient = system.gradient[free]
        scale = max(float(gradient @ hazard), tol.ROUGH_WORST_CASE * system.total_hazard)
        if slack is None:
            slack = scale / len(free) / hazard
        barrier = float(hazard @ slack) / len(free) * (0.02 if stride > 0.9 else 0.2 if stride > 0.3 else 0.8)
        barrier = max(barrier, tol.BRACKET * scale / len(free))
        pull = gradient + barrier / hazard
        pull -= price * float(pull @ hazard) / float(price @ hazard)
        try:
            toward, along = _newton(system, free, slack / hazard, np.column_stack([pull, price])).T
        except (np.linalg.LinAlgError, RuntimeError):
            return
        step = toward - along * float(price @ toward) / float(price @ along)
        slack_step = barrier / hazard - slack - slack / hazard * step

        stride, rise = _stride(hazard, step), float(pull @ step)
        for _ in range(40):
            trial = system_at(hazard + stride * step)
            gain = trial.total_hazard - system.total_hazard + barrier * np.log1p(stride * step / hazard).sum()
            if (
                trial.reliability > 0
                and gain >= tol.SUFFICIENT_RISE * stride * rise - tol.CLOSE_CALL * system.total_hazard
            ):
                break
            stride /= 2
        else:
            return
        hazard, system = hazard + stride * step, trial
        slack = slack + _stride(slack, slack_step) * slack_step


def _stride(positive: Vector, step: Vector) -> float:
    return 1 / max(1.0, float((-step / positive).max()) / 0.995)


def _newton(system: ChainSystem, free: Indices, damping: Vector, sides: Vector) -> Vector:
    """Solve (E[N N'] + diag(damping)) d = sides, where N counts the visits of a successful run.

    The Hessian of ln R is the covariance of N. The second moment differs from it only along the gradient, in
    which the steps do not move at the optimum.
    """
    size, gradient = system.chain.size, system.gradient[free]
    before, after = system.arrivals[free] / system.reliability, system.success_from[free]
    scale = 1 / np.sqrt(damping + gradient * (1 + gradient))
    scaled_sides, diagonal = sides * scale[:, None], (damping - gradient) * scale**2
    if size <= DENSE_UP_TO:
        ordered = (before * scale)[:, None] * system.solve(np.eye(size))[np.ix_(free, free)] * (after * scale)
        return np.linalg.solve(ordered + ordered.T + np.diag(diagonal), scaled_sides) * scale[:, None]

    if system.chain.fills_in:

        def product(scaled: Vector) -> Vector:
            step = np.zeros(size)
            step[free] = scaled * scale
            onward, back = system.solve(system.success_from * step), system.solve(system.arrivals * step, True)
            return diagonal * scaled + scale * (before * onward[free] + after * back[free] / system.reliability)

        operator = LinearOperator((len(free),) * 2, product, dtype=float)
        return np.column_stack(
            [cg(operator, side, rtol=tol.KRYLOV_DIRECTION, maxiter=100)[0] * scale for side in scaled_sides.T]
        )

    # The inverse of A is dense, so its two products with d are unknowns of a larger sparse system.
    def spread(values: Vector) -> sparse.csc_array:
        return sparse.csc_array((values * scale, (free, np.arange(len(free)))), shape=(size, len(free)))

    matrix, up, down = system.matrix(), spread(before), spread(after)
    blocks = [[sparse.diags_array(diagonal), up.T, down.T], [down, -matrix, None], [up, None, -matrix.T]]
    factors = splu(sparse.block_array(blocks, format="csc"), diag_pivot_thresh=0.1)
    return factors.solve(np.vstack([scaled_sides, np.zeros((2 * size, 2))]))[: len(free)] * scale[:, None]
