"""A candidate as a result: the last step of the pipeline, which only puts into words what is known."""

import math
import platform
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

from relopt.core.attempt import Stop
from relopt.core.result import FORMAT, Result, json_ready
from relopt.core.version import __version__
from relopt.core.words import figure
from relopt.engine.candidate import Candidate, status_of
from relopt.engine.job import Job
from relopt.engine.pipeline import is_met
from relopt.kinds.findings import RELAXED, Description
from relopt.problems.base import Problem
from relopt.verify.checker import Certificate, Verdict

Fields = dict[str, Any]

DOUBLE_PRECISION = "The check was in double precision, not in interval arithmetic."
OWN_LIMITS_HOLD = "The problem's own limits hold whatever the model leaves out. To loosen one, change the problem."


def result_of(candidate: Candidate, job: Job) -> Result:
    method, attempt, problem, status = candidate.method, candidate.attempt, job.problem, status_of(candidate)
    # Where a solver gave up is not a plan.
    has_plan = candidate.plan is not None and (
        candidate.verified or (attempt.stop is Stop.CONVERGED and status != "limit")
    )
    fields = _with_plan(candidate, job) if has_plan else _without_plan(candidate, job)
    warnings = [
        *problem.warnings,
        *job.solvers.warnings,
        *problem.unused_data,
        *method.warnings,
        *fields.pop("warnings", []),
    ]
    limit = job.clock.limit if job.clock.limit < math.inf else None
    notes = {"time_limit": limit, "maximise": candidate.sign < 0, "build_seconds": 0.0, **method.provenance}
    return Result(
        kind=str(problem.kind),
        title=problem.title,
        status=status,
        formulation=method.formulation,
        solver=method.solver,
        lp_solver=method.lp_solver,
        seconds=job.clock.elapsed,
        warnings=list(dict.fromkeys(warnings)),
        history=list(attempt.history),
        provenance=provenance(problem, ["pyomo", "sympy"] if method.formulation else []) | notes,
        **fields,
    )


def provenance(problem: Problem, libraries: Iterable[str] = ()) -> Fields:
    versions = {"relopt": __version__, "python": platform.python_version()}
    return {
        "problem_hash": problem.fingerprint,
        "versions": versions | {name: metadata.version(name) for name in ("numpy", "scipy", *libraries)},
    }


def plan_fields(candidate: Candidate, description: Description) -> Fields:
    assert candidate.plan is not None and candidate.verdict is not None
    fields, objective = json_ready(vars(description)), candidate.objective
    fields["evidence"] += [DOUBLE_PRECISION] * (candidate.verified and candidate.verdict.arithmetic == "double")
    return fields | {
        "plan": candidate.planner.amounts(candidate.plan),
        "objective": int(objective) if objective.is_integer() and abs(objective) < 2**53 else json_ready(objective),
        "verified": candidate.verified,
        "certificate": _stored(candidate.certificate),
    }


def relative_gap(objective: float, bound: float) -> float:
    return (objective - bound) / max(abs(objective), abs(bound)) if objective > bound else 0.0


def _stored(certificate: Certificate) -> Fields:
    """Some plans need no certificate. Theirs is still not empty, as that of a result from before certificates is."""
    return {"format": FORMAT, **json_ready(certificate)}


