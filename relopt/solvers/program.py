"""The active part of a Pyomo block as a scaled mathematical program: what every back end is given."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from relopt.core.errors import InputError
from relopt.reliability import Vector
from relopt.solvers.tape import CONSTANT, Sum, Tape

if TYPE_CHECKING:
    from relopt.solvers.graph import Graph

_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Expression, pyo.Objective, pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf}
_UNDERSTOOD |= {pyo.Suffix, pyo.Var, pyo.BuildAction, pyo.BuildCheck}


class Program:
    """Minimise row 0 within the limits on the other rows.

    Back ends see each variable divided by `scale` and each row by `row_size`. `first` variables keep their order
    at the front, `parameters` can change between solves, and the `relaxed` variables lose their integrality.
    """

    def __init__(
        self,
        block: Any,
        first: Iterable[Any] = (),
        parameters: Iterable[Any] = (),
        relaxed: Iterable[Any] = (),
        drop_constant_rows: bool = False,
    ) -> None:
        self.block, self.tape = block, Tape(parameters)
        for variable in first:
            self.tape.variable(variable)
        self.plan_size = len(self.tape.variables)
        objectives, constraints = _active_parts(block)
        if len(objectives) != 1:
            raise InputError(
                f"{block.name} has {len(objectives)} active objectives. Give it one; deactivate the others."
            )
        self.sign = 1.0 if objectives[0].sense == pyo.minimize else -1.0
        self.constraints: list[Any] = [objectives[0]]
        self.rows: list[Sum] = [self.tape.read(self.sign * objectives[0].expr)]
        # Solvers do not see the objective's constant, beside which a reliability's changes would be lost.
        self.offset = 0.0 if self.tape.parameters else self.rows[0].pop(CONSTANT, 0.0)
        self._limits = [(-math.inf, math.inf)]
        for constraint in constraints:
            self._read(constraint)
            if drop_constant_rows and self.rows[-1].keys() <= {CONSTANT}:
                del self.rows[-1], self.constraints[-1], self._limits[-1]

        self.first_count = len(self.rows)
        self.variables = self.tape.variables
        self._column = {entry: column for column, entry in enumerate(self.tape.variable_entries)}
        bounds = [(variable.value,) * 2 if variable.fixed else variable.bounds for variable in self.variables]
        self.lower = np.array([-math.inf if low is None else low for low, _ in bounds], dtype=float)
        self.upper = np.array([math.inf if high is None else high for _, high in bounds], dtype=float)
        continuous = set(map(id, relaxed))
        self.integer = np.array(
            [v.is_integer() and not v.fixed and id(v) not in continuous for v in self.variables], dtype=bool
        )
        factors = block.model().component("scaling_factor") or pyo.ComponentMap()
        self.scale = np.where(self.integer, 1, [1 / factors.get(variable, 1) for variable in self.variables])
        self.declared_convex = False
        self.is_linear = not self.tape.parameters and all(map(self.row_is_linear, self.rows))

    def row_is_linear(self, row: Sum) -> bool:
        return all(entry in self._column or entry == CONSTANT for entry in row)

    def add(self, constraint: Any) -> None:
        """Append a linear constraint on variables that the program already has."""
        self._read(constraint)
        sizes = self.__dict__.pop("row_size", None)
        self.__dict__.pop("graph", None)
        if sizes is not None:
            self.row_size = np.append(sizes, _largest(self.linear_part(len(sizes))[0]))

    def current(self) -> Vector:
        """The values that the Pyomo variables hold, within their bounds."""
        return np.clip([variable.value or 0.0 for variable in self.variables], self.lower, self.upper)

    def current_parameters(self) -> Vector:
        return np.array([parameter.value for parameter in self.tape.parameters], dtype=float)

    def store(self, point: Vector) -> None:
        for variable, amount in zip(self.variables, point.tolist(), strict=True):
            variable.set_value(amount, skip_validation=True)

    def linear_part(self, first: int = 0) -> tuple[sparse.csr_array, Vector]:
        """From row `first` on: the coefficients of the scaled variables, and the constants."""
        rows = self.rows[first:]
        matrix = sparse_rows(rows, self._column, len(self.variables)) @ sparse.diags_array(self.scale)
        return matrix, np.array([row.get(CONSTANT, 0.0) for row in rows])

    @property
    def constants(self) -> Vector:
        return np.array([row.get(CONSTANT, 0.0) for row in self.rows])

    def limits(self, first: int = 1) -> tuple[Vector, Vector]:
        """From row `first` on: the lower and upper limits, unscaled."""
        return tuple(np.array(self._limits[first:], dtype=float).reshape(-1, 2).T)  # type: ignore[return-value]

    def scaled_rows(self) -> list[Sum]:
        sized = zip(self.rows, self.row_size.tolist(), strict=True)
        return [{entry: weight / size for entry, weight in row.items()} for row, size in sized]

    def scaled_limits(self) -> tuple[Vector, Vector]:
        lower, upper = self.limits()
        return lower / self.row_size[1:], upper / self.row_size[1:]

    @cached_property
    def graph(self) -> "Graph":
        from relopt.solvers.graph import Graph

        return Graph(self)

    @cached_property
    def row_size(self) -> Vector:
        """Each row's largest derivative in the scaled variables, at the starting point."""
        if self.is_linear:
            return _largest(self.linear_part()[0])
        # A step inside the bounds, where an interior-point solver starts: on a bound a slope may be infinite.
        step = 1e-4 * np.minimum(self.scale, self.upper - self.lower)
        inside = np.clip(self.current(), self.lower + step, self.upper - step)
        return _largest(self.graph.jacobian_at(inside / self.scale, self.current_parameters()))

    def values(self, point: Vector) -> Vector:
        """The rows that the program began with, at an unscaled point."""
        if self.is_linear:
            return self._first_rows[0] @ (point / self.scale) + self._first_rows[1]
        return self.graph.values_at(point / self.scale, self.current_parameters())[: self.first_count]

    def objective(self, point: Vector) -> float:
        """As the model states it."""
        return self.sign * (self.values(point).item(0) + self.offset)

    def excess(self, point: Vector) -> float:
        """How far an unscaled point is outside the bounds and the rows that the program began with, in scaled units."""
        values, (lower, upper) = self.values(point)[1:], np.array(self._limits[1 : self.first_count]).reshape(-1, 2).T
        rows = np.maximum(lower - values, values - upper) / self.row_size[1 : self.first_count]
        bounds = np.maximum(self.lower - point, point - self.upper) / self.scale
        return float(np.concatenate([rows, bounds]).max(initial=0))

    @cached_property
    def _first_rows(self) -> tuple[sparse.csr_array, Vector]:
        matrix, constants = self.linear_part()
        return matrix[: self.first_count], constants[: self.first_count]

    def _read(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=not self.tape.parameters)
        # A limit that holds a parameter has to move into the row.
        sides = [(lower, upper, body)]
        if self.tape.parameters and not all(side is None or isinstance(side, int | float) for side in (lower, upper)):
            if lower is upper:
                sides = [(0, 0, body - lower)]
            else:
                sides = [(0, None, body - lower)] if lower is not None else []
                sides += [(None, 0, body - upper)] if upper is not None else []
        for low, high, expression in sides:
            self.constraints.append(constraint)
            self.rows.append(self.tape.read(expression))
            self._limits.append((-math.inf if low is None else low, math.inf if high is None else high))


