"""The proof at the corners of a box, for a small chain that may fail some tests. See `relopt.verify.corners`.

With the prices as further variables, both risks are linear rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.proofs.cuts import Cuts
from relopt.proofs.method import ProofMethod
from relopt.proofs.requirement import ChainRequirement
from relopt.reliability.chain import Chain
from relopt.verify.checker import Certificate
from relopt.verify.corners import MAX_MODULES, corners
from relopt.verify.intervals import unreliability

BAD, GOOD = -1, 1


@dataclass(frozen=True)
class Box:
    largest: Vector
    fails: Vector  # a row for each corner
    excess: Vector  # at least 0 where the corner fails as often as the limit

    def bound(self, tests: Vector, side: int) -> tuple[float, float]:
        """Return a BAD system's fewest failures or a GOOD one's most, and the price that shows it."""
        expected = self.fails @ tests

        def at(price: float) -> tuple[float, bool]:
            values = expected - price * self.excess
            corner = int((side * values).argmax())
            return values.item(corner), side * self.excess[corner] > 0

        # The bound is convex or concave in the price, and the worst corner says which way it improves.
        low, high = 0.0, max(float(expected.max()), 1.0)
        while at(high)[1] and high < tol.AMPLE * max(expected.max(), 1):
            low, high = high, 4 * high
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (middle, high) if at(middle)[1] else (low, middle)
        return at(high)[0], high


def box_at(app: ChainRequirement, hazard: float) -> Box:
    """Return the box that reaches just past each single-module point, or for a rare module its prior bound."""
    typed = {app.system_hazard: app.reliability, app.good_hazard: app.good_reliability}
    return _box(app.structure, typed.get(hazard) or math.exp(-hazard), app.prior.tobytes())


@lru_cache(maxsize=64)
def _box(chain: Chain, reliability: float, prior_hazards: bytes) -> Box:
    limit, prior = unreliability(reliability), -np.expm1(-np.frombuffer(prior_hazards)) * (1 + tol.CANCELLED)
    points = chain.sole_failures(float(limit.high) * (1 + tol.CANCELLED) * (1 + tol.PAST_BOUNDARY))
    largest = np.minimum(np.where(np.isinf(points), prior, points), 1)
    with np.errstate(all="ignore"):
        found = corners(chain.graph, largest, limit, np.minimum(prior / (1 + tol.CANCELLED / 2), 1))
    return Box(largest, found.fails, found.excess.high)


def is_small(requirements: Sequence[ChainRequirement]) -> bool:
    """Tell whether every corner of each requirement's box of failure probabilities can be listed."""
    return all(app.structure.size <= MAX_MODULES for app in requirements)


class Corners(ProofMethod[ChainRequirement]):
    name = "corners"
    rounding_loss = tol.CANCELLED

    @staticmethod
    def applies(requirements: Sequence[Any]) -> bool:
        first = requirements[0]
        return isinstance(first, ChainRequirement) and bool(first.allowed_failures) and is_small(requirements)

    def formulations(self, cutting_planes: bool) -> list[tuple[str, str]]:
        return [("corners", "a small system's expected failures are bounded best at the corners of a box")]

    def certificate(self, requirement: ChainRequirement, plans: Sequence[Vector]) -> Certificate:
        def proof(hazard: float, passed: Vector | float, side: int) -> Certificate:
            box = box_at(requirement, hazard)
            prices = [box.bound((plan + passed)[requirement.index], side)[1] for plan in plans]
            return {"largest": box.largest, "prices": prices}

        good = {} if requirement.good_hazard is None else {"good_corners": proof(requirement.good_hazard, 0, GOOD)}
        return {"bad_corners": proof(requirement.system_hazard, self.passed, BAD), **good}

    def fewest_failures(self, requirement: ChainRequirement, plan: Vector, hazard: float) -> float:
        return box_at(requirement, hazard).bound(requirement.totals(plan), BAD)[0]

    def least_acceptance(self, requirement: ChainRequirement, plan: Vector, hazard: float) -> float:
        most = box_at(requirement, hazard).bound(tests := plan[requirement.index], GOOD)[0]
        return 1 - requirement.experiment.rejected(most, requirement.allowed_failures, tests)

    def producer_ratio(self, plan: Vector) -> float:
        if (app := self.requirements[0]).most_expected is None:
            return 0.0
        return box_at(app, app.good_hazard or 0).bound(plan[app.index], GOOD)[0] / app.most_expected

    def cuts(self, feasible: FeasibleSet, attempt: Attempt | None = None) -> Cuts:
        return CornerRows(self.requirements)

    def rounding_limits(self, plan: Vector) -> Rows:
        """Return the limit on the plan's size for which the bounds were set, if the plan is that small."""
        most = self.requirements[0].most_tests
        if not plan.sum() <= most * (1 + tol.SOLVER_SLACK) < math.inf:
            return super().rounding_limits(plan)
        return Rows(("size",), sparse.csr_array(-np.ones((1, len(plan)))), np.array([-most]))


class CornerRows(Cuts):
    """A row for each corner of each box. Each box has a price, which is a further variable of the master."""

    def __init__(self, requirements: Sequence[ChainRequirement]) -> None:
        super().__init__(requirements)
        self._sides = [(app, box_at(app, app.system_hazard), BAD) for app in requirements]
        if (first := requirements[0]).most_expected is not None:
            self._sides.append((first, box_at(first, first.good_hazard or 0), GOOD))
        for app, box, side in self._sides:
            self.append(app, box.fails @ sparse.eye_array(len(app.cost), format="csr")[app.index], good=side == GOOD)

    def master(self, feasible: FeasibleSet, margin: float = 0) -> FeasibleSet:
        narrow, extra = super().master(feasible, margin), (0, len(self._sides))
        prices = sparse.block_diag([side * box.excess[:, None] for _, box, side in self._sides])
        prices = sparse.vstack([sparse.csr_array((len(feasible.rows), extra[1])), prices])
        return replace(
            narrow,
            names=[*narrow.names, *["price"] * extra[1]],
            lower=np.pad(narrow.lower, extra),
            upper=np.pad(narrow.upper, extra, constant_values=math.inf),
            whole=np.pad(narrow.whole, extra),
            rows=replace(narrow.rows, matrix=sparse.hstack([narrow.rows.matrix, prices], format="csr")),
            find_typical=lambda: np.pad(feasible.typical, extra, constant_values=self.needed.max()),
        )

    def completed(self, plan: Vector) -> Vector:
        sides = ((box, app.totals(plan) if side == BAD else plan[app.index], side) for app, box, side in self._sides)
        return np.append(plan, [box.bound(tests, side)[1] for box, tests, side in sides])
