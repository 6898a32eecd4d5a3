"""A model that is judged by its own constraints alone. No problem's checker stands behind it, so there is no bound."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from relopt.algorithms.conflicts import linear_conflict, whole_number_conflict
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.engine.building.formulation import check_contract
from relopt.engine.candidate import Facts, is_finished, with_warnings
from relopt.engine.certificates import record_of_all_limits
from relopt.engine.conflicts import as_shown
from relopt.engine.job import Job
from relopt.engine.model_checks.constraint_check import (
    broken_parts,
    clock_for_checking,
    inner_excess,
    inner_fault,
    solver_noise,
)
from relopt.engine.model_checks.model_limits import linear_rows, within_rows
from relopt.engine.model_run import method_of, opened, reviewed
from relopt.engine.rescue import rescued
from relopt.modeling.separation import separations
from relopt.solvers.program import Program
from relopt.solvers.run import Runner
from relopt.verify.checker import check
from relopt.verify.conflict_claims import Refutation
from relopt.verify.data import model_data


@dataclass(frozen=True, kw_only=True)
class Answer(Facts):
    solved: Runner

    @property
    def runner(self) -> Runner:
        return self.solved

    @property
    def holds(self) -> bool:
        return self.point is not None and not self.broken

    @property
    def sign(self) -> float:
        return self.solved.program.sign


def solve_standalone(job: Job, model: Model) -> Answer:
    check_contract(model, None, "the model")
    runner, warnings = opened(job, model, plan_indices(job, model))
    if not runner.program.variables:
        raise InputError("the model has no free variable in an active objective or constraint. Add one, or unfix one.")
    found = rescued(job, with_warnings(_refuted(_solved(runner, job.clock), job.clock), *warnings), _solved)
    found = replace(found, out_of_time=job.clock.expired and not is_finished(found))
    return reviewed(found, job, plan_is_reported=bool(plan_of(job, model)))


def plan_of(job: Job, model: Model) -> Sequence[str]:
    """Return the problem's parts, if the model has a `plan` over just those."""
    plan, parts = model.component("plan"), job.stated.parts if job.stated else ()
    return parts if isinstance(plan, pyo.Var) and set(plan) == set(parts) else ()


def plan_indices(job: Job, model: Model) -> Sequence[Hashable]:
    if not any(separations(model)):
        return plan_of(job, model)
    if not isinstance(plan := model.component("plan"), pyo.Var):
        raise InputError("cutting planes are written in a Var `plan`, which the model lacks. Add one.")
    return plan_of(job, model) or list(plan)


def _solved(runner: Runner, clock: Clock) -> Answer:
    program, start = runner.program, runner.program.current()
    attempt = runner.run(clock)
    found = _judged(runner, attempt, attempt.point, clock)
    if attempt.stop is Stop.LIMIT:
        for point in (*attempt.spares, start):
            spare = _judged(runner, replace(attempt, plan=point[: program.plan_size], point=point), point, clock)
            found = spare if spare.is_better_than(found) else found
    elif attempt.stop is Stop.CONVERGED and not found.verified and (program.discrete.any() or not runner.oracles):
        # A search takes 1e-7 for 0, which may break a constraint. So its choices are held, and the rest solved again.
        precise = None if program.is_linear or runner.oracles else runner.solver_with_duals()
        again = runner.run(clock_for_checking(clock), pinned=attempt.point, solver=precise)
        polished = _judged(runner, attempt, again.point, clock)
        found = polished if polished.verified else found
    return found


def _judged(runner: Runner, attempt: Attempt, point: Vector | None, clock: Clock) -> Answer:
    bare, program = Answer(solved=runner, attempt=attempt, method=method_of(runner)), runner.program
    if point is None or attempt.plan is None:
        return bare
    # An interior-point solver stops just short of a bound. The answer is put on it, if it is as good there.
    near, inside = tol.ON_BOUND * program.scale, np.clip(point, program.lower, program.upper)
    tidy = np.where(inside >= program.upper - near, program.upper, inside)
    tidy = np.where(inside <= program.lower + near, program.lower, tidy)
    point = tidy if program.is_as_good(tidy, inside, tol.FINEST_GAP) and not _broken(program, tidy) else inside
    broken, grace = _broken(program, point), clock_for_checking(clock)
    for oracle in [] if broken else runner.oracles:
        excess = inner_excess(oracle, runner.solver, point[: program.plan_size], grace)
        broken += inner_fault(oracle.name, excess, tol.MODEL_ROW)
    if broken and attempt.stop is not Stop.CONVERGED:
        return bare  # where a solver gave up is not an answer
    return replace(
        bare,
        point=point,
        objective=program.objective(point),
        broken=broken,
        as_found=attempt.point is not None and program.is_as_good(point, attempt.point),
        covers_all_plans=attempt.is_global and attempt.inner_is_global,
    )


def _broken(program: Program, point: Vector) -> list[str]:
    """Return what a point breaks. With no checker behind it, large variables excuse no miss beside a small limit."""
    floor = np.where(program.has_scale, tol.MODEL_ROW, tol.EQUALITY)
    noise, terms = solver_noise(program, point, program.discrete, floor)
    limits = np.nan_to_num(np.abs(program.limits(0)), posinf=0).max(axis=0)
    most = tol.MODEL_ROW * np.maximum(limits, 1) + tol.EQUALITY * terms
    most = np.where(limits > 0, np.minimum(most, tol.FAR_OFF * limits + tol.EQUALITY * terms), most)
    return broken_parts(program, point, np.minimum(noise, most) + tol.CLOSE_CALL * terms)


def _refuted(answer: Answer, clock: Clock) -> Answer:
    """Give an unverified answer the proof that the model's linear constraints conflict, if they do."""
    if answer.holds or clock.expired:
        return answer
    feasible = within_rows(answer.solved.program, linear_rows(answer.solved.program)[0])
    if (conflict := linear_conflict(feasible) or whole_number_conflict(feasible, clock)) is None:
        return answer
    certificate = {**record_of_all_limits(feasible), "infeasible": conflict.proofs}
    if not (verdict := check(model_data(certificate), None, certificate)).infeasible:
        return answer
    conflict = as_shown(conflict, Refutation(model_data(certificate), certificate))
    return replace(answer, point=None, broken=(), conflict=conflict, certificate=certificate, verdict=verdict)
