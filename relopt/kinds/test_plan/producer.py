"""The producer's side of a test plan: how often a good system is rejected.

The number of failures is stochastically at most Poisson with mean k.x. The good systems lie within the simplex on the
single-module points, because the bad ones form a convex set. So k.x is largest at one of those points.
"""

import numpy as np
from scipy import sparse

from relopt.core.arrays import Vector
from relopt.kinds.test_plan.application import Application
from relopt.reliability.boundary import hazard_from_failure

# The single-module points take a solve for each module.
POINTS_UP_TO = 3_000


def good_points(application: Application, hazard: float) -> Vector:
    """The hazard at which each module alone brings -ln R up to this. It is infinite for one that is rarely used."""
    return hazard_from_failure(application.chain.sole_failures(-np.expm1(-hazard)))


def most_expected(application: Application, plan: Vector, hazard: float) -> float:
    """A bound on k.x for the new tests, over the systems with -ln R <= hazard."""
    tests, points = plan[application.index], good_points(application, hazard)
    # A module with no point may be as bad as its prior bound, whatever the others are.
    rare, common = np.isinf(points) & (tests > 0), np.isfinite(points)
    return float(tests[rare] @ application.prior[rare] + (tests[common] * points[common]).max(initial=0))


def good_rows(app: Application, hazard: float, size: int) -> sparse.csr_array:
    """The same bound as rows on the plan, for the modules that can be tested."""
    points = good_points(app, hazard)
    common, rare = np.flatnonzero(np.isfinite(points)), np.isinf(points) & np.isfinite(app.prior)
    shape = max(len(common), 1), size
    alone = sparse.csr_array((points[common], (np.arange(len(common)), app.index[common])), shape=shape)
    background = sparse.csr_array(app.spread(np.where(rare, app.prior, 0), shape[1])[None, :])
    return sparse.csr_array(alone + sparse.csr_array(np.ones((shape[0], 1))) @ background)
