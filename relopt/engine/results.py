"""A candidate as a result: the last step of the pipeline, which only puts into words what is known."""

import math
import platform
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib import metadata

from relopt.core.attempt import Stop
from relopt.core.evidence import Statement, statements
from relopt.core.result import FORMAT, json_ready, wording_hash
from relopt.core.start import KEEPS_ITS_VALUES, Start
from relopt.core.version import __version__
from relopt.core.words import at_most, downward, figure, listed
from relopt.documents.result import UNCHANGED, Result
from relopt.engine.candidate import Candidate, Facts, noting, optimal_by, status_of
from relopt.engine.edited_results import Fields, of_unchanged, standalone_hint, with_own_answer
from relopt.engine.job import Job
from relopt.engine.pipeline import is_met
from relopt.kinds.findings import Description
from relopt.problems.base import Problem
from relopt.verify.checker import Certificate, Verdict
from relopt.verify.data import within_model
from relopt.verify.limits import RELAXED
from relopt.verify.plan_claims import PlanClaims, relative_gap, reported_bound

DOUBLE_PRECISION = (
    "The check was in double precision, not in interval arithmetic, so rounding could affect its last digits."
)
BROKEN_BY_ROUNDING = (
    "Rounding the best plan up broke a limit, and no plan in whole numbers was found within the limits. That is no "
    "proof that none exists. Relax the limit."
)
_version_of = cache(metadata.version)  # each look reads the package's metadata from the disk


def result_of(candidate: Candidate, job: Job) -> Result:
    attempt, status = candidate.attempt, status_of(candidate)
    # Where a solver gave up is not a plan.
    has_plan = candidate.plan is not None and (
        candidate.holds or (attempt.stop is Stop.CONVERGED and status != "limit")
    )
    fields = with_own_answer(_with_plan(candidate, job), candidate) if has_plan else without_answer(candidate, job)
    unused = [] if job.runs_own_code or job.model is not None else job.problem.unused_data
    fields["warnings"] = [*unused, *fields.get("warnings", []), *standalone_hint(candidate, job, fields)]
    result = assembled(noting(candidate, rounded=True) if candidate.was_rounded else candidate, job, fields)
    return audited(result, candidate, job.problem)


def audited(result: Result, candidate: Candidate, problem: Problem) -> Result:
    """Return the result as it is if the checker agrees with all that it claims of its plan, and else unverified."""
    if (result.verified or result.verdict == "accept") and candidate.plan is not None and candidate.verdict is not None:
        data = within_model(problem.checker_data, candidate.certificate)
        claims = PlanClaims(result, data, candidate.plan, result.certificate, candidate.verdict)
        if false := list(claims.false_claims()):
            message = "The checker does not agree with relopt's own figures for this plan, so it is not verified."
            withdrawn: Fields = dict.fromkeys(("assurance", "optimal_by", "verdict", "bound", "gap"))
            result = replace(
                result, status="error", verified=False, message=message, evidence=[], violations=false, **withdrawn
            )
    return result._made_from(problem.inputs, problem)


def assembled(found: Facts, job: Job, fields: Fields) -> Result:
    """Return a result with these fields, and with what every result says of how it came about."""
    method, problem, fields = found.method, job.stated, with_roles(fields)
    warnings = [*(problem.warnings if problem else ()), *job.solvers.warnings, *method.warnings]
    warnings += [*filter(None, [found.attempt.doubt]), *fields.pop("warnings", [])]
    limit = job.clock.limit if job.clock.limit < math.inf else None
    notes = {"time_limit": limit, "maximise": found.sign < 0, "build_seconds": 0.0, **method.provenance}
    notes["work"] = {solver: dict(counts) for solver, counts in job.work.by_solver.items()}
    if status_of(found) == "limit":
        notes["stopped"] = why_stopped(found, job)
    if found.attempt.doubt and found.attempt.solver not in (method.solver, method.lp_solver):
        notes["answer_from"] = found.attempt.solver
    if doubts := [*filter(None, [found.attempt.doubt]), *([KEEPS_ITS_VALUES] if method.kept_its_values else [])]:
        notes["doubts"] = doubts
    start = Start() if method.kept_its_values else job.start
    result = Result(
        kind=str(problem.kind) if problem else "custom",
        title=problem.title if problem else None,
        status=status_of(found),
        assurance=found.assurance if fields.get("verified") else None,
        optimal_by=optimal_by(found),
        problem=problem.spec() if problem else {},
        formulation=method.formulation,
        extensions=list(method.extensions),
        solver=method.solver,
        lp_solver=method.lp_solver,
        start=start.name,
        seed=start.seed,
        iterations=job.work.of(method.solver, "iterations"),
        evaluations=job.work.of(method.solver, "evaluations"),
        rounds=job.work.of(method.lp_solver, "rounds"),
        path=json_ready(list(found.attempt.path)),
        seconds=job.clock.elapsed,
        warnings=list(dict.fromkeys(warnings)),
        history=list(found.attempt.history),
        provenance=provenance(problem, fields, ["pyomo", "sympy"] if method.formulation or found.runner else [])
        | notes,
        **fields,
    )
    return result._made_from(problem.inputs if problem else (), problem)


