"""Test plans. With k_i tests on module i, a system with hazards x passes them all with probability exp(-k.x)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from relopt.core.arrays import Indices, Vector
from relopt.verify import binomial, chain, corners, poisson
from relopt.verify.checker import Arithmetic, Certificate, Findings
from relopt.verify.intervals import Interval, decimal, exact, hazard, typed, unreliability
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
    end_to_end: int | None  # where the runs of the whole system are in the plan
    hidden_failure: float  # the most that a run can fail in ways that only those show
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
                figures[app.name] = self._consumer(app, plan, allowed, tangents, alone, proof)
                if alone and self.good_reliability:
                    figures[app.name]["producer_risk"] = self._producer(app, plan, allowed, alone, proof)
        return [self._findings(plan, allowed, figures) for plan, figures in zip(plans, found, strict=True)]

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        """Each bad system gives a limit that every safe plan keeps: its count of failures is at most Poisson(k.x)."""
        slopes, constant = limits.weighted(proof.get("limits", {}))
        by_name, size = {app.name: app for app in self.requirements}, len(self.passed)
        for system in proof.get("bad_systems", ()):
            app, (weight,) = by_name[system["application"]], nonnegative([system["weight"]])
            hazards, failure = chain.bad_system(app.graph, system["failure_from"])
            # A hidden failure of 1 - R0 itself, as typed, is a tie that intervals cannot settle.
            is_bad = decimal(self.hidden_failure) >= 1 - decimal(app.reliability)
            hidden = typed(self.hidden_failure) * (1 - exact(failure)) if self.hidden_failure else None
            if not (
                is_bad or (failure if hidden is None else (hidden + failure).low) >= unreliability(app.reliability).high
            ):
                raise ValueError("one of its bad systems is not bad enough")
            # A plan that allows failures may rest on the prior bounds, so a system beyond them shows nothing of it.
            priors = self.max_failure_rate[app.modules]
            if self.allowed_failures != 0 and (hazards > (-(-typed(priors)).log1p()).low)[priors < 1].any():
                return np.array([-np.inf])
            x = -(-exact(hazards)).expm1() if self.poisson else exact(hazards)
            per_test = (x * weight).sum_by(app.modules, size)
            if self.end_to_end is not None:
                per_test += hazard(app.reliability) * weight * (1.0 * (np.arange(size) == self.end_to_end))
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
        proof: Certificate,
    ) -> dict[str, float]:
        """The risk at the target, and the reliability that the plan demonstrates at the allowed risk."""
        total, runs = (typed(self.passed) + plan)[app.modules], self._end_to_end_runs(plan)
        hidden = -(-typed(self.hidden_failure)).log1p()

        def lines(total_hazard: Interval) -> list[tuple[Interval, Interval]]:
            """For the systems with -ln R up to this: -ln R <= intercept + slope * expected failures."""
            tests = total
            if allowed and alone:
                # Failures count as f = 1 - exp(-x), which is above its chord up to the largest x of such a system.
                largest = exact(self.largest_hazards(app, alone, -(-total_hazard).expm1())[0])
                tests = tests * (-(-largest).expm1() / largest).low
            slopes = [np.where(each.visits > 0, (exact(each.visits) / tests.low).high, 0).max() for each in tangents]
            return [(each.intercept + hidden, exact(slope)) for each, slope in zip(tangents, slopes, strict=True)]

        target = hazard(app.reliability)
        mean = np.fmax.reduce([((target - intercept) / slope).low for intercept, slope in lines(target)], initial=0.0)
        mean = (runs * target + mean).low if runs.high else mean
        # A binomial count has a lighter lower tail than the Poisson only from one failure below its mean.
        risk = poisson.tails(float(mean), allowed)[0] if mean >= allowed + bool(allowed) else 1.0
        if allowed and "runs" in proof:
            visits, failure = chain.expected_visits(app.graph, proof["visits"]), unreliability(app.reliability)
            means = [failures_by_visits(total, visits, each, failure).low for each in nonnegative(proof["runs"])]
            means += [each.low for each in self._at_corners(app, app.reliability, total, proof.get("bad_corners"))]
            tests = self.passed[app.modules] + plan[app.modules]
            risk = min(risk, binomial.accepted(tests, float(np.fmax.reduce([mean, *means])), allowed))
        needed = np.maximum(poisson.mean_accepted(app.risk, allowed).high, allowed + bool(allowed))
        reach = exact(proof["level"]) if proof.get("level") else target
        reached = [((intercept + slope * needed) / (slope * runs + 1)).high for intercept, slope in lines(reach)]
        worst = np.fmin.reduce(reached, initial=np.inf)
        shown = (-exact(worst)).exp().low if not allowed or worst <= reach.low else 0.0
        return {"risk": risk, "demonstrated_reliability": demonstrated(app, risk, runs, shown)}

    def _producer(
        self, app: Requirement, plan: Vector, allowed: int, alone: tuple[Vector, Vector], proof: Certificate
    ) -> float:
        tests = plan[app.modules]
        on_hazards, on_failures = self.good_means(app, tests, alone, proof)
        risks = [binomial.rejected(tests, mean, allowed) for mean in on_failures]
        return min([poisson.tails(on_hazards, allowed)[1], *risks])

    def good_means(
        self, app: Requirement, tests: Vector, alone: tuple[Vector, Vector], proof: Certificate
    ) -> tuple[float, list[float]]:
        """A bound on k.x over the good systems, and some on k.f.

        The bad systems form a convex set, so the good ones lie in the simplex with one module at fault.
        """
        largest, rare = self.largest_hazards(app, alone, unreliability(self.good_reliability or 0))
        each, means = exact(tests) * largest, []
        for price in nonnegative(proof.get("prices", ())).tolist():
            # By duality, with this price on the simplex. A module adds the most of k (1 - exp(-x)) - cost x.
            used = ~rare & (tests > 0)
            cost = (exact(price) / largest[used]).low
            excess = exact(np.maximum((exact(tests[used]) / cost - 1).high, 0))
            mean = ((excess - excess.log1p()) * cost).total() + price
            means.append(mean + (typed(self.max_failure_rate[app.modules]) * tests)[rare].total())
        means += self._at_corners(app, self.good_reliability or 0, exact(tests), proof.get("good_corners"))
        on_hazards = each[rare].total() + each.high[~rare].max(initial=0)
        return float(on_hazards.high), [float(mean.high) for mean in means]

    def _at_corners(self, app: Requirement, limit: float, tests: Interval, proof: Certificate | None) -> list[Interval]:
        if proof is None:
            return []
        box = corners.corners(app.graph, proof["largest"], unreliability(limit), self.max_failure_rate[app.modules])
        return [corners.expected_failures(box, tests, price) for price in nonnegative(proof["prices"]).tolist()]

    def _end_to_end_runs(self, plan: Vector) -> Interval:
        return exact(0) if self.end_to_end is None else typed(self.passed[self.end_to_end]) + plan[self.end_to_end]

    def largest_hazards(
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
        breaches = [Breach(key, risk, limit) for key, risk, limit in risks if not within(risk, limit)]
        cost = (typed(self.linear_cost) * plan).total()
        return Findings(cost, figures | {"cost": float(cost.high), "tests": float(plan.sum())}, breaches, found)


def failures_by_visits(tests: Interval, visits: Interval, runs: float, failure: Interval) -> Interval:
    """At least how many failures a system with sum_i mu_i f_i >= `failure` expects, if the tests stand for `runs`.

    A module with too few tests for that many runs takes away at most those that it lacks, since f_i <= 1.
    """
    return failure * runs - exact(np.maximum((visits * runs - tests).high, 0)).total()


def demonstrated(app: Requirement, risk: float, runs: Interval, shown: Vector | float) -> float:
    """The best of a reliability that is `shown`, the target if it is met, and what end-to-end runs show alone."""
    alone = (typed(app.risk).log() / runs).exp().low if runs.low > 0 else 0.0
    return float(np.fmax.reduce([float(shown), float(alone), app.reliability * within(risk, app.risk)]))


def within(risk: float, limit: float) -> bool:
    return bool(risk <= typed(limit).low)
