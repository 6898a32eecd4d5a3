"""The loops around the pipeline: over a problem's variants, over formulations, and over finer discretisations."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import Any

from relopt import kinds
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import OutOfTime
from relopt.core.errors import InputError
from relopt.engine.candidate import Candidate, Method, status_of
from relopt.engine.certificates import added_limits
from relopt.engine.job import Job
from relopt.engine.pipeline import judge, refuted
from relopt.kinds.planner import Planner
from relopt.problems.base import Problem
from relopt.solvers.profiles import ANALYTIC
from relopt.verify.checker import check


def best_candidate(job: Job) -> Candidate:
    planner = kinds.planner_for(job.problem, job.clock)
    if planner.leaves_a_choice:
        return _over_variants(job, planner)
    return _refuted_at_once(job, planner) or _for_one_variant(job, planner)


def refutation(planner: Planner[Any]) -> Candidate:
    """The proof that no plan exists, if one can be found without a model."""
    bare = Candidate(planner=planner, attempt=Attempt(Stop.FAILED))
    if (found := refuted(bare, planner.conflicts(bare.attempt))).infeasible or not planner.leaves_a_choice:
        return found
    search = planner.search()
    while variant := search.next():
        if (conflict := next(filter(None, kinds.planner_for(variant, planner.clock).conflicts(None)), None)) is None:
            return bare
        search.record_conflict(conflict)
    return refuted(bare, [search.conflict()])


def _unsolved(job: Job, planner: Planner[Any], stop: Stop = Stop.FAILED) -> Candidate:
    return Candidate(planner=planner, attempt=Attempt(stop), method=Method(solver=job.choice.solver))


def _refuted_at_once(job: Job, planner: Planner[Any]) -> Candidate | None:
    """A conflict whose proof fails is no reason not to solve. One that comes with none rules out the model."""
    found = refuted(_unsolved(job, planner), planner.conflicts(None))
    return found if found.infeasible or (found.conflict and not found.conflict.proofs) else None


def _over_variants(job: Job, planner: Planner[Any]) -> Candidate:
    search, best, last, skipped = planner.search(), _unsolved(job, planner), None, []
    while variant := search.next(best.objective if best.bound and best.verified else math.inf):
        own = kinds.planner_for(variant, job.clock)
        try:
            last = _refuted_at_once(job, own) or _for_one_variant(job, own)
        except _Unbuildable as error:
            skipped.append(str(error))
            search.record_plan(None, better=False)
            continue
        if last.verified:
            search.record_plan(last.bound, better=last.is_better_than(best))
        elif last.conflict:
            search.record_conflict(last.conflict)
        elif best.verified:
            search.record_plan(None, better=False)
        best = last if last.is_better_than(best) else best
        # A wrong or an unbounded model is as wrong in any variant.
        wrong = last.verdict is not None and last.plan is not None and not last.verdict.verified and not last.conflict
        if last.attempt.stop is Stop.UNBOUNDED or (wrong and not best.verified and (job.formulation or job.extend)):
            return last
        if job.clock.expired:
            break
    if skipped and last is None and job.model is not None:
        last = best = _for_one_variant(job, kinds.planner_for(job.model.relopt.problem, job.clock))

    chosen = best if best.verified else last or best
    whole_problem = planner.within(*added_limits(chosen.planner))
    if best.verified:
        certificate = {**best.certificate, "bounds": search.bounds, "infeasible": search.refutations}
        verdict = check(whole_problem.data, best.plan, certificate)
        found = replace(best, certificate=certificate, verdict=verdict, covers_all_plans=False)
    elif (conflict := search.conflict()) is not None:
        start = Candidate(planner=whole_problem, attempt=Attempt(Stop.FAILED), method=chosen.method)
        # A cautious model's conflicts are not the problem's, which may still have one of its own.
        found = refuted(start, chain([conflict], whole_problem.conflicts(None) if planner.caution else ()))
        found = replace(found, attempt=Attempt(Stop.LIMIT)) if conflict.at_limit else found
    else:
        # What was proved of one variant is not proved of the others.
        found = replace(chosen, verdict=None, certificate={}) if chosen.infeasible else chosen
    if job.clock.expired and not found.infeasible:
        found = replace(found, attempt=replace(found.attempt, stop=Stop.LIMIT))
    warnings = [*found.method.warnings, *skipped[:1]]
    return replace(found, method=replace(found.method, warnings=warnings))


class _Unbuildable(Exception):
    """The user's own model cannot be made to serve for this variant. The argument is a sentence that says why."""


