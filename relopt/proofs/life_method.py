"""What the proof methods of life tests share: both risks are limits on the failures that some systems expect."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import LinearSolution, Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.proofs.cuts import Cuts, cut_loop
from relopt.proofs.method import ProofMethod
from relopt.proofs.requirement import Requirement
from relopt.verify.checker import Certificate


class LifeMethod(ProofMethod[Requirement[Any]]):
    def __init__(self, requirements: Sequence[Requirement[Any]], clock: Clock) -> None:
        super().__init__(requirements, clock)
        self.requirement = requirements[0]

    @abstractmethod
    def most_failures(self, plan: Vector) -> float:
        """Bound from above the failures that any good system expects of a plan."""

    @abstractmethod
    def worst_system(self, plan: Vector, good: bool = False) -> Vector | None:
        """Return the u of the bad system, or the good one, that a plan is likeliest to misjudge."""

    @abstractmethod
    def demonstration(self, plan: Vector, needed: float) -> Certificate | None:
        """Return a proof of about the least hazard from which every system expects the failures `needed`."""

    def producer_ratio(self, plan: Vector) -> float:
        most = self.requirement.most_expected
        return 0.0 if most is None else self.most_failures(plan) / most

    def cuts_for_conflict(self, feasible: FeasibleSet, attempt: Attempt | None) -> tuple[Cuts, Vector] | None:
        is_limited = np.isfinite(feasible.upper).any() or (feasible.rows.matrix < 0).sum()
        if self.requirement.most_expected is None and not is_limited:
            return None
        (cuts := self.cuts(feasible)).add_worst(feasible.clip(feasible.typical))
        return cuts, feasible.lower

    def least_ratio(self, feasible: FeasibleSet) -> tuple[float, list[Certificate]]:
        """Return the least that a good system's expected failures can be as a share of a bad one's, with its proof.

        The requirement has to have a `most_expected`. Of the limits, only which parts can be tested plays a part.
        """
        size, testable, requirement = len(self.cost), feasible.upper > 0, self.requirement
        free = replace(feasible, lower=np.zeros(size), upper=np.where(testable, np.inf, 0), rows=Rows.none(size))
        cuts, ratio, proofs = self.cuts(feasible), 0.0, list[Certificate]()
        cuts.add_worst(feasible.typical * testable)

        def solve(_: FeasibleSet) -> LinearSolution:
            """Find the times at which every bad system expects one failure, and the worst good one the fewest."""
            is_bad = (cuts.needed > 0).astype(float)
            rows = Rows(cuts.keys, cuts.matrix, is_bad)
            return LinearSolution(*free.least_excess(rows, 1 - is_bad, free.lower, 0))

        for latest in cut_loop(cuts, free, solve, self.clock, self.quick_rounds):
            # The mix of bad systems is scaled down until no part fails more in it than in the mix of good ones.
            on_bad, on_good = latest.multipliers * (cuts.needed > 0), latest.multipliers * (cuts.needed < 0)
            in_bad, in_good = cuts.matrix.T @ on_bad, -(cuts.matrix.T @ on_good)
            on_bad = on_bad * (in_good[in_bad > 0] / in_bad[in_bad > 0]).min(initial=1) * (1 - tol.RAY_ROOM)
            if on_good.any() and on_bad.sum() > ratio * on_good.sum():
                ratio, proofs = float(on_bad.sum() / on_good.sum()), [cuts.proof(on_bad + on_good) or {}]
            fewest = self.fewest_failures(requirement, latest.plan, requirement.system_hazard)
            if fewest == math.inf or (
                fewest and self.most_failures(latest.plan) <= fewest * ratio * (1 + tol.BOUND_MET)
            ):
                break
        return ratio, proofs