def with_roles(fields: Fields) -> Fields:
    """Return the fields as a result stores them: the evidence as text, and what each part is for in `roles`."""
    fields = dict(fields)
    said, columns = fields.get("evidence", []), fields.pop("column_roles", {})
    roles = {
        "evidence": [each.role for each in said],
        "by_module": {heading: role for heading, role in columns.items() if heading in fields["by_module"]},
        "spends_a_budget": fields.pop("spends_a_budget", False),
    }
    return fields | {"evidence": [each.text for each in said], "roles": roles}


def provenance(problem: Problem | None, fields: Fields, libraries: Iterable[str] = ()) -> Fields:
    """Return the hashes of a record's problem and of the wording in its `fields`, and the versions that made it."""
    versions = {"relopt": __version__, "python": platform.python_version()}
    return {
        **({"problem_hash": problem.fingerprint} if problem else {}),
        "wording_hash": wording_hash({"message": "", "evidence": []} | fields),
        "versions": versions | {name: _version_of(name) for name in ("numpy", "scipy", *libraries)},
    }


def plan_fields(candidate: Candidate, description: Description) -> Fields:
    assert candidate.plan is not None and candidate.verdict is not None
    fields = json_ready(vars(description)) | {"evidence": list(description.evidence)}
    if candidate.verified and candidate.verdict.arithmetic == "double":
        fields["evidence"] += statements(DOUBLE_PRECISION)
    return fields | {
        "plan": candidate.planner.amounts(candidate.plan),
        "objective": as_reported(candidate.objective),
        "verified": candidate.verified,
        "certificate": stored(candidate.certificate),
    }


def as_reported(objective: float) -> float | None:
    return int(objective) if objective.is_integer() and abs(objective) < 2**53 else json_ready(objective)


def objective_sentence(found: Facts) -> str:
    if not math.isfinite(found.objective):
        return "The model's objective is undefined at this answer."
    sense = "maximised" if found.sign < 0 else "minimised"
    return f"The model's objective, which is {sense}, comes to {figure(found.objective)}."


def own_checks(found: Facts) -> list[str]:
    names = found.own.checked_by
    return [f"The `verify` of {listed(names)} found nothing wrong."] if names else []


def stored(certificate: Certificate) -> Fields:
    """Return a certificate as it is saved. It always has its format, since an empty one marks an older result."""
    return {"format": FORMAT, **json_ready(certificate)}


def _with_plan(candidate: Candidate, job: Job) -> Fields:
    planner, plan, verdict = candidate.planner, candidate.plan, candidate.verdict
    assert plan is not None and verdict is not None
    description = planner.describe(plan, verdict, _prices(candidate))
    fields = plan_fields(candidate, description)
    added = candidate.own.has_constraints or "model" in candidate.certificate
    fields["changed"] = (["objective"] if candidate.own_objective else []) + (["constraints"] if added else [])
    if fields["changed"]:
        fields["evidence"] = [
            Statement(of_unchanged(text) if role == "baseline" else text, role) for text, role in fields["evidence"]
        ]
    if candidate.own_objective:
        fields["certificate"]["own_objective"] = True
    if optimal_by(candidate) == "solver":
        fields["certificate"]["global_search"] = candidate.method.lp_solver or candidate.method.solver
    if candidate.broken or candidate.objections:
        fields["violations"] += [*candidate.broken, *candidate.objections]
        fault = "breaks constraints of the model" if candidate.broken else "fails the model's own `verify`"
        fields |= {"message": f"This plan {fault}, so it is not verified.", "evidence": []}
    elif candidate.own_objective:
        restated = f"This plan, in the terms of the {UNCHANGED}: {fields['message']}"
        fields["message"] = f"{objective_sentence(candidate)} {restated}"
    if not candidate.verified:
        return fields | {"message": BROKEN_BY_ROUNDING} if _is_broken_by_rounding(candidate) else fields
    if verdict.bound is not None and candidate.bound is not None and (verdict.bound > 0 or not candidate.objective):
        bound = reported_bound(verdict.bound, candidate.objective)
        fields |= {"bound": bound, "gap": relative_gap(candidate.objective, bound)}
        within = " within the model's limits" if candidate.certificate.get("model", {}).get("limits") else ""
        if condition := planner.problem.checker_data.bound_condition:
            within += f" {condition}"
        said = f"No plan{within} does better than {figure(downward(bound, 6))}: {candidate.bound.reason}."
        fields["evidence"] += statements(said, role="aside")
        if planner.problem.groups and not candidate.meets_bound and bound:
            more = at_most(100 * (candidate.objective / bound - 1), 2)
            fields["evidence"] += statements(f"Proved: this plan costs at most {more}% more than the cheapest{within}.")
    fields["evidence"] += statements(*candidate.notes, *own_checks(candidate)) + _basis(candidate, verdict, job)
    if status_of(candidate) == "limit":
        fields["warnings"].append(f"{why_stopped(candidate, job)} This is the best plan so far.")
    return fields


