"""The proof for a subsystem of any size: an opponent who sees each part fail before spending more can do no better.

The failures to be expected are cut into steps. V[j] bounds the unreliability from a node on after j of them, and a
step spent on the node's event makes that happen with probability p at most.
"""

import numpy as np

from relopt.core.arrays import Vector
from relopt.verify.diagram import FAILS, Diagram, hazard_of
from relopt.verify.intervals import exact

MAX_STEPS = 2_000


def hazard(diagram: Diagram, rates: Vector, steps: int) -> float:
    """Bound -ln R from above, where a variable that takes all the failures has its rate for a hazard.

    The events of a variable share its tests equally. Cold spares get no credit here.
    """
    if steps not in range(1, MAX_STEPS + 1):
        raise ValueError("its number of steps is out of range")
    events = np.bincount(diagram.variable)[diagram.variable]
    of_events = exact(rates[diagram.variable]) * diagram.factor.high.ravel() * events / steps
    p = np.append(of_events.high, 0)[diagram.event]
    is_sure, p = ~(p <= 1), np.fmin(p, 1)
    # A node is one step behind its slower child, so that each round moves every node by a step at once.
    lag = np.zeros(diagram.size, dtype=np.intp)
    for _, nodes in diagram.levels:
        lag[nodes] = 1 + np.maximum(lag[diagram.works[nodes]], lag[diagram.failed[nodes]])
    by_lag, values = np.argsort(lag, kind="stable"), np.zeros((diagram.size, steps + 1))
    values[FAILS], firsts = 1, np.searchsorted(lag[by_lag], np.arange(lag.max() + steps + 2))
    for turn in range(1, lag.max() + steps + 1):
        active = by_lag[firsts[max(turn - steps, 1)] : firsts[turn + 1]]
        step, own = turn - lag[active], p[active]
        works, failed = values[diagram.works[active], step], values[diagram.failed[active], step]
        before = values[active, step - 1]
        spent = np.where(step > 0, np.maximum(before, (1 - own) * before + own * failed), 0)
        values[active, step] = np.maximum(works, np.where(is_sure[active], failed, spent))
    return float(hazard_of(diagram.widened(values[-1, -1], values[-1, -1], 8 * steps)).high)
