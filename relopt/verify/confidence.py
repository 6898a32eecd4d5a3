"""The one confidence bound. Each proof gives lines below the failures that a system expects, and this reads them.

A rule of acceptance says how many failures a system must expect to be ruled out: -ln(risk) if none is allowed.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relopt.verify.intervals import Interval, Operand, exact


class Line(NamedTuple):
    """A system whose -ln R, or else 1 - R, is b or more expects at least rate * b - offset failures."""

    rate: Interval
    offset: Operand = 0.0
    in_hazard: bool = True
    span: tuple[float, float] = (0.0, math.inf)  # the b for which that is proved


def confidence_bound(lines: Iterable[Line], needed: Operand) -> float:
    """Return the highest reliability such that every system that is no better expects the failures `needed`."""
    best = 0.0
    for rate, offset, in_hazard, (least, most) in lines:
        if rate.low > 0 and (ruled_out := np.maximum(((exact(needed) + offset) / rate).high, least)) <= most:
            best = float(np.fmax(best, ((-exact(ruled_out)).exp() if in_hazard else 1 - exact(ruled_out)).low))
    return best
