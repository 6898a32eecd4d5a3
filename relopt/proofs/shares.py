"""The proof by sharing the hazard among a series of blocks. See `relopt.verify.shares`."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from relopt.algorithms.block_extremes import BlockExtremes, Extreme, expected_failures
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.proofs.cuts import Cuts
from relopt.proofs.life_method import LifeMethod
from relopt.proofs.requirement import Requirement
from relopt.reliability.blocks import Blocks
from relopt.reliability.experiment import MAX_HAZARD, poisson_acceptance
from relopt.verify.checker import Certificate

DEAD = 50.0  # a hazard at which a part fails in every mission, to the last digit


class Shares(LifeMethod):
    name = "shares"

    def __init__(self, requirements: Sequence[Requirement[Blocks]], clock: Clock) -> None:
        super().__init__(requirements, clock)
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

    def most_failures(self, plan: Vector) -> float:
        return self.worst(plan, good=True).bound

    def worst_system(self, plan: Vector, good: bool = False) -> Vector | None:
        return self.worst(plan, good).system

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

    def demonstration(self, plan: Vector, needed: float) -> Certificate | None:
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
