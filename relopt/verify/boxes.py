"""The proof by boxes, that a small subsystem's hazard stays on one side of a limit, however some failures are shared.

In a box of shares, the hazard is at most its value at any point, plus an enclosure of its gradient times the way from
there. Any price on the sum of the shares then gives a bound. The certificate is the tree of splits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.verify.diagram import Diagram
from relopt.verify.intervals import Interval, chosen, exact

CLOSED = "."  # in a level of the tree. A digit is the variable whose range is halved
MAX_VARIABLES, MAX_LEVELS = 10, 120
_ENTRIES_AT_A_TIME = 100_000


@dataclass(frozen=True)
class Claim:
    """Wherever the shares sum to 1, the hazard is below the `limit`, or with a `sign` of -1 above it.

    A variable with the share w, up to its `most`, has the hazard base + w * rate. One share more than the diagram has
    variables stands for the rest of the system, and adds its own hazard.
    """

    diagram: Diagram
    rates: Vector
    most: Vector
    base: Vector
    limit: float
    sign: int = 1
    beyond: float = np.inf  # nothing is claimed where the subsystem's own hazard is above this


def holds(claim: Claim, splits: Sequence[str]) -> bool:
    """Tell whether a tree of splits, given level by level, ends only in boxes where the claim is shown."""
    if len(claim.rates) > MAX_VARIABLES or len(splits) > MAX_LEVELS:
        raise ValueError("its tree of boxes is too large")
    boxes = whole_box(claim)
    for level in splits:
        marks = np.frombuffer(level.encode("ascii"), dtype=np.uint8)
        closed = marks == ord(CLOSED)
        if len(marks) != boxes.low.shape[1] or not ((marks[~closed] - ord("0")) < len(claim.rates)).all():
            raise ValueError("its tree of boxes does not fit the subsystem")
        if not (excess(claim, some(boxes, closed))[0] < 0).all():
            return False
        boxes = halved(some(boxes, ~closed), (marks[~closed] - ord("0")).astype(np.intp))
    return not boxes.low.size


def whole_box(claim: Claim) -> Interval:
    return _tightened(np.zeros((len(claim.most), 1)), claim.most[:, None])


def some(boxes: Interval, which: np.ndarray | slice) -> Interval:
    return Interval(boxes.low[:, which], boxes.high[:, which])


def halved(boxes: Interval, variables: Indices) -> Interval:
    """Return the lower halves of the boxes, each along its own variable, and then the upper halves."""
    along, middle = np.arange(len(boxes.low))[:, None] == variables, (boxes.low + boxes.high) / 2
    low, high = np.where(along, middle, boxes.low), np.where(along, middle, boxes.high)
    return _tightened(np.hstack([boxes.low, low]), np.hstack([high, boxes.high]))


def excess(claim: Claim, boxes: Interval) -> tuple[Vector, Vector]:
    """Bound how far the hazard passes the limit in each box, and estimate each variable's part in the bound's slack."""
    count, step = boxes.low.shape[1], max(_ENTRIES_AT_A_TIME // claim.diagram.size, 1)
    found = [_excess(claim, some(boxes, slice(first, first + step))) for first in range(0, count, step)]
    bounds, slacks = zip((np.zeros(0), boxes.low[:, :0]), *found, strict=True)
    return np.concatenate(bounds), np.hstack(slacks)


def _excess(claim: Claim, boxes: Interval) -> tuple[Vector, Vector]:
    (low, high), sign, own = (boxes.low, boxes.high), claim.sign, len(claim.diagram.variables)
    rates, base = claim.rates[:, None], claim.base[:, None]

    def beyond_limit(own_hazard: Vector, hazards: Interval) -> Interval:
        total = hazards[own] + own_hazard if len(rates) > own else exact(own_hazard)
        return (total - claim.limit) * sign

    def from_point(point: Vector, value: Interval, price: Vector) -> Vector:
        # The shares sum to 1, so price * (1 - their sum) may be added.
        change = (slopes - price) * (boxes - point) - exact(point) * price
        return sum((change[row] for row in range(len(rates))), value + price).high

    hazard, gradient = claim.diagram.enclosures((boxes * rates + base)[:own])
    of_the_rest = np.ones((len(rates) - own, low.shape[1]))
    slopes = Interval(np.vstack([gradient.low, of_the_rest]), np.vstack([gradient.high, of_the_rest]))
    slopes, (corner, at_corner) = (
        chosen(rates > 0, slopes * (sign * rates), 0),
        (high, hazard.high) if sign > 0 else (low, hazard.low),
    )
    worst = beyond_limit(at_corner, exact(corner) * rates + base)

    # Neither the prices nor the point need be exact. The point is Baumann's, which makes this bound least.
    steepest = np.minimum(slopes.high, 4 * (np.abs(slopes.low) + claim.limit))
    price = _critical((np.maximum(slopes.low, -tol.HUGE) + steepest) / 2, low, high)
    above, below = np.clip(slopes.high - price, 0, tol.HUGE), np.clip(price - slopes.low, 0, tol.HUGE)
    point = np.clip(low + (high - low) * np.nan_to_num(above / (above + below)), low, high)
    at_point = exact(point) * rates + base
    centred = from_point(point, beyond_limit(claim.diagram.hazard(at_point[:own], sign), at_point), price)
    cornered = from_point(corner, worst, _critical(slopes.low if sign > 0 else slopes.high, low, high))
    best = np.where(hazard.low > claim.beyond, -np.inf, np.fmin(np.fmin(centred, cornered), worst.high))
    return best, (high - low) * np.minimum(
        slopes.high - slopes.low + claim.limit * (high - low), 4 * (claim.limit + np.abs(price))
    )


def _critical(slopes: Vector, low: Vector, high: Vector) -> Vector:
    """Return the slope of the variable at which the shares run out, if they go to the steepest first."""
    order = np.argsort(-slopes, axis=0)
    filled = low.sum(axis=0) + np.cumsum(np.take_along_axis(high - low, order, 0), axis=0)
    return np.take_along_axis(slopes, np.take_along_axis(order, (filled >= 1).argmax(axis=0)[None], 0), 0)[0]


def _tightened(low: Vector, high: Vector) -> Interval:
    """Return smaller boxes that still hold all the shares in these that sum to 1, whatever the rounding."""
    least, most = 1 - high.sum(axis=0) + high - tol.CLOSE_CALL, 1 - low.sum(axis=0) + low + tol.CLOSE_CALL
    return Interval(np.clip(least, low, high), np.clip(most, low, high))
