"""A solver's "optimal", put to the test: its numerics and its reductions can cut off the true optimum.

Finding nothing better proves nothing, but one better point ends the claim.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.big_m import Switch
from relopt.solvers.profiles import SolverProfile
from relopt.solvers.program import Program
from relopt.solvers.settling import rescale

MAX_SECONDS, LEAST_SECONDS = 10.0, 2.0
MAX_NEIGHBOURS, MAX_SOLVES = 5_000, 100
STEPS_BACK = (1, 0.5, 0.01)  # the shares of the way from the answer to the start


@dataclass(frozen=True)
class _Rival:
    point: Vector
    converged: bool  # a solver ended there, so it is fit to be the answer


def challenged(
    attempt: Attempt,
    program: Program,
    start: Vector,
    local: SolverProfile,
    clock: Clock,
    *,
    switches: Sequence[Switch] = (),
    is_master: bool = False,
) -> Attempt:
    """Return the attempt as it is if no better point is found. Otherwise withdraw its claim, and take that point.

    `switches` are the big-Ms that the solver cannot be trusted with.
    """
    assert attempt.point is not None
    rival = _better_nearby(program, attempt.point, start, local, clock.within(MAX_SECONDS))
    if program.integer.any():
        seconds = MAX_SECONDS if switches else min(max(clock.elapsed, LEAST_SECONDS), MAX_SECONDS)
        search = _NeighbourSearch(program, local, clock.within(seconds))
        better = search.improved(attempt.point if rival is None else rival.point, switches)
        rival = rival if better is None else _Rival(better, converged=True)
    if rival is None:
        return attempt
    doubt = f"{attempt.solver} called its answer optimal, but the model has a better one."
    # A master's better point need not keep the inner problems.
    if not rival.converged or is_master:
        return replace(attempt, is_global=False, first_order=False, doubt=doubt)
    found = replace(attempt, plan=rival.point[: program.plan_size], point=rival.point, is_global=False, duals={})
    if (rival.point != attempt.point)[program.integer].any():
        return replace(found, first_order=False, doubt=f"{doubt} This one is from the neighbouring whole numbers.")
    return replace(found, solver=local.name, doubt=f"{doubt} This one is from {local.name}.")


def found_with_all_on(
    attempt: Attempt, program: Program, local: SolverProfile, clock: Clock, switches: Sequence[Switch]
) -> Attempt:
    """Return an answer in place of a failure that big-Ms may have caused, by a search that starts with them all on."""
    search = _NeighbourSearch(program, local, clock.within(MAX_SECONDS))
    most, point = program.limits(0)[1], program.current()
    for switch in switches:
        loosens_upward = (switch.coefficient < 0) == np.isfinite(most[switch.row])
        point[switch.column] = np.clip(
            1 if loosens_upward else 0, program.lower[switch.column], program.upper[switch.column]
        )
    if (first := search.completed(program.in_domains(point))) is None:
        return attempt
    best = first if (better := search.improved(first)) is None else better
    return replace(attempt, stop=Stop.CONVERGED, plan=best[: program.plan_size], point=best, duals={})


def _better_nearby(program: Program, point: Vector, start: Vector, local: SolverProfile, clock: Clock) -> _Rival | None:
    """Look for a better point of a nonlinear model with the same discrete values."""
    if program.is_linear:
        return None
    program = program.pinned(point, program.discrete)
    rescale(program, point)
    start = np.clip(start, program.lower, program.upper)

    def rivals() -> Iterator[_Rival]:
        if (program.lower < program.upper).any():
            with closing(Backend.open(program, local)) as backend:
                outcomes = (backend.solve(each, clock) for each in (point, start))
                yield from (_Rival(o.point, o.stop is Stop.CONVERGED) for o in outcomes if o.point is not None)
        yield from (_Rival(point + share * (start - point), converged=False) for share in STEPS_BACK)

    with np.errstate(all="ignore"):
        sound = (each for each in rivals() if program.excess(each.point) <= tol.ON_BOUND)
        return next((each for each in sound if program.is_better(each.point, point)), None)


class _NeighbourSearch:
    """Moves one whole number by 1, or two by 1 each, solves for the other variables, and goes on while that gains."""

    def __init__(self, program: Program, local: SolverProfile, clock: Clock) -> None:
        self._program, self._local, self._clock = program, local, clock
        self._columns = np.flatnonzero(program.integer & (program.lower < program.upper))
        self._has_others = bool((~program.integer & (program.lower < program.upper)).any())
        self._seen: set[bytes] = set()
        self._solves = 0

    def improved(self, point: Vector, switches: Sequence[Switch] = ()) -> Vector | None:
        """Return the best point found, if it is better than this one, or if this one only leaks through a big-M."""
        best, found = point, None
        with np.errstate(all="ignore"):
            if switches and (mended := self._without_leaks(point, switches)) is not None:
                best = found = mended
            while (better := self._first_better(best)) is not None:
                best = found = better
        return found

    def _without_leaks(self, point: Vector, switches: Sequence[Switch]) -> Vector | None:
        program, moved = self._program, point.copy()
        (least, most), values = program.limits(0), program.values(point)
        for switch in switches:
            miss = values[switch.row] - np.clip(values[switch.row], least[switch.row], most[switch.row])
            if abs(miss) > tol.EQUALITY:
                moved[switch.column] = point[switch.column] - np.sign(miss * switch.coefficient)
        moved = np.clip(moved, program.lower, program.upper)
        return self.completed(moved) if (moved != point)[self._columns].any() else None

    def _first_better(self, point: Vector) -> Vector | None:
        program = self._program
        self._seen.add((point[self._columns] + 0.0).tobytes())
        for move in self._moves():
            if len(self._seen) > MAX_NEIGHBOURS or self._solves >= MAX_SOLVES or self._clock.expired:
                return None
            moved = point.copy()
            for column, step in move:
                moved[column] += step
            key = (moved[self._columns] + 0.0).tobytes()
            if key in self._seen or not all(program.lower[n] <= moved[n] <= program.upper[n] for n, _ in move):
                continue
            self._seen.add(key)
            may_gain = self._has_others or program.is_better(moved, point)
            if may_gain and (rival := self.completed(moved)) is not None and program.is_better(rival, point):
                return rival
        return None

    def _moves(self) -> Iterator[Sequence[tuple[int, int]]]:
        columns = self._columns.tolist()
        yield from ([(column, step)] for column in columns for step in (-1, 1))
        yield from ([(up, 1), (down, -1)] for up, down in itertools.permutations(columns, 2))

    def completed(self, point: Vector) -> Vector | None:
        """Return the best point that has these whole numbers, if one is found."""
        if not self._has_others and not self._program.excess(point) <= tol.EQUALITY:
            return None
        program = self._program.pinned(point, self._program.integer)
        self._solves += self._has_others
        if (program.lower > program.upper).any():
            return None
        outcome = Outcome(Stop.CONVERGED, program.lower)
        if (program.lower < program.upper).any():
            with closing(Backend.open(program, self._local)) as backend:
                outcome = backend.solve(point, self._clock)
        if outcome.stop is not Stop.CONVERGED or outcome.point is None:
            return None
        return outcome.point if program.excess(outcome.point) <= tol.EQUALITY else None
