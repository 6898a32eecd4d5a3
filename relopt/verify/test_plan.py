"""Test plans. With k_i tests on module i, a system with hazards x passes them all with probability exp(-k.x)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from relopt.core.arrays import Vector
from relopt.verify import binomial, chain, corners, dependent, poisson
from relopt.verify.acceptance import AcceptanceData
from relopt.verify.checker import Certificate, Findings
from relopt.verify.intervals import Interval, decimal, exact, hazard, typed, unreliability
from relopt.verify.limits import Breach, Limits, affordable, nonnegative
from relopt.verify.requirement import Requirement, demonstrated, failures_by_visits, within


@dataclass(frozen=True, kw_only=True)
class TestPlanData(AcceptanceData):
    passed: Vector
    requirements: Sequence[Requirement]
    independent: bool  # whether modules fail independently, under a known profile
    good_reliability: float | None
    end_to_end: int | None  # where the runs of the whole system are in the plan
    hidden_failure: float  # the most that a run can fail in ways that only those show

    @property
    def max_failure_rate(self) -> Vector:
        """Return the most that each part can fail, which is 1 where it has no prior bound."""
        return np.nan_to_num(self.prior_rates, nan=1)

    @property
    def requirement_keys(self) -> Sequence[str]:
        return [app.risk_key for app in self.requirements]

    def with_limit(self, key: str, limit: float | None) -> Self:
        moved = [replace(app, risk=limit or 1.0) if app.risk_key == key else app for app in self.requirements]
        return replace(self, requirements=moved)

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        allowed = poisson.allowed_failures(self.allowed_failures, certificate.get("allowed_failures"))
        found = {app.name: self._figures(app, plans, allowed, certificate) for app in self.requirements}
        return [
            self._findings(plan, allowed, {name: figures[number] for name, figures in found.items()})
            for number, plan in enumerate(plans)
        ]

    def _figures(
        self, app: Requirement, plans: Sequence[Vector], allowed: int, certificate: Certificate
    ) -> list[dict[str, float]]:
        """Return one application's figures for each plan, by the rule that its proof is for."""
        if allowed and (self.hidden_failure or self.end_to_end is not None):
            raise ValueError("no failure can be allowed with end-to-end runs or hidden failures")
        proof = {} if app.sample else certificate["applications"][app.name]
        if self.independent and "tangents" in proof:
            tangents = [chain.tangent(app.graph, each) for each in proof["tangents"]]
            found = [self._consumer(app, plan, allowed, tangents, proof) for plan in plans]
            for plan, figures in zip(plans, found, strict=True) if self.good_reliability else ():
                figures["producer_risk"] = self._producer(app, plan, allowed, proof)
            return found
        if allowed or self.good_reliability:
            raise KeyError("tangents")
        passed, hidden = typed(self.passed), typed(self.hidden_failure)
        return [dependent.figures(app, proof, passed + plan, self._end_to_end_runs(plan), hidden) for plan in plans]

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        """Weigh the limits that bad systems set for every safe plan: their failures are at most Poisson(k.x)."""
        slopes, constant = limits.weighted(proof.get("limits", {}))
        by_name, size = {app.name: app for app in self.requirements}, len(self.passed)
        for system in proof.get("bad_systems", ()):
            app, (weight,) = by_name[system["application"]], nonnegative([system["weight"]])
            # Independent failures are one case of dependent ones. But a sample's own chain need not be a true profile.
            if app.sample and np.any(system["failure_from"]):
                raise ValueError("its bad systems take a sampled profile for known")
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
            x = -(-exact(hazards)).expm1() if self.bound_condition else exact(hazards)
            per_test = (x * weight).sum_by(app.modules, size)
            if self.end_to_end is not None:
                per_test += hazard(app.reliability) * weight * (1.0 * (np.arange(size) == self.end_to_end))
            needed = poisson.mean_accepted(app.risk, self.allowed_failures or 0) * weight
            slopes, constant = slopes - per_test, constant + needed - (per_test * typed(self.passed)).total()
        box, cost = limits.box(), self.cost
        if budget is not None:
            slopes, box = slopes + cost, affordable(box, cost, budget)
        return np.atleast_1d(((slopes * box).total() + constant).low)

    def _consumer(
        self,
        app: Requirement,
        plan: Vector,
        allowed: int,
        tangents: Sequence[chain.Tangent],
        proof: Certificate,
    ) -> dict[str, float]:
        """Return the risk at the target, and the reliability that the plan demonstrates at the allowed risk."""
        total, runs = (typed(self.passed) + plan)[app.modules], self._end_to_end_runs(plan)
        hidden = -(-typed(self.hidden_failure)).log1p()

        def lines(total_hazard: Interval) -> list[tuple[Interval, Interval]]:
            """Return lines -ln R <= intercept + slope * expected failures, for the systems with -ln R up to this."""
            tests = total
            if allowed:
                # Failures count as f = 1 - exp(-x), which is above its chord up to the largest x of such a system.
                largest = exact(self.largest_hazards(app, -(-total_hazard).expm1())[0])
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

    def _producer(self, app: Requirement, plan: Vector, allowed: int, proof: Certificate) -> float:
        tests = plan[app.modules]
        on_hazards, on_failures = self.good_means(app, tests, proof)
        risks = [binomial.rejected(tests, mean, allowed) for mean in on_failures]
        return min([poisson.tails(on_hazards, allowed)[1], *risks])

    def good_means(self, app: Requirement, tests: Vector, proof: Certificate) -> tuple[float, list[float]]:
        """Return a bound on k.x over the good systems, and some on k.f.

        The bad systems form a convex set, so the good ones lie in the simplex with one module at fault.
        """
        largest, rare = self.largest_hazards(app, unreliability(self.good_reliability or 0))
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

    def largest_hazards(self, app: Requirement, failure: Interval) -> tuple[Vector, np.ndarray]:
        """Return each module's largest hazard in a system that fails at most so often, and which a prior bound sets."""
        points = chain.single_module_hazards(*app.visits_and_returns, failure)
        prior = (-(-typed(self.max_failure_rate[app.modules])).log1p()).high
        return np.where(np.isinf(points), prior, points), np.isinf(points)

    def _findings(self, plan: Vector, allowed: int, found: dict[str, dict[str, float]]) -> Findings:
        risks = [(app.risk_key, found[app.name]["risk"], app.risk) for app in self.requirements]
        tightest = self.requirements[int(np.argmax([risk / limit for _, risk, limit in risks]))].name
        figures = found[tightest] | {"risk": max(risk for _, risk, _ in risks), "allowed_failures": allowed}
        if self.producer_risk is not None:
            risks.append(("goal.producer_risk", figures["producer_risk"], self.producer_risk))
        breaches = [Breach(key, risk, limit) for key, risk, limit in risks if not within(risk, limit)]
        cost = (self.cost * plan).total()
        figures |= {"cost": float(cost.high), "tests": float(plan.sum())}
        return Findings(cost, figures, breaches, found, tightest)
