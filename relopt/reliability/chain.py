"""Cheung's Markov model of the transfer of control, on sparse matrices.

Module i works with probability r_i on each visit. Everything is written in the hazards x = -ln r and the
failure probabilities f = 1 - r, which keep their digits where r is close to 1.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.reliability.elimination import OrderedPattern, Solve, banded_order, dense_solver, iterative_solver
from relopt.verify.chain import Graph

DENSE_UP_TO = 120
# Arithmetic per module past which a factorisation costs more than iterating does.
MAX_FILL = 20_000
# Elimination loses about as many digits as the visits per run have; past this many, solutions are refined.
REFINE_PAST_VISITS = 1e3
MAX_REFINEMENTS = 3


class Chain:
    """The modules that a run can reach.

    `weights` has a row for each module, and a column for each module and then the exit. Rows, like
    `start_weights`, are divided by their sums; they are kept as given for exact arithmetic.
    """

    def __init__(self, names: Sequence[str], weights: sparse.csr_array, start_weights: Vector) -> None:
        self.names = tuple(names)
        self.ends = True  # false for a service, which may have no way to the exit and then has no `System`
        self.size = size = len(self.names)
        self.weights, self.start_weights = weights, start_weights
        steps = sparse.csr_array(sparse.diags_array(1 / weights.sum(axis=1)) @ weights)
        self.transfer = steps[:, :size]
        self.exit: Vector = steps[:, [size]].toarray().ravel()
        self.start: Vector = start_weights / start_weights.sum()
        edges = self.transfer.tocoo()
        moves = edges.row != edges.col
        self.source, self.target, self.move = edges.row[moves], edges.col[moves], edges.data[moves]
        # 1 - P_ii as a sum, since the difference loses its digits on a near-certain loop.
        self.leave: Vector = self.exit + np.bincount(self.source, self.move, size)

    def at(self, hazard: Vector) -> "System":
        return System(self, hazard)

    @cached_property
    def graph(self) -> Graph:
        """As the checker takes it: the weights as they were given, with the start as one more row."""
        edges = sparse.vstack([self.weights, sparse.csr_array(np.append(self.start_weights, 0)[None, :])]).tocoo()
        return Graph(self.size, edges.row.astype(np.intp), edges.col.astype(np.intp), edges.data)

    @cached_property
    def elimination(self) -> tuple[Indices, float]:
        return banded_order(self.source, self.target, self.size)

    @property
    def places(self) -> tuple[Indices, Indices]:
        """The rows and columns of the entries of a system's matrix: its diagonal, and then the moves."""
        each = np.arange(self.size)
        return np.concatenate([each, self.source]), np.concatenate([each, self.target])

    @cached_property
    def pattern(self) -> OrderedPattern:
        return OrderedPattern(*self.places, self.elimination[0])

    @property
    def fills_in(self) -> bool:
        return self.size > DENSE_UP_TO and self.elimination[1] > MAX_FILL

    @cached_property
    def perfect(self) -> "System":
        return self.at(np.zeros(self.size))

    @property
    def visits(self) -> Vector:
        """Expected visits to each module in a run without failures."""
        return self.perfect.arrivals

    @cached_property
    def visits_once_entered(self) -> Vector:
        """Expected visits to each module in a run that reaches it: the diagonal of the fundamental matrix."""
        diagonal = np.empty(self.size)
        for first in range(0, self.size, 256):
            block = np.arange(first, min(first + 256, self.size))
            columns = np.zeros((self.size, len(block)))
            columns[block, block - first] = 1
            diagonal[block] = self.perfect.solve(columns)[block, block - first]
        return diagonal

    def sole_failures(self, unreliability: float) -> Vector:
        """The failure probability at which each module alone makes the system this unreliable (Step 0).

        It is infinite for a module that is used too rarely to do so.
        """
        room = self.visits - unreliability * (self.visits_once_entered - 1)
        return np.where(room >= unreliability, unreliability / np.maximum(room, unreliability), np.inf)


