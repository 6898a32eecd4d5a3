"""Check a saved result from its certificate, and hold what it claims against what the checker finds."""

import math
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from relopt import kinds
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.result import FORMAT, Result, Status, json_ready
from relopt.core.tabular import Tabular
from relopt.core.words import apart, figure, listed
from relopt.engine.certificates import added_limits, data_of, recorded_data, with_recorded_limits
from relopt.engine.results import relative_gap, reported_bound
from relopt.engine.runtime import tuned_runtime
from relopt.engine.variants import refutation
from relopt.files.plan import read_plan, read_result
from relopt.files.problem import Source, load
from relopt.kinds.findings import RELAXED, figures_of, violations
from relopt.kinds.planner import Planner
from relopt.verify.checker import Arithmetic, Certificate, Verdict, check
from relopt.verify.limits import Breach

_MALFORMED = (AttributeError, LookupError, TypeError, ValueError)


@dataclass(frozen=True, kw_only=True)
class Verification(Tabular):
    """What the checker finds in a saved result. docs/background/proof.md describes each field."""

    format: int = FORMAT
    kind: str
    verified: bool
    status: Literal["optimal", "feasible", "infeasible", "unproved"]
    arithmetic: Arithmetic
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    message: str
    violations: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        return json_ready(vars(self))

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        figures = {"objective": self.objective, "bound": self.bound, **self.metrics}
        return {"figures": [{"figure": name, "proved": value} for name, value in figures.items() if value is not None]}

    def headline(self) -> list[str]:
        return [self.message, *self.violations, *(f"Not checked: {each}" for each in self.not_checked), *self.warnings]


def verify(problem: Source, result: Result | Mapping[str, Any] | str | os.PathLike[str]) -> Verification:
    """Check a result against its problem from the certificate that it holds, with no search and no solver."""
    problem, clock = load(problem), Clock()
    name, saved = _opened(result)
    if saved.kind != problem.kind:
        raise InputError(
            f"{name}: this is a result for a {saved.kind} problem, and {problem.source} is not one. Give its problem."
        )
    warnings = []
    if saved.provenance.get("problem_hash") != problem.fingerprint:
        warnings.append(
            f"{name} was made for other data than {problem.source} has. Give the --set that the solve had, if any."
        )
    if saved.checked_against != "problem":
        return Verification(kind=saved.kind, warnings=warnings, seconds=clock.elapsed, **_of_standalone(saved))
    planner = kinds.planner_for(problem, clock)
    plan = read_plan(replace(saved, verdict=None), problem, warnings, name=name)[0] if saved.plan else None
    with tuned_runtime():
        try:
            planner = with_recorded_limits(planner, saved.certificate)
            certificate = saved.certificate or _certificate_of_old(planner, saved, plan, warnings)
            data = data_of(planner, certificate) if plan is None else planner.data
        except _MALFORMED as error:
            verdict = Verdict(arithmetic=planner.data.arithmetic, fault=f"it cannot be read ({error})")
        else:
            verdict = check(data, plan, certificate)
    fields = _of_no_plan(planner, saved, verdict) if plan is None else _of_plan(planner, saved, plan, verdict)
    return Verification(
        kind=saved.kind, arithmetic=verdict.arithmetic, warnings=warnings, seconds=clock.elapsed, **fields
    )


def _opened(result: Result | Mapping[str, Any] | str | os.PathLike[str]) -> tuple[str, Result]:
    if isinstance(result, Result | Mapping):
        name, saved = "the result", result if isinstance(result, Result) else Result.from_dict(result)
    elif not os.fspath(result).lower().endswith(".json"):
        raise InputError(
            f"{result}: only a result saved as .json has a certificate. Use `relopt check` for a bare plan."
        )
    else:
        name, saved = str(result), read_result(result)
    for fault in _faults_of_form(saved):
        raise InputError(f"{name}: {fault}. Give a file written by `relopt solve --out`.")
    return name, saved


def _faults_of_form(saved: Result) -> Iterator[str]:
    for key in ("plan", "metrics", "values", "duals", "details", "certificate", "provenance"):
        if not isinstance(getattr(saved, key), dict):
            yield f"`{key}` is not a table of keys and values"
    for key in ("objective", "bound", "gap"):
        if isinstance(value := getattr(saved, key), bool) or not isinstance(value, int | float | None):
            yield f"`{key}` is not a number"
    figures = [
        saved.objective,
        saved.bound,
        saved.gap,
        *(saved.metrics.values() if isinstance(saved.metrics, dict) else ()),
    ]
    if any(isinstance(each, int) and abs(each) > sys.float_info.max for each in figures):
        yield "one of its figures is too large for any number"
    if not isinstance(saved.violations, list):
        yield "`violations` is not a list"
    if saved.status not in get_args(Status):
        yield f"`status` is not one of {', '.join(get_args(Status))}"


