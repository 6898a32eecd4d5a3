"""What a model asks of a plan beyond the problem's own requirements, such as an analyst's constraints."""

import math
from contextlib import closing
from typing import Any

import numpy as np
from scipy import sparse

from relopt.core.clock import Clock
from relopt.core.words import figure
from relopt.kinds.common.linear import Rows
from relopt.kinds.common.referee import Referee, Stop
from relopt.kinds.common.region import Region
from relopt.reliability import Vector
from relopt.solvers.backends.base import Backend
from relopt.solvers.profiles import Solvers
from relopt.solvers.program import Program

TOLERANCE = 1e-6


class ModelCheck:
    """`model.requirement` is the formulation's way of stating what the referee judges, so it is left out."""

    def __init__(self, program: Program, region: Region, solvers: Solvers) -> None:
        self.program, self.region, self.solvers = program, region, solvers
        self.size = len(region.names)
        self.solution = program.current()
        self._own = np.array([_in_requirement(variable) for variable in program.variables])
        self._matrix = program.linear_part()[0]
        touches_own = abs(self._matrix) @ self._own > 0
        self.objective_uses_requirement = bool(touches_own[0])
        self._rows = [
            row
            for row in range(1, len(program.rows))
            if not touches_own[row] and not _in_requirement(program.constraints[row])
        ]

    def linear_limits(self) -> Rows:
        """The rows and bounds that are linear in the plan once the other integer variables are fixed."""
        program, size = self.program, self.size
        free = ~program.integer & (np.arange(len(program.variables)) >= size)
        movable = abs(self._matrix) @ free > 0
        rows = [row for row in self._rows if not movable[row] and program.row_is_linear(program.rows[row])]
        matrix = self._matrix[rows] @ sparse.diags_array(1 / program.scale)
        fixed = matrix[:, size:] @ self.solution[size:] + program.constants[rows]
        lower, upper = (side[rows] - fixed for side in program.limits(0))
        tighter_lower = np.where(program.lower[:size] > self.region.lower, program.lower[:size], -np.inf)
        tighter_upper = np.where(program.upper[:size] < self.region.upper, program.upper[:size], np.inf)
        both = sparse.vstack([matrix[:, :size], sparse.eye_array(size)], format="csr")
        floors = np.concatenate([lower, tighter_lower, -upper, -tighter_upper])
        everything = Rows(("model",) * len(floors), sparse.vstack([both, -both], format="csr"), floors)
        return everything.only(np.flatnonzero(np.isfinite(floors)).tolist())

    def objective(self, point: Vector) -> float:
        return self.program.objective(point)

    def has_own_objective(self, referee: Referee) -> bool:
        claimed, actual = self.objective(self.solution), referee.objective(self.solution[: self.size])
        return not math.isclose(
            claimed,
            actual,
            rel_tol=referee.objective_tolerance,
            abs_tol=1e-3 * referee.objective_tolerance * self.program.row_size[0],
        )

    def place(self, plan: Vector, clock: Clock) -> tuple[Vector, list[str]]:
        """The model's variables at this plan, and the constraints that it breaks."""
        point = np.concatenate([plan, self.solution[self.size :]])
        broken = self._broken(point)
        if broken and not self._own[self.size :].all():
            point = self._with_others_resolved(point, clock)
            broken = self._broken(point)
        return point, broken

    def _broken(self, point: Vector) -> list[str]:
        program = self.program
        values, (lower, upper) = program.values(point), program.limits(0)
        excess = np.maximum(lower[: len(values)] - values, values - upper[: len(values)])
        size = np.maximum(program.row_size, abs(self._matrix) @ np.abs(point / program.scale))
        broken = [
            f"The model's constraint {program.constraints[row].name} is broken by {figure(excess[row], 3)}."
            for row in self._rows
            if row < len(values) and not excess[row] <= TOLERANCE * size[row]
        ]
        outside = np.maximum(program.lower - point, point - program.upper) > TOLERANCE * program.scale
        return broken + [
            f"{program.variables[n].name} is outside its bounds in the model."
            for n in np.flatnonzero(outside & ~self._own)
        ]

    def _with_others_resolved(self, point: Vector, clock: Clock) -> Vector:
        """Rounding has moved the plan, and an analyst's other variables have to follow it."""
        program, kept = self.program, {id(self.program.constraints[row]) for row in self._rows}
        held = [
            variable
            for n, variable in enumerate(program.variables)
            if (n < self.size or self._own[n]) and not variable.fixed
        ]
        idle = [constraint for constraint in program.constraints[1:] if id(constraint) not in kept]
        program.store(point)
        try:
            for variable in held:
                variable.fix(skip_validation=True)
            for constraint in idle:
                constraint.deactivate()
            rest = Program(program.block, drop_constant_rows=True)
            needs = {"nonlinear": not rest.is_linear, "integer": bool(rest.integer.any())}
            with closing(
                Backend.open(rest, self.solvers.choose(None, **needs, what="the model", flag="--solver"))
            ) as backend:
                outcome = backend.solve(rest.current(), clock)
            if outcome.stop is Stop.CONVERGED and outcome.point is not None:
                rest.store(outcome.point)
        finally:
            for variable in held:
                variable.unfix()
            for constraint in idle:
                constraint.activate()
        return np.concatenate([point[: self.size], program.current()[self.size :]])


def _in_requirement(member: Any) -> bool:
    block = member.parent_block()
    while block is not None:
        if block.parent_component().local_name == "requirement":
            return True
        block = block.parent_block()
    return False
