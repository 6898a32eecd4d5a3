"""Putting a result together."""

import platform
from collections.abc import Iterable
from importlib import metadata
from typing import Any

from relopt.core.result import json_ready
from relopt.core.version import __version__
from relopt.core.words import figure
from relopt.engine.candidate import Candidate, relative_gap
from relopt.kinds.common.problem import Problem
from relopt.kinds.common.referee import OPTIMALITY_GAP, Assessment, Referee, Stop
from relopt.kinds.common.region import Conflict

Fields = dict[str, Any]


def provenance(problem: Problem, libraries: Iterable[str] = ()) -> Fields:
    versions = {"relopt": __version__, "python": platform.python_version()}
    return {
        "problem_hash": problem.fingerprint,
        "versions": versions | {name: metadata.version(name) for name in ("numpy", "scipy", *libraries)},
    }


def assessed(referee: Referee, plan: Any, assessment: Assessment, objective: float) -> Fields:
    fields = json_ready(vars(assessment))
    whole = objective.is_integer() and abs(objective) < 2**53
    return fields | {
        "plan": referee.amounts(plan),
        "objective": int(objective) if whole else objective,
        "verified": not assessment.violations,
    }


def of_conflict(conflict: Conflict) -> Fields:
    return {
        "status": conflict.status,
        "message": conflict.message,
        "conflict": conflict.keys,
        "proof": conflict,
        "metrics": conflict.metrics,
    }


def of_candidate(referee: Referee, candidate: Candidate, solver: str, why_stopped: str) -> Fields:
    attempt, bound = candidate.attempt, candidate.bound
    fields: Fields = {"status": candidate.status, "history": attempt.history}
    # Where a solver gave up is not a plan.
    if candidate.plan is None or (not candidate.verified and attempt.stop is not Stop.CONVERGED):
        return fields | {"message": _without_plan(candidate, solver, why_stopped)}
    prices = bound.prices if bound and (candidate.meets_bound or candidate.relaxation_met_bound) else None
    if prices is None and candidate.verified and not candidate.own_objective:
        prices = referee.local_prices(candidate.plan)
    fields |= assessed(referee, candidate.plan, referee.assess(candidate.plan, prices), candidate.objective)
    if candidate.broken:
        fields["violations"] += candidate.broken
        fields |= {"verified": False, "message": "This plan breaks constraints of the model, so it is not verified."}
    if bound is not None:
        value = (max if referee.maximise else min)(bound.value, candidate.objective)
        fields |= {"bound": value, "gap": relative_gap(candidate.objective, value, referee.maximise)}
        fields["evidence"].append(f"No plan does better than {figure(value)}: {bound.reason}.")
    fields["evidence"] += candidate.evidence or _basis(candidate, solver)
    if attempt.stop is Stop.LIMIT and candidate.status == "limit":
        fields["warnings"].append(f"{why_stopped} This is the best plan so far.")
    return fields


def over_all_failures(fields: Fields, bound: float) -> Fields:
    """The best result for one number of failures allowed, given a bound that holds for every number."""
    if fields.get("bound") is not None and bound >= fields["bound"] * (1 - OPTIMALITY_GAP):
        return fields | {"evidence": [*fields["evidence"], "No other number of failures allowed gives a cheaper plan."]}
    status = "locally-optimal" if fields["status"] == "optimal" else fields["status"]
    evidence = [sentence for sentence in fields["evidence"] if not sentence.startswith("No plan")]
    gap = relative_gap(fields["objective"], bound, False) if bound else None
    evidence.append("Another number of failures allowed was not ruled out as cheaper.")
    return fields | {"status": status, "bound": bound or None, "gap": gap, "evidence": evidence}


def _basis(candidate: Candidate, solver: str) -> list[str]:
    """Whose word the status rests on, where it is not relopt's own."""
    if not candidate.verified or (candidate.meets_bound and candidate.bound and candidate.bound.conclusive):
        return []
    if candidate.status == "optimal":
        return ["That the model has no better answer rests on the solver's global search."]
    if candidate.status == "locally-optimal":
        return [f"The status is local because {solver} searches only locally; --solver scip searches globally."]
    return []


def _without_plan(candidate: Candidate, solver: str, why_stopped: str) -> str:
    attempt = candidate.attempt
    if attempt.stop is Stop.LIMIT:
        return f"{why_stopped} No plan had been verified yet."
    if candidate.status == "infeasible":
        return (
            "The model has no solution, by the solver's global search. The problem's own limits were not shown to "
            "conflict, so look at what the formulation adds to them."
        )
    said = f" ({attempt.detail})" if attempt.detail else ""
    return f"{solver} found no plan{said}. That is no proof that none exists: try another --solver or --formulation."