def _certificate_of_old(planner: Planner[Any], saved: Result, plan: Vector | None, warnings: list[str]) -> Certificate:
    if plan is None and saved.status != "infeasible":
        return {}
    warnings.append("This result holds no certificate of today's form, so one was worked out for it first.")
    if plan is not None:
        return planner.certificate_of_old(saved, plan)
    return refutation(planner).certificate


def _of_standalone(saved: Result) -> dict[str, Any]:
    """Only a conflict among its linear constraints comes with a certificate."""
    try:
        infeasible = (
            not saved.has_answer and check(recorded_data(saved.certificate), None, saved.certificate).infeasible
        )
    except _MALFORMED:
        infeasible = False
    if infeasible:
        return {
            "verified": False,
            "status": "infeasible",
            "arithmetic": "interval",
            "message": "Proved: no answer keeps the model's linear limits.",
            "not_checked": ["that the model's linear limits are as the certificate records them."],
        }
    message = (
        "NOT verified: this result is a standalone model's, and no certificate can show that it keeps that model's "
        "constraints. Solve again to have them evaluated."
    )
    return {"verified": False, "status": "unproved", "arithmetic": "double", "message": message}


def _of_no_plan(planner: Planner[Any], saved: Result, verdict: Verdict) -> dict[str, Any]:
    if not verdict.infeasible:
        claimed = saved.status == "infeasible"
        why = f"The certificate fails: {verdict.fault or 'it does not rule out every plan'}."
        message = (
            "That no plan exists is not proved."
            if claimed
            else f"This result has no plan to verify: its status is {saved.status}."
        )
        return {"verified": False, "status": "unproved", "message": message, "violations": [why] * claimed}
    recorded = ["that the model's linear limits are as the certificate records them."] * ("model" in saved.certificate)
    which = f" {planner.bound_condition}" * bool(planner.bound_condition)
    message = f"Proved: no plan{which} exists{_within(planner, saved)}."
    return {"verified": False, "status": "infeasible", "message": message, "not_checked": recorded}


def _within(planner: Planner[Any], saved: Result) -> str:
    """A proof that uses the limits of an analyst's model is not about the problem alone."""
    if "model" not in saved.certificate:
        return ""
    keys = added_limits(planner)[0].keys
    return " within the model's limits" + f" ({listed(keys, 4)})" * bool(keys)


def _of_plan(planner: Planner[Any], saved: Result, plan: Vector, verdict: Verdict) -> dict[str, Any]:
    def sentence(breach: Breach) -> str:
        if breach.part is not None:
            return f"The curve of {planner.problem.parts[breach.part]} is undefined or overflows at its effort."
        value, limit = apart(breach.value, breach.limit)
        return f"{breach.key} is {limit}, and the certificate shows only {value} for this plan."

    found = violations(planner.feasible, verdict, sentence)
    if not verdict.verified or verdict.findings is None:
        message = "NOT verified: the certificate does not show that this plan meets the requirements."
        return {
            "verified": False,
            "status": "unproved",
            "message": message,
            "violations": found,
            "metrics": json_ready(figures_of(verdict)),
        }
    objective = None if saved.certificate.get("own_objective") else planner.objective(plan)
    bound = None if verdict.bound is None or objective is None else reported_bound(verdict.bound, objective)
    # A problem that asks for the best whole numbers is not answered by a plan that is the best before rounding.
    meets_bound = verdict.meets_bound and not (planner.problem.whole_numbers and "unrounded" in saved.certificate)
    optimal = bound is not None and planner.bound_is_conclusive and (meets_bound or verdict.best_in_whole_numbers)
    false_claims = list(_false_claims(saved, verdict, objective, bound, optimal))
    precision = "interval arithmetic" if verdict.arithmetic == "interval" else "double precision"
    before_rounding = " before rounding" * ("unrounded" in saved.certificate and not verdict.best_in_whole_numbers)
    best = f", and is optimal{before_rounding}{_within(planner, saved)}" * optimal
    message = f"Verified in {precision}: the plan meets every requirement of the problem{best}."
    if optimal and before_rounding and bound is not None and objective is not None:
        message += f" Rounding takes its cost from {figure(bound)} to {figure(objective)}."
    if bound is not None and planner.bound_condition:
        message += f" The bound is for a plan {planner.bound_condition}."
    return {
        "verified": not false_claims,
        "status": "unproved" if false_claims else "optimal" if optimal else "feasible",
        "objective": objective,
        "bound": bound,
        "gap": None if bound is None or objective is None else relative_gap(objective, bound),
        "metrics": json_ready(verdict.findings.figures),
        "message": "NOT verified: the plan meets the problem's requirements, but the result claims more."
        if false_claims
        else message,
        "violations": false_claims,
        "not_checked": [*_not_checked(planner, saved, objective, optimal), *_for_information(saved, verdict)],
    }


