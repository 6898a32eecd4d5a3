"""Life tests. With u_i = rate_i * mission time, tests of k_i mission times expect k.u failures, a Poisson count.

So both risks follow from the extremes of k.u: the least over the bad systems, and the most over the good ones.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.verify import intervals, poisson
from relopt.verify.acceptance import AcceptanceData
from relopt.verify.checker import Certificate, Findings
from relopt.verify.confidence import Line
from relopt.verify.intervals import Interval, exact, typed
from relopt.verify.limits import Breach, Limits, affordable, nonnegative
from relopt.verify.requirement import within


class Rule(ABC):
    """All that the checker knows of a life test's structure. Each proof method has its own."""

    ceiling: Interval  # the prior bound on each u, which may be infinite
    has_redundancy: bool

    @property
    @abstractmethod
    def unbounded(self) -> Mask:
        """Mark the parts that a good system may have fail at any rate: they are redundant, and have no prior bound."""

    @abstractmethod
    def hazards(self, systems: sparse.csr_array) -> Interval:
        """Enclose -ln R of each system, whose u is a row."""

    @abstractmethod
    def fewest_failures(self, missions: Vector, hazard: float, proof: Certificate) -> float:
        """Bound k.u from below, over the systems with -ln R >= hazard."""

    @abstractmethod
    def most_failures(self, missions: Vector, hazard: float, proof: Certificate) -> float:
        """Bound k.u from above, over the systems with -ln R <= hazard. No `unbounded` part is tested."""


@dataclass(frozen=True, kw_only=True)
class LifeTestData(AcceptanceData):
    structure: Rule
    mission_time: float
    reliability: float
    good_reliability: float | None
    risk: float
    is_timed = True

    @property
    def hazard(self) -> float:
        """Return the least -ln R of a bad system, by the stricter reading of the target as typed and as stored."""
        return float(intervals.hazard(self.reliability).low)

    @property
    def good_hazard(self) -> float:
        """Return the most -ln R of a good system, or 0 if the problem has none."""
        return float(intervals.hazard(self.good_reliability).high) if self.good_reliability else 0.0

    @property
    def requirement_keys(self) -> Sequence[str]:
        return ["goal.risk"] if self.producer_risk is None else ["goal.risk", "goal.producer_risk"]

    def with_limit(self, key: str, limit: float | None) -> Self:
        return replace(self, risk=limit or 1.0) if key == "goal.risk" else replace(self, producer_risk=limit)

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        return [self._findings(plan, certificate) for plan in plans]

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        """Weigh the limits that every bad system expects enough failures, and no good one too many."""
        (slopes, constant), box, cost = limits.weighted(proof.get("limits", {})), limits.box(), self.cost
        on_bad, bad = self._weighted_systems(proof.get("bad_systems", ()), self.hazard, 1)
        on_good, good = self._weighted_systems(proof.get("good_systems", ()), self.good_hazard, -1)
        numbers = np.arange(poisson.MAX_FAILURES + 1) if self.allowed_failures is None else [self.allowed_failures]
        constant, slopes = constant + poisson.mean_accepted(self.risk, numbers) * on_bad, slopes - bad
        if self.producer_risk is not None:
            constant, slopes = constant - poisson.mean_rejected(self.producer_risk, numbers) * on_good, slopes + good
            box = Interval(box.low, np.where(self.structure.unbounded, box.low, box.high))
        if budget is not None:
            slopes, box = slopes + cost, affordable(box, cost, budget)
        values = ((slopes * box).total() + constant).low
        if self.allowed_failures is not None:
            return values
        # One more value stands for all larger numbers. The two means move apart as they grow.
        rises = not on_good or (on_bad >= on_good and self.risk + (self.producer_risk or 0) <= 1)
        return np.append(values, values[-1] if rises else -np.inf)

    def fewest_failures(self, plan: Vector, proof: Certificate, hazard: float | None = None) -> float:
        """Bound from below the failures that any bad system expects of the plan, or any from some `hazard` on."""
        hazard, structure = self.hazard if hazard is None else hazard, self.structure
        if structure.hazards(sparse.csr_array([structure.ceiling.high])).high < hazard:
            return math.inf
        return float(np.maximum(structure.fewest_failures(self._missions(plan).low, hazard, proof), 0))

    def most_failures(self, plan: Vector, proof: Certificate) -> float:
        """Bound from above the failures that any good system expects of the plan."""
        if plan[self.structure.unbounded].any():
            return math.inf
        return float(np.maximum(self.structure.most_failures(self._missions(plan).high, self.good_hazard, proof), 0))

    def lines(self, times: Vector, proof: Certificate | None) -> list[Line]:
        """Return a line for the failures that every system expects from the proof's `hazard` on, and for that alone."""
        if proof is None:
            return []
        (hazard,) = nonnegative([proof["hazard"]]).tolist()
        return [Line(exact(self.fewest_failures(times, proof["fewest"], hazard)) / hazard, span=(hazard, hazard))]

    def _missions(self, plan: Vector) -> Interval:
        return exact(plan) / typed(self.mission_time)

    def _findings(self, plan: Vector, certificate: Certificate) -> Findings:
        allowed = poisson.allowed_failures(self.allowed_failures, certificate.get("allowed_failures"))
        fewest = self.fewest_failures(plan, certificate.get("fewest", {}))
        figures = {"risk": poisson.tails(fewest, allowed)[0], "allowed_failures": allowed}
        if self.good_reliability is not None:
            most = self.most_failures(plan, certificate.get("most", {}))
            figures["producer_risk"] = poisson.tails(most, allowed)[1]
        breaches = [
            Breach(f"goal.{key}", figures[key], limit)
            for key, limit in (("risk", self.risk), ("producer_risk", self.producer_risk))
            if limit is not None and not within(figures[key], limit)
        ]
        cost = (self.cost * plan).total()
        return Findings(cost, figures | {"cost": float(cost.high), "time": math.fsum(plan)}, breaches)

    def _weighted_systems(self, listed: Sequence[Certificate], hazard: float, sign: int) -> tuple[float, Interval]:
        """Return the sum of the weights, and the weighted failures per unit of each time. Bad systems have sign 1."""
        size, weights = len(self.parts), nonnegative([system["weight"] for system in listed])
        if not listed:
            return 0.0, exact(np.zeros(size))
        systems = systems_in(listed, size)
        # What is checked is a system a little further on its side, and within the prior bounds.
        systems.data = np.minimum(
            systems.data * (1 + sign * tol.ON_BOUNDARY), self.structure.ceiling.low[systems.indices]
        )
        if not (((self.structure.hazards(systems) - hazard) * sign).low >= 0).all():
            raise ValueError("one of its systems is on the wrong side of its target")
        weighted = exact(systems.data) * np.repeat(weights, np.diff(systems.indptr))
        return math.fsum(weights), weighted.sum_by(systems.indices, size) / typed(self.mission_time)


def systems_in(listed: Sequence[Certificate], size: int) -> sparse.csr_array:
    """Return a row for each system that a certificate lists, from the `u` of its `parts`."""
    u = np.concatenate([nonnegative(system["u"], len(system["parts"])) for system in listed])
    places = [(row, range(size)[part]) for row, system in enumerate(listed) for part in system["parts"]]
    return sparse.csr_array((u, tuple(np.array(places, dtype=np.intp).reshape(-1, 2).T)), shape=(len(listed), size))
