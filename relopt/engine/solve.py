"""Find a plan and verify it, or build the model for the user to edit first."""

import math
from collections.abc import Sequence

from relopt import kinds
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.core.result import Interrupted, Result
from relopt.engine.candidate import Candidate
from relopt.engine.catalogue import PathLike, formulation_path, load_solvers
from relopt.engine.job import Job
from relopt.engine.results import result_of
from relopt.engine.runtime import tuned_runtime
from relopt.engine.variants import best_candidate
from relopt.files.problem import Source, load
from relopt.solvers.profiles import ANALYTIC, Choice


def solve(
    problem: Source | Model,
    *,
    formulation: PathLike | None = None,
    extend: PathLike | Sequence[PathLike] = (),
    solver: str | None = None,
    lp_solver: str | None = None,
    time_limit: float | None = None,
    solvers: PathLike | None = None,
    verbose: bool = False,
) -> Result:
    """Find the best plan for a problem, or for a model from `build`, and verify it apart from the solver.

    A problem with no plan gives a result too. Bad input raises `InputError`. Ctrl-C raises a KeyboardInterrupt
    whose `result` has the best verified plan so far.
    """
    job = make_job(problem, formulation, extend, Choice(solver, lp_solver), time_limit, solvers, verbose)
    with job.clock.running(), tuned_runtime():
        candidate = best_candidate(job)
        if job.model is not None:
            _write_back(candidate, job.model)
        result = result_of(candidate, job)
    if job.clock.interrupted:
        raise Interrupted(result)
    return result


def build(problem: Source, formulation: PathLike | None = None, *, extend: PathLike | Sequence[PathLike] = ()) -> Model:
    """The problem's Pyomo model, to edit and hand to `solve`.

    Where the problem has several variants, such as numbers of failures allowed, this solves it to find the best.
    """
    return model_for(make_job(problem, formulation, extend, Choice(), None, None, verbose=False))


def model_for(job: Job) -> Model:
    from relopt.engine.formulation import Recipe, build_model

    planner, name = kinds.planner_for(job.problem, job.clock), job.formulation
    if planner.leaves_a_choice:
        with job.clock.running(), tuned_runtime():
            best = best_candidate(job)
            variant = best.planner.problem if best.verified else planner.search().next()
        if job.clock.interrupted:
            raise KeyboardInterrupt
        if variant is None:
            raise InputError(f"{job.problem.source}: there is no model to build. {result_of(best, job).message}")
        planner = kinds.planner_for(variant, job.clock)
    recipe = Recipe.read(job.problem, name or planner.formulations()[0][0], job.extend)
    return build_model(job.problem, planner.problem, recipe)


def make_job(
    problem: Source | Model,
    formulation: PathLike | None,
    extend: PathLike | Sequence[PathLike],
    choice: Choice,
    time_limit: float | None,
    solvers: PathLike | None,
    verbose: bool,
) -> Job:
    """Refuses what it can before any work is done."""
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit is {time_limit}. Give a number of seconds above 0.")
    model = problem if hasattr(problem, "component_objects") else None
    if model is not None:
        from relopt.engine.formulation import origin_of

        problem = origin_of(model).stated
        if formulation or extend:
            raise InputError("a model already has its formulation and extensions. Give them to `build`.")
    if choice.solver == ANALYTIC and (formulation or extend or choice.lp_solver or model is not None):
        raise InputError(
            "the analytic solver uses no model, so it cannot honour a formulation, an extension or an LP solver. "
            "Leave one out."
        )
    problem, profiles = load(problem), load_solvers(solvers, verbose)
    for name in {choice.solver, choice.lp_solver} - {None, ANALYTIC}:
        profiles.installed(str(name))
    if formulation and problem.kind:
        formulation_path(problem.kind, formulation)
    return Job(
        problem=problem,
        solvers=profiles,
        choice=choice,
        clock=Clock(time_limit or math.inf),
        has_time_limit=time_limit is not None,
        formulation=formulation,
        extend=extend,
        model=model,
    )


def _write_back(candidate: Candidate, model: Model) -> None:
    """Leave the reported answer in the user's model, with the multipliers if it has a `dual` suffix."""
    import pyomo.environ as pyo

    from relopt.engine.edits import copy_values

    if candidate.model is None or candidate.point is None:
        return
    candidate.model.program.store(candidate.point)
    if candidate.model.runner.model is not model:
        copy_values(candidate.model.runner.model, model)
    for boolean in model.component_data_objects(pyo.BooleanVar):
        if (binary := boolean.get_associated_binary()) is not None and binary.value is not None and not boolean.fixed:
            boolean.set_value(bool(round(binary.value)))
    if isinstance(suffix := model.component("dual"), pyo.Suffix) and suffix.import_enabled():
        suffix.clear()
        for name, duals in candidate.attempt.duals.items():
            if (family := model.find_component(name)) is not None:
                suffix.update(
                    {} if not duals else [(family[index], dual) for index, dual in duals.items() if index in family]
                )
