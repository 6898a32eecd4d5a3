"""The outermost step: over the variants of a problem that leaves a choice open, each with a model of its own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from relopt import kinds
from relopt.core.attempt import Attempt, Stop
from relopt.core.result import json_ready
from relopt.engine.attempts.models import NoModel, unsolved
from relopt.engine.attempts.trial import Run, Trial
from relopt.engine.candidate import Candidate, with_warnings
from relopt.engine.certificates import added_limits, data_of, record_of_plan_limits
from relopt.engine.job import Job
from relopt.engine.pipeline import refuted
from relopt.kinds.planner import Planner, VariantSearch
from relopt.verify.checker import check


def other_numbers_of_failures(trial: Trial, run: Run) -> Candidate:
    """Solve each variant of a problem that could be the best, and gather what is proved of them all."""
    job, planner = trial.job, trial.planner
    if not planner.leaves_a_choice:
        return run(trial)
    search, best, skipped = planner.search(), unsolved(trial), []
    tried: list[Candidate] = []
    while not job.clock.expired and (variant := search.next(best.objective if best.bound else math.inf)):
        try:
            tried.append(last := run(replace(trial, planner=kinds.planner_for(variant, job.clock))))
        except NoModel as error:
            skipped.append(str(error))
            search.record_plan(None, better=False)
            continue
        general = not _has_added_limits(last) or _share_limits(tried)
        if last.verified:
            search.record_plan(last.bound, better=last.is_better_than(best), general=general)
        elif last.conflict:
            search.record_conflict(last.conflict, general=general)
        else:
            search.record_failure()
        best = last if last.is_better_than(best) else best
        if last.attempt.stop is Stop.UNBOUNDED or (not best.verified and _is_from_a_wrong_model(last, job)):
            return last
    if skipped and not best.verified and job.model is not None:
        tried.append(best := run(replace(trial, planner=kinds.planner_for(job.model.relopt.problem, job.clock))))

    chosen = best if best.verified or not tried else tried[-1]
    whole_problem = planner.within(*added_limits(chosen.planner)) if _share_limits(tried) else planner
    return with_warnings(_claims_about_all(chosen, whole_problem, search), *skipped[:1])


def refutation(planner: Planner[Any]) -> Candidate:
    """Return a candidate with the proof that no plan exists, if one can be found without a model."""
    bare = Candidate(planner=planner, attempt=Attempt(Stop.FAILED))
    if not planner.leaves_a_choice:
        return refuted(bare, planner.conflicts(bare.attempt))
    search = planner.search()
    while variant := search.next():
        if (conflict := next(filter(None, kinds.planner_for(variant, planner.clock).conflicts(None)), None)) is None:
            return bare
        search.record_conflict(conflict)
    return _claims_about_all(bare, planner, search)


def _claims_about_all(chosen: Candidate, whole_problem: Planner[Any], search: VariantSearch) -> Candidate:
    """Put what was proved of each variant to the checker again, as a claim about them all."""
    if chosen.verified:
        own = {key: value for key, value in chosen.certificate.items() if key != "model"}
        proofs = {"bounds": search.bounds, "infeasible": search.refutations} if search.bounds else {}
        certificate = {**own, **record_of_plan_limits(whole_problem), **proofs}
        verdict = check(data_of(whole_problem, certificate), chosen.plan, certificate)
        return replace(chosen, certificate=certificate, verdict=verdict, covers_all_plans=False)
    if (conflict := search.conflict()) is None:
        return replace(chosen, verdict=None, certificate={}) if chosen.infeasible else chosen
    attempt = Attempt(Stop.LIMIT if conflict.at_limit else Stop.FAILED)
    # A cautious model's conflicts are not the problem's. One of its own comes first, since it names the fewest limits.
    general = whole_problem.conflicts(None) if whole_problem.caution else ()
    conflicts = [*(each for each in general if each and each.proofs), conflict]
    found = refuted(Candidate(planner=whole_problem, attempt=attempt, method=chosen.method), conflicts)
    return found if found.infeasible else replace(found, conflict=conflict)


def _is_from_a_wrong_model(candidate: Candidate, job: Job) -> bool:
    """Tell whether an analyst's model is so far from meeting the problem that no other variant can help."""
    converged = candidate.attempt.stop is Stop.CONVERGED and job.is_edited
    return converged and candidate.unrounded is not None and not candidate.planner.seems_feasible(candidate.unrounded)


def _has_added_limits(candidate: Candidate) -> bool:
    return "model" in candidate.certificate or bool(record_of_plan_limits(candidate.planner))


def _share_limits(tried: Sequence[Candidate]) -> bool:
    """Tell whether the models' own limits count for every variant.

    They do if the files that made them read nothing of the variant, and two models have had the same.
    """
    records = [json_ready(record_of_plan_limits(each.planner)) for each in tried if each.method.formulation]
    invariant = all(each.method.same_in_every_variant for each in tried)
    return invariant and len(records) > 1 and all(record == records[0] for record in records)
