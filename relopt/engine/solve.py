"""Find a plan and verify it, or build the model for the user to edit first.

The modules that need Pyomo are imported late, so that a closed form does not wait for them.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

from relopt import kinds
from relopt.core.attempt import ANALYTIC, Attempt, Stop
from relopt.core.clock import Clock, OutOfTime
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.core.start import INFORMED, Start
from relopt.documents.result import Interrupted, Result
from relopt.engine.attempts.order import best_of_attempts
from relopt.engine.attempts.trial import Trial
from relopt.engine.building.catalogue import SolversSource, chosen_formulation, load_solvers
from relopt.engine.building.scripts import Code, Script, scripts_of
from relopt.engine.candidate import Facts, noting, with_warnings
from relopt.engine.job import Built, Job
from relopt.engine.results import result_of
from relopt.engine.runtime import tuned_runtime
from relopt.files.problem import Source, load
from relopt.problems.base import Problem
from relopt.solvers.profiles import Choice

ONLY_THE_MASTER = (
    "This model is solved by cutting planes. Only relopt.solve runs its inner problems: to any other solver it is "
    "only the master, whose answer need not meet the requirement."
)


def solve(
    problem: Source | Model,
    *,
    formulation: Code | None = None,
    extend: Code | Sequence[Code] = (),
    solver: str | None = None,
    lp_solver: str | None = None,
    time_limit: float | None = None,
    solvers: SolversSource = None,
    verbose: bool = False,
    start: str | None = None,
    seed: int | None = None,
) -> Result:
    """Find the best plan for a problem, or the best answer of a Pyomo model, and verify it apart from the solver.

    A problem with no plan gives a result too. Bad input raises `InputError`. Ctrl-C raises a KeyboardInterrupt
    whose `result` has the best verified plan so far. `start` is "informed", unless the model was built for another.
    """
    choice = Choice(solver, lp_solver)
    return run_job(make_job(problem, formulation, extend, choice, time_limit, solvers, verbose, start, seed))


def run_job(job: Job) -> Result:
    with job.clock.running(), job.work.counting(), tuned_runtime():
        job, notes = _with_first_model(job)
        result = _solve_standalone(job) if _is_standalone(job) else _solve_problem(job, notes)
    if job.clock.interrupted:
        raise Interrupted(result)
    return result


def build(
    problem: Source,
    formulation: Code | None = None,
    *,
    extend: Code | Sequence[Code] = (),
    start: str = INFORMED,
    seed: int | None = None,
) -> Model:
    """Return the problem's Pyomo model, to edit and hand to `solve`.

    Where the problem has several variants, such as numbers of failures allowed, this solves it to find the best.
    """
    from relopt.modeling.separation import separations

    model = model_for(job := make_job(problem, formulation, extend, Choice(), None, None, False, start, seed))
    if not job.start.is_informed:
        from relopt.engine.model_run import prepare_runner

        prepare_runner(job, model)
    if any(separations(model)):
        model.doc = ONLY_THE_MASTER
        warnings.warn(ONLY_THE_MASTER, stacklevel=2)
    return model


def first_model(job: Job) -> Model:
    """Return the model of any one variant, with nothing solved, for a job that runs the analyst's code."""
    job, notes = _with_first_model(job)
    if job.first is None:
        raise InputError(" ".join(notes))
    return job.first.model


def model_for(job: Job) -> Model:
    job, _ = _with_first_model(job)
    if job.first is not None and (job.first.problem is job.problem or _is_standalone(job)):
        return job.first.model
    planner, variant = kinds.planner_for(job.problem, job.clock), job.problem
    if planner.leaves_a_choice:
        with job.clock.running(), tuned_runtime():
            best = best_of_attempts(Trial(job=job, clock=job.clock, planner=planner))
            chosen = best.planner.problem if best.verified else planner.search().next()
        if job.clock.interrupted:
            raise KeyboardInterrupt
        if chosen is None:
            raise InputError(f"{job.problem.source}: there is no model to build. {result_of(best, job).message}")
        variant = chosen
    return _built(job, variant).model


def make_job(
    problem: Source | Model,
    formulation: Code | None,
    extend: Code | Sequence[Code],
    choice: Choice,
    time_limit: float | None,
    solvers: SolversSource,
    verbose: bool,
    start: str | None = None,
    seed: int | None = None,
) -> Job:
    """Gather what the user asked into a job, and refuse what can be refused before any work is done."""
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit is {time_limit}. Give a number of seconds above 0.")
    model = problem if type(problem).__module__.startswith("pyomo.") or hasattr(problem, "component_objects") else None
    if model is not None and (formulation or extend):
        raise InputError("a model already has its formulation and extensions. Give them to `build`.")
    if choice.solver == ANALYTIC and (formulation or extend or choice.lp_solver or model is not None):
        raise InputError(
            "the analytic solver uses no model, so it cannot honour a formulation, an extension or an LP solver. "
            "Leave one out."
        )
    stated, profiles = load(problem) if model is None else _problem_behind(model), load_solvers(solvers, verbose)
    for name in {choice.solver, choice.lp_solver} - {None, ANALYTIC}:
        profiles.installed(str(name))
    if stated is not None and model is None and not formulation:
        stated.require_a_task()
    chosen = chosen_formulation(stated.kind if stated else None, formulation)
    return Job(
        stated=stated.for_formulation(chosen) if stated and isinstance(chosen, str) else stated,
        solvers=profiles,
        choice=choice,
        clock=Clock(time_limit or math.inf),
        has_time_limit=time_limit is not None,
        start=_start_for(model, start, seed),
        formulation=chosen,
        extend=scripts_of(extend),
        model=model,
    )


