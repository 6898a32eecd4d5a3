"""Systems that are exactly as unreliable as a target allows."""

import math

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.reliability.chain import Chain, System


def hazard_from_failure(failure: Vector) -> Vector:
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(failure, 1))


def to_boundary(chain: Chain, direction: Vector, total_hazard: float, *, in_failures: bool = False) -> System | None:
    """The system on a ray at which -ln R has just reached `total_hazard`, or None if it never does.

    The ray is in hazards, or else in failure probabilities (capped at 1). Infinite entries stay infinite.
    """
    broken = np.isinf(direction)
    ray = np.where(broken, 0.0, direction)

    def system_at(length: float) -> System:
        point = hazard_from_failure(length * ray) if in_failures else length * ray
        return chain.at(np.where(broken, np.inf, point))

    if broken.any() and (base := system_at(0)).total_hazard >= total_hazard:
        return base
    if not (ray > 0).all() and chain.at(np.where(direction > 0, np.inf, 0.0)).total_hazard < total_hazard:
        return None

    # Aim a little past the boundary, so that rounding leaves the system on its unreliable side.
    aim, short, past, found = total_hazard * (1 + tol.PAST_BOUNDARY / 2), 0.0, math.inf, None
    length = total_hazard / float(chain.visits @ ray)
    for _ in range(200):
        system = system_at(length)
        if system.total_hazard >= total_hazard:
            past, found = length, system
            if system.total_hazard <= total_hazard * (1 + tol.PAST_BOUNDARY):
                break
        else:
            short = length
        if past - short <= tol.BRACKET * short:
            break
        rate = (
            system.sensitivity / max(system.reliability, tol.TINY) * (system.works > 0)
            if in_failures
            else system.gradient
        )
        slope = float(rate @ ray)
        length = length + (aim - system.total_hazard) / slope if slope > tol.TINY else math.nan
        if not short < length < past:
            length = (short + past) / 2 if past < math.inf else 4 * short
    return found
