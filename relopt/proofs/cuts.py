"""Linear limits that a proof method puts on a plan, and the one loop that generates them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from relopt.algorithms.conflicts import by_key
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import LinearSolution, Rows
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.proofs.requirement import PRODUCER, Requirement
from relopt.reliability.experiment import poisson_density
from relopt.verify.checker import Certificate


class Cuts:
    """Each row has the failures that one system expects of a unit of each amount. Rows are only ever added.

    A method with finitely many rows adds them all at the start. Another adds the worst cases of the plans that it sees.
    """

    def __init__(self, requirements: Sequence[Requirement[Any]]) -> None:
        self.requirements, self._passed = requirements, requirements[0].passed
        self.owners: list[Any] = []  # the requirement of each row
        self.needed = np.zeros(0)  # the failures that a bad system must expect, or minus those that a good one may
        self._blocks = [sparse.csr_array((0, len(self._passed)))]

    def append(self, owner: Requirement[Any], failures: Any, good: bool = False) -> None:
        """Add a row for each of some bad systems, or good ones."""
        self._blocks.append(block := sparse.csr_array(-failures if good else failures))
        self.owners += [owner] * block.shape[0]
        self.needed = np.append(self.needed, [-(owner.most_expected or 0) if good else owner.exposure] * block.shape[0])

    @property
    def matrix(self) -> sparse.csr_array:
        self._blocks = [sparse.vstack(self._blocks, format="csr")] if len(self._blocks) > 1 else self._blocks
        return self._blocks[0]

    @property
    def keys(self) -> tuple[str, ...]:
        sides = zip(self.owners, (self.needed > 0).tolist(), strict=True)
        return tuple(owner.risk_key if is_bad else PRODUCER for owner, is_bad in sides)

    def rows(self, margin: float = 0) -> Rows:
        """Return the rows, drawn in by a relative margin. Tests already passed can no longer fail a good system."""
        credit = (self.matrix @ self._passed) * (self.needed > 0)
        return Rows(self.keys, self.matrix, self.needed + margin * np.abs(self.needed) - credit)

    def master(self, feasible: FeasibleSet, margin: float = 0) -> FeasibleSet:
        """Return the limits together with the rows. A method may add variables of its own, which cost nothing."""
        return feasible.within(self.rows(margin))

    def completed(self, plan: Vector) -> Vector:
        """Return a plan with the best values of the master's further variables."""
        return plan

    def add_single_faults(self, at_any_size: bool = False) -> None:
        """Add the bad systems in which one part or group alone is at fault: Rajgopal and Mazumdar's Step 0.

        Unless they are wanted `at_any_size`, a method may leave them out of a large problem, where they are dear.
        """

    def add_worst(self, plan: Vector, margin: float = np.inf) -> bool:
        """Add the plan's worst cases, where it has less than this margin over them. Tell whether there were any."""
        return False

    def proof(self, multipliers: Vector) -> Certificate | None:
        """Return the systems of the rows that have these multipliers, or None if they say nothing of all plans.

        They are listed as `bad_systems` and `good_systems`, each with its `weight`, for the checker's `dual_value`.
        """
        return None

    def prices(self, multipliers: Vector, plan: Vector) -> dict[str, float]:
        """Return the rise in cost per unit rise of each risk, and of the failures that a good system may expect."""
        weights = by_key(self.keys, multipliers)
        prices = {PRODUCER: -weights[PRODUCER]} if PRODUCER in weights else {}
        for row in np.flatnonzero(multipliers * (self.needed > 0)).tolist():
            owner = self.owners[row]
            price = -multipliers.item(row) / poisson_density(owner.exposure, owner.allowed_failures)
            prices[owner.risk_key] = prices.get(owner.risk_key, 0) + price
        return prices


class Round(NamedTuple):
    number: int
    plan: Vector
    multipliers: Vector  # of the side limits, and then of the cuts so far


def cut_loop(
    cuts: Cuts,
    feasible: FeasibleSet,
    solve: Callable[[FeasibleSet], LinearSolution],
    clock: Clock,
    rounds: int,
    margin: float | None = None,
    separate_at: Callable[[Round], Vector] = lambda latest: latest.plan,
) -> Iterator[Round]:
    """Yield the master's answer in each round, and then add the worst cases of a plan: by default, of that one.

    With a `margin`, even 0, the rows are drawn in by it, and only worst cases that the plan breaks are added. With None
    every worst case is. The caller stops the loop when it has what it wants. It also ends when the master has no
    answer, or would only get the same cuts again.
    """
    previous = np.zeros(0)
    for number in range(rounds):
        if (found := solve(cuts.master(feasible, margin or 0))).point is None:
            return
        yield (latest := Round(number, feasible.clip(found.point[: len(feasible.lower)]), found.multipliers))
        if number + 1 == rounds or (number and clock.expired) or np.array_equal(plan := separate_at(latest), previous):
            return
        if not cuts.add_worst(previous := plan, np.inf if margin is None else margin):
            return
