"""The two ways to prove a claim about one subsystem: by boxes if it is small, and else by the opponent's bound."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from relopt.algorithms.against_the_opponent import steps_for
from relopt.algorithms.bad_subsystems import hazard_at
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.verify import boxes, opponent
from relopt.verify.checker import Certificate
from relopt.verify.diagram import Diagram
from relopt.verify.intervals import Interval

BOXES_UP_TO, BOXES_NODES = 6, 400  # variables, and nodes of the diagram
MAX_BOX_WORK = 60_000_000  # boxes times nodes


class TooManyBoxes(Exception):
    """A tree of splits that grows past the limits."""


def suits_boxes(diagram: Diagram) -> bool:
    return len(diagram.variables) == 1 or (len(diagram.variables) <= BOXES_UP_TO and diagram.size <= BOXES_NODES)


def by_boxes(claim: boxes.Claim, learn: Callable[[Vector], None]) -> Certificate | None:
    """Return a tree of splits whose boxes all close, or None if the claim is false.

    A state that shows the claim to be false is handed to `learn`.
    """
    pending, splits, work = boxes.whole_box(claim), list[str](), 0
    while pending.low.size:
        work += pending.low.shape[1] * claim.diagram.size
        if work > MAX_BOX_WORK or len(splits) >= boxes.MAX_LEVELS:
            raise TooManyBoxes
        excess, slack = boxes.excess(claim, pending)
        # With a little to spare, for another machine's rounding.
        is_open, widths = ~(excess < -tol.CANCELLED * claim.limit), pending.high - pending.low
        along = np.where(widths > 0, np.nan_to_num(slack), -1).argmax(axis=0)
        splits.append(np.where(is_open, along + ord("0"), ord(boxes.CLOSED)).astype(np.uint8).tobytes().decode())
        if is_open.any() and (state := _refutation(claim, boxes.some(pending, is_open))) is not None:
            learn(state)
            return None
        pending = boxes.halved(boxes.some(pending, is_open), along[is_open])
    return {"splits": splits}


def by_the_opponent(claim: boxes.Claim) -> Certificate | None:
    is_shown = opponents_hazard(claim) < claim.limit * (1 - tol.CANCELLED)
    return {"steps": steps_for(claim.diagram.size)} if is_shown else None


def opponents_hazard(claim: boxes.Claim) -> float:
    with np.errstate(all="ignore"):
        return opponent.hazard(claim, steps_for(claim.diagram.size))


def largest_within(ratio: Callable[[float], float], most: float) -> float:
    """Return nearly the largest argument up to `most` at which a rising function is below 1, or 0 if none is found."""
    from scipy.optimize import brentq

    @cache
    def excess(log_argument: float) -> float:
        return math.log(min(max(ratio(math.exp(log_argument)), tol.TINY), tol.HUGE)) + tol.RISK_MARGIN

    if not 0 < most < math.inf or excess(high := math.log(most)) < 0:
        return most
    if (low := next((high - drop for drop in (1, 3, 10, 30) if excess(high - drop) < 0), None)) is None:
        return 0.0
    return math.exp(brentq(excess, low, high, xtol=tol.ON_BOUND / 10) - tol.ON_BOUND)


def _refutation(claim: boxes.Claim, pending: Interval) -> Vector | None:
    """Return the state at which the claim fails most, among points within some of the open boxes."""
    some, own = (
        boxes.some(pending, slice(None, None, max(pending.low.shape[1] // 500, 1))),
        len(claim.diagram.variables),
    )
    widths = some.high - some.low
    shares = some.low + widths * np.clip((1 - some.low.sum(axis=0)) / np.maximum(widths.sum(axis=0), tol.TINY), 0, 1)
    hazards = claim.base[:, None] + claim.rates[:, None] * shares
    total = hazard_at(claim.diagram, hazards[:own])[0]
    excess = np.where(total <= claim.beyond, claim.sign * (total + hazards[own:].sum(axis=0) - claim.limit), -np.inf)
    return hazards[:own, [excess.argmax()]] if excess.max() >= 0 else None
