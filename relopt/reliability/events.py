"""The probability of one event in a structure, from the hazard of its type."""

import math

from scipy import special

from relopt.core.cells import complement
from relopt.verify.groups import Event


def hazard_at(reliability: float) -> float:
    """Return -ln r, with all the digits that a typed reliability such as 0.999999999 has."""
    if reliability <= 0.5:
        return -math.log(reliability) if reliability else math.inf
    return abs(math.log1p(-complement(reliability)))


def share_of_hazard(event: Event) -> float:
    """Return the multiple of its type's hazard at which the event's failures come."""
    return (event.share if event.is_common else 1 - event.share) * event.working


def event_probability(event: Event, hazard: float) -> float:
    """Return the probability of an event in one mission, where a part of its type has this hazard."""
    expected = share * hazard if (share := share_of_hazard(event)) else 0.0
    return float(special.gammainc(event.spares + 1, expected)) if event.spares else -math.expm1(-expected)
