"""Bounds on the reliability of a Markov chain of modules, each from one pass over its edges.

Module i works on a visit with probability exp(-x_i), and x_i is its hazard. R is the probability that a run ends.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from relopt.core.arrays import Indices, Vector
from relopt.verify.checker import Certificate
from relopt.verify.intervals import Interval, exact, typed
from relopt.verify.limits import nonnegative


@dataclass(frozen=True)
class Graph:
    """Edges with their probabilities or counts. Node `size` is the start as a source, and the exit as a target."""

    size: int
    source: Indices
    target: Indices
    weight: Vector

    @property
    def moves(self) -> np.ndarray:
        """The edges but for a module's loop to itself, which would only cancel and cost digits."""
        return (self.source != self.target) | (self.source == self.size)

    def by_source(self, values: Interval) -> Interval:
        return values.sum_by(self.source, self.size + 1)

    def steps(self) -> sparse.csr_array:
        """The transition probabilities, in double precision."""
        totals = np.bincount(self.source, self.weight, self.size + 1)
        return sparse.csr_array((self.weight / totals[self.source], (self.source, self.target)), (self.size + 1,) * 2)


class Tangent(NamedTuple):
    """-ln R <= intercept + visits . x, for all hazards x."""

    intercept: Interval
    visits: Vector


def tangent(graph: Graph, proof: Certificate) -> Tangent:
    """Jensen's inequality, against the chain whose steps are tilted toward the modules with more `success`."""
    success, visits = (np.append(nonnegative(proof[key], graph.size), 1) for key in ("success", "visits"))
    used = visits[graph.source] > 0
    graph = Graph(graph.size, graph.source[used], graph.target[used], graph.weight[used])
    weight = typed(graph.weight)
    tilted = weight * success[graph.target]
    total, tilted_total = graph.by_source(weight), graph.by_source(tilted)
    if not (_net_outflow(graph, (exact(visits) / tilted_total)[graph.source] * tilted).low >= 0).all():
        raise ValueError("its visits are too few for the runs that they stand for")
    # The relative entropy of a step is P ((1 + u) ln(1 + u) - u), where the tilted probability is P (1 + u).
    # That is convex in u, so it is largest at an end of u's interval.
    change = (total / tilted_total)[graph.source] * success[graph.target] - 1
    ends = exact(np.maximum(change.low, -1)), exact(change.high)
    entropy = np.maximum(*(((1 + u) * u.log1p() - u).high for u in ends))
    return Tangent(((exact(visits) / total)[graph.source] * weight * entropy).total(), visits[:-1])


def expected_visits(graph: Graph, proof: Certificate) -> Interval:
    """Visits that are more than their inflow needs lie above the expected ones, and those that are fewer below."""
    weight, ends = typed(graph.weight), [nonnegative(proof[key], graph.size) for key in ("below", "above")]
    below, above = (
        _net_outflow(graph, (exact(np.append(end, 1)) / graph.by_source(weight))[graph.source] * weight) for end in ends
    )
    if not ((below.high <= 0).all() and (above.low >= 0).all()):
        raise ValueError("its visits do not enclose the expected ones")
    return Interval(*ends)


def bad_system(graph: Graph, failure_from: Vector) -> tuple[Vector, float]:
    """Hazards under which a run from each module fails at least this often, and how often a whole run then fails."""
    failure = nonnegative(failure_from, graph.size)
    if not (failure < 1).all():
        raise ValueError("it has a probability of 1 or more")
    excess = _excess_over_next(graph, failure)
    return (exact(np.maximum(excess.high[:-1], 0)) / (1 - exact(failure))).log1p().high, float(-excess.high[-1])


def visits_and_returns(graph: Graph) -> tuple[Vector, Vector]:
    """For each module, at least how many visits a run makes, and at most how many follow a first one.

    Both come from N = (I - P)^-1. A certificate would have to hold all of N, so its columns are computed here and
    their errors bounded from their residuals. This alone takes a pass over the edges for each module.
    """
    size, steps = graph.size, graph.steps()
    moves = steps[:size] - sparse.diags_array(steps.diagonal()[:size], shape=(size, size + 1))
    solve = splu(sparse.csc_array(sparse.diags_array(moves.sum(axis=1)) - moves[:, :size])).solve
    # A residual of at most r everywhere makes an error of at most r times the length of the rest of the run.
    length = solve(np.ones(size))
    excess = _excess_over_next(graph, length)
    longest = exact(np.append(length, -excess.low[-1])) / np.maximum(excess.low[:-1].min(), 0)
    visits, returns = np.empty(size), np.empty(size)
    for module in range(size):
        column = solve(unit := 1.0 * (np.arange(size) == module))
        excess = _excess_over_next(graph, column)
        residual = excess[:-1] - unit
        error = longest[np.array([module, size])] * np.maximum(-residual.low, residual.high).max()
        visits[module], returns[module] = (-excess[-1] - error[1]).low, (error[0] + column[module] - 1).high
    return visits, returns


def single_module_hazards(visits: Vector, returns: Vector, failure: Interval) -> Vector:
    """Hazards at which each module alone makes runs fail at least this often; infinite if it is too rarely used."""
    room = exact(np.maximum((visits - failure * returns).low, 0))
    needed = (failure / room).high
    return np.where(needed < 1, (-(-exact(needed)).log1p()).high, np.inf)


def _net_outflow(graph: Graph, flow: Interval) -> Interval:
    moves, nodes = graph.moves, graph.size + 1
    return (flow[moves].sum_by(graph.source[moves], nodes) - flow[moves].sum_by(graph.target[moves], nodes))[:-1]


def _excess_over_next(graph: Graph, values: Vector) -> Interval:
    """(I - P) values, summed as differences so that a near-certain loop keeps its digits. The start comes last."""
    weight, values = typed(graph.weight), np.append(values, 0)
    return graph.by_source(weight * (exact(values[graph.source]) - values[graph.target])) / graph.by_source(weight)
