"""Test plans. With k_i tests on module i, a system with hazards x passes them all with probability exp(-k.x)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from relopt.core.arrays import Vector
from relopt.verify import chain, dependent, independent, poisson
from relopt.verify.acceptance import AcceptanceData
from relopt.verify.checker import Certificate, Findings
from relopt.verify.intervals import Interval, decimal, exact, hazard, typed, unreliability
from relopt.verify.limits import Breach, Limits, affordable, nonnegative
from relopt.verify.requirement import ProfileTarget, within


@dataclass(frozen=True, kw_only=True)
class TestPlanData(AcceptanceData):
    passed: Vector
    requirements: Sequence[ProfileTarget]
    independent: bool  # whether modules fail independently, under a known profile
    good_reliability: float | None
    end_to_end: int | None  # where the runs of the whole system are in the plan
    hidden_failure: float  # the most that a run can fail in ways that only those show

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
        self, app: ProfileTarget, plans: Sequence[Vector], allowed: int, certificate: Certificate
    ) -> list[dict[str, float]]:
        """Return one application's figures for each plan, by the rule that its proof is for."""
        if allowed and (self.hidden_failure or self.end_to_end is not None):
            raise ValueError("no failure can be allowed with end-to-end runs or hidden failures")
        proof = {} if app.sample else certificate["applications"][app.name]
        hidden, each = typed(self.hidden_failure), [(plan, self._end_to_end_runs(plan)) for plan in plans]
        if self.independent and "tangents" in proof:
            tangents, found = [chain.tangent(app.graph, tangent) for tangent in proof["tangents"]], []
            for plan, runs in each:
                found.append(independent.figures(app, proof, tangents, new := plan[app.modules], runs, hidden, allowed))
                if good := self.good_reliability:
                    found[-1]["producer_risk"] = independent.producer_risk(app, proof, new, good, allowed)
            return found
        if allowed or self.good_reliability:
            raise KeyError("tangents")
        return [dependent.figures(app, proof, typed(self.passed) + plan, runs, hidden) for plan, runs in each]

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
            if self.allowed_failures != 0 and (hazards > (-(-typed(app.prior)).log1p()).low)[app.prior < 1].any():
                return np.array([-np.inf])
            per_test = self._failures_per_test(app, hazards, system) * weight
            if self.end_to_end is not None:
                per_test += hazard(app.reliability) * weight * (1.0 * (np.arange(size) == self.end_to_end))
            needed = poisson.mean_accepted(app.risk, self.allowed_failures or 0) * weight
            slopes, constant = slopes - per_test, constant + needed - (per_test * typed(self.passed)).total()
        box, cost = limits.box(), self.cost
        if budget is not None:
            slopes, box = slopes + cost, affordable(box, cost, budget)
        return np.atleast_1d(((slopes * box).total() + constant).low)

    def _failures_per_test(self, app: ProfileTarget, hazards: Vector, system: Certificate) -> Interval:
        """Return what a test of each part adds to the exposure of a system whose modules have these hazards."""
        x = -(-exact(hazards)).expm1() if self.bound_condition else exact(hazards)
        return x.sum_by(app.modules, len(self.passed))

    def _end_to_end_runs(self, plan: Vector) -> Interval:
        return exact(0) if self.end_to_end is None else typed(self.passed[self.end_to_end]) + plan[self.end_to_end]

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
