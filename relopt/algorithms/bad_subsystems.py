"""Local searches for the states of a subsystem that its tests treat best and worst, from many starts at once.

They prove nothing, since the worst case is hard to find. But each state that they find is a true limit on all plans.
Every array has a row for each variable and a column for each start. A `sign` of 1 is for the bad states that expect
the fewest failures, and -1 for the good ones that expect the most.
"""

import itertools

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.reliability.experiment import hazard_from_failure
from relopt.verify.diagram import Diagram

DEAD = 1e4  # a hazard at which a type has failed, to the last digit, whatever its spares
LIKELY = 5.0  # a hazard at which a part fails all but once in 150 times
DRAWN_STARTS, MAX_STRIDE = 96, 1e4


def hazard_at(diagram: Diagram, states: Vector) -> tuple[Vector, Vector]:
    """Return the -ln R of each state, and its gradient."""
    fails, gradient = diagram.at(states)
    return hazard_from_failure(fails), gradient / np.maximum(1 - fails, tol.ROUNDING)


def subsets(size: int) -> Vector:
    """Return a column of zeros and ones for each set of the variables."""
    return np.array(list(itertools.product((0.0, 1.0), repeat=size))).T


def on_boundary(
    diagram: Diagram, base: Vector, rays: Vector, ceiling: Vector, hazard: Vector | float
) -> tuple[Vector, Mask]:
    """Return the state from each base along its ray at which -ln R has just reached a hazard, and which ones do."""

    def state_at(lengths: Vector) -> Vector:
        return np.minimum(base + rays * lengths, ceiling)

    count, aim = rays.shape[1], hazard * (1 + tol.BAD_SYSTEM_ROOM / 2)
    reaches = hazard_at(diagram, np.where(rays > 0, ceiling, base))[0] > aim
    is_past = hazard_at(diagram, state_at(np.zeros(count)))[0] >= hazard
    lengths, short, past = (~is_past).astype(float), np.zeros(count), np.where(is_past, 0, np.inf)
    for _ in range(100):
        total, gradient = hazard_at(diagram, state := state_at(lengths))
        short, past = np.where(total < hazard, lengths, short), np.where(total >= hazard, lengths, past)
        if (is_done := is_past | ~reaches | ((total >= hazard) & (total <= hazard * (1 + tol.BAD_SYSTEM_ROOM)))).all():
            break
        slope = (gradient * rays * (state < ceiling)).sum(axis=0) * lengths
        aimed = lengths * _toward(total, slope / np.maximum(total, tol.TINY), aim, tol.ON_BOUND)
        halfway = np.where(past < np.inf, np.sqrt(np.maximum(short, past / MAX_STRIDE) * past), 4 * short)
        lengths = np.where(is_done, lengths, np.where((short < aimed) & (aimed < past), aimed, halfway))
    return state_at(np.where(past < np.inf, past, 0)), past < np.inf


