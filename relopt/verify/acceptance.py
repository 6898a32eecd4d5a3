"""What test plans and life tests share: a system is accepted or rejected on the failures that its tests show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import special

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.words import at_most, counted, listed
from relopt.verify.checker import Certificate, Data, Findings, check
from relopt.verify.intervals import Interval, typed
from relopt.verify.limits import nonnegative
from relopt.verify.poisson import MAX_FAILURES
from relopt.verify.spec import Spec

GOAL_KEYS = "reliability risk good_reliability producer_risk allowed_failures"


@dataclass(frozen=True, kw_only=True)
class AcceptanceData(Data):
    """The numbers of a plan whose tests end in a verdict."""

    linear_cost: Vector
    prior_rates: Vector  # each part's max_failure_rate, or NaN
    allowed_failures: int | None  # None where a plan may choose
    producer_risk: float | None
    is_timed: ClassVar[bool] = False  # whether amounts are times on test, and not numbers of tests

    @property
    def cost(self) -> Interval:
        """Return the cost of a unit of each amount, as it was typed."""
        return typed(self.linear_cost)

    def failures_in(self, amounts: Vector, listed_failures: Any) -> Vector:
        """Return a record's failures of each part, which must be possible in these amounts of testing."""
        failures = nonnegative(listed_failures, len(amounts))
        if (failures % 1).any() or (not self.is_timed and (failures > amounts).any()):
            raise ValueError("its failures cannot have come from its tests")
        return failures


def acceptance_fields(spec: Spec) -> dict[str, Any]:
    """Return the fields of `AcceptanceData` that both kinds read in the same way."""
    allowed, producer_risk = spec.goal_number("allowed_failures"), spec.goal_number("producer_risk")
    if producer_risk is not None and spec.goal_number("good_reliability") is None:
        raise KeyError("good_reliability")
    if allowed is not None and allowed not in range(MAX_FAILURES + 1):
        raise ValueError("its `allowed_failures` is out of range")
    return {
        "parts": spec.parts,
        "part_keys": spec.part_keys,
        "linear_cost": spec.column("cost", 1),
        "prior_rates": spec.column("max_failure_rate"),
        "allowed_failures": None if allowed is None and producer_risk is not None else int(allowed or 0),
        "producer_risk": producer_risk,
    }


@dataclass(frozen=True)
class Tested:
    """The verdict on a fixed plan that has been run."""

    verdict: Literal["accept", "reject"]
    failures: int
    allowed: int
    refuted: Sequence[str]  # a sentence for each prior bound that the failures refute
    demonstrated: dict[str, float]  # the reliability under each application, where failures have lowered it
    is_final: bool  # false for a rejection that a stronger certificate might have turned into an acceptance

    @property
    def reason(self) -> str:
        """Return the words that say why the system is accepted or rejected."""
        if self.refuted:
            return "the results refute a prior bound, so these tests demonstrate nothing"
        if self.verdict == "reject" and self.failures <= self.allowed:
            return "these tests are too few to demonstrate the target"
        return f"{counted(self.failures, 'failure')}, with {self.allowed} allowed"


def after_testing(data: AcceptanceData, plan: Vector, certificate: Certificate, findings: Findings) -> Tested:
    """Return the verdict on a plan with these findings, from the `failures` that its certificate records."""
    failures = data.failures_in(plan, certificate["failures"])
    seen, allowed = int(failures.sum()), int(findings.figures["allowed_failures"])
    is_enough = not any(breach.key.endswith(".risk") for breach in findings.breaches)
    refuted = refuted_priors(data, plan, failures)
    # After too many failures, only a proof for the number that was seen shows anything.
    demonstrated = dict.fromkeys(findings.by_application, 0.0) if seen > allowed else {}
    if demonstrated and "after_failures" in certificate:
        lenient = check(replace(data, allowed_failures=seen), plan, certificate["after_failures"]).findings
        shown = lenient.by_application if lenient else {}
        demonstrated |= {name: figures["demonstrated_reliability"] for name, figures in shown.items()}
    verdict: Literal["accept", "reject"] = "accept" if is_enough and seen <= allowed and not refuted else "reject"
    is_final = verdict == "accept" or bool(refuted) or (data.allowed_failures is not None and seen > allowed)
    return Tested(verdict, seen, allowed, refuted, demonstrated, is_final)


def refuted_priors(data: AcceptanceData, amounts: Vector, failures: Vector) -> list[str]:
    """Return a sentence for each max_failure_rate that the failures refute, or one for all if only their sum does.

    Each bound is tested, and so is their sum. The level is shared among those tests, so true bounds are called
    refuted with probability at most `REFUTED`.
    """
    rates = data.prior_rates
    bounded = np.flatnonzero(np.isfinite(rates) & (amounts > 0))
    level = tol.REFUTED / (len(bounded) + (len(bounded) > 1) or 1)

    def objection(parts: Sequence[int]) -> str:
        seen, amount, expected = failures[parts].sum(), amounts[parts].sum(), float(rates[parts] @ amounts[parts])
        if seen <= expected:
            return ""
        # A sum of binomial counts has a lighter tail than one binomial with the same mean (Hoeffding).
        tail = (
            special.gammainc(seen, expected)
            if data.is_timed
            else special.betainc(seen, amount - seen + 1, expected / amount)
        )
        if not tail < level:
            return ""
        return (
            f"The results refute the max_failure_rate of {listed(data.parts[part] for part in parts)}: "
            f"{counted(seen, 'failure')}, where at most {at_most(expected, 2)} were to be expected. The proof rests on "
            "that bound. Raise or remove it, and test anew."
        )

    found = [objection([part]) for part in bounded[failures[bounded] > 0].tolist()]
    return list(filter(None, found if any(found) else [objection(bounded.tolist())]))
