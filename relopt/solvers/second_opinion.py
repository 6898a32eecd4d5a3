"""A global solver's "optimal" on a nonlinear model, put to the test. Its numerics can cut off the true optimum."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.profiles import SolverProfile
from relopt.solvers.program import Program
from relopt.solvers.settling import rescale

MAX_SECONDS = 10.0
STEPS_BACK = (1, 0.5, 0.01)  # the shares of the way from the answer to the start


def challenged(
    attempt: Attempt, program: Program, start: Vector, local: SolverProfile, clock: Clock, is_master: bool
) -> Attempt:
    """Finding nothing better proves nothing, but one better point ends the claim. `program` is used up."""
    assert attempt.point is not None
    rescale(program, attempt.point)
    for rival in _rivals(program, attempt.point, start, local, clock.within(MAX_SECONDS)):
        with np.errstate(all="ignore"):
            if rival.point is None or not program.excess(rival.point) <= tol.ON_BOUND:
                continue
            if not program.is_better(rival.point, attempt.point):
                continue
        doubt = f"{attempt.solver} called its answer optimal, but the model has a better one."
        # A master's better point need not keep the inner problems.
        if rival.stop is not Stop.CONVERGED or is_master:
            return replace(attempt, is_global=False, first_order=False, doubt=doubt)
        plan, doubt = rival.point[: program.plan_size], f"{doubt} This one is from {local.name}."
        return replace(attempt, plan=plan, point=rival.point, is_global=False, solver=local.name, doubt=doubt)
    return attempt


def _rivals(program: Program, point: Vector, start: Vector, local: SolverProfile, clock: Clock) -> Iterator[Outcome]:
    program.pin_discrete(point)
    start = np.clip(start, program.lower, program.upper)
    if (program.lower < program.upper).any():
        with closing(Backend.open(program, local)) as backend:
            yield from (backend.solve(each, clock) for each in (point, start))
    yield from (Outcome(Stop.FAILED, point + share * (start - point)) for share in STEPS_BACK)