class System:
    """A chain with given module hazards; an infinite hazard is a module that always fails."""

    def __init__(self, chain: Chain, hazard: Vector) -> None:
        self.chain, self.hazard = chain, hazard
        self.works: Vector = np.exp(-hazard)
        self.fails: Vector = -np.expm1(-hazard)
        self._diagonal = self.fails + self.works * chain.leave
        self._moves = self.works[chain.source] * chain.move
        self._ends = self.fails + self.works * chain.exit
        self.solve = self._solver()

        arrivals = self.solve(chain.start, True)
        sides = self.fails, self.works * chain.exit
        failure, success = self.solve(np.column_stack(sides)).T
        if arrivals.sum() > REFINE_PAST_VISITS:
            arrivals = _refined(arrivals, lambda each: self.solve(self._arrival_residual(each), True))
            failure = _refined(failure, lambda each: self.solve(self._outcome_residual(each, sides[0])))
            success = _refined(success, lambda each: self.solve(self._outcome_residual(each, sides[1])))
        self.arrivals: Vector = np.maximum(arrivals, 0)
        self.failure_from: Vector = np.maximum(failure, 0)
        self.success_from: Vector = np.maximum(success, 0)
        self.unreliability = min(1.0, float(chain.start @ self.failure_from))
        self.reliability = (
            1 - self.unreliability if self.unreliability < 0.5 else float(chain.start @ self.success_from)
        )

    @property
    def total_hazard(self) -> float:
        """-ln R, which is concave in the module hazards."""
        if self.unreliability < 0.5:
            return -math.log1p(-self.unreliability)
        return -math.log(self.reliability) if self.reliability > 0 else math.inf

    @cached_property
    def gradient(self) -> Vector:
        """The gradient of `total_hazard`: the expected visits in a run that succeeds."""
        return self.arrivals * self.success_from / max(self.reliability, np.finfo(float).tiny)

    @property
    def sensitivity(self) -> Vector:
        """dR/dr for each module."""
        return self.arrivals * (self.chain.transfer @ self.success_from + self.chain.exit)

    def matrix(self) -> sparse.csc_array:
        """A = I - diag(r) P."""
        return sparse.csc_array((self._entries(), self.chain.places), shape=(self.chain.size,) * 2)

    def _entries(self) -> Vector:
        return np.concatenate([self._diagonal, -self._moves])

    def _solver(self) -> Solve:
        chain = self.chain
        if chain.size > DENSE_UP_TO:
            return iterative_solver(self.matrix()) if chain.fills_in else chain.pattern.solver(self._entries())
        dense = np.diag(self._diagonal)
        dense[chain.source, chain.target] = -self._moves
        return dense_solver(dense)

    def _outcome_residual(self, outcome: Vector, side: Vector) -> Vector:
        chain = self.chain
        spread = self._moves * (outcome[chain.source] - outcome[chain.target])
        return side - self._ends * outcome - np.bincount(chain.source, spread, chain.size)

    def _arrival_residual(self, arrivals: Vector) -> Vector:
        chain = self.chain
        flow = arrivals[chain.source] * self._moves
        # Large flows in and out cancel. Their leading bits add up exactly, and the rest is small.
        pivot = 2.0 ** math.ceil(math.log2(4 * (np.abs(flow).sum() + 1)))
        leading = (flow + pivot) - pivot
        net = [
            np.bincount(chain.target, part, chain.size) - np.bincount(chain.source, part, chain.size)
            for part in (leading, flow - leading)
        ]
        return (net[0] + net[1]) + (chain.start - self._ends * arrivals)


def _refined(solution: Vector, correction: Callable[[Vector], Vector]) -> Vector:
    """Each correction is about the square of the one before, relatively, so a small one is the last that matters."""
    for _ in range(MAX_REFINEMENTS):
        solution = solution + (change := correction(solution))
        if (np.abs(change) <= tol.REFINED * np.abs(solution)).all():
            break
    return solution


def reachable(graph: sparse.csr_array, sources: Indices) -> Indices:
    """The sorted nodes of a square graph that a path leads to from any of `sources`."""
    size = graph.shape[0]
    edges = graph.tocoo()
    used = edges.data > 0
    places = np.append(edges.row[used], np.full(len(sources), size)), np.append(edges.col[used], sources)
    rooted = sparse.csr_array((np.ones(len(places[0])), places), shape=(size + 1, size + 1))
    return np.sort(breadth_first_order(rooted, size, return_predecessors=False)[1:])
