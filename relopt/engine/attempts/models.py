"""The steps that choose and build a model. Pyomo is imported late, so that a closed form does not wait for it."""

from collections.abc import Sequence
from dataclasses import replace

from relopt import kinds
from relopt.core.attempt import ANALYTIC, Attempt, Stop
from relopt.core.clock import OutOfTime
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.engine.attempts.trial import Run, Trial
from relopt.engine.building.scripts import Script
from relopt.engine.candidate import Candidate, Facts, Method, is_finished, noting, status_of, with_warnings
from relopt.engine.pipeline import refuted
from relopt.solvers.profiles import Choice

TOO_COARSE = (
    "The model's discretisation is too coarse at this plan. The figures are exact, but a better plan may exist."
)


class NoModel(Exception):
    """The user's own model cannot be made to serve for this variant. The argument is a sentence that says why."""


def unsolved(trial: Trial, stop: Stop = Stop.FAILED, formulation: str | None = None) -> Candidate:
    method = Method(formulation=formulation, solver=trial.job.choice.solver)
    return Candidate(planner=trial.planner, attempt=Attempt(stop), method=method)


def conflict_before_solving(trial: Trial, run: Run) -> Candidate:
    early = refuted(unsolved(trial), trial.planner.conflicts(None))
    # A conflict whose proof fails is no reason not to solve. One that comes with none rules out only the model.
    return early if early.infeasible or (early.conflict and not early.conflict.proofs) else run(trial)


def no_model(trial: Trial, run: Run) -> Candidate:
    """Solve by the planner's own search where that can stand in for a model, unless the user has asked for one."""
    job, when = trial.job, trial.planner.needs_no_model
    if when is None or job.is_edited or job.choice != Choice() or not job.start.is_informed:
        return run(trial)
    if when == "last" and ((modelled := run(trial)).verified or modelled.infeasible or trial.clock.expired):
        return modelled
    found = run(replace(trial, job=replace(job, choice=Choice(ANALYTIC))))
    return found if when == "first" or found.verified else modelled


def other_formulations(trial: Trial, run: Run) -> Candidate:
    """Solve the formulation that suits the problem, and then the next if that one's solver fails."""
    from relopt.engine.building.formulation import Recipe

    if (job := trial.job).model is not None:
        return run(trial)
    choices: Sequence[tuple[str | Script, str]] = [(job.formulation, "")] if job.formulation else []
    # An extension is written for one formulation's variables.
    choices = choices or trial.planner.formulations(job.choice.lp_solver is not None)[: 1 if job.extend else None]
    best = None
    for number, (name, reason) in enumerate(choices, 1):
        recipe = Recipe.read(job.problem, name, job.extend, job.start)
        found = run(replace(trial, recipe=recipe, is_last_formulation=number == len(choices)))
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


def finer_constants(trial: Trial, run: Run) -> Candidate:
    """Solve again for as long as the answer calls for other constants. A user's own model stays if it is verified."""
    found = run(trial)
    while found.plan is not None and found.attempt.stop is Stop.CONVERGED:
        if (finer := found.planner.refined(found.plan)) is None:
            break
        if trial.job.model is not None and found.verified:
            return with_warnings(found, TOO_COARSE)
        try:
            found = run(replace(trial, planner=kinds.planner_for(finer, trial.clock), is_refined=True))
        except NoModel:
            break
    return found


def building(trial: Trial, run: Run) -> Candidate:
    """Build the model of the trial's instance, unless it is built already."""
    from relopt.engine.building.formulation import build_model

    job, problem, started = trial.job, trial.planner.problem, trial.clock.elapsed
    if job.model is not None:
        return _with_the_users_model(trial, run)
    if job.first is not None and job.first.problem is problem:
        return noting(run(replace(trial, model=job.first.model)), build_seconds=job.first.seconds)
    try:
        model = build_model(job.problem, problem, trial.recipe)
    except OutOfTime:
        return unsolved(trial, Stop.LIMIT, trial.recipe.name)
    seconds = trial.clock.elapsed - started
    return noting(run(replace(trial, model=model)), build_seconds=seconds)


def _with_the_users_model(trial: Trial, run: Run) -> Candidate:
    from relopt.engine.building.edits import CannotRepeat, with_same_edits

    model: Model = trial.job.model
    built, wanted = model.relopt.problem.variant_name, trial.planner.problem.variant_name
    if built != wanted or trial.is_refined:
        try:
            model = with_same_edits(model, trial.planner.problem)
        except (CannotRepeat, InputError) as error:
            why = f"the edit to {error} cannot be repeated" if isinstance(error, CannotRepeat) else error
            raise NoModel(f"The model has {built}, and no other was tried: {why}. An extension would do.") from None
    if (found := run(replace(trial, model=model))).plan is None or built == wanted:
        return found
    return with_warnings(
        found,
        f"The model has {built}. This answer is for one built with {wanted} and the same edits, so it need not keep "
        "the constraints that the formulation wrote for the first.",
    )


def preparing(trial: Trial, run: Run) -> Facts:
    """Check the model, and choose its solvers."""
    from relopt.engine.model_run import prepare_runner

    runner, warnings = prepare_runner(trial.job, trial.model)
    if trial.planner and not runner.program.has_objective:
        raise InputError("the model has 0 active objectives. Give it one.")
    if not runner.program.variables:
        raise InputError("the model has no free variable in an active objective or constraint. Add one, or unfix one.")
    return with_warnings(run(replace(trial, runner=runner)), *warnings)