def _is_broken_by_rounding(candidate: Candidate) -> bool:
    plan, unrounded, planner = candidate.plan, candidate.unrounded, candidate.planner
    if not candidate.was_rounded or plan is None or unrounded is None:
        return False
    return planner.seems_feasible(unrounded) and not planner.feasible.allows(plan)


def _prices(candidate: Candidate) -> Mapping[str, float] | None:
    planner, plan, bound = candidate.planner, candidate.plan, candidate.bound
    if not candidate.verified or candidate.own_objective or plan is None or candidate.unrounded is None:
        return None
    if bound is not None and (bound.priced or is_met(bound, planner.objective(candidate.unrounded))):
        return bound.prices
    return planner.local_prices(plan)


def _basis(candidate: Candidate, verdict: Verdict, job: Job) -> list[Statement]:
    """Return the sentences on what the status rests on, where the bound alone does not say."""
    if candidate.meets_bound:
        said = "No plan in whole numbers fits between the bound and this one."
        return statements(said, role="aside") if verdict.best_in_whole_numbers else []
    doubt, variant = candidate.planner.caution, candidate.planner.problem.variant_name
    if not doubt and variant and not job.problem.variant_name:
        doubt = f"A better plan with other than {variant} was not ruled out."
    return statements(doubt, role="aside") if doubt and status_of(candidate) != "optimal" else solvers_word(candidate)


def solvers_word(found: Facts) -> list[Statement]:
    """Return the sentence on what a status rests on, if no bound proves it."""
    status, solver = status_of(found), found.method.solver
    if status == "optimal":
        searcher = found.method.lp_solver or solver
        said = f"That the model has no better answer rests on the global search by {searcher}, which is not checked."
        return statements(said)
    searched_all = found.attempt.is_global and found.attempt.inner_is_global
    if status == "locally-optimal" and not searched_all and not found.attempt.doubt:
        return statements(
            f"{solver} searched only locally, near its start. --solver scip searches globally.", role="aside"
        )
    return []


def without_answer(candidate: Facts, job: Job) -> Fields:
    attempt, conflict = candidate.attempt, candidate.conflict
    if conflict is not None and candidate.infeasible and candidate.verdict is not None:
        return {
            "message": f"No plan exists: {conflict.reason}",
            "conflict": list(conflict.keys),
            "metrics": json_ready(conflict.metrics),
            "evidence": statements(DOUBLE_PRECISION) if candidate.verdict.arithmetic == "double" else [],
            "certificate": stored(candidate.certificate),
        }
    if attempt.stop is Stop.UNBOUNDED:
        return {
            "message": f"The model appears unbounded: with {attempt.solver}, its objective improves without end. "
            "Give its variables bounds, or add the limit that is missing."
        }
    if status_of(candidate) == "limit" and not (conflict and conflict.at_limit):
        return {"message": f"{why_stopped(candidate, job)} No plan had been verified yet."}
    if conflict is not None:
        found = {name: value for name, value in conflict.metrics.items() if name.startswith("best")}
        reason = conflict.reason.replace(RELAXED, "")
        return {
            "message": f"No plan was found, which is no proof that none exists. As far as relopt can tell, {reason}",
            "metrics": found,
        }
    said = f" ({attempt.detail})" if attempt.detail else ""
    if attempt.stop is Stop.INFEASIBLE and attempt.is_global:
        return {
            "message": f"{attempt.solver} says that the model has no solution{said}, but relopt found no proof "
            "of that. Look at the constraints that the formulation or the extension adds."
        }
    return {
        "message": f"{attempt.solver} found no plan{said}. That is no proof that none exists: try another "
        "--solver or --formulation."
    }


def why_stopped(candidate: Facts, job: Job) -> str:
    clock = job.clock
    if clock.interrupted:
        return "The run was interrupted."
    if clock.remaining > 0.1 * clock.limit or clock.limit == math.inf:
        said = f" ({candidate.attempt.detail})" if candidate.attempt.detail else ""
        return f"{candidate.attempt.solver} stopped at a limit of its own{said}."
    return f"The run stopped at its time limit of {figure(clock.limit)} s, which --time-limit sets."
