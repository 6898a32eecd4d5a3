"""The producer's side of a test plan: how often a good system is rejected.

The good systems lie within the simplex on the single-module points, because the bad ones form a convex set. A module
too rare to have such a point may fail on every test, or as often as its prior bound allows.
"""

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.proofs.requirement import ChainRequirement
from relopt.reliability.experiment import poisson_acceptance

# Past this many modules, only those with a large point get a tangent of their own, which keeps the rows sparse.
DENSE_UP_TO, LARGE_POINT = 100, 0.01


def worst_hazards(tests: Vector, points: Vector) -> tuple[Vector, float]:
    """Return where sum k_i (1 - exp(-x_i)) is largest on the simplex, and the multiplier that proves it."""
    hazards, used = np.zeros(len(tests)), np.flatnonzero(np.isfinite(points) & (tests > 0))
    if not len(used):
        return hazards, 0.0
    # Each module's slope, k_i p_i exp(-x_i), is brought down to one level, as water fills a basin.
    slopes = tests[used] * points[used]
    order = np.argsort(-slopes)
    logs, widths = np.log(slopes[order] / slopes.max()), 1 / points[used][order]
    level = float(((np.cumsum(logs * widths) - 1) / np.cumsum(widths)).max())
    hazards[used[order]] = np.maximum(logs - level, 0)
    return hazards, float(slopes.max() * np.exp(level))


def touching(app: ChainRequirement, tests: Vector, hazard: float) -> Vector:
    """Return the hazards at which to take the tangents of `good_rows`, so that those are exact for these tests."""
    points = app.structure.sole_hazards(hazard)
    return np.where((points > LARGE_POINT) | (len(points) <= DENSE_UP_TO), worst_hazards(tests, points)[0], 0)


def most_expected(app: ChainRequirement, tests: Vector, hazard: float, touch: Vector | None = None) -> float:
    """Bound the expected failures of the systems with -ln R <= hazard. Without `touch` the bound is on k.x."""
    always, alone = _coefficients(app, hazard, touch)
    return float(tests[tests > 0] @ always[tests > 0] + (tests * alone).max())


def accepted_at_least(app: ChainRequirement, tests: Vector, hazard: float) -> float:
    """Bound from below how often the systems with -ln R <= hazard pass these tests."""
    least = poisson_acceptance(most_expected(app, tests, hazard), app.allowed_failures)
    if not app.allowed_failures:
        return least
    mean = most_expected(app, tests, hazard, worst_hazards(tests, app.structure.sole_hazards(hazard))[0])
    return max(least, 1 - app.experiment.rejected(mean, app.allowed_failures, tests))


def good_rows(app: ChainRequirement, hazard: float, touch: Vector | None = None) -> sparse.csr_array:
    """Return the same bound as rows on the plan, for the modules that can be tested."""
    always, alone = _coefficients(app, hazard, touch)
    common = np.flatnonzero(alone)
    shape = max(len(common), 1), len(app.cost)
    rows = sparse.csr_array((alone[common], (np.arange(len(common)), app.index[common])), shape=shape)
    background = sparse.csr_array(app.spread(np.where(np.isfinite(always), always, 0))[None, :])
    return sparse.csr_array(rows + sparse.csr_array(np.ones((shape[0], 1))) @ background)


def _coefficients(app: ChainRequirement, hazard: float, touch: Vector | None) -> tuple[Vector, Vector]:
    """Return the terms of the bound tests . always + max(tests * alone), from tangents of 1 - exp(-x)."""
    points = app.structure.sole_hazards(hazard)
    rare = np.isinf(points)
    if touch is None:
        return np.where(rare, app.prior, 0), np.where(rare, 0, points)
    slope = np.exp(-touch)
    at_zero = np.where(touch < tol.SERIES_BELOW, touch**2 / 2, -np.expm1(-touch) - touch * slope)
    return np.where(rare, -np.expm1(-app.prior), at_zero), np.where(rare, 0, points) * slope
