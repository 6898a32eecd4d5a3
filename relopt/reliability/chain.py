"""Cheung's Markov model of the transfer of control, on sparse matrices.

Module i works with probability r_i on each visit. Everything is written in the hazards x = -ln r and the
failure probabilities f = 1 - r, which keep their digits where r is close to 1.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from relopt.core.arrays import Vector
from relopt.reliability.experiment import hazard_from_failure
from relopt.reliability.structure import Structure
from relopt.verify.chain import Graph
from relopt.verify.untrusted.equations import Equations, Steps


class Chain(Steps, Structure["ChainSystem"]):
    """The modules that a run can reach, by name, and how a run moves through them."""

    is_concave = True

    def __init__(self, names: Sequence[str], graph: Graph, ends: bool = True) -> None:
        super().__init__(graph)
        self.names = tuple(names)
        self.ends = ends  # false for a service, which may have no way to the exit and then has no `ChainSystem`

    @property
    def weights(self) -> sparse.csr_array:
        """Return the transitions as they were given, for exact arithmetic. The last column is the exit."""
        return self.graph.matrix()[: self.size]

    @property
    def start_weights(self) -> Vector:
        """Return the shares of the start as they were given."""
        return self.graph.matrix()[[self.size], : self.size].toarray().ravel()

    def at(self, hazard: Vector) -> "ChainSystem":
        return ChainSystem(self, hazard)

    @cached_property
    def perfect(self) -> "ChainSystem":
        return self.at(np.zeros(self.size))

    @property
    def visits(self) -> Vector:
        """Return the expected visits to each module in a run without failures."""
        return self.perfect.arrivals

    @cached_property
    def visits_once_entered(self) -> Vector:
        """Return the expected visits to each module in a run that reaches it: the fundamental matrix's diagonal."""
        diagonal = np.empty(self.size)
        for first in range(0, self.size, 256):
            block = np.arange(first, min(first + 256, self.size))
            columns = np.zeros((self.size, len(block)))
            columns[block, block - first] = 1
            diagonal[block] = self.perfect.solve(columns)[block, block - first]
        return diagonal

    def sole_failures(self, unreliability: float) -> Vector:
        """Return the failure probability at which each module alone makes the system this unreliable (Step 0).

        It is infinite for a module that is used too rarely to do so.
        """
        room = self.visits - unreliability * (self.visits_once_entered - 1)
        return np.where(room >= unreliability, unreliability / np.maximum(room, unreliability), np.inf)

    def sole_hazards(self, total_hazard: float) -> Vector:
        """Return the same as hazards: those at which each module alone brings -ln R up to this."""
        return hazard_from_failure(self.sole_failures(-math.expm1(-total_hazard)))

    def _first_length(self, ray: Vector, total_hazard: float) -> float:
        return total_hazard / float(self.visits @ ray)


class ChainSystem(Equations):
    """A chain with given module hazards; an infinite hazard is a module that always fails."""

    def __init__(self, chain: Chain, hazard: Vector) -> None:
        super().__init__(chain, hazard)
        self.chain, self.hazard = chain, hazard
        self.unreliability = min(1.0, float(chain.start @ self.failure_from))
        self.reliability = (
            1 - self.unreliability if self.unreliability < 0.5 else float(chain.start @ self.success_from)
        )

    @property
    def total_hazard(self) -> float:
        """Return -ln R, which is concave in the module hazards."""
        if self.unreliability < 0.5:
            return -math.log1p(-self.unreliability)
        return -math.log(self.reliability) if self.reliability > 0 else math.inf

    @cached_property
    def gradient(self) -> Vector:
        """Return the gradient of `total_hazard`: the expected visits in a run that succeeds."""
        return self.arrivals * self.success_from / max(self.reliability, np.finfo(float).tiny)

    @property
    def sensitivity(self) -> Vector:
        """Return dR/dr for each module."""
        return self.arrivals * (self.chain.transfer @ self.success_from + self.chain.exit)