def climbed(
    diagram: Diagram, starts: Vector, missions: Vector, ceiling: Vector, hazard: Vector, sign: int, steps: int
) -> tuple[Vector, Mask]:
    """Return the local extremes of missions . u at a hazard, and which of the starts lead to one."""
    tests, base = np.where(missions > 0, missions, 1), np.where((missions == 0) & (sign > 0), ceiling, 0)
    # A part that has failed for sure has no gradient, so each start is first drawn back to where it has one.
    u = np.minimum(starts * (missions > 0), np.minimum(ceiling, LIKELY * (1 + diagram.spares.max())))
    for _ in range(steps):
        total, gradient = hazard_at(diagram, u + base)
        # Hazard moves toward the variables that gain most from it, and all of it toward the boundary.
        gains, weights = np.maximum(gradient / tests, tol.TINY), u * tests * np.where(u < ceiling, 1, tol.VANISHED)
        mean = np.maximum((weights * gains).sum(axis=0) / np.maximum(weights.sum(axis=0), tol.TINY), tol.TINY)
        change = (
            np.log(np.clip(gains, mean / 10, mean * 10) / mean)
            * (1 if sign > 0 else -0.3)
            / (1 + np.minimum(u, LIKELY))
        )
        change = np.minimum(change, np.log(ceiling / np.maximum(u, tol.HOPELESS)))
        shares, moved = gradient * u / np.clip(total, tol.TINY, tol.HUGE), u * np.exp(change)
        is_free = moved < ceiling * (1 - tol.CANCELLED)
        is_free |= ~(is_free & (u > 0)).any(axis=0) | (total > 2 * hazard)
        foreseen = total * np.exp(np.clip((shares * change).sum(axis=0), -10, 10))
        before, u = (
            u,
            np.minimum(moved * _toward(foreseen, (shares * is_free).sum(axis=0), hazard, 0.3) ** is_free, ceiling),
        )
        if (np.abs(u - before) * tests <= tol.ROUGH_FIGURE * (u * tests).sum(axis=0)).all():
            break
    # A trace of hazard on a variable would forbid no plan, and would slow a linear solver.
    total, gradient = hazard_at(diagram, u + base)
    is_trace = (u * tests <= tol.SMALL_SHARE * (u * tests).sum(axis=0)) & (gradient * u <= tol.SMALL_SHARE * total)
    u = np.where(is_trace & (u < 1), 0, u)
    is_full = (u >= ceiling * (1 - tol.CANCELLED)) & (
        hazard_at(diagram, np.where(u >= ceiling * (1 - tol.CANCELLED), u, base))[0] < hazard
    )
    return on_boundary(diagram, base + u * is_full, u * ~is_full, ceiling, hazard)


def best_at_price(diagram: Diagram, starts: Vector, costs: Vector, ceiling: Vector, hazard: float, sign: int) -> Vector:
    """Return the local maxima of sign * (-ln R - costs . u), among the states with -ln R up to a hazard."""

    def gain_at(states: Vector) -> tuple[Vector, Vector]:
        total, gradient = hazard_at(diagram, states)
        gain = np.where(total <= hazard, sign * (total - (costs * states).sum(axis=0)), -np.inf)
        return gain, sign * np.log(np.clip(np.maximum(gradient, tol.TINY) / np.maximum(costs, tol.HOPELESS), 0.1, 10))

    u, strides = starts, np.full(starts.shape[1], 0.5)
    gain, slope = gain_at(u)
    for _ in range(30):
        moved = np.minimum(u * np.exp(np.clip(strides * slope, -3, 3)), ceiling)
        new_gain, new_slope = gain_at(moved)
        is_better = new_gain > gain
        u, gain, slope = (
            np.where(is_better, new, old) for new, old in ((moved, u), (new_gain, gain), (new_slope, slope))
        )
        strides = strides * np.where(is_better, 1.7, 0.3)
    return u[:, gain > -np.inf]


def drawn_failures(diagram: Diagram, hazards: Vector, seed: int) -> Vector:
    """Return shares on the events of random paths to a failure, which are likelier where the `hazards` are high."""
    random, count = np.random.default_rng(seed), DRAWN_STARTS
    varied = hazards * 2.0 ** random.uniform(-1, 1, (len(hazards), count)) * 4.0 ** random.uniform(-1, 1, count)
    fails = np.clip(-np.expm1(-diagram.factor.high * varied[diagram.variable]), tol.VANISHED, 0.9)
    values, at, each = diagram.values(fails), np.full(count, diagram.size - 1), np.arange(count)
    shares = np.full(varied.shape, tol.FAR_OFF / len(hazards)) * (each % 2)
    for event, _ in reversed(diagram.levels):
        chance = fails[event] * values[diagram.failed[at], each] / np.maximum(values[at, each], tol.TINY)
        is_here = diagram.event[at] == event
        has_failed = is_here & (random.random(count) < chance)
        shares[diagram.variable[event]] += has_failed
        at = np.where(has_failed, diagram.failed[at], np.where(is_here, diagram.works[at], at))
    return shares


def _toward(total: Vector, order: Vector, hazard: Vector | float, least_order: float) -> Vector:
    """Return the factor on some hazards that is Newton's step in logarithms, where the total has this order in it."""
    lacking = np.log(hazard / np.clip(total, tol.TINY, tol.HUGE)) / np.clip(np.nan_to_num(order), least_order, 1000)
    return np.exp(np.clip(lacking, -np.log(MAX_STRIDE), np.log(MAX_STRIDE)))
