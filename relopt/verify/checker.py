"""The three verdicts: that a plan meets every requirement, that none is better than a bound, and that none exists."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.verify.intervals import Interval
from relopt.verify.limits import Breach, Limits, common_divisor, nonnegative

# Plain JSON values, and not trusted. docs/background/proof.md lists the keys.
Certificate = Mapping[str, Any]
Arithmetic = Literal["interval", "double"]
# What reading a malformed certificate or spec can raise.
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


@dataclass(frozen=True)
class Findings:
    """What a kind's requirements come to at one plan. Each figure is on its safe side."""

    objective: Interval
    figures: dict[str, float]
    breaches: list[Breach]
    by_application: dict[str, dict[str, float]] = field(default_factory=dict)
    tightest: str = ""  # the application whose figures stand for all


@dataclass(frozen=True, kw_only=True)
class Data(ABC):
    """A problem's numbers, with the mathematics of its kind."""

    limits: Limits
    parts: tuple[str, ...] = ()
    part_keys: tuple[str, ...] = ()  # by which results name the parts' bounds, such as modules.M1
    linear_cost: Vector | None = None  # of a unit of each amount, if that is the whole objective
    arithmetic: Arithmetic = "interval"
    bound_condition: str = ""  # which plans the bounds are about, if not all
    optimal_before_rounding: bool = True  # false if the problem asks for the best whole numbers

    @abstractmethod
    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        """Return what the kind's requirements come to at each of the plans."""

    @abstractmethod
    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        """Return a lower bound on the objective of the plans within the `budget`, by weak duality.

        With no budget the objective is left out, so a value above 0 shows that no plan exists. There is one value
        for each number of failures that a plan might allow.
        """

    @property
    def requirement_keys(self) -> Sequence[str]:
        """Return the keys of the kind's own limits, which are not linear."""
        return ()

    def with_limit(self, key: str, limit: float | None) -> Self:
        """Return the same data with one of those limits moved, or with None removed."""
        raise KeyError(key)


@dataclass(frozen=True, kw_only=True)
class LinearData(Data):
    """Linear limits and nothing else, such as those among all the variables of an analyst's model."""

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        raise ValueError("limits alone cannot verify a plan")

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        slopes, constant = limits.weighted(proof.get("limits", {}))
        return np.atleast_1d(((slopes * limits.box()).total() + constant).low)


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What the checker has confirmed."""

    arithmetic: Arithmetic
    verified: bool = False
    infeasible: bool = False
    findings: Findings | None = None
    breaches: Sequence[Breach] = ()
    bound: float | None = None
    optimal: bool = False  # before rounding, where the certificate gives the unrounded plan
    best_in_whole_numbers: bool = False
    fault: str = ""  # of the certificate itself


def check(data: Data, plan: Vector | None, certificate: Certificate) -> Verdict:
    """Return what a certificate shows of a plan. With no plan, it is to show that none exists."""
    verdict, limits = Verdict(arithmetic=data.arithmetic), data.limits
    try:
        with np.errstate(all="ignore"):
            if plan is None:
                return replace(verdict, infeasible=bool(_ruled_out(data, limits, certificate["infeasible"]).all()))
            plans = [nonnegative(each, len(limits.lower)) for each in (plan, certificate.get("unrounded", plan))]
            findings, *unrounded = data.assess(plans[: 1 + ("unrounded" in certificate)], certificate)
            breaches = limits.breaches(plan) + findings.breaches
            if not np.isfinite([findings.objective.low, findings.objective.high]).all():
                breaches.append(Breach("objective", math.nan, math.inf))
            verdict = replace(verdict, verified=not breaches, findings=findings, breaches=breaches)
            if breaches or not certificate.get("bounds"):
                return verdict
            fractional = replace(limits, whole=np.zeros_like(limits.whole))
            sound = [each for each in unrounded if not each.breaches and not fractional.breaches(plans[1])]
            sound = sound if _costs_only_its_rounding(data, plans[0], plans[1]) else []
            return _with_bound(verdict, data, certificate, float(findings.objective.high), sound or [findings])
    except MALFORMED as error:
        return replace(verdict, fault=fault_of(error))


def fault_of(error: Exception) -> str:
    """Return the words for one of the `MALFORMED` errors."""
    if isinstance(error, TypeError | AttributeError | IndexError):
        return "one of its values has the wrong form"
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)


def _costs_only_its_rounding(data: Data, plan: Vector, unrounded: Vector) -> bool:
    """Tell whether a plan is no dearer than rounding explains, which is 1 more of each amount.

    A row that rounding up breaks may need more: as many as its largest coefficient, in whole-number form.
    """
    cost, limits = data.linear_cost, data.limits
    if cost is None or not limits.whole.all() or not data.optimal_before_rounding:
        return False
    broken = {breach.key for breach in limits.breaches(np.ceil(unrounded))}
    rows = (limits.matrix[[row]].data for row, key in enumerate(limits.keys) if key in broken)
    reach = 1 + sum(float(np.abs(row).max() / common_divisor(row)) for row in rows if row.any())
    return bool(cost @ plan <= cost @ (np.floor(unrounded) + reach))


def _with_bound(
    verdict: Verdict, data: Data, certificate: Certificate, objective: float, unrounded: Sequence[Findings]
) -> Verdict:
    values = np.fmax.reduce([data.dual_value(data.limits, proof, objective) for proof in certificate["bounds"]])
    values = np.where(_ruled_out(data, data.limits, certificate.get("infeasible", ())), np.inf, values)
    # The dual values are about the plans that cost no more than this one, so they show nothing beyond its cost.
    bound = float(np.minimum(values.min(), objective))
    if not bound > -math.inf:
        return verdict
    best, cost = min(objective, float(unrounded[0].objective.high)), data.linear_cost
    step = common_divisor(cost) if cost is not None and data.limits.whole.all() else 0
    best_in_whole_numbers = bool(objective - bound < step * (1 - tol.WHOLE_STEP))
    optimal = (best - bound <= tol.OPTIMALITY_GAP * abs(best) or best_in_whole_numbers) and not data.bound_condition
    return replace(verdict, bound=bound, optimal=optimal, best_in_whole_numbers=best_in_whole_numbers)


def _ruled_out(data: Data, limits: Limits, proofs: Sequence[Certificate]) -> np.ndarray:
    """Tell, for each number of failures allowed, whether one of the proofs shows that it has no plan."""
    return np.logical_or.reduce(np.broadcast_arrays(False, *(_refutes(data, limits, proof) for proof in proofs)))


def _refutes(data: Data, limits: Limits, proof: Certificate) -> np.ndarray:
    """Check a weighted sum of limits that no plan can keep (Farkas), or one proof for each side of a split."""
    limits = limits.in_whole_numbers() if proof.get("whole") else limits
    if (limits.lower > limits.upper).any():
        return np.array(True)
    if "split" not in proof:
        return data.dual_value(limits, proof, None) > 0
    part, at = np.arange(len(limits.lower)) == proof["split"], math.floor(proof["at"])
    if not limits.whole[part].any():
        raise ValueError("it splits an amount that need not be whole")
    below = replace(limits, upper=np.where(part, np.minimum(limits.upper, at), limits.upper))
    above = replace(limits, lower=np.where(part, np.maximum(limits.lower, at + 1), limits.lower))
    return _refutes(data, below, proof["below"]) & _refutes(data, above, proof["above"])
