"""The expected failures of a small system's tests, bounded at the corners of a box of failure probabilities f.

R = N / D, and both are of degree at most one in each f_i. So h = D (1 - R - epsilon) is too, and is at least 0 just
for the systems that fail as often as epsilon. For any price, k.f - price h is then largest and least at corners.
"""

from typing import NamedTuple

import numpy as np

from relopt.core.arrays import Vector
from relopt.verify.chain import Graph
from relopt.verify.intervals import Interval, exact, typed
from relopt.verify.limits import nonnegative

MAX_MODULES = 8


class Corners(NamedTuple):
    fails: Vector  # a row for each corner
    excess: Interval  # h, in units of its size for the perfect system


def corners(graph: Graph, largest: Vector, failure: Interval, prior: Vector) -> Corners:
    """Return the corners of a box. In each module it must reach a system worse than `failure`, or the prior bound."""
    size = graph.size
    if size > MAX_MODULES or not ((largest := nonnegative(largest, size)) <= 1).all():
        raise ValueError("its box is too large")
    fails = (np.arange(2**size)[:, None] >> np.arange(size) & 1) * largest
    determinant, unreliability = _eliminated(graph, fails)
    excess = determinant * (unreliability - failure)
    if not ((excess.low[2 ** np.arange(size)] > 0) | (largest >= np.minimum(typed(prior).high, 1))).all():
        raise ValueError("its box leaves out systems that matter")
    return Corners(fails, excess / -excess[0])


def expected_failures(box: Corners, tests: Interval, price: float) -> Interval:
    """Bound the expected failures: from below for systems as bad as the box's limit, and from above for the rest."""
    values = sum((tests[module] * fails for module, fails in enumerate(box.fails.T)), -(box.excess * price))
    return Interval(values.low.min(), values.high.max())


def _eliminated(graph: Graph, fails: Vector) -> tuple[Interval, Interval]:
    """Return D and 1 - R at each corner, by taking out one module at a time. It only adds, so no digit is lost."""
    size, shares = graph.size, typed(graph.weight) / graph.by_source(typed(graph.weight))[graph.source]
    # From each module and the start: to each module, to the exit, and to a failure.
    steps = [[exact(np.zeros(len(fails)))] * (size + 2) for _ in range(size + 1)]
    for edge, (source, target) in enumerate(zip(graph.source.tolist(), graph.target.tolist(), strict=True)):
        steps[source][target] = steps[source][target] + shares[edge]
    determinant = exact(1)
    for module in range(size):
        onward = [step * (1 - exact(fails[:, module])) for step in steps[module]]
        onward[-1] += fails[:, module]
        pivot = sum(onward[module + 1 :], exact(0))
        determinant *= pivot
        for row in steps[module + 1 :]:
            through = row[module] / pivot
            row[module + 1 :] = [a + through * b for a, b in zip(row[module + 1 :], onward[module + 1 :], strict=True)]
    return determinant, steps[size][-1]
