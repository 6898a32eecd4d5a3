"""An operational profile: a Markov chain over the modules that its runs reach."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from relopt.core.arrays import Indices, Vector
from relopt.problems.column import Column, by_name, positions
from relopt.reliability.chain import Chain
from relopt.verify.profiles import EXIT


class Profile:
    """How runs of one kind move through the modules."""

    def __init__(
        self, name: str, chain: Chain, index: Indices, runs_counted: float, dead_ends: Sequence[str] = ()
    ) -> None:
        self.name = name
        self.runs_counted = runs_counted  # 0 unless every transition is given as a count
        self.dead_ends = dead_ends  # modules that are taken to end a run only since every counted run failed there
        self.modules = chain.names
        self.chain, self.index = chain, index  # `index` places the chain's modules among the problem's
        self.position = positions(self.modules)

    @cached_property
    def start(self) -> dict[str, float]:
        return {name: share for name, share in by_name(self.modules, self.chain.start).items() if share}

    @cached_property
    def transitions(self) -> dict[str, dict[str, float]]:
        """Return the probabilities `transitions[i][j]` that control passes from i to j, which may be "exit"."""
        steps: dict[str, dict[str, float]] = {name: {} for name in self.modules}
        edges = self.chain.transfer.tocoo()
        for source, target, share in zip(edges.row.tolist(), edges.col.tolist(), edges.data.tolist(), strict=True):
            steps[self.modules[source]][self.modules[target]] = share
        for name, share in by_name(self.modules, self.chain.exit).items():
            if share:
                steps[name][EXIT] = share
        return steps

    @cached_property
    def visits(self) -> Column:
        """Return the expected visits in a run."""
        return Column(self.position, self.chain.visits)

    @cached_property
    def reach(self) -> Column:
        """Return the probability that a run enters the module at all."""
        return Column(self.position, self.chain.visits / self.chain.visits_once_entered)

    def spread(self, values: Vector, size: int) -> Vector:
        """Return values over the chain's modules as a vector over the problem's, with zeros elsewhere."""
        everywhere = np.zeros(size)
        everywhere[self.index] = values
        return everywhere
