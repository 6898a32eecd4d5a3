"""What the solve of any model begins and ends with, whether or not a problem stands behind it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import pyomo.environ as pyo

from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.core.start import KEEPS_ITS_VALUES
from relopt.engine.building.edits import copy_values
from relopt.engine.building.formulation import check_contract, origin_of, stands_alone
from relopt.engine.building.values import duals_of, objections, own_parts, values_of
from relopt.engine.candidate import Known, Method, OwnAnswer, status_of, with_warnings
from relopt.engine.job import Job
from relopt.modeling.separation import separations
from relopt.solvers.components import refuse_impossible_variables, vetted
from relopt.solvers.run import Runner


def prepare_runner(job: Job, model: Model) -> tuple[Runner, list[str]]:
    """Check the model, and return its runner and any warnings about it. What cannot be honoured is refused here."""
    check_contract(model, None if stands_alone(model) else job.stated, "the model")
    warnings, modules = vetted(model), _plan_indices(job, model)
    for suffix in [each for each in map(_dual_suffix, (model, job.model)) if each is not None]:
        suffix.clear()  # an earlier solve's would pass for this one's
    runner = Runner(model, modules, job.solvers, job.choice)
    refuse_impossible_variables(model, runner.program.variables)
    if not job.start.is_informed:
        runner.restart(job.start, _cold_plan(model, modules))
        if runner.kept_its_values:
            warnings.append(KEEPS_ITS_VALUES)
    if runner.searches and not job.has_time_limit:
        job.clock.limit = job.solvers.defaults["search_time_limit"]
    return runner, warnings


def plan_of(job: Job, model: Model) -> Sequence[str]:
    """Return the problem's parts, if the model has a `plan` over just those."""
    plan, parts = model.component("plan"), job.stated.parts if job.stated else ()
    return parts if isinstance(plan, pyo.Var) and set(plan) == set(parts) else ()


def _plan_indices(job: Job, model: Model) -> Sequence[Hashable]:
    if not any(separations(model)):
        return plan_of(job, model)
    if not isinstance(plan := model.component("plan"), pyo.Var):
        raise InputError("cutting planes are written in a Var `plan`, which the model lacks. Add one.")
    return plan_of(job, model) or list(plan)


def _cold_plan(model: Model, modules: Sequence[Hashable]) -> Vector | None:
    """Return the problem's cold plan if the model has its units, so that every formulation starts from the same."""
    origin = origin_of(model)
    if origin is None or not origin.shown.sets_a_task or tuple(modules) != origin.shown.parts:
        return None
    # A standalone model's plan is known to be in the problem's units only if it came from `plan_model`.
    has_its_units = not stands_alone(model) or model.component("side_limits") is not None
    return origin.shown.first_guess.array if has_its_units else None


def method_of(runner: Runner) -> Method:
    origin, profiles = origin_of(runner.model), [each for each in (runner.solver, runner.lp_solver) if each]
    solvers = {each.name: {"version": each.version, "options": dict(each.options)} for each in profiles}
    method = Method(
        solver=runner.solver.name,
        lp_solver=runner.lp_solver.name if runner.lp_solver else None,
        provenance={"solvers": solvers},
        kept_its_values=runner.kept_its_values,
    )
    if origin is None:
        return method
    return replace(
        method,
        formulation=origin.recipe.name,
        extensions=[each.name for each in origin.recipe.extensions],
        provenance={"formulation_hashes": origin.recipe.hashes, "solvers": solvers},
        warnings=origin.warnings,
        same_in_every_variant=origin.same_in_every_variant,
    )


def reviewed(found: Known, job: Job, plan_is_reported: bool) -> Known:
    """Add the analyst's values and multipliers, and the word of their own checks. The model is left at the answer."""
    if (runner := found.runner) is None or (point := found.point) is None:
        return found
    model = runner.model if job.model is None else job.model
    is_edited = any(True for _ in own_parts(model, pyo.Constraint))
    wants_duals = (suffix := _dual_suffix(model)) is not None
    attempt = _with_duals(found, runner, job) if is_edited or wants_duals else Attempt(Stop.FAILED)
    runner.program.store(point)
    if runner.model is not model:
        copy_values(runner.model, model)
    _set_booleans(model)

    warnings: list[str] = []
    faults, checked_by = objections(model, warnings) if found.verified else ([], [])
    own = OwnAnswer(
        values=values_of(model, with_plan=not plan_is_reported),
        duals={} if faults else duals_of(model, attempt),
        checked_by=checked_by,
        has_constraints=is_edited,
    )
    if wants_duals:
        _fill(suffix, model, attempt)
        if found.verified and not attempt.duals and runner.program.stated_count > 1:
            why = "has integer variables" if runner.program.integer.any() else "was not solved to convergence"
            warnings.append(f"The dual suffix is left empty, since the model {why}.")
    return with_warnings(replace(found, own=own, objections=faults), *warnings)


def _with_duals(found: Known, runner: Runner, job: Job) -> Attempt:
    """Return the attempt with its multipliers, which mean something only at an optimum in continuous variables."""
    attempt, program = found.attempt, runner.program
    solved = found.verified and status_of(found) in ("optimal", "locally-optimal") and attempt.stop is Stop.CONVERGED
    if not solved or attempt.point is None or program.integer.any():
        return replace(attempt, duals={})
    if attempt.duals or runner.oracles:
        return attempt
    # This solver gives none. Ipopt, started from its answer, supplies them if it stays there.
    program.store(attempt.point)
    helper = runner.run(job.clock, solver=runner.solver_with_duals())
    moved, point = helper.point, attempt.point
    stayed = moved is not None and program.is_as_good(moved, point) and program.is_as_good(point, moved)
    return helper if stayed and helper.stop is Stop.CONVERGED else attempt


def _set_booleans(model: Model) -> None:
    for boolean in model.component_data_objects(pyo.BooleanVar):
        if (binary := boolean.get_associated_binary()) is not None and binary.value is not None and not boolean.fixed:
            boolean.set_value(bool(round(binary.value)))


def _dual_suffix(model: Model | None) -> pyo.Suffix | None:
    suffix = None if model is None else model.component("dual")
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.import_enabled() else None


def _fill(suffix: pyo.Suffix, model: Model, attempt: Attempt) -> None:
    for name, duals in attempt.duals.items():
        if (family := model.find_component(name)) is not None:
            suffix.update([(family[index], dual) for index, dual in duals.items() if index in family])
