"""Holds what a result claims of its plan against what the checker finds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.result import StoredResult, json_ready
from relopt.core.words import apart, figure, listed
from relopt.verify.acceptance import AcceptanceData, Tested, after_testing
from relopt.verify.checker import Certificate, Data, Findings, Verdict, check
from relopt.verify.limits import RELAXED, Breach
from relopt.verify.verification import PRECISION, Verification, false_labels, other_fields, violations

CHECKED = {"format", "kind", "title", "problem", "certificate", "checked_against", "plan", "metrics", "conflict"}
CHECKED |= {"status", "verified", "assurance", "optimal_by", "verdict", "objective", "bound", "gap"}
# A solver's "optimal" cannot be checked, but a plan that is this share of its own and as safe refutes it.
SHARES_TO_TRY = (0.5, 0.9)


def reported_bound(checked: float, objective: float) -> float:
    """Return the bound as a result gives it: no objective of a problem's is negative."""
    return max(min(checked, objective), 0.0)


def relative_gap(objective: float, bound: float) -> float:
    """Return how far a bound lies below the objective, as a share of the larger."""
    return (objective - bound) / max(abs(objective), abs(bound)) if objective > bound else 0.0


def differs(claimed: object, proved: float, allowed: float = tol.TINY) -> bool:
    """Tell whether a record's figure is other than the checker's, beyond what another machine's rounding explains."""
    is_number = isinstance(claimed, int | float)
    return not (is_number and math.isclose(claimed, proved, rel_tol=tol.SAME_FIGURE, abs_tol=allowed))  # type: ignore[arg-type]


