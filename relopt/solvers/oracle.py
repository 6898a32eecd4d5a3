"""The inner problem of a cutting-plane formulation: a plan in, cuts out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Block
from relopt.core.start import Start
from relopt.modeling.separation import Separation
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.cold import restart
from relopt.solvers.profiles import SolverProfile
from relopt.solvers.program import Program
from relopt.solvers.starts import another_start, points_of


@dataclass(frozen=True)
class Cut:
    """The constraint weights @ plan >= rhs."""

    name: str
    weights: Vector
    rhs: float
    size: float  # of the requirement's limit
    point: Vector  # of the inner problem

    def violation(self, plan: Vector) -> float:
        return (self.rhs - float(self.weights @ plan)) / self.size


class SearchFailed(Exception):
    def __init__(self, outcome: Outcome, solver: str) -> None:
        self.outcome, self.solver = outcome, solver


class Oracle:
    def __init__(self, block: Block, separation: Separation, modules: Sequence[Any]) -> None:
        self.name = block.index() if isinstance(block.index(), str) else block.name
        self.separation, self.modules = separation, modules
        self.program = Program(block, parameters=block.plan.values())
        position = {name: number for number, name in enumerate(modules)}
        if not all(name in position for name in block.plan):
            raise InputError(f"{block.plan.name} must be indexed by modules of the model's own plan.")
        self.places = [position[name] for name in block.plan]
        graph = self.program.graph
        weights = casadi.gradient(graph.rows[0], graph.p)
        if casadi.depends_on(weights, graph.p) or casadi.depends_on(graph.rows[1:, :], graph.p):
            raise InputError(f"in {block.name}, `plan` may appear only in the objective, and linearly.")
        self._constant_and_weights = graph.compiled(graph.rows[0], casadi.densify(weights))
        self.is_global = False
        self.monotone = True  # in every cut so far, more of any amount only adds to the objective
        self._begin()

    def restart(self, start: Start) -> bool:
        moved = restart(self.program, start)
        self.program.row_size = self.program.measured_row_size()  # the old sizes were those at the model's own values
        self._begin()
        return moved

    def _begin(self) -> None:
        # Accuracy is wanted relative to the limit, however steep the objective is elsewhere.
        self.program.row_size[0] = abs(self.separation.limit) or self.program.row_size[0]
        self.first_cut = self.cut_at(self.program.current())
        self._last = self.first_cut.point

    @property
    def wants_more(self) -> bool:
        """Tell whether this requirement is a floor, which a larger plan meets more easily."""
        return self.program.sign > 0

    def open(self, profile: SolverProfile) -> Backend:
        self._backend = Backend.open(self.program, profile)
        return self._backend

    def cuts(self, plan: Vector, clock: Clock, *, thorough: bool) -> list[Cut]:
        """Solve the inner problem at a plan, and return its cuts, the deepest first.

        A search that is not `thorough` stops at the first start that converges.
        """
        for parameter, amount in zip(self.program.tape.parameters, plan[self.places].tolist(), strict=True):
            parameter.set_value(amount)
        found: list[Cut] = []
        outcome, at_starts = Outcome(Stop.FAILED), []
        for start in self._starts(plan):
            if thorough and self.program.excess(inside := self.program.in_domains(start)) <= tol.CANCELLED:
                at_starts.append(self.cut_at(inside))
            outcome = self._backend.solve(start, clock, quick=not thorough)
            self.is_global = outcome.is_global
            if outcome.stop is Stop.LIMIT and (clock.expired or outcome.is_global):
                raise SearchFailed(outcome, self._backend.profile.name)
            if outcome.stop is Stop.INFEASIBLE and outcome.is_global:
                return []
            if outcome.stop is Stop.CONVERGED and outcome.point is not None:
                found.append(self.cut_at(outcome.point))
                if outcome.is_global or not thorough:
                    break
        if not found:
            stop = Stop.EXHAUSTED if outcome.stop in (Stop.EXHAUSTED, Stop.LIMIT) else Stop.FAILED
            raise SearchFailed(
                Outcome(stop, detail=f"the inner problem for {self.name}: {outcome.detail}"),
                self._backend.profile.name,
            )
        # An interior-point solver may leave a good start in a corner, and end at a poorer local optimum.
        deepest = max(cut.violation(plan) for cut in found)
        found += [cut for cut in at_starts if cut.violation(plan) > deepest + tol.SOLVER_SLACK]
        found.sort(key=lambda cut: -cut.violation(plan))
        self._last = found[0].point
        self.program.store(self._last)
        return found

    def first_cuts(self) -> list[Cut]:
        """Return a cut from each of the formulation's first points that keeps the inner problem's constraints.

        Any point of the inner problem gives a valid cut, but an edit may have shut some of these out.
        """
        points = map(self.program.in_domains, points_of(self.program, self.separation.first_cuts))
        return [self.cut_at(point) for point in points if self.program.excess(point) <= tol.ON_BOUND]

    def _starts(self, plan: Vector) -> Iterator[Vector]:
        yield self._last
        program = self.program
        # At 0, where a variable with no value starts, there is often no slope for a local solver to follow.
        if ((np.abs(self._last) <= tol.ON_BOUND * program.scale) & (program.lower < 0) & (program.upper > 0)).any():
            yield from (program.in_domains(sign * another_start(program, self._last, 4)) for sign in (1, -1))
        yield from points_of(self.program, self.separation.starts(dict(zip(self.modules, plan.tolist(), strict=True))))

    def cut_at(self, point: Vector) -> Cut:
        point = np.clip(point, self.program.lower, self.program.upper)
        values = self._constant_and_weights(point / self.program.scale, np.zeros(len(self.places)))
        weights = np.zeros(len(self.modules))
        weights[self.places] = values[1:]
        limit = self.separation.limit
        self.monotone &= bool((self.program.sign * weights >= 0).all())
        return Cut(self.name, weights, self.program.sign * limit - values.item(0), abs(limit) or 1.0, point)