def _for_one_variant(job: Job, planner: Planner[Any]) -> Candidate:
    if job.choice.solver == ANALYTIC:
        found = replace(judge(planner, planner.solve_analytic()), method=Method(solver=ANALYTIC))
        return found if found.verified else refuted(found, planner.conflicts(found.attempt))
    return _for_given_model(job, planner) if job.model is not None else _over_formulations(job, planner)


def _for_given_model(job: Job, planner: Planner[Any]) -> Candidate:
    from relopt.engine.edits import CannotRepeat, with_same_edits
    from relopt.engine.formulation import origin_of
    from relopt.engine.model_search import rescued, solve_model, with_warnings

    model, origin, warnings = job.model, origin_of(job.model), []
    if planner.problem.variant_name != origin.problem.variant_name:
        try:
            model = with_same_edits(model, planner.problem)
        except (CannotRepeat, InputError) as error:
            why = f"the edit to {error} cannot be repeated there" if isinstance(error, CannotRepeat) else error
            raise _Unbuildable(
                f"The model was built with {origin.problem.variant_name}, and others were not tried: {why}. Make the edit in an extension."
            ) from None
        warnings.append(
            f"The model was built with {origin.problem.variant_name}. It was built again with "
            f"{planner.problem.variant_name} and the same edits, and this answer is for that model."
        )
    found = rescued(job, planner, solve_model(job, planner, model))
    if _finer(found) is not None:
        warnings.append(
            "The model's discretisation is too coarse at this plan. The figures are exact, but a better plan may exist."
        )
    return with_warnings(found, *warnings)


def _over_formulations(job: Job, planner: Planner[Any]) -> Candidate:
    """The formulation that suits the problem, and then the next if that one's solver fails."""
    from relopt.engine.formulation import Recipe, build_model
    from relopt.engine.model_search import is_finished, rescued, solve_model

    choices = [(job.formulation, "")] if job.formulation else planner.formulations(job.choice.lp_solver is not None)
    # An extension is written for one formulation's variables.
    choices = choices[:1] if job.extend else choices
    best = None
    for number, (name, reason) in enumerate(choices, 1):
        recipe = Recipe.read(job.problem, name, job.extend)

        def solved(own: Planner[Any], recipe: Recipe = recipe, last: bool = number == len(choices)) -> Candidate:
            started = job.clock.elapsed
            try:
                model = build_model(job.problem, own.problem, recipe)
            except OutOfTime:
                return replace(
                    _unsolved(job, own, Stop.LIMIT), method=Method(formulation=recipe.name, solver=job.choice.solver)
                )
            seconds, found = job.clock.elapsed - started, solve_model(job, own, model)
            found = rescued(job, own, found) if last and not is_finished(found) else found
            return _noting(found, build_seconds=seconds)

        found = _refining(job, planner, solved)
        if best is not None:
            reason = f"the {best.method.formulation} formulation gave no proved answer with {best.attempt.solver}"
        found = found if job.formulation else _noting(found, formulation_reason=reason)
        if best is None or found.verified > best.verified or status_of(found) in ("optimal", "infeasible"):
            best = found
        if is_finished(found) or job.clock.expired:
            break
    assert best is not None
    return best


def _refining(job: Job, planner: Planner[Any], solved: Callable[[Planner[Any]], Candidate]) -> Candidate:
    found = solved(planner)
    while (finer := _finer(found)) is not None:
        found = solved(kinds.planner_for(finer, job.clock))
    return found


def _finer(candidate: Candidate) -> Problem | None:
    converged = candidate.plan is not None and candidate.attempt.stop is Stop.CONVERGED
    return candidate.planner.refined(candidate.plan) if converged and candidate.plan is not None else None


def _noting(candidate: Candidate, **provenance: object) -> Candidate:
    return replace(
        candidate, method=replace(candidate.method, provenance={**candidate.method.provenance, **provenance})
    )
