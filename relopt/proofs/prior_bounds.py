"""The ways in which a proof for groups can take the parts' prior bounds. Each is a `Series` of bad subsystems."""

from functools import cached_property
from typing import Any

import numpy as np

from relopt.algorithms.bad_subsystems import hazard_at
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.proofs import provers
from relopt.proofs.requirement import Requirement
from relopt.proofs.series import Series
from relopt.proofs.subsystem import Subsystem
from relopt.verify.diagram import Diagram, TooLarge


class PriorBounds:
    """`true` has the bad systems as they are, and `bounded` as a proof can take them all."""

    def __init__(self, requirement: Requirement[Any], plain: Series) -> None:
        """Take the `plain` bad systems, which ignore the bounds."""
        self._requirement, self._per_unit = requirement, requirement.experiment.worth(np.ones(len(requirement.cost)))
        self.plain = self.true = self.bounded = plain
        self._beside: dict[bytes, Series] = {}
        if np.isfinite(requirement.prior).any():
            self.true, self.bounded = self._within_them()

    @cached_property
    def leave_no_bad_system(self) -> bool:
        requirement = self._requirement
        return (
            self.true.has_priors and requirement.structure.largest_hazard(requirement.prior) < requirement.system_hazard
        )

    def good_systems(self, hazard: float) -> Series:
        diagrams = self._as_one() or self._requirement.structure.unmerged
        return Series([self._subsystem(each, hazard, -1) for each in diagrams], -1)

    def for_plan(self, plan: Vector) -> list[Series]:
        """Return the proofs to try. One counts on the untested parts that have prior bounds being at those."""
        untested = (plan == 0) & np.isfinite(self._requirement.prior)
        if (key := untested.tobytes()) not in self._beside:
            self._beside[key] = self._beside_untested(untested) if len(self.true.subsystems) > 1 else self.plain
        return list(dict.fromkeys([self.plain, self.bounded, self._beside[key]]))

    def _beside_untested(self, untested: Mask) -> Series:
        """Return the subsystems, each with the target that the others' untested parts leave it.

        Redundancy gains less at the whole target, so lines that reach to there would ask too much.
        """
        members, target = self.true.subsystems, self._requirement.system_hazard
        bases = [
            hazard_at(each.diagram, each.ceiling * untested[each.parts, None])[0].item()
            if each.has_priors and each.is_small
            else 0
            for each in members
        ]
        if not 0 < sum(bases) < target:
            return self.plain
        left = [(target - sum(bases) + base) * (1 + tol.SOLVER_SLACK) + target * tol.ON_BOUND for base in bases]
        subsystems = [
            self._subsystem(each.diagram, hazard)
            if each.has_priors and each.is_small
            else Subsystem(plain.diagram, hazard, self._per_unit).with_room()
            for each, plain, hazard in zip(members, self.plain.subsystems, left, strict=True)
        ]
        return Series(subsystems, target=target)

    def _within_them(self) -> tuple[Series, Series]:
        requirement, hazard = self._requirement, self._requirement.system_hazard
        for whole in self._as_one():
            return (series := Series([self._subsystem(whole, hazard)])), series
        true = [
            self._subsystem(diagram, hazard) if np.isfinite(requirement.prior[plain.parts]).any() else plain
            for plain, diagram in zip(self.plain.subsystems, requirement.structure.unmerged, strict=True)
        ]
        if all(each.is_small for each in true if each.has_priors):
            return Series(true), Series([each.with_room() for each in true])
        try:
            return Series(true), Series([self._subsystem(requirement.structure.as_one, hazard)])
        except TooLarge:
            return Series(true), self.plain

    def _as_one(self) -> list[Diagram]:
        """Return the whole system as one subsystem, or nothing if that is too large for boxes."""
        structure = self._requirement.structure
        if (
            structure.size > provers.BOXES_UP_TO
            or sum(each.size for each in structure.unmerged) > provers.BOXES_NODES / 2
        ):
            return []
        return [structure.as_one] if provers.suits_boxes(structure.as_one) else []

    def _subsystem(self, diagram: Diagram, hazard: float, sign: int = 1) -> Subsystem:
        return Subsystem(diagram, hazard, self._per_unit, self._requirement.prior, sign)
