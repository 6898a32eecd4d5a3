"""The proof by sharing the hazard among a series of blocks. See `relopt.verify.life_test`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from relopt.algorithms.block_extremes import BlockExtremes, Extreme
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import LinearSolution, Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.proofs.cuts import Cuts, cut_loop
from relopt.proofs.method import ProofMethod
from relopt.proofs.requirement import Requirement
from relopt.reliability.blocks import Blocks
from relopt.reliability.experiment import MAX_HAZARD, poisson_acceptance
from relopt.verify.checker import Certificate
from relopt.verify.life_test import expected_failures

DEAD = 50.0  # a hazard at which a part fails in every mission, to the last digit


class Shares(ProofMethod[Requirement[Blocks]]):
    name = "shares"

    def __init__(self, requirements: Sequence[Requirement[Blocks]], clock: Clock) -> None:
        super().__init__(requirements, clock)
        (self.requirement,) = requirements
        self.extremes = BlockExtremes(self.requirement.structure.groups, self.requirement.prior)
        self._worst = lru_cache(maxsize=8)(self._search)

    @staticmethod
    def applies(requirements: Sequence[Any]) -> bool:
        return isinstance(requirements[0].structure, Blocks)

    def formulations(self, cutting_planes: bool) -> list[tuple[str, str]]:
        return [("redundancy", "")]

    def certificate(self, requirement: Requirement[Blocks], plans: Sequence[Vector]) -> Certificate:
        good = {} if requirement.good_hazard is None else {"most": self.worst(plans[0], good=True).proof()}
        return {"fewest": self.worst(plans[0]).proof(), **good}

    def worst(self, plan: Vector, good: bool = False) -> Extreme:
        """Return the bad system that a plan is likeliest to accept, or the good one that it is likeliest to reject."""
        return self._worst(plan.tobytes(), good)

    def fewest_failures(self, requirement: Requirement[Blocks], plan: Vector, hazard: float) -> float:
        if hazard == requirement.system_hazard:
            return self.worst(plan).bound
        return self.extremes.fewest_failures(requirement.experiment.worth(plan), hazard, tol.ROUGH_FIGURE).bound

    def least_acceptance(self, requirement: Requirement[Blocks], plan: Vector, hazard: float) -> float:
        most = self.extremes.most_failures(requirement.experiment.worth(plan), hazard, tol.ROUGH_FIGURE)
        return poisson_acceptance(most.bound, requirement.allowed_failures)

    def producer_ratio(self, plan: Vector) -> float:
        most = self.requirement.most_expected
        return 0.0 if most is None else self.worst(plan, good=True).bound / most

    def has_loose_bound(self, plan: Vector) -> bool:
        bad, nearly = self.worst(plan), self.requirement.exposure * (1 - tol.REPAIRABLE)
        tests = self.requirement.experiment.worth(plan)
        return bad.bound < nearly and bad.system is not None and expected_failures(tests, bad.system) >= nearly

    def cuts(self, feasible: FeasibleSet, attempt: Attempt | None = None) -> "BlockSystems":
        cuts, requirement = BlockSystems(self, feasible.clip(feasible.typical)), self.requirement
        # The systems of a solver's cuts are moved to the right side of the boundary first.
        for _, weights in attempt.cuts if attempt else ():
            good = not (weights >= 0).all()
            target = (requirement.good_hazard or 0) * (1 - 2 * tol.PAST_BOUNDARY) if good else requirement.system_hazard
            near = np.abs(weights) / requirement.experiment.worth(np.ones(len(weights)))
            if target and (system := requirement.structure.on_boundary(near, target, ceiling=requirement.prior)):
                cuts.add([(np.flatnonzero(near), system.hazard[near > 0])], good)
        return cuts

    def cuts_for_conflict(self, feasible: FeasibleSet, attempt: Attempt | None) -> tuple[Cuts, Vector] | None:
        is_limited = np.isfinite(feasible.upper).any() or (feasible.rows.matrix < 0).sum()
        if self.requirement.most_expected is None and not is_limited:
            return None
        (cuts := self.cuts(feasible)).add_worst(feasible.clip(feasible.typical))
        return cuts, feasible.lower

    def demonstration(self, plan: Vector, needed: float) -> Certificate | None:
        """Return a proof of the least hazard from which every system expects the failures that are `needed`."""
        from scipy.optimize import brentq

        def surplus(log_hazard: float) -> float:
            return min(self.fewest_failures(self.requirement, plan, math.exp(log_hazard)) / needed, 2) - 1

        ends = math.log(tol.VANISHED), math.log(MAX_HAZARD)
        if surplus(ends[1]) < 0:
            return None
        found = brentq(surplus, *ends, xtol=tol.ROUGH_FIGURE) if surplus(ends[0]) < 0 else ends[0]
        hazard, tests = math.exp(found + 10 * tol.ROUGH_FIGURE), self.requirement.experiment.worth(plan)
        return {"hazard": hazard, "fewest": self.extremes.fewest_failures(tests, hazard).proof() or {}}

    def _search(self, plan: bytes, good: bool) -> Extreme:
        requirement, tests = self.requirement, self.requirement.experiment.worth(np.frombuffer(plan))
        if good:
            return self.extremes.most_failures(tests, requirement.good_hazard or 0)
        return self.extremes.fewest_failures(tests, requirement.system_hazard)


class BlockSystems(Cuts):
    """Bad and good systems, each given by the parts that fail at all and their hazards."""

    def __init__(self, method: Shares, guess: Vector) -> None:
        """Begin with the good systems that have one block at the limit, if the producer is protected."""
        super().__init__(method.requirements)
        self._method, self._owner, self._guess = method, method.requirement, guess
        self._systems: list[tuple[Indices, Vector]] = []
        self.add(method.extremes.good_systems(guess, self._owner.good_hazard or 0), good=True)

    def add(self, systems: Sequence[tuple[Indices, Vector]], good: bool = False) -> None:
        owner = self._owner
        if not systems or (good and owner.most_expected is None):
            return
        parts, u = map(np.concatenate, zip(*systems, strict=True))
        starts = np.cumsum([0, *(len(each) for each, _ in systems)])
        # A part that is as good as dead only needs a large finite rate, and one that is never tested needs none.
        is_exact = good & np.isfinite(u)
        u = np.where(is_exact, u, np.minimum(u, DEAD))
        self._systems += zip(np.split(parts, starts[1:-1]), np.split(u, starts[1:-1]), strict=True)
        rates = owner.experiment.worth(np.where(owner.has_no_tests[parts] & ~is_exact, 0, u))
        self.append(owner, sparse.csr_array((rates, parts, starts), shape=(len(systems), len(owner.cost))), good)

    def add_single_faults(self, at_any_size: bool = False) -> None:
        self._add_weak_blocks(self._guess)

    def add_worst(self, plan: Vector, margin: float = np.inf) -> bool:
        method, owner = self._method, self._owner
        self._add_weak_blocks(plan)
        if method.extremes.may_spread(owner.system_hazard) and (bad := method.worst(plan).system) is not None:
            self.add([(owner.index, bad)])
        if owner.most_expected is not None and (good := method.worst(plan, good=True).system) is not None:
            self.add([(owner.index, good)], good=True)
        return True

    def proof(self, multipliers: Vector) -> Certificate:
        listed: dict[str, list[Certificate]] = {"bad_systems": [], "good_systems": []}
        for row in np.flatnonzero(multipliers).tolist():
            (parts, u), side = self._systems[row], "bad_systems" if self.needed[row] > 0 else "good_systems"
            listed[side].append({"weight": multipliers[row], "parts": parts, "u": u})
        return listed

    def _add_weak_blocks(self, plan: Vector) -> None:
        extremes = self._method.extremes
        self.add([(extremes.groups[n], u) for n, u in extremes.weak_blocks(plan, self._owner.system_hazard).items()])


def least_ratio(method: Shares, feasible: FeasibleSet) -> tuple[float, list[Certificate]]:
    """Return the least that a good system's expected failures can be as a share of a bad one's, with its proof.

    The method's requirement has to have a `most_expected`. Of the limits, only which parts can be tested plays a part.
    """
    size, testable = len(method.cost), feasible.upper > 0
    free = replace(feasible, lower=np.zeros(size), upper=np.where(testable, np.inf, 0), rows=Rows.none(size))
    cuts, ratio, proofs = method.cuts(feasible), 0.0, list[Certificate]()
    cuts.add_worst(feasible.typical * testable)

    def solve(_: FeasibleSet) -> LinearSolution:
        """Find the times at which every bad system expects one failure, and the worst good one the fewest."""
        is_bad = (cuts.needed > 0).astype(float)
        rows = Rows(cuts.keys, cuts.matrix, is_bad)
        return LinearSolution(*free.least_excess(rows, 1 - is_bad, free.lower, 0))

    for latest in cut_loop(cuts, free, solve, method.clock, method.quick_rounds):
        # The mix of bad systems is scaled down until no part fails more in it than in the mix of good ones.
        on_bad, on_good = latest.multipliers * (cuts.needed > 0), latest.multipliers * (cuts.needed < 0)
        in_bad, in_good = cuts.matrix.T @ on_bad, -(cuts.matrix.T @ on_good)
        on_bad = on_bad * (in_good[in_bad > 0] / in_bad[in_bad > 0]).min(initial=1) * (1 - tol.RAY_ROOM)
        if on_good.any() and on_bad.sum() > ratio * on_good.sum():
            ratio, proofs = float(on_bad.sum() / on_good.sum()), [cuts.proof(on_bad + on_good)]
        fewest, most = (method.worst(latest.plan, good).bound for good in (False, True))
        if fewest == math.inf or (fewest and most <= fewest * ratio * (1 + tol.BOUND_MET)):
            break
    return ratio, proofs
