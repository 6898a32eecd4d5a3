"""Bounds on the reliability of a Markov chain of modules, each from one pass over its edges.

Module i works on a visit with probability exp(-x_i), and x_i is its hazard. R is the probability that a run ends.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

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

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Graph":
        """Return the graph that has this `matrix`."""
        edges = matrix.sorted_indices().tocoo()
        return cls(matrix.shape[0] - 1, edges.row.astype(np.intp), edges.col.astype(np.intp), edges.data)

    @property
    def moves(self) -> np.ndarray:
        """Mark the edges, but for a module's loop to itself, which would only cancel and cost digits."""
        return (self.source != self.target) | (self.source == self.size)

    def by_source(self, values: Interval) -> Interval:
        return values.sum_by(self.source, self.size + 1)

    def within_loops(self) -> tuple["Graph", Indices]:
        """Send every step that can never be followed by a return to the exit. Also return each module's loops."""
        _, loops = connected_components(self.steps()[:-1, :-1], connection="strong")
        label = np.append(loops, -1)
        return replace(self, target=np.where(label[self.source] == label[self.target], self.target, self.size)), loops

    def matrix(self) -> sparse.csr_array:
        """Return the weights as a square matrix, whose last row is the start and whose last column is the exit."""
        return sparse.csr_array((self.weight, (self.source, self.target)), (self.size + 1,) * 2)

    def steps(self) -> sparse.csr_array:
        """Return that matrix with each row divided by its sum, in double precision."""
        totals = np.bincount(self.source, self.weight, self.size + 1)
        return replace(self, weight=self.weight / totals[self.source]).matrix()


class Tangent(NamedTuple):
    """-ln R <= intercept + visits . x, for all hazards x."""

    intercept: Interval
    visits: Vector


def tangent(graph: Graph, proof: Certificate) -> Tangent:
    """Bound -ln R by Jensen's inequality, against the chain that is tilted toward the modules with more `success`."""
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
    return Tangent((exact(visits) / total * graph.by_source(weight * entropy))[visits > 0].total(), visits[:-1])


def expected_visits(graph: Graph, proof: Certificate) -> Interval:
    """Enclose the expected visits. Those that exceed what their inflow needs lie above, and the fewer lie below."""
    weight, ends = typed(graph.weight), [nonnegative(proof[key], graph.size) for key in ("below", "above")]
    below, above = (
        _net_outflow(graph, (exact(np.append(end, 1)) / graph.by_source(weight))[graph.source] * weight) for end in ends
    )
    if not ((below.high <= 0).all() and (above.low >= 0).all()):
        raise ValueError("its visits do not enclose the expected ones")
    return Interval(*ends)


def bad_system(graph: Graph, failure_from: Vector) -> tuple[Vector, float]:
    """Return hazards under which a run from each module fails at least this often, and how often a whole run does."""
    failure = nonnegative(failure_from, graph.size)
    if not (failure < 1).all():
        raise ValueError("it has a probability of 1 or more")
    excess = excess_over_next(graph, failure)
    return (exact(np.maximum(excess.high[:-1], 0)) / (1 - exact(failure))).log1p().high, float(-excess.high[-1])


def visits_and_returns(graph: Graph, proof: Certificate) -> tuple[Vector, Vector]:
    """Return, for each module, at least how many visits a run makes, and at most how many follow a first one.

    With N = (I - P)^-1, the second is N_ii - 1. If a probe w >= 0 has (I - P) w = g >= 0, then w >= N g, and so
    N_ii <= w_i / g_i. One probe serves for all the modules that share no loop.
    """
    inner, most = graph.within_loops()[0], np.full(graph.size, np.inf)
    for probe in (nonnegative(each, graph.size) for each in proof["probes"]):
        if not ((excess := excess_over_next(inner, probe).low[:-1]) >= 0).all():
            raise ValueError("one of its probes is too small for the visits that it stands for")
        most = np.fmin(most, (exact(probe) / excess - 1).high)
    return expected_visits(graph, proof).low, most


def single_module_hazards(visits: Vector, returns: Vector, failure: Interval) -> Vector:
    """Return hazards at which each module alone makes runs fail at least this often; infinite if it is too rare."""
    room = exact(np.maximum((visits - failure * returns).low, 0))
    needed = (failure / room).high
    return np.where(needed < 1, (-(-exact(needed)).log1p()).high, np.inf)


def _net_outflow(graph: Graph, flow: Interval) -> Interval:
    moves, nodes = graph.moves, graph.size + 1
    return (flow[moves].sum_by(graph.source[moves], nodes) - flow[moves].sum_by(graph.target[moves], nodes))[:-1]


def excess_over_next(graph: Graph, values: Vector) -> Interval:
    """Return (I - P) values, with the start last. It is summed as differences, so a near-certain loop keeps digits."""
    weight, values = typed(graph.weight), np.append(values, 0)
    return graph.by_source(weight * (exact(values[graph.source]) - values[graph.target])) / graph.by_source(weight)