def sparse_rows(rows: Sequence[Sum], column: dict[int, int], width: int) -> sparse.csr_array:
    """The weights that the rows give to those entries of the tape that have a column."""
    starts, columns, weights = [0], [], []
    for row in rows:
        for entry, weight in row.items():
            if entry in column:
                columns.append(column[entry])
                weights.append(weight)
        starts.append(len(columns))
    return sparse.csr_array(
        (np.array(weights, dtype=float), np.array(columns, dtype=np.intp), starts), shape=(len(rows), width)
    )


def _largest(matrix: sparse.csr_array) -> Vector:
    largest = abs(matrix).max(axis=1).toarray().ravel()
    return np.where(np.isfinite(largest) & (largest > 0), largest, 1.0)


def _active_parts(block: Any) -> tuple[list[Any], list[Any]]:
    was_active = block.active
    block.activate()
    try:
        for component in block.component_objects(active=True):
            if component.ctype not in _UNDERSTOOD:
                raise InputError(
                    f"{component.name} is a {component.ctype.__name__}, which the solvers cannot take. "
                    "Transform it to algebraic constraints first."
                )
        objectives = list(block.component_data_objects(pyo.Objective, active=True))
        return objectives, list(block.component_data_objects(pyo.Constraint, active=True))
    finally:
        if not was_active:
            block.deactivate()
