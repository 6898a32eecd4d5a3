"""Accepting a system on at most m failures, where their number is Poisson or is bounded by a Poisson count."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relopt.algorithms.conflicts import Conflict
from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.core.words import at_most, counted, downward, figure
from relopt.kinds.findings import PRODUCER, Description
from relopt.problems.base import Problem
from relopt.verify.acceptance import Tested
from relopt.verify.poisson import MAX_FAILURES

# The hazards, as multiples of the target's, at which the operating characteristic is given.
_MULTIPLES = (0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2.5)
FIXED_BEFOREHAND = (
    "This verdict is for a plan that was fixed before testing began. Topping up a plan after a failure voids its "
    "risk: to decide as the results come in, use `relopt decide`."
)


class BothRisks(Protocol):
    @property
    def producer_risk(self) -> float | None: ...

    @property
    def good_reliability(self) -> float | None: ...


def acceptance(expected: float, allowed: int) -> float:
    return float(special.gammaincc(allowed + 1, expected))


def least_expected(risk: float, allowed: ArrayLike) -> Vector:
    """Return the expected failures at which a system is accepted with probability `risk`."""
    return special.gammainccinv(np.add(allowed, 1), risk)


def most_expected(producer_risk: float, allowed: ArrayLike) -> Vector:
    """Return the expected failures at which a system is rejected with probability `producer_risk`."""
    return special.gammaincinv(np.add(allowed, 1), producer_risk)


def density(expected: float, allowed: int) -> float:
    """Return the fall in acceptance per unit of expected failures."""
    return float(np.exp(special.xlogy(allowed, expected) - expected - special.gammaln(allowed + 1)))


def most_allowed(risk_with: Callable[[int], float], risk: float) -> int:
    """Return the most failures that keep the consumer's risk, which is best for the producer; 0 if none does."""
    low, high = 0, MAX_FAILURES
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if risk_with(middle) <= risk else (low, middle - 1)
    return low


def check_both_risks(goal: BothRisks, reliability: float) -> None:
    if goal.producer_risk is not None and goal.good_reliability is None:
        raise InputError("producer_risk needs good_reliability, at which a system should pass. Add it.", ("goal",))
    if goal.good_reliability is not None and goal.good_reliability <= reliability:
        raise InputError(
            f"a good system must be better than a bad one. Raise it above {figure(reliability)}.",
            ("goal", "good_reliability"),
        )


def with_advice(conflict: Conflict, problem: Problem) -> Conflict:
    """Add the remedies that a producer's risk has: a prior bound, or a free number of failures."""
    keys, advice = list(conflict.keys), [problem.prior_advice]
    if PRODUCER in keys and not problem.variant_name:
        keys.append("goal.allowed_failures")
        advice.append("Or leave out goal.allowed_failures, for relopt to choose it.")
    return replace(conflict, keys=keys, reason=" ".join(filter(None, [conflict.reason, *advice])))


def decided(described: Description, tested: Tested) -> Description:
    """Add the checker's verdict to the description of a plan that has been run."""
    described = replace(
        described,
        verdict=tested.verdict,
        message=f"{tested.verdict.capitalize()} the system: {tested.reason}.",
        metrics={**described.metrics, "failures": tested.failures},
        evidence=[*described.evidence, FIXED_BEFOREHAND],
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


def characteristic_hazards(target: float, good: float | None) -> list[float]:
    return sorted({target * multiple for multiple in _MULTIPLES} | ({good} if good else set()))


def band_row(hazard: float, least: float | None, most: float) -> dict[str, float | None]:
    return {"reliability": float(np.exp(-hazard)), "accepted_at_least": least, "accepted_at_most": most}


def rule(allowed: int) -> str:
    return f"at most {counted(allowed, 'failure')} occur{'s' * (allowed == 1)}" if allowed else "none fails"


def producer_sentences(goal: BothRisks, metrics: Mapping[str, float], has_credit: bool = False) -> list[str]:
    if goal.good_reliability is None:
        return []
    risk = at_most(metrics["producer_risk"], 3, goal.producer_risk or 1)
    return [
        f"Proved: a system with reliability {figure(goal.good_reliability)} or more is rejected"
        f"{' by the new tests' * has_credit} with probability at most {risk}."
    ]


def good_hazard(target: float, stated: float | None) -> float:
    """Return the stated good system's hazard, or else a tenth of the target's."""
    return stated or target / 10


def a_good_system(reliability: float, stated: float | None) -> str:
    origin = "" if stated else " (a tenth of the target's failure rate)"
    return f"A good system, with reliability {figure(reliability, 4)}{origin},"


def good_system_sentence(band: Sequence[dict[str, Any]], target: float, good: float | None) -> str:
    row = min(band, key=lambda row: abs(row["reliability"] - np.exp(-good_hazard(target, good))))
    said = f"{a_good_system(row['reliability'], good)} is rejected with probability"
    fewest = figure(downward(1 - row["accepted_at_most"], 3))
    if row["accepted_at_least"] is None:
        return f"{said} at least {fewest}."
    most = at_most(1 - row["accepted_at_least"], 3)
    return f"{said} {most}." if fewest == most else f"{said} between {fewest} and {most}."