def _false_claims(
    saved: Result, verdict: Verdict, objective: float | None, bound: float | None, optimal: bool
) -> Iterator[str]:
    def differ(claimed: object, proved: float, allowed: float = tol.TINY) -> bool:
        return not (
            isinstance(claimed, int | float) and math.isclose(claimed, proved, rel_tol=tol.SAME_FIGURE, abs_tol=allowed)
        )

    if saved.verified is not True:
        yield f"The result itself says that it is not verified. {' '.join(map(str, saved.violations or ()))}".strip()
    if saved.status in ("infeasible", "unbounded"):
        yield f"Its status is {saved.status}, and it has a plan."
    # An older result does not say whose objective it reports, and it has no proof of its bound or of other figures.
    if objective is not None and differ(saved.objective, objective) and (saved.certificate or saved.bound is not None):
        yield f"Its objective is {saved.objective}, and the plan's is {figure(objective, 10)}."
    if saved.bound is not None and objective is not None and saved.bound > objective and differ(saved.bound, objective):
        yield f"Its bound is {saved.bound}, which its own plan beats."
    if not saved.certificate:
        return
    if saved.gap is not None:
        gap = None if objective is None or saved.bound is None else relative_gap(objective, saved.bound)
        if gap is None or differ(saved.gap, gap, tol.SAME_FIGURE):
            yield f"Its gap is {saved.gap}, which does not follow from its objective and its bound."
    if saved.bound is not None and (bound is None or (differ(saved.bound, bound) and not saved.bound < bound)):
        shown = (
            f"no bound{f' ({verdict.fault})' * bool(verdict.fault)}" if bound is None else f"only {figure(bound, 10)}"
        )
        yield f"Its bound is {saved.bound}, and the certificate shows {shown}."
    if saved.status == "optimal" and not optimal and not saved.certificate.get("global_search"):
        yield "Its status is optimal, and the certificate does not show that."
    elif saved.optimal_by == "bound" and not optimal:
        yield "It says that a bound makes it optimal, and the certificate does not show that."
    for name, proved in figures_of(verdict).items():
        after_testing = name == "demonstrated_reliability" and saved.verdict is not None
        allowed = tol.SAME_UNRELIABILITY if name == "unreliability" else tol.TINY
        if name in saved.metrics and differ(saved.metrics[name], proved, allowed) and not after_testing:
            yield f"Its metrics.{name} is {saved.metrics[name]}, and the certificate shows {figure(proved, 10)}."


def _for_information(saved: Result, verdict: Verdict) -> Iterator[str]:
    metrics = [f"metrics.{name}" for name in saved.metrics if not saved.certificate or name not in figures_of(verdict)]
    tables = [key for key in ("limits", "by_module", "details", "values", "duals") if getattr(saved, key)]
    if others := [*metrics, *tables]:
        yield f"its sentences, and the figures in {listed(others, 10)}."


def _not_checked(planner: Planner[Any], saved: Result, objective: float | None, optimal: bool) -> Iterator[str]:
    if not saved.certificate and (saved.bound is not None or saved.status == "optimal"):
        yield "its bound and its status, for which it holds no certificate. Solve again to get one."
    elif saved.status == "optimal" and not optimal and saved.certificate.get("global_search"):
        yield f"its status, which rests on the global search by {saved.certificate.get('global_search')}."
    if objective is None or (not saved.certificate and saved.objective != objective and saved.bound is None):
        yield "its objective, which may be the model's own."
    if saved.verdict is not None:
        yield "its verdict after testing. Run `relopt check` with the failures for that."
    if keys := added_limits(planner)[0].keys:
        weaker = " A relaxed one may ask less than its constraint does." * any(key.endswith(RELAXED) for key in keys)
        yield (
            "the model's constraints themselves. The plan was checked against the linear limits that the certificate "
            f"records for them: {listed(keys, 4)}.{weaker}"
        )
    elif saved.formulation is not None:
        yield "any constraints that the model added to the problem, since a result does not hold the model."
