"""The proof for a subsystem of any size: an opponent who chooses each hazard in turn can do no better.

At each node of the diagram the opponent spends some of the failures that are left on its event, sees whether that
happens, and goes on with the rest. The failures are cut into steps. V[j] bounds the unreliability from a node on with
j steps left, and so does the straight line between two such values.
"""

import numpy as np
from scipy import special

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.verify.boxes import Claim
from relopt.verify.diagram import FAILS, Diagram, hazard_of
from relopt.verify.intervals import exact

MAX_STEPS = 100
GENTLE = 0.75  # a step with no more hazard than this leaves the chance of an event close to its chords


def hazard(claim: Claim, steps: int) -> float:
    """Bound from above the hazard that a claim is about."""
    if steps not in range(1, MAX_STEPS + 1) or claim.sign != 1:
        raise ValueError("the opponent has no such bound")
    diagram, root = claim.diagram, values(claim.diagram, chances(claim, steps))[-1]
    # The hazard is convex in the unreliability, so with what the rest of the system adds it is most at a step.
    left = exact(steps - np.arange(steps + 1.0)) / steps * claim.rates[len(diagram.variables) :].sum()
    return float((hazard_of(diagram.widened(root, root)) + left).high.max())


def chances(claim: Claim, steps: int) -> Vector:
    """Return each event's probability after each step, such that the lines between them are above it throughout.

    The events of a variable share its tests equally.
    """
    diagram, each = claim.diagram, claim.diagram.variable
    rate, count, spares = exact(claim.rates[each, None]), np.arange(steps + 2.0), diagram.spares
    step = (rate * np.bincount(each)[each, None].astype(float) / steps * diagram.factor).high
    base = (exact(claim.base[each, None]) * diagram.factor).high
    ceiling = (rate * claim.most[each, None] * diagram.factor + base).high

    def chance(hazards: Vector) -> Vector:
        return np.minimum(
            special.gammainc(spares + 1, hazards * (1 + tol.CANCELLED)) * (1 + tol.QUANTILE) + tol.TINY, 1
        )

    a_step_on = chance(np.minimum(base + step * count[1:], ceiling))
    chords = np.where(count[:-1] <= 1, step * count[:-1], chance(step * count[:-1]) + step**2 / 8) * (1 + tol.CANCELLED)
    is_gentle = (spares == 0) & (base == 0) & (step <= GENTLE)
    # The ceiling counts from a whole step after it is reached.
    return np.where(
        is_gentle & ~(step * (count[:-1] - 1) > ceiling * (1 + tol.EQUALITY)), np.minimum(chords, 1), a_step_on
    )


def outcomes(chance: Vector, works: Vector, failed: Vector) -> Vector:
    """Return the unreliability from each of some nodes, by the steps left in all and by those spent on its event."""
    spent = np.arange(len(chance))
    left = np.arange(len(chance) + 1)[:, None] - spent
    is_possible, left = (left >= 0) & (left < len(chance)), left.clip(0, len(chance) - 1)
    return (1 - chance) * is_possible * works[:, left] + chance * is_possible * failed[:, left]


def values(diagram: Diagram, chances: Vector) -> Vector:
    """Return V for each node."""
    found = np.zeros((diagram.size, chances.shape[1]))
    found[FAILS] = 1
    for event, nodes in diagram.levels:
        at_steps = outcomes(chances[event], found[diagram.works[nodes]], found[diagram.failed[nodes]])
        found[nodes] = at_steps[:, :-1].max(axis=2)
        # Between steps the outcome is bilinear. So it is below two triangles, whose common side may be this diagonal.
        found[nodes, 1:] = np.maximum(
            found[nodes, 1:], np.tril(at_steps[:, :-2, :-1] + at_steps[:, 2:, 1:]).max(axis=2) / 2
        )
    return found
