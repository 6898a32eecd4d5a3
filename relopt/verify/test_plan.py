"""Test plans. With k_i tests on module i, a system with hazards x passes them all with probability exp(-k.x)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relopt.core.arrays import Indices, Vector
from relopt.verify import chain, poisson
from relopt.verify.checker import Arithmetic, Certificate, Findings
from relopt.verify.intervals import Interval, exact, hazard, typed, unreliability
from relopt.verify.limits import Breach, Limits, affordable, nonnegative


@dataclass(frozen=True)
class Requirement:
    """A system with this `reliability` or less under the graph may be accepted with probability `risk` at most."""

    name: str
    risk_key: str
    graph: chain.Graph
    modules: Indices  # where the graph's modules are in the plan
    reliability: float
    risk: float
    prove_returns: chain.ReturnsProver


@dataclass(frozen=True)
class TestPlanData:
    limits: Limits
    linear_cost: Vector
    passed: Vector
    max_failure_rate: Vector  # 1 where none is given
    requirements: Sequence[Requirement]
    allowed_failures: int | None  # None where a plan may choose
    poisson: bool  # whether bounds are about the paper's approximation, which asks more than the true risk does
    good_reliability: float | None
    producer_risk: float | None
    arithmetic: ClassVar[Arithmetic] = "interval"

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        allowed = poisson.allowed_failures(self.allowed_failures, certificate.get("allowed_failures"))
        found: list[dict[str, dict[str, float]]] = [{} for _ in plans]
        for app in self.requirements:
            proof = certificate["applications"][app.name]
            tangents = [chain.tangent(app.graph, each) for each in proof["tangents"]]
            alone = (
                chain.visits_and_returns(app.graph, app.prove_returns()) if allowed or self.good_reliability else None
            )
            for plan, figures in zip(plans, found, strict=True):
                figures[app.name] = self._consumer(app, plan, allowed, tangents, alone, proof.get("level"))
                if alone and self.good_reliability:
                    figures[app.name]["producer_risk"] = self._producer(app, plan, allowed, alone)
        return [self._findings(plan, allowed, figures) for plan, figures in zip(plans, found, strict=True)]

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        """Each bad system gives a limit that every safe plan keeps: its count of failures is at most Poisson(k.x)."""
        slopes, constant = limits.weighted(proof.get("limits", {}))
        by_name, size = {app.name: app for app in self.requirements}, len(self.passed)
        for system in proof.get("bad_systems", ()):
            app, (weight,) = by_name[system["application"]], nonnegative([system["weight"]])
            hazards, failure = chain.bad_system(app.graph, system["failure_from"])
            if not failure >= unreliability(app.reliability).high:
                raise ValueError("one of its bad systems is not bad enough")
            x = -(-exact(hazards)).expm1() if self.poisson else exact(hazards)
            per_test = (x * weight).sum_by(app.modules, size)
            needed = poisson.mean_accepted(app.risk, self.allowed_failures or 0) * weight
            slopes, constant = slopes - per_test, constant + needed - (per_test * typed(self.passed)).total()
        box, cost = limits.box(), typed(self.linear_cost)
        if budget is not None:
            slopes, box = slopes + cost, affordable(box, cost, budget)
        return np.atleast_1d(((slopes * box).total() + constant).low)

    def _consumer(
        self,
        app: Requirement,
        plan: Vector,
        allowed: int,
        tangents: Sequence[chain.Tangent],
        alone: tuple[Vector, Vector] | None,
        level: float | None,
    ) -> dict[str, float]:
        """The risk at the target, and the reliability that the plan demonstrates at the allowed risk."""

        def lines(total_hazard: Interval) -> list[tuple[Interval, Interval]]:
            """For the systems with -ln R up to this: -ln R <= intercept + slope * expected failures."""
            tests = (typed(self.passed) + plan)[app.modules]
            if allowed and alone:
                # Failures count as f = 1 - exp(-x), which is above its chord up to the largest x of such a system.
                largest = exact(self._largest_hazards(app, alone, -(-total_hazard).expm1())[0])
                tests = tests * (-(-largest).expm1() / largest).low
            slopes = [np.where(each.visits > 0, (exact(each.visits) / tests.low).high, 0).max() for each in tangents]
            return [(each.intercept, exact(slope)) for each, slope in zip(tangents, slopes, strict=True)]

        target = hazard(app.reliability)
        mean = np.fmax.reduce([((target - intercept) / slope).low for intercept, slope in lines(target)], initial=0.0)
        # A binomial count has a lighter lower tail than the Poisson only from one failure below its mean.
        risk = poisson.tails(float(mean), allowed)[0] if mean >= allowed + bool(allowed) else 1.0
        needed = np.maximum(poisson.mean_accepted(app.risk, allowed).high, allowed + bool(allowed))
        reach = exact(level) if level else target
        worst = np.fmin.reduce([(intercept + slope * needed).high for intercept, slope in lines(reach)], initial=np.inf)
        demonstrated = float((-exact(worst)).exp().low) if not allowed or worst <= reach.low else 0.0
        return {"risk": risk, "demonstrated_reliability": max(demonstrated, app.reliability * _within(risk, app.risk))}

    def _producer(self, app: Requirement, plan: Vector, allowed: int, alone: tuple[Vector, Vector]) -> float:
        """The bad systems form a convex set, so over the good ones k.x is largest with one module at fault."""
        largest, rare = self._largest_hazards(app, alone, unreliability(self.good_reliability or 0))
        means = exact(plan[app.modules]) * largest
        return poisson.tails(float((means[rare].total() + means.high[~rare].max(initial=0)).high), allowed)[1]

    def _largest_hazards(
        self, app: Requirement, alone: tuple[Vector, Vector], failure: Interval
    ) -> tuple[Vector, np.ndarray]:
        """Of each module in a system that fails no more than this; and which are limited only by a prior bound."""
        points = chain.single_module_hazards(*alone, failure)
        prior = (-(-typed(self.max_failure_rate[app.modules])).log1p()).high
        return np.where(np.isinf(points), prior, points), np.isinf(points)

    def _findings(self, plan: Vector, allowed: int, found: dict[str, dict[str, float]]) -> Findings:
        risks = [(app.risk_key, found[app.name]["risk"], app.risk) for app in self.requirements]
        tightest = self.requirements[int(np.argmax([risk / limit for _, risk, limit in risks]))].name
        figures = found[tightest] | {"risk": max(risk for _, risk, _ in risks), "allowed_failures": allowed}
        if self.producer_risk is not None:
            risks.append(("goal.producer_risk", figures["producer_risk"], self.producer_risk))
        breaches = [Breach(key, risk, limit) for key, risk, limit in risks if not _within(risk, limit)]
        cost = (typed(self.linear_cost) * plan).total()
        return Findings(cost, figures | {"cost": float(cost.high), "tests": float(plan.sum())}, breaches, found)


def _within(risk: float, limit: float) -> bool:
    return bool(risk <= typed(limit).low)
