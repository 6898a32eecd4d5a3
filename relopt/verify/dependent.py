"""Test plans that assume nothing of how failures are related, and those that do not know the profile either.

A run fails only at some visit, so 1 - R <= sum_i mu_i f_i + q. Here mu_i is the expected visits, f_i the probability
of failure on the inputs of a correct run, and q that of a failure which no module test can show.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relopt.core.arrays import Vector
from relopt.verify import chain
from relopt.verify.checker import Certificate, Findings
from relopt.verify.intervals import Interval, exact, hazard, typed, unreliability
from relopt.verify.limits import Limits, nonnegative
from relopt.verify.test_plan import Requirement, TestPlanData, demonstrated, failures_by_visits


@dataclass(frozen=True)
class Sample:
    runs: int
    visits: Vector  # to each part of the plan, in all the runs
    max_visits: Vector  # in any one run; 0 for the end-to-end tests


@dataclass(frozen=True)
class DependentData(TestPlanData):
    samples: Mapping[str, Sample]  # by application; empty if the profile is known

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        def figures(app: Requirement, plan: Vector) -> dict[str, float]:
            tests, runs = typed(self.passed) + plan, self._end_to_end_runs(plan)
            if self.samples:
                risk, failure = self._sampled(app, self.samples[app.name], tests, runs)
            else:
                risk, failure = self._known(app, certificate["applications"][app.name], tests[app.modules], runs)
            return {"risk": risk, "demonstrated_reliability": demonstrated(app, risk, runs, (1 - failure).low)}

        return [self._findings(plan, 0, {app.name: figures(app, plan) for app in self.requirements}) for plan in plans]

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        """Independent failures are one case of dependent ones. But a sample's own chain need not be a true profile."""
        if self.samples and any(np.any(system["failure_from"]) for system in proof.get("bad_systems", ())):
            raise ValueError("its bad systems take a sampled profile for known")
        return super().dual_value(limits, proof, budget)

    def _known(self, app: Requirement, proof: Certificate, tests: Interval, runs: Interval) -> tuple[float, Interval]:
        """The risk, and the unreliability that the plan rules out."""
        visits, hidden = chain.expected_visits(app.graph, proof["visits"]), typed(self.hidden_failure)
        needed, mean, least = -typed(app.risk).log(), 0.0, np.inf
        for worth in nonnegative(proof["runs"]).tolist():
            at_zero = failures_by_visits(tests, visits, worth, -hidden)
            mean = np.fmax(mean, (at_zero + unreliability(app.reliability) * worth).low)
            least = np.fmin(least, ((needed - at_zero) / (runs + worth)).high)
        return min(float((-(runs * hazard(app.reliability) + mean)).exp().high), 1.0), exact(least)

    def _sampled(self, app: Requirement, sample: Sample, tests: Interval, runs: Interval) -> tuple[float, Interval]:
        """Tests of L (S + L M / 2) / (epsilon n) hold the risk to exp(-L), over the sample and the tests together.

        That needs L and the end-to-end runs to be set before the sample is seen. So no lower risk is ever claimed.
        """
        parts, credit = sample.max_visits > 0, runs * hazard(app.reliability)
        seen, most, tests = exact(sample.visits[parts]), sample.max_visits[parts], tests[parts]
        room, needed = unreliability(app.reliability) - typed(self.hidden_failure), -typed(app.risk).log()
        supply = exact(np.maximum((tests * room * float(sample.runs)).low, 0))
        shown = supply * 2 / (seen + ((seen * seen + supply * most * 2).log() * 0.5).exp())
        exposure = credit + float(np.where(supply.low > 0, shown.low, 0).min())
        risk = min(float((-exposure).exp().high), 1.0)
        failure = (needed * (seen + needed * most * 0.5) / (tests * float(sample.runs))).high.max()
        # The double just below the limit is within it however the limit was typed.
        return max(risk, float(typed(app.risk).low)), typed(self.hidden_failure) + failure
