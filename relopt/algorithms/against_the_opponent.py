"""The cheapest tests that the opponent's bound passes. See `relopt.verify.opponent`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.verify import opponent
from relopt.verify.boxes import Claim

ROUNDS, MOST_WORK = 200, 400_000_000  # the second is of rounds times nodes times steps squared


def steps_for(nodes: int) -> int:
    """Return into how many steps the failures are cut, which is fewer for a large diagram."""
    return 48 if nodes <= 1_500 else 24 if nodes <= 8_000 else 12


def elasticities(claim: Claim, steps: int) -> tuple[float, Vector]:
    """Return the bound on the unreliability, and about by what share it rises with each variable's rate."""
    diagram, left = claim.diagram, np.arange(steps + 1)
    chances = opponent.chances(claim, steps)
    values, gains = opponent.values(diagram, chances), np.zeros(len(diagram.variables))
    reach = np.zeros_like(values)
    reach[-1, -1] = 1
    higher = replace(
        claim,
        rates=claim.rates * (1 + tol.RATE_STEP),
        most=np.where(claim.most < 1, claim.most / (1 + tol.RATE_STEP), 1),
    )
    growth = np.clip((opponent.chances(higher, steps) - chances) / tol.RATE_STEP, 0, (diagram.spares + 1) * chances)
    for event, nodes in reversed(diagram.levels):
        works, failed = diagram.works[nodes], diagram.failed[nodes]
        spent = opponent.outcomes(chances[event], values[works], values[failed])[:, :-1].argmax(axis=2)
        if_works, if_failed, chance = (
            (works[:, None], left - spent),
            (failed[:, None], left - spent),
            chances[event][spent],
        )
        gains[diagram.variable[event]] += (
            reach[nodes] * (values[if_failed] - values[if_works]) * growth[event][spent]
        ).sum()
        np.add.at(reach, if_works, reach[nodes] * (1 - chance))
        np.add.at(reach, if_failed, reach[nodes] * chance)
    return values.item(-1, -1), np.maximum(gains, 0) / max(values.item(-1, -1), tol.TINY)


def cheapest_missions(
    claim_at: Callable[[Vector], Claim], start: Vector, cost: Vector, bounds: tuple[Vector, Vector], clock: Clock
) -> Vector:
    """Return cheap tests that about meet a claim, by moving them to the variables where they do most."""
    missions = best = np.clip(np.maximum(start, tol.FAR_OFF * start.max()), *bounds)
    nodes, least, mean = (first := claim_at(missions)).diagram.size, np.inf, None
    steps, target = min(steps_for(nodes), 32), -np.expm1(-first.limit)
    for number in range(min(ROUNDS, MOST_WORK // (nodes * steps**2))):
        bound, gains = elasticities(claim_at(missions), steps)
        is_free = (missions < bounds[1]) | (bound < target)
        if clock.expired or not (order := gains[is_free].sum()):
            break
        missions = np.clip(missions * np.clip((bound / target) ** (1 / max(order, 0.3)), 0.5, 2), *bounds)
        if abs(np.log(bound / target)) < 0.1 * order and cost @ missions < least:
            best, least = missions, cost @ missions
        # The opponent's best way changes from round to round, so the gains are averaged.
        mean = gains / order if mean is None else 0.7 * mean + 0.3 * gains / order
        spending = np.maximum(cost * missions, tol.TINY) / max((cost * missions)[is_free].sum(), tol.TINY)
        missions = np.clip(missions * np.clip(mean / spending, 0.5, 2) ** (0.3 / (1 + number / 25)), *bounds)
    return best if least < np.inf else missions
