"""The loops around the pipeline for one problem: over formulations, and over finer discretisations.

The modules that need Pyomo are imported late, so that a closed form does not wait for them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from relopt import kinds
from relopt.core.attempt import ANALYTIC, Attempt, Stop
from relopt.core.clock import OutOfTime
from relopt.core.errors import InputError
from relopt.engine.building.scripts import Script
from relopt.engine.candidate import Candidate, Method, is_finished, noting, status_of, with_warnings
from relopt.engine.job import Built, Job
from relopt.engine.pipeline import judge, refuted
from relopt.kinds.planner import Planner
from relopt.problems.base import Problem

if TYPE_CHECKING:
    from relopt.engine.building.formulation import Recipe


class NoModel(Exception):
    """The user's own model cannot be made to serve for this variant. The argument is a sentence that says why."""


def solve_variant(job: Job, planner: Planner[Any]) -> Candidate:
    """Return the best candidate for a problem that leaves no choice open."""
    early = refuted(unsolved(job, planner), planner.conflicts(None))
    # A conflict whose proof fails is no reason not to solve. One that comes with none rules out only the model.
    if early.infeasible or (early.conflict and not early.conflict.proofs):
        return early
    if job.choice.solver == ANALYTIC:
        found = replace(judge(planner, planner.solve_analytic()), method=Method(solver=ANALYTIC))
        return found if found.verified else refuted(found, planner.conflicts(found.attempt))
    return _for_given_model(job, planner) if job.model is not None else _over_formulations(job, planner)


def unsolved(job: Job, planner: Planner[Any]) -> Candidate:
    return Candidate(planner=planner, attempt=Attempt(Stop.FAILED), method=Method(solver=job.choice.solver))


def _for_given_model(job: Job, planner: Planner[Any]) -> Candidate:
    from relopt.engine.building.edits import CannotRepeat, with_same_edits
    from relopt.engine.model_search import rescued_plan, solve_model

    assert job.model is not None
    model, built, wanted = job.model, job.model.relopt.problem.variant_name, planner.problem.variant_name
    if built != wanted:
        try:
            model = with_same_edits(model, planner.problem)
        except (CannotRepeat, InputError) as error:
            why = f"the edit to {error} cannot be repeated" if isinstance(error, CannotRepeat) else error
            raise NoModel(f"The model has {built}, and no other was tried: {why}. An extension would do.") from None
    found, warnings = rescued_plan(job, planner, solve_model(job, planner, model)), []
    while not found.verified and (finer := _finer(found)) is not None:
        try:
            found = solve_model(job, kinds.planner_for(finer, job.clock), with_same_edits(job.model, finer))
        except (CannotRepeat, InputError):
            break
    if built != wanted and found.plan is not None:
        warnings.append(
            f"The model has {built}. This answer is for one built with {wanted} and the same edits, so it need not "
            "keep the constraints that the formulation wrote for the first."
        )
    if found.verified and _finer(found) is not None:
        warnings.append(
            "The model's discretisation is too coarse at this plan. The figures are exact, but a better plan may exist."
        )
    return with_warnings(found, *warnings)


def _over_formulations(job: Job, planner: Planner[Any]) -> Candidate:
    """Solve the formulation that suits the problem, and then the next if that one's solver fails."""
    from relopt.engine.building.formulation import Recipe

    choices: Sequence[tuple[str | Script, str]]
    choices = [(job.formulation, "")] if job.formulation else planner.formulations(job.choice.lp_solver is not None)
    # An extension is written for one formulation's variables.
    choices = choices[:1] if job.extend else choices
    best = None
    for number, (name, reason) in enumerate(choices, 1):
        recipe, last_resort = Recipe.read(job.problem, name, job.extend, job.start), number == len(choices)
        found = _built_and_solved(job, planner, recipe, last_resort)
        while (finer := _finer(found)) is not None:
            found = _built_and_solved(job, kinds.planner_for(finer, job.clock), recipe, last_resort)
        if best is not None:
            reason = f"{best.attempt.solver} gave no proved answer to the {best.method.formulation} formulation"
        found = found if job.formulation else noting(found, formulation_reason=reason)
        settled = status_of(found) in ("optimal", "infeasible") or (is_finished(found) and found.verified)
        if best is None or settled or found.is_better_than(best) or (job.clock.expired and not best.verified):
            best = found
        if is_finished(found) or job.clock.expired:
            break
    assert best is not None
    return best


def _built_and_solved(job: Job, planner: Planner[Any], recipe: "Recipe", last_resort: bool) -> Candidate:
    from relopt.engine.building.formulation import build_model
    from relopt.engine.model_search import rescued_plan, solve_model

    started, first = job.clock.elapsed, job.first
    try:
        if first is None or first.problem is not planner.problem:
            first = Built(
                build_model(job.problem, planner.problem, recipe), planner.problem, job.clock.elapsed - started
            )
    except OutOfTime:
        method = Method(formulation=recipe.name, solver=job.choice.solver)
        return Candidate(planner=planner, attempt=Attempt(Stop.LIMIT), method=method)
    found = solve_model(job, planner, first.model)
    return noting(rescued_plan(job, planner, found) if last_resort else found, build_seconds=first.seconds)


def _finer(candidate: Candidate) -> Problem | None:
    if candidate.plan is None or candidate.attempt.stop is not Stop.CONVERGED:
        return None
    return candidate.planner.refined(candidate.plan)