def _start_for(model: Model | None, name: str | None, seed: int | None) -> Start:
    built = model.relopt.recipe.start if model is not None and hasattr(model, "relopt") else None
    if built is not None and name is None:
        return Start.of(built.name, built.seed if seed is None else seed)
    start = Start.of(INFORMED if name is None else name, seed)
    if built is not None and built.is_informed and not start.is_informed:
        raise InputError(
            f"this model was built with scales and starts from relopt's analytic answer. Give start={name!r} to "
            "`build` too."
        )
    return start


def _problem_behind(model: Model) -> Problem | None:
    import pyomo.environ as pyo

    from relopt.engine.building.formulation import origin_of

    if not isinstance(model, pyo.ConcreteModel):
        remedy = "Call its create_instance() first." if isinstance(model, pyo.AbstractModel) else "Give one of those."
        raise InputError(f"this is a {type(model).__name__}, not a problem or a ConcreteModel. {remedy}")
    origin = origin_of(model)
    return origin.stated if origin else None


def _with_first_model(job: Job, proof: str | None = None) -> tuple[Job, list[str]]:
    """Build an analyst's model before anything else, since only the model can say whether it is standalone.

    The model also says which bound it states, and the problem may have to be restated for that. `proof` is None on the
    first call, empty while the usual bound is assumed, and the model's own name for it when it is built again.
    """
    if job.model is not None or (job.problem.sets_a_task and not job.runs_own_code):
        return job, []
    from relopt.modeling.marks import proof_of

    try:
        # An analyst's formulation is taken to state the usual bound, unless its model says that it has another.
        if isinstance(job.formulation, Script) and proof is None:
            return _with_first_model(replace(job, stated=job.problem.for_formulation("")), "")
        variant = job.problem
        if variant.sets_a_task and (planner := kinds.planner_for(variant, job.clock)).leaves_a_choice:
            variant = planner.search().next() or variant.allowing(0)
        first = _built(job, variant)
        if proof == "" and (stated := job.problem.for_formulation(said := proof_of(first.model))) is not job.problem:
            return _with_first_model(replace(job, stated=stated), said)
        return replace(job, first=first), []
    except OutOfTime:
        return job, []
    except InputError as error:
        if not job.problem.sets_a_task:
            raise
        # A problem with no plan may have no model either. If it has a plan, the search meets this error again.
        return job, [f"The model could not be built: {error}"]


def _built(job: Job, variant: Problem) -> Built:
    from relopt.engine.building.formulation import Recipe, build_model

    started, with_master = job.clock.elapsed, job.choice.lp_solver is not None
    name = job.formulation or kinds.planner_for(variant, job.clock).formulations(with_master)[0][0]
    model = build_model(job.problem, variant, Recipe.read(job.problem, name, job.extend, job.start))
    return Built(model, variant, job.clock.elapsed - started)


def _is_standalone(job: Job) -> bool:
    if job.model is None and job.first is None:
        return not job.problem.sets_a_task
    from relopt.engine.building.formulation import stands_alone

    return stands_alone(job.first.model if job.first else job.model)


def _solve_standalone(job: Job) -> Result:
    from relopt.engine.model_run import plan_of, reviewed
    from relopt.engine.standalone_results import standalone_result

    if job.model is None and job.first is None:
        return standalone_result(Facts(attempt=Attempt(Stop.LIMIT)), job)  # the time ran out while it was built
    model, seconds = (job.first.model, job.first.seconds) if job.first else (job.model, 0.0)
    found = noting(best_of_attempts(Trial(job=job, clock=job.clock, model=model)), build_seconds=seconds)
    return standalone_result(reviewed(found, job, plan_is_reported=bool(plan_of(job, model))), job)


def _solve_problem(job: Job, notes: list[str]) -> Result:
    candidate = best_of_attempts(Trial(job=job, clock=job.clock, planner=kinds.planner_for(job.problem, job.clock)))
    if candidate.model is None:
        return result_of(with_warnings(candidate, *notes), job)
    from relopt.engine.model_run import reviewed

    return result_of(reviewed(candidate, job, plan_is_reported=True), job)
