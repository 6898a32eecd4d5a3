"""The linear equations of a Markov chain of modules, solved so that a near-certain loop keeps its digits."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.verify.chain import Graph
from relopt.verify.untrusted.elimination import OrderedPattern, Solve, banded_order, dense_solver, iterative_solver

DENSE_UP_TO = 120
# Arithmetic per module past which a factorisation costs more than iterating does.
MAX_FILL = 20_000
# Elimination loses about as many digits as the visits per run have; past this many, solutions are refined.
REFINE_PAST_VISITS = 1e3
MAX_REFINEMENTS = 3


class Steps:
    """The probabilities of a graph's steps in double precision, with the order in which to eliminate its modules."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.size = graph, graph.size
        size, steps = graph.size, graph.steps()
        self.transfer = steps[:size, :size]
        self.exit: Vector = steps[:size, [size]].toarray().ravel()
        self.start: Vector = steps[[size], :size].toarray().ravel()
        edges = self.transfer.tocoo()
        moves = edges.row != edges.col
        self.source, self.target, self.move = edges.row[moves], edges.col[moves], edges.data[moves]
        # 1 - P_ii as a sum, since the difference loses its digits on a near-certain loop.
        self.leave: Vector = self.exit + np.bincount(self.source, self.move, size)

    @cached_property
    def elimination(self) -> tuple[Indices, float]:
        return banded_order(self.source, self.target, self.size)

    @property
    def places(self) -> tuple[Indices, Indices]:
        """Return the rows and columns of the entries of a system's matrix: its diagonal, and then the moves."""
        each = np.arange(self.size)
        return np.concatenate([each, self.source]), np.concatenate([each, self.target])

    @cached_property
    def pattern(self) -> OrderedPattern:
        return OrderedPattern(*self.places, self.elimination[0])

    @property
    def fills_in(self) -> bool:
        return self.size > DENSE_UP_TO and self.elimination[1] > MAX_FILL

    @cached_property
    def perfect(self) -> "Equations":
        """Return the equations of the system in which no module ever fails."""
        return Equations(self, np.zeros(self.size))


class Equations:
    """The equations with the matrix I - diag(r) P, where module i works with probability r_i = exp(-hazard_i)."""

    def __init__(self, steps: Steps, hazard: Vector) -> None:
        self._steps = steps
        self.works: Vector = np.exp(-hazard)
        self.fails: Vector = -np.expm1(-hazard)
        self._diagonal = self.fails + self.works * steps.leave
        self._moves = self.works[steps.source] * steps.move
        self._ends = self.fails + self.works * steps.exit
        self.solve = self._solver()

        arrivals = self.solve(steps.start, True)
        sides = self.fails, self.works * steps.exit
        failure, success = self.solve(np.column_stack(sides)).T
        if arrivals.sum() > REFINE_PAST_VISITS:
            arrivals = _refined(arrivals, lambda each: self.solve(self._arrival_residual(each), True))
            failure = _refined(failure, lambda each: self.solve(self._outcome_residual(each, sides[0])))
            success = _refined(success, lambda each: self.solve(self._outcome_residual(each, sides[1])))
        self.arrivals: Vector = np.maximum(arrivals, 0)
        self.failure_from: Vector = np.maximum(failure, 0)
        self.success_from: Vector = np.maximum(success, 0)

    def matrix(self) -> sparse.csc_array:
        """Return the matrix I - diag(r) P."""
        return sparse.csc_array((self._entries(), self._steps.places), shape=(self._steps.size,) * 2)

    def _entries(self) -> Vector:
        return np.concatenate([self._diagonal, -self._moves])

    def _solver(self) -> Solve:
        steps = self._steps
        if steps.size > DENSE_UP_TO:
            return iterative_solver(self.matrix()) if steps.fills_in else steps.pattern.solver(self._entries())
        dense = np.diag(self._diagonal)
        dense[steps.source, steps.target] = -self._moves
        return dense_solver(dense)

    def _outcome_residual(self, outcome: Vector, side: Vector) -> Vector:
        steps = self._steps
        spread = self._moves * (outcome[steps.source] - outcome[steps.target])
        return side - self._ends * outcome - np.bincount(steps.source, spread, steps.size)

    def _arrival_residual(self, arrivals: Vector) -> Vector:
        steps = self._steps
        flow = arrivals[steps.source] * self._moves
        # Large flows in and out cancel. Their leading bits add up exactly, and the rest is small.
        pivot = 2.0 ** math.ceil(math.log2(4 * (np.abs(flow).sum() + 1)))
        leading = (flow + pivot) - pivot
        net = [
            np.bincount(steps.target, part, steps.size) - np.bincount(steps.source, part, steps.size)
            for part in (leading, flow - leading)
        ]
        return (net[0] + net[1]) + (steps.start - self._ends * arrivals)


def _refined(solution: Vector, correction: Callable[[Vector], Vector]) -> Vector:
    """Correct a solution until the change is small. Each is about the square of the one before, relatively."""
    for _ in range(MAX_REFINEMENTS):
        solution = solution + (change := correction(solution))
        if (np.abs(change) <= tol.REFINED * np.abs(solution)).all():
            break
    return solution
