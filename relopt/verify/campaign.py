"""The verdict on a campaign: accept, reject or continue, from the tests and the failures so far."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.verify.acceptance import AcceptanceData, refuted_priors
from relopt.verify.checker import Certificate, check
from relopt.verify.confidence import confidence_bound
from relopt.verify.life_test import LifeTestData
from relopt.verify.sequential import Decided, LifeTestRule, Rule, SoftwareRule, Standing
from relopt.verify.spec import hazard_from_reliability
from relopt.verify.test_plan import TestPlanData


class NoFailureRule(Rule):
    """Accepts once the tests so far are a verified plan, and rejects at the first failure.

    Looking early costs nothing: until a test fails there is only one way for the campaign to go, so it is a fixed plan.
    """

    name = "no-failure"

    def __init__(self, data: TestPlanData | LifeTestData) -> None:
        # Limits shape the tests that are left, and never the verdict.
        self._data = replace(data, limits=data.limits.keeping(False, False, False))
        # A sampled profile's proof is for one number of end-to-end runs. Every other part has NaN.
        self.fixed_runs = np.full(len(data.parts), np.nan)
        if isinstance(data, LifeTestData):
            self._risks, self.bad_rate = {"": data.risk}, data.hazard
        else:
            self._risks = {app.name: app.risk for app in data.requirements}
            self.bad_rate = hazard_from_reliability(data.requirements[0].reliability)
            if data.requirements[0].sample and data.end_to_end is not None:
                self.fixed_runs[data.end_to_end] = math.ceil(data.limits.lower[data.end_to_end])
        self.runs_to_accept = -math.log(next(iter(self._risks.values()))) / self.bad_rate

    def standing(self, tests: Vector, failures: int, certificate: Certificate) -> Standing:
        found = check(self._data, np.fmin(tests, self.fixed_runs), certificate).findings
        if found is None or (tests < self.fixed_runs).any():
            return Standing("reject" if failures else "continue", 0.0, 1)
        # With several applications, the one that is furthest from its target sets the pace.
        risks = ((found.by_application.get(name, found.figures)["risk"], limit) for name, limit in self._risks.items())
        share = min(math.log(max(risk, tol.TINY)) / math.log(limit) for risk, limit in risks)
        verdict: Decided = "reject" if failures else "continue" if found.breaches else "accept"
        if isinstance(data := self._data, LifeTestData):
            shown = confidence_bound(data.lines(tests, certificate.get("demonstration")), -math.log(data.risk))
        else:
            shown = found.figures["demonstrated_reliability"]
        return Standing(verdict, abs(share) * self.runs_to_accept, 1, 0.0 if failures else shown)


def rule_of(data: object, certificate: Certificate) -> Rule:
    """Return the rule that a problem's goal sets. Only a life test with redundancy reads the certificate."""
    if not isinstance(data, TestPlanData | LifeTestData):
        raise ValueError("its problem is neither a test plan nor a life test")
    if data.producer_risk is not None:
        return LifeTestRule(data, certificate.get("ratio")) if isinstance(data, LifeTestData) else SoftwareRule(data)
    if data.allowed_failures:
        raise ValueError("no rule allows failures without a producer's risk")
    return NoFailureRule(data)


def concluded(
    data: AcceptanceData, standing: Standing, tests: Vector, failures: Vector, objections: Sequence[str]
) -> tuple[Standing, list[str]]:
    """Return the standing once objections are heard, and all of those: the given ones, and the refuted prior bounds."""
    objections = list(dict.fromkeys([*objections, *refuted_priors(data, tests, failures)]))
    if objections:
        verdict: Decided = "reject" if standing.verdict == "reject" else "continue"
        return replace(standing, verdict=verdict, demonstrated=0.0), objections
    targets = data.requirements if isinstance(data, TestPlanData) else [data] if isinstance(data, LifeTestData) else []
    if standing.verdict == "accept" and len(targets) == 1:
        standing = replace(standing, demonstrated=max(standing.demonstrated, targets[0].reliability))
    return standing, objections
