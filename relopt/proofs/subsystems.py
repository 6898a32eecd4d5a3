"""The proof for any coherent structure, one subsystem at a time. See `relopt.verify.subsystems`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from relopt.algorithms.bad_subsystems import DEAD
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.proofs import provers
from relopt.proofs.cuts import Cuts
from relopt.proofs.group_cuts import GroupCuts
from relopt.proofs.life_method import LifeMethod
from relopt.proofs.prior_bounds import PriorBounds
from relopt.proofs.requirement import Requirement
from relopt.proofs.search import cheapest_within
from relopt.proofs.series import Series
from relopt.proofs.subsystem import Subsystem
from relopt.reliability.experiment import MAX_HAZARD
from relopt.reliability.groups import Groups
from relopt.verify.checker import Certificate

# Where a proof fails at the failures that it was expected to show, it is tried at these shares of them.
SHARES_TO_TRY = (1, 0.97, 0.8, 0.3)
WITHIN_MARGIN = 0.01  # a plan that lacks no more of the usual margin may still have a proof
MODEL_UP_TO = 12  # inner problems, each of which Ipopt solves many times
NEEDS_A_MARGIN = "The proof needs a margin, so a slightly cheaper plan may also be safe."
IS_TOO_LARGE = (
    f"Where over {provers.BOXES_UP_TO} types are redundant together the proof is cautious, so a cheaper plan may "
    "also be safe."
)


class Subsystems(LifeMethod):
    name = "subsystems"
    bound_rounds = 1  # the cuts near an attempt have settled already
    rounding_loss = 10 * tol.SUBSYSTEM_ROOM

    def __init__(self, requirements: Sequence[Requirement[Any]], clock: Clock) -> None:
        super().__init__(requirements, clock)
        requirement = self.requirement
        self.plain = Series(self._plain_subsystems())
        self.priors = PriorBounds(requirement, self.plain)
        self.good = None if requirement.good_hazard is None else self.priors.good_systems(requirement.good_hazard)
        self._modelled: Series | None = None
        self._proofs: dict[bytes, Certificate] = {}
        inner = [each for each in self.plain.subsystems if not each.is_exact]
        are_few = len(inner) <= MODEL_UP_TO and all(provers.suits_boxes(each.diagram) for each in inner)
        suits_a_model = are_few and not (self.priors.true.has_priors or self.good)
        self.needs_no_model = "last" if suits_a_model else "first"
        if inner or self.priors.true.has_priors or self.good:
            self.caution = NEEDS_A_MARGIN if self.has_only_boxes else IS_TOO_LARGE

    @staticmethod
    def applies(requirements: Sequence[Any]) -> bool:
        return isinstance(requirements[0].structure, Groups)

    @property
    def has_only_boxes(self) -> bool:
        return all(each.is_small for side in (self.plain, self.priors.bounded) for each in side.subsystems)

    def formulations(self, cutting_planes: bool) -> list[tuple[str, str]]:
        return [("groups", "")]

    def certificate(self, requirement: Requirement[Any], plans: Sequence[Vector]) -> Certificate:
        if (key := (plan := plans[0]).tobytes()) not in self._proofs:
            sides = sorted(self._sides(plan), key=lambda side: -side.provable(plan))
            fewest = filter(None, (self._proof(side, plan, requirement.exposure) for side in sides))
            found = {"fewest": {} if self.priors.leave_no_bad_system else next(fewest, {})}
            if self.good is not None:
                found["most"] = self._proof(self.good, plan, requirement.most_expected) or {}
            self._proofs = {key: found}
        return self._proofs[key]

    def is_overturned(self, plan: Vector) -> bool:
        if not self.holds(plan):
            return False
        self.certificate(self.requirement, [plan])
        return not self.holds(plan)

    def demonstration(self, plan: Vector, needed: float) -> Certificate | None:
        failures = needed * (1 + tol.ROUGH_FIGURE)
        most = max(each.largest_hazard(plan, failures) for each in self.plain.subsystems)
        tried = (most / share for share in SHARES_TO_TRY if most / share < MAX_HAZARD / 2)
        proofs = ((each, self.plain.proof_at_once(plan, failures, each)) for each in tried)
        return next(({"hazard": hazard, "fewest": proof} for hazard, proof in proofs if proof), None)

    def fewest_failures(self, requirement: Requirement[Any], plan: Vector, hazard: float) -> float:
        """Return the provable failures from the target on. Below it, the line to the origin is safe."""
        totals, share = plan + self.passed, min(hazard / requirement.system_hazard, 1)
        if self.priors.leave_no_bad_system and share == 1:
            return math.inf
        of_parts = max(side.provable(totals) for side in (self._sides(plan) if share == 1 else [self.plain]))
        return (of_parts + requirement.credit(plan)) * share

    def most_failures(self, plan: Vector) -> float:
        if self.good is None or plan[self.requirement.structure.unbounded(self.requirement.prior)].any():
            return math.inf
        return self.good.provable(plan)

    def worst_system(self, plan: Vector, good: bool = False) -> Vector | None:
        side, u = self.good if good else self.priors.true, np.zeros(len(plan))
        if side is None or (sharing := side.sharing(plan, as_proved=False)).failures == math.inf:
            return None
        for each, state in zip(side.subsystems, side.states_of(sharing, real=True), strict=True):
            u[each.parts[each.placed(state, plan)]] = state[state > 0]
        return np.where(u < DEAD, u, np.inf)

    def has_loose_bound(self, plan: Vector) -> bool:
        """Tell whether no known system shows a plan to be short of the risks."""
        rows = self.cuts_at(plan).rows(-10 * tol.FAR_OFF)
        return bool((rows.matrix @ plan >= rows.rhs).all())

    def raised(self, plan: Vector, cover: float, feasible: FeasibleSet, margin: float) -> list[Vector]:
        # A run that was stopped early may have all but left out some parts, and raising the others would not do.
        floors = (0, 0.01, 1) if cover < 1 - tol.FAR_OFF else (0,)
        starts = (feasible.clip(np.maximum(plan, floor * feasible.typical)) for floor in floors)
        plans = (self._raised_by(self.modelled(feasible), each, feasible, margin) for each in starts)
        return sorted(plans, key=lambda each: self.cost @ each)

    def cuts(self, feasible: FeasibleSet, attempt: Attempt | None = None) -> Cuts:
        cuts = self.cuts_at(feasible.typical if attempt is None or attempt.plan is None else attempt.plan)
        if attempt is not None:
            cheapest_within(self, cuts, feasible, roughly=not self.has_only_boxes)
        return cuts

    def cuts_at(self, plan: Vector) -> GroupCuts:
        return GroupCuts(self.requirement, self._with_the_producers(self.priors.true), False, plan)

    def cuts_to_keep(self, feasible: FeasibleSet) -> Cuts:
        return GroupCuts(self.requirement, self._with_the_producers(self.modelled(feasible)), True, feasible.typical)

    def cuts_for_conflict(self, feasible: FeasibleSet, attempt: Attempt | None) -> tuple[Cuts, Vector] | None:
        return None if self.priors.leave_no_bad_system else super().cuts_for_conflict(feasible, attempt)

    def cuts_for_margin(self, feasible: FeasibleSet) -> Cuts | None:
        return self.cuts_to_keep(feasible) if self.caution else None

    def modelled(self, feasible: FeasibleSet) -> Series:
        """Return the bad systems as the cheaper proof sees them. The first limits that are given settle that."""
        if self._modelled is None:
            self._modelled = Series([]) if self.priors.leave_no_bad_system else self._cheaper_proof(feasible)
        return self._modelled

    def cheapest_plan(self, feasible: FeasibleSet, whole: bool = False) -> Vector | None:
        plan = self._cheapest_by(self.modelled(feasible), feasible)
        if plan is None or not (whole and self.has_only_boxes):
            return plan
        return cheapest_within(self, self.cuts_to_keep(feasible), feasible, whole=True)

    def _cheaper_proof(self, feasible: FeasibleSet) -> Series:
        """Return the proof with the cheapest plan. One that has fewer assumptions is kept, unless it is dearer."""
        if not self.priors.true.has_priors:
            return self.plain
        plans = {side: self._cheapest_by(side, feasible) for side in dict.fromkeys([self.plain, self.priors.bounded])}
        guess = feasible.upper.clip(max=tol.HUGE) if (bounded := plans[self.priors.bounded]) is None else bounded
        plans |= {side: self._cheapest_by(side, feasible) for side in self.priors.for_plan(guess) if side not in plans}
        costs = {side: self.cost @ plan for side, plan in plans.items() if plan is not None}
        return min(
            costs,
            key=lambda side: costs[side] * (1 + tol.FAR_OFF * (side is not self.plain)),
            default=self.priors.bounded,
        )

    def _cheapest_by(self, side: Series, feasible: FeasibleSet) -> Vector | None:
        """Return the cheapest plan for one proof. The opponent's is polished, if the side limits let it be."""
        cuts = GroupCuts(self.requirement, self._with_the_producers(side), True, feasible.typical)
        cuts.follows_the_opponent = False
        is_small = all(each.is_small for each in side.subsystems)
        if (plan := cheapest_within(self, cuts, feasible, roughly=not is_small)) is None or is_small:
            return plan
        totals, needed = plan + self.passed, self.requirement.exposure - self.requirement.credit(plan)
        bounds = feasible.lower + self.passed, feasible.upper + self.passed
        for each in (each for each in side.subsystems if needed > 0 and not each.is_small):
            totals = each.polished(totals, needed, self.cost, bounds, self.clock)
        plans = (
            self._raised_by(side, each, feasible, 2 * self.rounding_loss)
            for each in (plan, feasible.clip(totals - self.passed))
        )
        if kept := [each for each in plans if feasible.allows(each) and side.provable(each + self.passed) >= needed]:
            return min(kept, key=lambda each: self.cost @ each)
        cuts.follows_the_opponent = True
        return cheapest_within(self, cuts, feasible)

    def _raised_by(self, side: Series, plan: Vector, feasible: FeasibleSet, margin: float) -> Vector:
        """Raise each subsystem, or under prior bounds the whole, by what it lacks, as far as limits allow."""
        raised, needed = plan.copy(), self.requirement.exposure * (1 + margin) - self.requirement.credit(plan)
        noise = 0 if self.has_only_boxes else 4 * tol.ON_BOUND
        for piece in [side] if side.has_priors else (Series([each]) for each in side.subsystems):
            parts = np.concatenate([each.parts for each in piece.subsystems])
            for attempt in range(10):
                if (lack := needed / (piece.provable(raised + self.passed) or tol.FAR_OFF)) <= 1:
                    break
                # What is provable grows in proportion, unless some parts are at their limits.
                growth = min(lack * (1 + margin + noise), 1 / tol.FAR_OFF) ** 2 ** max(attempt - 3, 0)
                more = (raised + self.passed) * min(growth, 1 / tol.FAR_OFF) - self.passed
                raised[parts] = feasible.clip(more)[parts]
        return raised

    def _plain_subsystems(self) -> list[Subsystem]:
        requirement = self.requirement
        per_unit = requirement.experiment.worth(np.ones(len(self.cost)))
        return [Subsystem(diagram, requirement.system_hazard, per_unit) for diagram in requirement.structure.diagrams]

    def _with_the_producers(self, bad: Series) -> list[Series]:
        return [bad, self.good] if self.good and self.requirement.most_expected is not None else [bad]

    def _sides(self, plan: Vector) -> list[Series]:
        return list(
            dict.fromkeys(
                [
                    *self.priors.for_plan(plan),
                    *([self._modelled] if self._modelled and self._modelled.subsystems else []),
                ]
            )
        )

    def _proof(self, side: Series, plan: Vector, limit: float | None) -> Certificate | None:
        """Return a proof of the provable failures, or of the `limit` if a plan keeps that with less to spare."""
        sign, provable = side.sign, min(side.provable(plan), tol.HUGE) * (1 - side.sign * 2 * tol.SUBSYSTEM_ROOM)
        claims = {provable * share**sign for share in SHARES_TO_TRY if provable}
        if limit is not None and sign * (provable * (1 + WITHIN_MARGIN) ** sign - limit) > 0:
            claims.add(limit * (1 + sign * tol.RISK_MARGIN))
        return next(filter(None, (side.proof(plan, each) for each in sorted(claims, reverse=sign > 0))), None)
