"""How long a campaign will take, with its failures taken as a Poisson process between the two lines."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from relopt.campaign.rule import Lines
from relopt.core import tolerances as tol

MAX_STEPS, MAX_BETWEEN = 100_000, 2_000


class Forecast(NamedTuple):
    runs: float
    accepted: float


def forecast(lines: Lines, rate: float) -> Forecast | None:
    """Forecast the campaign of a system with this rate of failures.

    Return None if it may not end soon enough to say.
    """
    if not rate:
        return Forecast(lines.accept_runs, 1.0)
    if 1 / lines.runs_per_failure <= rate <= lines.failures_per_run:
        return None
    # going[i] is the share of campaigns that are undecided with fewest + i failures.
    going, fewest, now, runs, accepted = np.pad([1.0], (0, math.ceil(lines.reject_failures) - 1)), 0, 0.0, 0.0, 0.0
    for _ in range(MAX_STEPS):
        if going.sum() < tol.UNDECIDED:
            return Forecast(runs, accepted)
        if len(going) > MAX_BETWEEN:
            break
        accepts = lines.runs_to_accept(fewest)
        room = fewest + len(going) - lines.reject_failures
        widens = room / lines.failures_per_run if lines.failures_per_run else math.inf
        mean, counts = rate * (min(accepts, widens) - now), np.arange(len(going))
        runs += float(going[::-1] @ np.cumsum(special.gammainc(counts + 1, mean))) / rate
        arrivals = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
        going, now = np.convolve(going, arrivals)[: len(going)], min(accepts, widens)
        if accepts <= widens:
            accepted, going, fewest = accepted + going.item(0), going[1:], fewest + 1
        else:
            going = np.append(going, 0)
    return None
