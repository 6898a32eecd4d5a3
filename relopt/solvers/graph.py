"""A program as a CasADi graph, for exact sparse derivatives."""

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby

import casadi
import numpy as np
from scipy import sparse

from relopt.core.arrays import Indices, Vector
from relopt.solvers.tape import ARITHMETIC, CONSTANT, SMOOTH_FUNCTIONS, Sum, Tape, sparse_rows

_FUNCTIONS = {**ARITHMETIC, "abs": casadi.fabs} | {name: getattr(casadi, name) for name in SMOOTH_FUNCTIONS}


class Graph:
    """The rows as functions of the scaled variables `x` and the parameters `p`; the rows themselves are unscaled."""

    def __init__(
        self, tape: Tape, rows: Sequence[Sum], scale: Vector, linear: sparse.csr_array, constants: Vector
    ) -> None:
        self.x = casadi.SX.sym("x", len(scale))
        self.p = casadi.SX.sym("p", len(tape.parameters))
        # The linear part has constant derivatives. Keeping it apart spares CasADi its dense rows and columns.
        self._linear = linear
        entries, column = self._entries(tape, scale)
        for entry in tape.variable_entries:
            del column[entry]
        self.nonlinear = casadi.densify(_constant(sparse_rows(rows, column, entries.numel())) @ entries)
        self._constants = constants
        self.rows = self._with_linear_part(self.nonlinear)

    def rows_with_nonlinear_part_at(self, x: casadi.SX) -> casadi.SX:
        """Return the rows, with their nonlinear terms taken at other values of the variables."""
        return self._with_linear_part(casadi.substitute(self.nonlinear, self.x, x))

    def _with_linear_part(self, nonlinear: casadi.SX) -> casadi.SX:
        return casadi.densify(_constant(self._linear) @ self.x) + nonlinear + self._constants

    @cached_property
    def jacobian(self) -> casadi.SX:
        return casadi.vertcat(
            *(casadi.jacobian(part, self.x) for part in (self.nonlinear[0], self.nonlinear[1:, :]))
        ) + _constant(self._linear)

    def compiled(self, *outputs: casadi.SX, extra: tuple[casadi.SX, ...] = ()) -> "Compiled":
        entries = casadi.vertcat(*(out.nz[:].reshape((-1, 1)) for out in outputs))
        return Compiled(casadi.Function("rows", [self.x, self.p, *extra], [entries]))

    @cached_property
    def values_at(self) -> "Compiled":
        return self.compiled(self.rows)

    def jacobian_at(self, x: Vector, p: Vector) -> sparse.csr_array:
        entries, rows, starts = self._jacobian_parts
        return sparse.csc_array((entries(x, p), rows, starts), shape=(self._linear.shape[0], len(x))).tocsr()

    @cached_property
    def _jacobian_parts(self) -> tuple["Compiled", Indices, Indices]:
        pattern = self.jacobian.sparsity()
        return self.compiled(self.jacobian), np.array(pattern.row()), np.array(pattern.colind())

    def _entries(self, tape: Tape, scale: Vector) -> tuple[casadi.SX, dict[int, int]]:
        """Return every entry of the tape in CasADi, and the place of each. Like operations of one depth go together."""
        values = casadi.vertcat(self.p, self.x * scale)
        column = {entry: place for place, entry in enumerate([*range(len(tape.parameters)), *tape.variable_entries])}

        def layer(entry: int) -> tuple[int, str]:
            return tape.depths[entry], tape.operations[entry]

        pending = sorted((entry for entry, depth in enumerate(tape.depths) if depth), key=layer)
        for (_, operation), group in groupby(pending, key=layer):
            entries = list(group)
            arguments = [tape.arguments[entry] for entry in entries]
            if operation == "sum":
                results = _sums(arguments, column, values)
            else:
                results = _FUNCTIONS[operation](
                    *(values[[column[entry] for entry in side], 0] for side in zip(*arguments, strict=True))
                )
            column.update(zip(entries, range(len(column), len(column) + len(entries)), strict=True))
            values = casadi.vertcat(values, results)
        return values, column


class Compiled:
    """Calls a CasADi function on NumPy arrays, without the cost of converting them."""

    def __init__(self, function: casadi.Function) -> None:
        self._function = function  # kept alive for its buffer
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(number)) for number in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0))
        for number, array in enumerate(self._inputs):
            self._buffer.set_arg(number, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *arguments: Vector) -> Vector:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._evaluate()
        return self._output.copy()


def _sums(sums: list[Sum], column: dict[int, int], values: casadi.SX) -> casadi.SX:
    constants = np.array([terms.get(CONSTANT, 0.0) for terms in sums])
    return casadi.densify(_constant(sparse_rows(sums, column, values.numel())) @ values) + constants


def _constant(matrix: sparse.csr_array) -> casadi.SX:
    by_column = matrix.tocsc()
    by_column.sort_indices()
    pattern = casadi.Sparsity(*by_column.shape, by_column.indptr.tolist(), by_column.indices.tolist())
    return casadi.SX(casadi.DM(pattern, by_column.data.tolist()) if by_column.nnz else casadi.DM(pattern))
