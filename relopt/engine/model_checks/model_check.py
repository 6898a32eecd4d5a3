"""The analyst's model, checked whole at the reported plan: every active constraint, bound and domain."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.engine.model_checks.constraint_check import (
    broken_parts,
    clock_for_checking,
    inner_excess,
    inner_fault,
    solver_noise,
)
from relopt.engine.model_checks.model_limits import ModelLimits
from relopt.kinds.planner import Planner
from relopt.solvers.backends.base import Backend
from relopt.solvers.program import Program
from relopt.solvers.run import Runner
from relopt.solvers.structure import Signatures
from relopt.solvers.tape import Tape

if TYPE_CHECKING:
    from relopt.solvers.oracle import Oracle


@dataclass(frozen=True)
class Placement:
    point: Vector  # all the model's variables, at the plan
    broken: Sequence[str]
    notes: Sequence[str] = ()


class ModelCheck:
    def __init__(self, runner: Runner, planner: Planner[Any]) -> None:
        self.runner, self.program, self._planner = runner, runner.program, planner
        self.limits = ModelLimits(self.program, planner)

    @cached_property
    def has_the_problems_objective(self) -> bool:
        """Tell whether the objective is the problem's term for term.

        Two that agree at one plan may differ at another.
        """
        tape, program = Tape(fixed_too=True), self.program
        theirs = self._planner.objective_expression(self.runner.plan, pyo)
        if theirs is None or program.sign < 0:
            return False
        signatures = Signatures(tape)
        return signatures.of(tape.read(theirs)) == signatures.of(tape.read(program.constraints[0].expr))

    @property
    def only_restates(self) -> bool:
        """Tell whether every inner problem has the limit of a requirement that the checker proves."""
        return all(oracle.separation.limit in self._planner.restated_limits for oracle in self.runner.oracles)

    def place(self, plan: Vector, attempt: Attempt, clock: Clock) -> Placement:
        """Put the plan into the model and check it. The other variables move only if the plan has moved too far."""
        grace = clock_for_checking(clock)
        point = np.concatenate([plan, (self.runner.start if attempt.point is None else attempt.point)[len(plan) :]])
        point[len(plan) :] = np.clip(point, self.program.lower, self.program.upper)[len(plan) :]
        if (broken := self._broken(point)) and len(point) > len(plan):
            moved = self._others_solved_for(point, grace)
            point, broken = (moved, still) if len(still := self._broken(moved)) <= len(broken) else (point, broken)
        failures, notes = ([], []) if broken else self._inner_problems(plan, attempt, grace)
        return Placement(point, [*broken, *failures], notes)

    def _broken(self, point: Vector) -> list[str]:
        program, size, exact = self.program, self.program.plan_size, self.program.discrete.copy()
        exact[:size] |= self._planner.feasible.whole
        # A variable near 0 is only as accurate as solvers are at its scale, where the model has given it one.
        is_plan = np.arange(len(point)) < size
        floor = np.where(is_plan, tol.CANCELLED, np.where(program.has_scale, tol.MODEL_ROW, tol.EQUALITY))
        allowance, terms = solver_noise(program, point, exact, floor)
        allowance[self.limits.restating] = tol.MODEL_ROW * terms[self.limits.restating]
        return broken_parts(program, point, allowance + tol.CLOSE_CALL * terms)

    def _others_solved_for(self, point: Vector, clock: Clock) -> Vector:
        program, size = self.program, self.program.plan_size
        program.store(point)
        rest = Program(
            program.block,
            held=dict(zip(map(id, self.runner.plan), point[:size].tolist(), strict=True)),
            drop_constant_rows=True,
        )
        if not rest.variables:
            return point
        needs = {"nonlinear": not rest.is_linear, "integer": bool(rest.integer.any())}
        with closing(
            Backend.open(rest, self.runner.solvers.choose(None, **needs, what="the model", flag="--solver"))
        ) as backend:
            outcome = backend.solve(rest.current(), clock)
        if outcome.point is None or outcome.stop is Stop.UNBOUNDED:
            return point
        rest.store(outcome.point)
        return np.concatenate([point[:size], program.current()[size:]])

    def _inner_problems(self, plan: Vector, attempt: Attempt, clock: Clock) -> tuple[list[str], list[str]]:
        """Return the inner problems that the plan breaks, and notes on those for which the checker has to stand in."""
        broken, unsearched = [], []
        for oracle in self.runner.oracles:
            restates = oracle.separation.limit in self._planner.restated_limits
            if restates and attempt.stop is not Stop.CONVERGED:
                unsearched.append(oracle.name)
            elif not (restates and self._as_safe_as_found(oracle, plan, attempt)):
                excess = inner_excess(oracle, self.runner.solver, plan, clock)
                if excess is None and restates:
                    unsearched.append(oracle.name)
                else:
                    broken += inner_fault(oracle.name, excess, tol.CUTTING_PLANE_GAPS[0] if restates else tol.MODEL_ROW)
        note = "The model's search for a worst case did not finish at this plan. The risk was proved without it."
        return broken, [note] if unsearched else []

    def _as_safe_as_found(self, oracle: "Oracle", plan: Vector, attempt: Attempt) -> bool:
        """Tell whether the plan is as safe as the loop's own, whose thorough search then need not be repeated."""
        if attempt.plan is None:
            return False
        change, near = plan - attempt.plan, tol.SOLVER_SLACK * np.maximum(plan, self._planner.feasible.typical)
        return bool((oracle.program.sign * change >= -near if oracle.monotone else np.abs(change) <= near).all())
