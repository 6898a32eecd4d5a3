"""Life tests of a series of parallel groups, in double precision.

With u_i = rate_i * mission time, part i fails with probability q_i = 1 - exp(-u_i), and a group with the product Q of
its parts' q. A group's hazard is -ln(1 - Q), and -ln R is the sum of those. Tests of k_i mission times expect k.u
failures. Its extremes over the bad and the good systems depend on how the hazard is shared among the groups.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Mask, Vector
from relopt.verify import poisson
from relopt.verify.acceptance import GOAL_KEYS, AcceptanceData, acceptance_fields
from relopt.verify.checker import Certificate, Findings
from relopt.verify.confidence import Line
from relopt.verify.intervals import Interval, exact
from relopt.verify.limits import Breach, Limits, affordable, nonnegative
from relopt.verify.spec import Spec, hazard_from_reliability, number

KEYS = {"": "blocks", "goal": f"{GOAL_KEYS} mission_time", "modules": "cost max_failure_rate version"}


def log_failure(hazard: Vector | float) -> Vector:
    """Return ln(1 - exp(-hazard)), which is its own inverse up to sign."""
    with np.errstate(divide="ignore"):
        return np.where(hazard < 0.7, np.log(-np.expm1(-np.asarray(hazard))), np.log1p(-np.exp(-np.asarray(hazard))))


def group_hazard(u: Vector) -> float:
    return float(u[0]) if len(u) == 1 else float(-log_failure(-log_failure(u).sum()))


def expected_failures(tests: Vector, u: Vector) -> float:
    return float(tests[tests > 0] @ u[tests > 0])


def unbounded_parts(groups: Sequence[Indices], ceiling: Vector) -> Mask:
    """Mark the redundant parts with no prior bound: a good system may hold one that fails at any rate."""
    return np.isinf(ceiling) & ~np.isin(np.arange(len(ceiling)), [group[0] for group in groups if len(group) == 1])


def corner_systems(ceiling: Vector, hazard: float) -> Vector:
    """Return a row for each system with all parts but one at their bounds. A group's most k.u is at one of them."""
    logs, size = log_failure(ceiling), len(ceiling)
    others = np.array([np.delete(logs, part).sum() for part in range(size)])
    with np.errstate(invalid="ignore"):
        own = -log_failure(np.maximum(np.nan_to_num(others - log_failure(hazard), nan=0, posinf=np.inf), 0))
    return np.where(np.eye(size, dtype=bool), np.minimum(own if size > 1 else hazard, ceiling), ceiling)


def line_below(tests: Vector, ceiling: Vector, ends: Sequence[float], prices: Sequence[float]) -> list[float]:
    """Return the two ends of a line that lies below a group's least k.u, between two hazards.

    Any price on ln Q gives a lower bound that is concave in the hazard, so its chord will do. Without the tested
    parts' bounds the least k.u is concave itself, and then each end may have a price of its own.
    """
    tested = tests > 0
    if len(tests) == 1 or not tested.any():
        return [float(tests[0] * end) for end in ends]
    if len(prices) == 2:
        # The untested parts fail as often as they may, and leave the tested ones at least this much to do.
        ends = [end / math.exp(log_failure(ceiling[~tested]).sum()) for end in ends]
        ceiling = np.full(len(tests), np.inf)

    def bound(hazard: float, price: float) -> float:
        u = np.where(tested, np.minimum(np.log1p(price / np.where(tested, tests, 1)), ceiling), ceiling)
        return expected_failures(tests, u) + price * float(log_failure(hazard) - log_failure(u).sum()) if price else 0.0

    return [bound(ends[0], prices[0]), bound(ends[1], prices[-1])]