def _with_plan(candidate: Candidate, job: Job) -> Fields:
    planner, plan, verdict = candidate.planner, candidate.plan, candidate.verdict
    assert plan is not None and verdict is not None
    fields = plan_fields(candidate, planner.describe(plan, verdict, _prices(candidate)))
    if candidate.own_objective:
        fields["certificate"]["own_objective"] = True
    if status_of(candidate) == "optimal" and not candidate.meets_bound:
        fields["certificate"]["global_search"] = candidate.method.lp_solver or candidate.method.solver
    if candidate.broken:
        fields["violations"] += candidate.broken
        fields |= {"message": "This plan breaks constraints of the model, so it is not verified.", "evidence": []}
    if not candidate.verified:
        return fields
    if verdict.bound is not None and candidate.bound is not None and (verdict.bound > 0 or not candidate.objective):
        bound = max(min(verdict.bound, candidate.objective), 0.0)
        fields |= {"bound": bound, "gap": relative_gap(candidate.objective, bound)}
        within = " within the model's linear limits" * bool(candidate.certificate.get("model", {}).get("limits"))
        within += f" {planner.bound_condition}" * bool(planner.bound_condition)
        fields["evidence"].append(f"No plan{within} does better than {figure(bound)}: {candidate.bound.reason}.")
    fields["evidence"] += [*candidate.notes, *_basis(candidate, verdict, job)]
    if status_of(candidate) == "limit":
        fields["warnings"].append(f"{_why_stopped(candidate, job)} This is the best plan so far.")
    return fields


def _prices(candidate: Candidate) -> Mapping[str, float] | None:
    planner, plan, bound = candidate.planner, candidate.plan, candidate.bound
    if not candidate.verified or candidate.own_objective or plan is None or candidate.unrounded is None:
        return None
    if bound is not None and (bound.priced or is_met(bound, planner.objective(candidate.unrounded))):
        return bound.prices
    return planner.local_prices(plan)


def _basis(candidate: Candidate, verdict: Verdict, job: Job) -> list[str]:
    """What the status rests on, where the bound alone does not say."""
    status, solver = status_of(candidate), candidate.method.solver
    if candidate.meets_bound:
        return ["No plan in whole numbers fits between the bound and this one."] * verdict.best_in_whole_numbers
    if status == "optimal":
        searcher = candidate.method.lp_solver or solver
        return [f"That the model has no better answer rests on the global search by {searcher}, which is not checked."]
    if candidate.planner.caution:
        return [candidate.planner.caution]
    if candidate.planner.problem.variant_name and not job.problem.variant_name:
        return [f"A better plan with other than {candidate.planner.problem.variant_name} was not ruled out."]
    if status == "locally-optimal" and not (candidate.attempt.is_global and candidate.attempt.inner_is_global):
        return [f"The status is local because {solver} searched only locally; --solver scip searches globally."]
    return []


def _without_plan(candidate: Candidate, job: Job) -> Fields:
    attempt, conflict = candidate.attempt, candidate.conflict
    if conflict is not None and candidate.infeasible and candidate.verdict is not None:
        return {
            "message": f"No plan exists: {conflict.reason.replace(RELAXED, '')}",
            "conflict": list(dict.fromkeys(key.removesuffix(RELAXED) for key in conflict.keys)),
            "metrics": json_ready(conflict.metrics),
            "evidence": [DOUBLE_PRECISION] * (candidate.verdict.arithmetic == "double"),
            "warnings": [OWN_LIMITS_HOLD] * job.is_edited * ("model" not in candidate.certificate),
            "certificate": _stored(candidate.certificate),
        }
    if attempt.stop is Stop.UNBOUNDED:
        return {
            "message": f"The model appears unbounded: with {attempt.solver}, its objective improves without end. "
            "Give its variables bounds, or add the limit that is missing."
        }
    if status_of(candidate) == "limit" and not (conflict and conflict.at_limit):
        return {"message": f"{_why_stopped(candidate, job)} No plan had been verified yet."}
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
            "of that. Look at what the formulation or the extension adds to the problem's own limits."
        }
    return {
        "message": f"{attempt.solver} found no plan{said}. That is no proof that none exists: try another "
        "--solver or --formulation."
    }


def _why_stopped(candidate: Candidate, job: Job) -> str:
    clock = job.clock
    if clock.interrupted:
        return "The run was interrupted."
    if clock.remaining > 0.1 * clock.limit or clock.limit == math.inf:
        return f"{candidate.attempt.solver} stopped at a limit of its own ({candidate.attempt.detail})."
    return f"The run stopped at its time limit of {figure(clock.limit)} s, which --time-limit sets."
