"""What test plans and life tests share: requirements to prove, and a verdict on at most so many failures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relopt.core.arrays import Mask
from relopt.core.errors import InputError
from relopt.core.evidence import statements
from relopt.core.words import at_most, counted, downward, figure, listed
from relopt.kinds.findings import Description, LimitRow, limit_row
from relopt.problems.base import Problem
from relopt.problems.column import Column
from relopt.proofs.requirement import PRODUCER, Requirement
from relopt.reliability.experiment import poisson_density
from relopt.verify.acceptance import Tested

FIXED_BEFOREHAND = (
    "This verdict is for a plan that was fixed before testing began. Topping up a plan after a failure voids its "
    "risk: to decide as the results come in, use `relopt decide`."
)


class AcceptanceProblem(Problem):
    goal: Any
    cost: Column
    requirements: Sequence[Requirement[Any]]  # with this instance's constants
    barred: frozenset[int] = frozenset()  # from testing, for the producer's sake
    prior_advice = ""

    @property
    def to_prove(self) -> Sequence[Requirement[Any]]:
        """Return the requirements as the proof methods take them."""
        return self.requirements

    def key_of(self, part: int, column: str) -> str:
        return PRODUCER if column == "max" and part in self.barred else super().key_of(part, column)

    def _check_both_risks(self, reliability: float) -> None:
        goal = self.goal
        if goal.producer_risk is not None and goal.good_reliability is None:
            raise InputError("producer_risk needs good_reliability, at which a system should pass. Add it.", ("goal",))
        if goal.good_reliability is not None and goal.good_reliability <= reliability:
            raise InputError(
                f"a good system must be better than a bad one. Raise it above {figure(reliability)}.",
                ("goal", "good_reliability"),
            )

    def _bar_testing(self, parts: Mask) -> None:
        """Allow these parts no tests, any of which could reject a good system for want of a prior bound."""
        if barred := np.flatnonzero(parts & (self.max.array > 0)).tolist():
            names = listed(self.parts[part] for part in barred)
            self.max, self.barred = Column(self.position, np.where(parts, 0, self.max.array)), frozenset(barred)
            if forced := [self.parts[part] for part in barred if self.min.array[part] > 0]:
                raise InputError(
                    f"{listed(forced)} must be tested, which with a producer's risk needs a max_failure_rate. Add one.",
                    ("modules",),
                )
            self.prior_advice = (
                f"Give {names} a max_failure_rate: without one, a good system could fail there at any rate."
            )
            self.warnings.append(f"To protect the producer, {names} cannot be tested. {self.prior_advice}")


def decided(described: Description, tested: Tested) -> Description:
    """Add the checker's verdict to the description of a plan that has been run."""
    described = replace(
        described,
        verdict=tested.verdict,
        message=f"{tested.verdict.capitalize()} the system: {tested.reason}.",
        metrics={**described.metrics, "failures": tested.failures},
        evidence=[*described.evidence, *statements(FIXED_BEFOREHAND)],
    )
    if not tested.refuted:
        return described
    # Nothing is left that rested on the refuted bounds.
    return replace(
        described,
        violations=[*tested.refuted, *described.violations],
        metrics={key: value for key, value in described.metrics.items() if not key.endswith(("risk", "reliability"))},
        evidence=[],
        limits=[row for row in described.limits if not row["key"].endswith("risk")],
        details={},
    )


def rule(allowed: int) -> str:
    return f"at most {counted(allowed, 'failure')} occur{'s' if allowed == 1 else ''}" if allowed else "none fails"


def producer_sentences(first: Requirement[Any], metrics: Mapping[str, float]) -> list[str]:
    if first.good_reliability is None:
        return []
    risk, by = at_most(metrics["producer_risk"], 3, first.producer_risk or 1), " by the new tests"
    return [
        f"Proved: a system with reliability {figure(first.good_reliability)} or more is rejected"
        f"{by if first.passed.any() else ''} with probability at most {risk}."
    ]


def producer_rows(
    first: Requirement[Any], metrics: Mapping[str, float], prices: Mapping[str, float] | None
) -> list[LimitRow]:
    """Return the producer's limit, if there is one. Its price comes as that of a good system's expected failures."""
    if first.producer_risk is None or first.most_expected is None:
        return []
    own = prices and {PRODUCER: prices.get(PRODUCER, 0) / poisson_density(first.most_expected, first.allowed_failures)}
    return [limit_row(PRODUCER, first.producer_risk, metrics["producer_risk"], own, at_most=True)]


def good_system(requirement: Requirement[Any]) -> tuple[float, str]:
    """Return the hazard of the stated good system, or else a tenth of the target's, and the words for that system."""
    hazard = requirement.good_hazard or requirement.system_hazard / 10
    origin = "" if requirement.good_hazard else " (a tenth of the target's failure rate)"
    return hazard, f"A good system, with reliability {figure(math.exp(-hazard), 4)}{origin},"


def good_system_sentence(band: Sequence[dict[str, Any]], requirement: Requirement[Any]) -> str:
    """Say how often a good system is rejected, from the operating characteristic. It is empty if that has no such."""
    hazard, system = good_system(requirement)
    if (row := next((row for row in band if row["reliability"] == math.exp(-hazard)), None)) is None:
        return ""
    said, fewest = f"{system} is rejected with probability", figure(downward(1 - row["accepted_at_most"], 3))
    if row["accepted_at_least"] is None:
        return f"{said} at least {fewest}."
    most = at_most(1 - row["accepted_at_least"], 3)
    return f"{said} {most}." if fewest == most else f"{said} between {fewest} and {most}."
