"""A model that is judged by its own constraints alone. No problem's checker stands behind it, so there is no bound."""

from dataclasses import dataclass, replace

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.engine.candidate import Facts
from relopt.engine.model_checks.constraint_check import (
    broken_parts,
    clock_for_checking,
    inner_excess,
    inner_fault,
    solver_noise,
)
from relopt.solvers.program import Program
from relopt.solvers.run import Runner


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


def judge(runner: Runner, attempt: Attempt, clock: Clock) -> Answer:
    """Check a solver's point against the model's own bounds, domains, constraints and inner problems."""
    bare, program, point = Answer(solved=runner, attempt=attempt), runner.program, attempt.point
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
