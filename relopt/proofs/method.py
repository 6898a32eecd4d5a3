"""The interface of a proof method. Each has one rule in the checker, and only finds certificates for that."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np

from relopt.algorithms.conflicts import Conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.words import listed
from relopt.proofs.cuts import Cuts
from relopt.proofs.requirement import Requirement
from relopt.verify.checker import Certificate

OwnRequirement = TypeVar("OwnRequirement", bound=Requirement[Any])


class ProofMethod(ABC, Generic[OwnRequirement]):
    """A method has to give the abstract parts. The others have defaults, which it may improve on."""

    name: ClassVar[str]
    rounding_loss = 0.0  # the share of a bound that the checker's outward rounding takes
    bound_rounds = 25  # of cuts, in a search for a bound on the cost
    quick_rounds = 80  # and in a look for a conflict before any model is solved
    caution = ""  # why a cheaper plan may be safe too, if the proof asks more than the risks do
    needs_no_model: Literal["first", "last"] | None = None  # when its own cuts are to be tried in place of a model
    why_no_cheaper = "anything cheaper would break a limit, or too often misjudge a system that the certificate lists"

    def __init__(self, requirements: Sequence[OwnRequirement], clock: Clock) -> None:
        self.requirements, self.clock = requirements, clock
        self.cost, self.passed = requirements[0].cost, requirements[0].passed

    @staticmethod
    @abstractmethod
    def applies(requirements: Sequence[Any]) -> bool:
        """Tell whether the method can prove these requirements."""

    @abstractmethod
    def formulations(self, cutting_planes: bool) -> list[tuple[str, str]]:
        """Return the built-in formulations that state this method's bound, best first, each with the reason."""

    @abstractmethod
    def certificate(self, requirement: OwnRequirement, plans: Sequence[Vector]) -> Certificate:
        """Return what the method's rule in the checker needs to prove one requirement of each of these plans."""

    # Worst cases.

    @abstractmethod
    def fewest_failures(self, requirement: OwnRequirement, plan: Vector, hazard: float) -> float:
        """Bound from below the failures that any system with -ln R >= hazard expects of a plan."""

    def least_acceptance(self, requirement: OwnRequirement, plan: Vector, hazard: float) -> float | None:
        """Bound from below how often a system with -ln R <= hazard passes the new tests, if the method can."""
        return None

    @abstractmethod
    def cuts(self, feasible: FeasibleSet, attempt: Attempt | None = None) -> Cuts:
        """Return the first rows that the method asks of a plan, with those that a solver's attempt suggests."""

    def cuts_to_keep(self, feasible: FeasibleSet) -> Cuts:
        """Return the first rows that a plan has to keep for its proof, if that asks more than the true systems do."""
        return self.cuts(feasible)

    def cheapest_plan(self, feasible: FeasibleSet, whole: bool = False) -> Vector | None:
        """Return the cheapest plan that the method finds with no model. One that `needs_no_model` has to give this."""
        raise NotImplementedError

    def cover(self, plan: Vector, enough: float | None = None) -> float:
        """Return the least share of a requirement's exposure that a plan has. A search may stop at `enough`."""
        return min(self.fewest_failures(each, plan, each.system_hazard) / each.exposure for each in self.requirements)

    def producer_ratio(self, plan: Vector) -> float:
        """Return a good system's expected failures as a share of those allowed, or 0 if linear limits see to that."""
        return 0.0

    def holds(self, plan: Vector, margin: float = 0, as_modelled: bool = False) -> bool:
        """Tell whether a plan keeps both risks with a margin; `as_modelled` adds what an approximation asks."""
        enough = 1 + 1.5 * max(margin, tol.RISK_MARGIN + self.rounding_loss)
        return self.cover(plan, enough) >= 1 + margin and self.producer_ratio(plan) <= 1 - margin

    # Repair.

    def has_loose_bound(self, plan: Vector) -> bool:
        """Tell whether a plan falls short only because the search for its worst case stopped early."""
        return False

    def is_overturned(self, plan: Vector) -> bool:
        """Tell whether the search for a plan's proof has found a worse case, which the plan does not withstand."""
        return False

    def suggest(self, attempt: Attempt) -> None:
        """Note what a solver has found, which may save a search for the worst case."""

    def trimmed(self, plan: Vector, feasible: FeasibleSet) -> Vector:
        """Return a solver's plan without any amounts that are only its noise."""
        return plan

    def raised(self, plan: Vector, cover: float, feasible: FeasibleSet, margin: float) -> list[Vector]:
        """Return larger plans that should have a margin, the cheapest first, or none if the plan is too far off."""
        if cover < tol.FAR_OFF:
            return []
        # The expected failures are proportional to the totals. A part at its minimum stays there if it can.
        scaled = feasible.clip((plan + self.passed) * max(1, (1 + margin) / cover) - self.passed)
        return [np.where(plan > feasible.lower, scaled, plan), scaled]

    def rounding_limits(self, plan: Vector) -> Rows:
        """Return limits that the plan should keep when it is rounded, if it can."""
        return Rows.none(len(plan))

    # Conflicts.

    def cuts_for_conflict(self, feasible: FeasibleSet, attempt: Attempt | None) -> tuple[Cuts, Vector] | None:
        """Return the first cuts of a search for a conflict and the least plan worth trying, or None if it is vain."""
        return self.cuts(feasible, attempt), feasible.lower

    def cuts_for_margin(self, feasible: FeasibleSet) -> Cuts | None:
        """Return the first cuts of a search for limits that leave no room for the proof's margin, if it has one."""
        return None

    def limits_behind(self, requirement: OwnRequirement, feasible: FeasibleSet) -> list[str]:
        """Return the keys of the limits that the cuts take for granted, and so give no multiplier."""
        return [feasible.key_of(part, "max") for part in requirement.index[requirement.has_no_tests].tolist()]

    def conflict(self, owners: Sequence[OwnRequirement], goals: list[str], limits: list[str], share: float) -> Conflict:
        """Put a conflict into words. `share` bounds the part of the required exposure that any plan reaches."""
        return Conflict([*limits, *goals], f"{cannot_be_met(goals, limits)} Relax one of them.")


def cannot_be_met(goals: Sequence[str], limits: Sequence[str]) -> str:
    return f"{listed(goals)} cannot be met" + (f" within {listed(limits)}." if limits else ".")
