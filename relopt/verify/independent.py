"""Test plans whose modules fail independently, by tangents to -ln R.

Where failures are allowed, the proofs from the visits and at the corners may be given too, and the best counts.
"""

from collections.abc import Sequence

import numpy as np

from relopt.core.arrays import Mask, Vector
from relopt.verify import binomial, chain, corners, poisson
from relopt.verify.checker import Certificate
from relopt.verify.confidence import Line
from relopt.verify.intervals import Interval, exact, hazard, typed, unreliability
from relopt.verify.limits import nonnegative
from relopt.verify.requirement import ProfileTarget, demonstrated, failures_by_visits


def figures(
    app: ProfileTarget,
    proof: Certificate,
    tangents: Sequence[chain.Tangent],
    new: Vector,
    runs: Interval,
    hidden: Interval,
    allowed: int,
) -> dict[str, float]:
    """Return the risk and the demonstrated reliability of the modules' `new` tests, and so many end-to-end `runs`."""
    tests = typed(app.passed) + new

    def bounds(total_hazard: Interval) -> list[tuple[Interval, Interval]]:
        """Return bounds -ln R <= intercept + slope * expected failures, for the systems with -ln R up to this."""
        worth = tests
        if allowed:
            # Failures count as f = 1 - exp(-x), which is above its chord up to the largest x of such a system.
            largest = exact(largest_hazards(app, -(-total_hazard).expm1())[0])
            worth = tests * (-(-largest).expm1() / largest).low
        slopes = [np.where(each.visits > 0, (exact(each.visits) / worth.low).high, 0).max() for each in tangents]
        return [
            (each.intercept - (-hidden).log1p(), exact(slope)) for each, slope in zip(tangents, slopes, strict=True)
        ]

    target = hazard(app.reliability)
    mean = np.fmax.reduce([((target - intercept) / slope).low for intercept, slope in bounds(target)], initial=0.0)
    mean = (runs * target + mean).low if runs.high else mean
    # A binomial count has a lighter lower tail than the Poisson only from one failure below its mean.
    risk = poisson.tails(float(mean), allowed)[0] if mean >= allowed + bool(allowed) else 1.0
    if allowed and "runs" in proof:
        visits, failure = chain.expected_visits(app.graph, proof["visits"]), unreliability(app.reliability)
        means = [failures_by_visits(tests, visits, each, failure).low for each in nonnegative(proof["runs"])]
        means += [each.low for each in _at_corners(app, app.reliability, tests, proof.get("bad_corners"))]
        risk = min(risk, binomial.accepted(app.passed + new, float(np.fmax.reduce([mean, *means])), allowed))
    needed = np.maximum(poisson.mean_accepted(app.risk, allowed).high, allowed + bool(allowed))
    reach = exact(proof["level"]) if proof.get("level") else target
    span = 0.0, float(reach.low) if allowed else np.inf
    lines = [Line(runs + exact(1) / slope, intercept / slope, span=span) for intercept, slope in bounds(reach)]
    return {"risk": risk, "demonstrated_reliability": demonstrated(app, risk, runs, lines, needed)}


def producer_risk(app: ProfileTarget, proof: Certificate, tests: Vector, good: float, allowed: int) -> float:
    """Bound from above how often these new tests reject a system with a reliability of `good` or more."""
    on_hazards, on_failures = good_means(app, proof, tests, good)
    return min(
        [poisson.tails(on_hazards, allowed)[1], *(binomial.rejected(tests, each, allowed) for each in on_failures)]
    )


def good_means(app: ProfileTarget, proof: Certificate, tests: Vector, good: float) -> tuple[float, list[float]]:
    """Return a bound on k.x over the good systems, and some on k.f.

    The bad systems form a convex set, so the good ones lie in the simplex with one module at fault.
    """
    largest, rare = largest_hazards(app, unreliability(good))
    each, means = exact(tests) * largest, []
    for price in nonnegative(proof.get("prices", ())).tolist():
        # By duality, with this price on the simplex. A module adds the most of k (1 - exp(-x)) - cost x.
        used = ~rare & (tests > 0)
        cost = (exact(price) / largest[used]).low
        excess = exact(np.maximum((exact(tests[used]) / cost - 1).high, 0))
        means.append(((excess - excess.log1p()) * cost).total() + price + (typed(app.prior) * tests)[rare].total())
    means += _at_corners(app, good, exact(tests), proof.get("good_corners"))
    on_hazards = each[rare].total() + each.high[~rare].max(initial=0)
    return float(on_hazards.high), [float(mean.high) for mean in means]


def largest_hazards(app: ProfileTarget, failure: Interval) -> tuple[Vector, Mask]:
    """Return each module's largest hazard in a system that fails at most so often, and which a prior bound sets."""
    points = chain.single_module_hazards(*app.visits_and_returns, failure)
    return np.where(np.isinf(points), (-(-typed(app.prior)).log1p()).high, points), np.isinf(points)


def _at_corners(app: ProfileTarget, limit: float, tests: Interval, proof: Certificate | None) -> list[Interval]:
    if proof is None:
        return []
    box = corners.corners(app.graph, proof["largest"], unreliability(limit), app.prior)
    return [corners.expected_failures(box, tests, price) for price in nonnegative(proof["prices"]).tolist()]