@dataclass(frozen=True, kw_only=True)
class LifeTestData(AcceptanceData):
    groups: Sequence[Indices]
    mission_time: float
    reliability: float
    hazard: float  # of a bad system
    good_hazard: float | None
    risk: float
    is_timed = True

    @cached_property
    def ceiling(self) -> Vector:
        """Return the prior bound on each u, which may be infinite."""
        return np.where(np.isnan(self.prior_rates), np.inf, self.prior_rates) * self.mission_time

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
        on_good, good = self._weighted_systems(proof.get("good_systems", ()), self.good_hazard or 0, -1)
        numbers = np.arange(poisson.MAX_FAILURES + 1) if self.allowed_failures is None else [self.allowed_failures]
        constant, slopes = constant + poisson.mean_accepted(self.risk, numbers) * on_bad, slopes - bad
        if self.producer_risk is not None:
            constant, slopes = constant - poisson.mean_rejected(self.producer_risk, numbers) * on_good, slopes + good
            box = Interval(box.low, np.where(unbounded_parts(self.groups, self.ceiling), box.low, box.high))
        if budget is not None:
            slopes, box = slopes + cost, affordable(box, cost, budget)
        values = ((slopes * box).total() + constant).low
        if self.allowed_failures is not None:
            return values
        # One more value stands for all larger numbers. The two means move apart as they grow.
        rises = not on_good or (on_bad >= on_good and self.risk + (self.producer_risk or 0) <= 1)
        return np.append(values, values[-1] if rises else -np.inf)

    def fewest_failures(self, plan: Vector, proof: Certificate) -> float:
        """Bound from below the failures that any bad system expects of the plan."""
        if self._largest_hazard() < self.hazard:
            return math.inf
        return float(np.maximum(self._least(plan / self.mission_time, self.hazard, proof, 1), 0))

    def most_failures(self, plan: Vector, proof: Certificate) -> float:
        """Bound from above the failures that any good system expects of the plan."""
        if plan[unbounded_parts(self.groups, self.ceiling)].any():
            return math.inf
        total = min(self.good_hazard or 0, self._largest_hazard())
        return float(np.maximum(-self._least(plan / self.mission_time, total, proof, -1), 0))

    def lines(self, times: Vector, proof: Certificate | None) -> list[Line]:
        """Return a line for the failures that every system expects from the proof's `hazard` on, and for that alone."""
        if proof is None:
            return []
        (hazard,) = nonnegative([proof["hazard"]]).tolist()
        fewest = replace(self, hazard=hazard).fewest_failures(times, proof["fewest"])
        return [Line(exact(fewest) / hazard, span=(hazard, hazard))]

    def _largest_hazard(self) -> float:
        return math.fsum(group_hazard(self.ceiling[group]) for group in self.groups)

    def _findings(self, plan: Vector, certificate: Certificate) -> Findings:
        allowed = poisson.allowed_failures(self.allowed_failures, certificate.get("allowed_failures"))
        fewest = self.fewest_failures(plan, certificate.get("fewest", {}))
        figures = {"risk": poisson.tails(fewest, allowed)[0], "allowed_failures": allowed}
        if self.good_hazard is not None:
            most = self.most_failures(plan, certificate.get("most", {}))
            figures["producer_risk"] = poisson.tails(most, allowed)[1]
        breaches = [
            Breach(f"goal.{key}", figures[key], limit)
            for key, limit in (("risk", self.risk), ("producer_risk", self.producer_risk))
            if limit is not None and not figures[key] <= limit
        ]
        cost = (self.cost * plan).total()
        return Findings(cost, figures | {"cost": float(cost.high), "time": math.fsum(plan)}, breaches)

    def _least(self, tests: Vector, total: float, proof: Certificate, sign: int) -> float:
        """Return a lower bound on sign * k.u where the groups' hazards sum to the total, from the record of a search.

        The `tree` splits the groups' ranges of hazard, depth first. Each leaf has a price on the total.
        """
        pieces = [self._lines(tests, group, total, proof["pieces"][group], sign) for group in range(len(self.groups))]
        owner = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        low, high, at_low, at_high = np.concatenate(pieces).T
        firsts, least = np.flatnonzero(np.diff(owner, prepend=-1)), math.inf
        pending = [np.ones(len(owner), dtype=bool)]
        for node in proof["tree"]:
            kept = pending.pop()
            if "group" in node:
                other = owner != node["group"]
                pending += [kept & (other | (low >= node["at"])), kept & (other | ~(low >= node["at"]))]
                continue

            def least_sum(values: Vector, kept: Mask = kept) -> float:
                return float(np.minimum.reduceat(np.where(kept, values, np.inf), firsts).sum())

            if least_sum(low) <= total * (1 + tol.SHARES_SUM) and -least_sum(-high) >= total * (1 - tol.SHARES_SUM):
                price = float(node["price"])
                value = price * total + least_sum(np.minimum(at_low - price * low, at_high - price * high))
                # Terms that cancel take their rounding errors with them, so a large price cannot prove too much.
                least = float(np.minimum(least, value - tol.SHARES_SUM * abs(price) * total))
        return math.nan if pending or least == math.inf else least

    def _lines(self, tests: Vector, group: int, total: float, pieces: Sequence[Certificate], sign: int) -> Vector:
        """Return rows of low, high, and the ends of a line below sign * k.u, over all the group's range of hazard."""
        own, ceiling = tests[self.groups[group]], self.ceiling[self.groups[group]]
        edges = [0.0, *nonnegative([piece["low"] for piece in pieces[1:]]), min(group_hazard(ceiling), total)]
        if not pieces or edges != sorted(edges):
            raise ValueError("its pieces are out of order")
        rows = []
        for piece, ends in zip(pieces, itertools.pairwise(edges), strict=True):
            if sign > 0:
                rows.append([*ends, *line_below(own, ceiling, ends, nonnegative(piece["prices"]).tolist())])
            else:  # the most k.u is convex in the hazard, so its chord lies above it
                most = [max(expected_failures(own, u) for u in corner_systems(ceiling, end)) for end in ends]
                rows.append([*ends, -most[0], -most[1]])
        return np.array(rows)

    def _weighted_systems(self, systems: Sequence[Certificate], hazard: float, sign: int) -> tuple[float, Interval]:
        """Return the sum of the weights, and the weighted failures per unit of each time. Bad systems have sign 1."""
        weights, total = nonnegative([system["weight"] for system in systems]), exact(np.zeros(len(self.ceiling)))
        for weight, system in zip(weights, systems, strict=True):
            u = np.bincount(system["parts"], nonnegative(system["u"]), len(self.ceiling)).astype(float)
            reached = math.fsum(group_hazard(u[group]) for group in self.groups if u[group].all())
            if not ((u <= self.ceiling).all() and sign * (reached - hazard) >= -tol.ON_BOUNDARY * hazard):
                raise ValueError("one of its systems is on the wrong side of its target")
            total = total + exact(u) * weight / self.mission_time
        return math.fsum(weights), total


def data_from(spec: Spec) -> LifeTestData:
    """Return the checker's data of a life test."""
    groups = [np.array([spec.position[name] for name in block], dtype=np.intp) for block in spec.stated["blocks"]]
    if sorted(np.concatenate(groups).tolist()) != list(range(len(spec.parts))) or not all(map(len, groups)):
        raise ValueError("its blocks do not hold each part once")
    reliability, good = number(spec.goal, "reliability"), spec.goal_number("good_reliability")
    return LifeTestData(
        **acceptance_fields(spec),
        limits=spec.limits(),
        arithmetic="double",
        groups=groups,
        mission_time=number(spec.goal, "mission_time"),
        reliability=reliability,
        hazard=hazard_from_reliability(reliability),
        good_hazard=None if good is None else -math.log(good),
        risk=number(spec.goal, "risk"),
    )
