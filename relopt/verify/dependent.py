"""Test plans that assume nothing of how failures are related, and those that do not know the profile either.

A run fails only at some visit, so 1 - R <= sum_i mu_i f_i + q. Here mu_i is the expected visits, f_i the probability
of failure on the inputs of a correct run, and q that of a failure which no module test can show.
"""

import numpy as np

from relopt.verify import chain
from relopt.verify.checker import Certificate
from relopt.verify.confidence import Line
from relopt.verify.intervals import Interval, exact, hazard, typed, unreliability
from relopt.verify.limits import nonnegative
from relopt.verify.requirement import ProfileTarget, SampledVisits, demonstrated, failures_by_visits


def figures(
    app: ProfileTarget, proof: Certificate, tests: Interval, runs: Interval, hidden: Interval
) -> dict[str, float]:
    """Return the risk and the demonstrated reliability of each part's `tests`, with so many end-to-end `runs`."""
    if app.sample:
        risk, lines = _sampled(app, app.sample, tests, runs, hidden)
    else:
        risk, lines = _known(app, proof, tests[app.modules], runs, hidden)
    return {"risk": risk, "demonstrated_reliability": demonstrated(app, risk, runs, lines, -typed(app.risk).log())}


def _known(
    app: ProfileTarget, proof: Certificate, tests: Interval, runs: Interval, hidden: Interval
) -> tuple[float, list[Line]]:
    """Return the risk, and lines below the failures that a system expects."""
    visits = chain.expected_visits(app.graph, proof["visits"])
    mean, lines = 0.0, []
    for worth in nonnegative(proof["runs"]).tolist():
        at_zero = failures_by_visits(tests, visits, worth, -hidden)
        mean = np.fmax(mean, (at_zero + unreliability(app.reliability) * worth).low)
        lines.append(Line(runs + worth, -at_zero, in_hazard=False))
    return min(float((-(runs * hazard(app.reliability) + mean)).exp().high), 1.0), lines


def _sampled(
    app: ProfileTarget, sample: SampledVisits, tests: Interval, runs: Interval, hidden: Interval
) -> tuple[float, list[Line]]:
    """Return the same for a sampled profile.

    Tests of L (S + L M / 2) / (epsilon n) hold the risk to exp(-L), over the sample and the tests together.
    That needs L and the end-to-end runs to be set before the sample is seen. So no lower risk is ever claimed.
    """
    parts, credit = sample.max_visits > 0, runs * hazard(app.reliability)
    seen, most, tests = exact(sample.visits[parts]), sample.max_visits[parts], tests[parts]
    room, needed = unreliability(app.reliability) - hidden, -typed(app.risk).log()
    supply = exact(np.maximum((tests * room * float(sample.runs)).low, 0))
    shown = supply * 2 / (seen + ((seen * seen + supply * most * 2).log() * 0.5).exp())
    exposure = credit + float(np.where(supply.low > 0, shown.low, 0).min())
    risk = min(float((-exposure).exp().high), 1.0)
    rate = exact((tests * float(sample.runs) / (seen + needed * most * 0.5)).low.min())
    # The double just below the limit is within it however the limit was typed.
    return max(risk, float(typed(app.risk).low)), [Line(rate, hidden * rate, in_hazard=False)]