@dataclass(frozen=True)
class PlanClaims:
    """A result with a plan, beside the checker's verdict on that plan."""

    saved: StoredResult
    data: Data
    plan: Vector
    certificate: Certificate  # for a result from before certificates, one that was made for it since
    verdict: Verdict

    def verification(self) -> Verification:
        """Return what is confirmed, and what the result claims beyond that."""
        saved, verdict = self.saved, self.verdict
        if verdict.findings is None or not (verdict.verified or self._tested):
            return Verification(
                kind=saved.kind,
                arithmetic=verdict.arithmetic,
                message="NOT verified: the certificate does not show that this plan meets the requirements.",
                violations=self._breaches(),
                metrics=json_ready(verdict.findings.figures if verdict.findings else {}),
            )
        false = list(self.false_claims())
        verified, objective, bound = self._is_verified and not false, self._objective, self._bound
        said = self._of_the_plan()
        if false:
            meets = "the plan meets the problem's requirements, but " if verdict.verified else ""
            said = f"NOT verified: {meets}the result claims more than is shown."
        if (tested := self._tested) and (tested.verdict == "reject" or not false):
            basis = "" if tested.is_final else " on this certificate"
            said = f"The system is {tested.verdict}ed{basis}: {tested.reason}. {said}"
        return Verification(
            kind=saved.kind,
            holds=not false,
            verified=verified,
            status="unproved" if not verified else "optimal" if self._is_optimal else "feasible",
            verdict=tested.verdict if tested and tested.is_final and not false else None,
            arithmetic=verdict.arithmetic,
            objective=objective,
            bound=bound,
            gap=None if bound is None or objective is None else relative_gap(objective, bound),
            metrics=json_ready(self._figures),
            message=said,
            violations=[*false, *self._breaches(), *(tested.refuted if tested else ())],
            not_checked=list(self._not_checked()),
        )

    def false_claims(self) -> Iterator[str]:
        """Yield a sentence for each claim that is not what the checker finds."""
        yield from false_labels(vars(self.saved))
        yield from self._false_standing()
        yield from self._false_objective()
        if self.saved.certificate:
            yield from self._false_optimum()
            yield from self._false_figures()

    @property
    def _findings(self) -> Findings:
        assert self.verdict.findings is not None
        return self.verdict.findings

    @cached_property
    def _tested(self) -> Tested | None:
        """Return the verdict on the system, if the certificate records the failures of a run of the plan."""
        if "failures" not in self.certificate or not isinstance(self.data, AcceptanceData):
            return None
        return after_testing(self.data, self.plan, self.certificate, self._findings)

    @property
    def _is_verified(self) -> bool:
        return self.verdict.verified and not (self._tested and self._tested.refuted)

    @property
    def _is_optimal(self) -> bool:
        return self.verdict.optimal and self._bound is not None

    @property
    def _objective(self) -> float | None:
        """Return the problem's objective at the plan, or None if the result gives the model's own."""
        ends = self._findings.objective
        return None if self.certificate.get("own_objective") else float(ends.low / 2 + ends.high / 2)

    @property
    def _bound(self) -> float | None:
        if self.verdict.bound is None or self._objective is None:
            return None
        return reported_bound(self.verdict.bound, self._objective)

    @cached_property
    def _figures(self) -> dict[str, float]:
        figures = dict(self._findings.figures)
        if tested := self._tested:
            figures["failures"] = tested.failures
            if tested.demonstrated:
                figures["demonstrated_reliability"] = tested.demonstrated[self._findings.tightest]
            if tested.refuted:
                return {name: value for name, value in figures.items() if not name.endswith(("risk", "reliability"))}
        return figures

    def _false_standing(self) -> Iterator[str]:
        saved, verified = self.saved, self._is_verified
        if verified and saved.verified is not True:
            yield f"The result itself says that it is not verified. {' '.join(map(str, saved.violations))}".strip()
        elif not verified and (saved.verified is not False or saved.status != "infeasible"):
            yield "It says that the plan is verified, and the certificate does not show that."
        elif verified and saved.status in ("infeasible", "unbounded", "error"):
            yield f"Its status is {saved.status}, and it has a verified plan."
        if saved.assurance not in (("proved", "searched") if saved.verified else (None,)):
            yield f"Its assurance is {saved.assurance}, which does not go with the rest."
        if saved.conflict:
            yield "It names limits in conflict, and it has a plan."
        is_too_old_to_tell = not saved.problem and not self._tested
        if saved.verdict != (self._tested and self._tested.verdict) and not is_too_old_to_tell:
            yield f"Its verdict is {saved.verdict}, and the failures that it records do not give that."
        for key, change in (("own_objective", "objective"), ("model", "constraints")) if saved.problem else ():
            if self.certificate.get(key) and change not in saved.changed:
                yield f"Its certificate is for a model with other {change} than the problem's, and it does not say so."

    def _false_objective(self) -> Iterator[str]:
        saved, objective = self.saved, self._objective
        # An older result does not say whose objective it reports.
        if objective is None or not (saved.certificate or saved.bound is not None):
            return
        if differs(saved.objective, objective):
            yield f"Its objective is {saved.objective}, and the plan's is {figure(objective, 10)}."
        if saved.bound is not None and saved.bound > objective and differs(saved.bound, objective):
            yield f"Its bound is {saved.bound}, which its own plan beats."

    def _false_optimum(self) -> Iterator[str]:
        saved, objective, bound = self.saved, self._objective, self._bound
        if saved.gap is not None:
            gap = None if objective is None or saved.bound is None else relative_gap(objective, saved.bound)
            if gap is None or differs(saved.gap, gap, tol.SAME_FIGURE):
                yield f"Its gap is {saved.gap}, which does not follow from its objective and its bound."
        if saved.bound is not None and (bound is None or (saved.bound > bound and differs(saved.bound, bound))):
            why = f" ({self.verdict.fault})" if self.verdict.fault else ""
            shown = f"no bound{why}" if bound is None else f"only {figure(bound, 10)}"
            yield f"Its bound is {saved.bound}, and the certificate shows {shown}."
        searcher = self.certificate.get("global_search")
        if saved.status == "optimal" and not self._is_optimal and not searcher:
            yield "Its status is optimal, and the certificate does not show that."
        elif saved.optimal_by == "bound" and not self._is_optimal:
            yield "It says that a bound makes it optimal, and the certificate does not show that."
        elif saved.optimal_by != (None if saved.status != "optimal" else "solver" if searcher else "bound"):
            yield f"Its optimal_by is {saved.optimal_by}, which does not go with its status and its certificate."
        elif saved.optimal_by == "solver" and not saved.changed and self._is_beaten():
            yield "Its status is optimal, and the same plan made smaller is verified too."

    def _is_beaten(self) -> bool:
        if (cost := self.data.linear_cost) is None or self.data.bound_condition:
            return False
        limits, proof = self.data.limits, {**self.certificate, "bounds": ()}
        smaller = (np.maximum(share * self.plan, limits.lower) for share in SHARES_TO_TRY)
        plans = (np.where(limits.whole, np.ceil(each), each) for each in smaller)
        # Rounding up leaves a small plan with room that its optimum before rounding does not have.
        most = cost @ (self.plan - limits.whole) * (1 - tol.REPAIRABLE)
        return any(cost @ each < most and check(self.data, each, proof).verified for each in plans)

    def _false_figures(self) -> Iterator[str]:
        claimed, figures = self.saved.metrics, self._figures
        for name in claimed.keys() & self._findings.figures.keys() - figures.keys():
            yield f"Its metrics.{name} rests on a prior bound that its failures refute."
        for name, proved in figures.items():
            allowed = tol.SAME_UNRELIABILITY if name == "unreliability" else tol.TINY
            if name in claimed and differs(claimed[name], proved, allowed):
                # An older result does not hold its failures, which can only have lowered what is demonstrated.
                is_lowered = name == "demonstrated_reliability" and self.saved.verdict and not self._tested
                if not (is_lowered and isinstance(claimed[name], int | float) and claimed[name] < proved):
                    yield f"Its metrics.{name} is {claimed[name]}, and the certificate shows {figure(proved, 10)}."

    def _of_the_plan(self) -> str:
        if not self._is_verified:
            return "The plan itself is not verified."
        objective, bound, best = self._objective, self._bound, ""
        is_rounded = "unrounded" in self.certificate and not self.verdict.best_in_whole_numbers
        if self._is_optimal:
            best = f", and is optimal{' before rounding' if is_rounded else ''}{within_model_limits(self.certificate)}"
        said = (
            f"Verified in {PRECISION[self.verdict.arithmetic]}: the plan meets every requirement of the problem{best}."
        )
        if self._is_optimal and is_rounded and bound is not None and objective is not None:
            said += f" Rounding takes its cost from {figure(bound)} to {figure(objective)}."
        if bound is not None and self.data.bound_condition:
            said += f" The bound is for a plan {self.data.bound_condition}."
        return said

    def _breaches(self) -> list[str]:
        def sentence(breach: Breach) -> str:
            if breach.part is not None:
                return f"The curve of {self.data.parts[breach.part]} is undefined or overflows at its effort."
            value, limit = apart(breach.value, breach.limit)
            return f"{breach.key} is {limit}, and the certificate shows only {value} for this plan."

        return violations(self.verdict, self.data.parts, self.data.limits.keys, sentence)

    def _not_checked(self) -> Iterator[str]:
        saved, objective = self.saved, self._objective
        if not saved.certificate and (saved.bound is not None or saved.status == "optimal"):
            yield "its bound and its status, for which it holds no certificate. Solve again to get one."
        elif saved.status == "optimal" and not self._is_optimal:
            yield f"its status, which rests on the global search by {self.certificate.get('global_search')}."
        elif saved.status in ("locally-optimal", "limit"):
            yield f"its status, {saved.status}, which says how the solver ended."
        if objective is None or (not saved.certificate and differs(saved.objective, objective)):
            yield "its objective, which may be the model's own."
        if self._tested and not self._tested.is_final:
            yield "its verdict, since a stronger certificate might show that the same results accept."
        if self._tested:
            yield "that these tests were run as planned, with the failures that it records."
        elif saved.verdict is not None:
            yield "its verdict after testing. Run `relopt check` with the failures for that."
        if keys := model_limit_keys(self.certificate):
            is_relaxed = any(key.endswith(RELAXED) for key in keys)
            weaker = " A relaxed one may ask less than its constraint does." if is_relaxed else ""
            yield (
                "the model's constraints themselves. The plan was checked against the linear limits that the "
                f"certificate records for them: {listed(keys, 4)}.{weaker}"
            )
        elif saved.formulation is not None or saved.assurance == "searched":
            yield "any constraints that the model added, and its assurance of them, since a result holds no model."
        others = [name for name in saved.metrics if not saved.certificate or name not in self._figures]
        yield other_fields(vars(saved), CHECKED, others)


def model_limit_keys(certificate: Certificate) -> list[str]:
    """Return the keys of the limits that an analyst's model added to the plan."""
    model = certificate.get("model", {})
    return [] if "variables" in model else [str(row["key"]) for row in model.get("limits", ())]


def within_model_limits(certificate: Certificate) -> str:
    """Return the words that say that a proof uses a model's limits, and so is not about the problem alone."""
    if "model" not in certificate:
        return ""
    keys = model_limit_keys(certificate)
    return f" within the model's limits ({listed(keys, 4)})" if keys else " within the model's limits"
