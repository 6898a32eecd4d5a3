"""The linear limits that a model puts on the plan beyond the problem's own, for repair and for the proofs."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Mask, Vector
from relopt.kinds.planner import Planner
from relopt.modeling.marks import is_internal
from relopt.solvers.components import names_of
from relopt.solvers.convexity import Convexity
from relopt.solvers.program import Program
from relopt.solvers.structure import SIGNIFICANT_DIGITS, needed_entries
from relopt.verify.intervals import Interval, typed
from relopt.verify.limits import RELAXED

MAX_TANGENTS = 2_000


class ModelLimits:
    def __init__(self, program: Program, planner: Planner[Any]) -> None:
        self.program, self.size, self._stated = program, program.plan_size, planner.feasible
        self._all, self._owners = linear_rows(program)
        self._others = abs(self._all.matrix[:, self.size :])
        on_plan = np.flatnonzero(self._others.sum(axis=1) == 0)
        new = on_plan[~_implied(self._all.only(on_plan.tolist()), self._fixed_in(planner.feasible.rows), self.size)]
        implied = (
            _implied(self._all.only(new.tolist()), self._fixed_in(planner.implied_rows()), self.size)
            if len(new)
            else new > 0
        )
        self._new, self._implied = new[~implied], new[implied]
        # These rows of the program only say again what the checker proves.
        self.restating: Indices = np.setdiff1d(self._owners[on_plan], self._owners[self._new])

    @cached_property
    def rows(self) -> Rows:
        """Return what every plan of the model keeps: its bounds, its rows in the plan alone, and what its other rows
        imply.
        """
        return Rows.stacked([self._bounds(closed=True), self._on_plan(self._new.tolist(), 0), self._relaxed()])

    @property
    def whole(self) -> Mask:
        return self.program.integer[: self.size]

    def at(self, point: Vector) -> Rows:
        """Return what repair has to keep besides `rows`: the model's own version of the problem's requirements, and the
        rows that become limits on the plan once the other discrete variables are where this point has them.
        """
        program, others = self.program, self._others
        continuous = ~program.discrete[self.size :] & (program.lower < program.upper)[self.size :]
        rows = np.flatnonzero((others.sum(axis=1) > 0) & (others @ continuous == 0))
        held = self._on_plan(rows.tolist(), self._all.matrix[rows][:, self.size :] @ point[self.size :])
        # A solver may take a binary variable of 1e-9 for 0, and still use it in a big-M. Repair cannot undo that.
        plan, size = point[: self.size], held.magnitude(self._stated.typical)
        held = held.only(np.flatnonzero(held.rhs - held.matrix @ plan <= tol.REPAIRABLE * size).tolist())
        return Rows.stacked(
            [
                replace(self._on_plan(self._implied.tolist(), 0), tolerance=tol.ON_BOUND),
                held,
                self._bounds(closed=False),
            ]
        )

    def tangents(self, point: Vector) -> Rows:
        """Return the tangents, at a point, of the constraints on the plan alone that are shown to be convex."""
        program, found = self.program, [Rows.none(self.size)]
        rows = [
            row
            for row in np.flatnonzero(~program.linear_rows)[:MAX_TANGENTS].tolist()
            if row and self._in_plan_alone(row)
        ]
        if not rows:
            return found[0]
        point, convexity = np.clip(point, program.lower, program.upper), Convexity(program)
        values, slopes = program.values(point), program.jacobian(point) @ sparse.diags_array(1 / program.scale)
        for row in rows:
            slope = slopes[[row]][:, : self.size]
            size = float((abs(slope) @ np.abs(point[: self.size]))[0]) + abs(values[row])
            for side, sign, limit in zip(
                ("min", "max"), (1, -1), (each[row] for each in program.limits(0)), strict=True
            ):
                binds = sign * (limit - values[row]) > -tol.ACTIVE_LIMIT * size
                if binds and math.isfinite(size) and convexity.of_row(row, -sign):
                    rhs = sign * (limit - values[row] + slope @ point[: self.size]) - tol.CANCELLED * size
                    key = f"model.{program.constraints[row].name}.{side}{RELAXED}"
                    found.append(Rows((key,), sign * slope, rhs, 2 * tol.MODEL_ROW))
        return Rows.stacked(found)

    def over_all_variables(self) -> FeasibleSet:
        """Return the model's linear rows and bounds as they stand, with the problem's own limits on the plan."""
        program, stated, own = self.program, self._stated, self._stated.rows
        wide = sparse.hstack(
            [own.matrix, sparse.csr_array((len(own), len(program.variables) - self.size))], format="csr"
        )
        kept = np.flatnonzero(~np.isin(self._owners, self.restating)).tolist()
        rows = Rows.stacked([Rows(own.keys, wide, own.rhs), self._all.only(kept)])
        return within_rows(program, rows, np.pad(stated.whole, (0, len(program.variables) - self.size)))

    def _fixed_in(self, rows: Rows) -> Rows:
        """Return these rows as a model has them, in which a fixed variable is a constant."""
        fixed = np.array([variable.fixed for variable in self.program.variables[: self.size]])
        if not fixed.any():
            return rows
        constants = rows.matrix @ np.where(fixed, self.program.lower[: self.size], 0)
        rhs = rows.rhs - constants + tol.CANCELLED * np.abs(constants)
        return Rows(rows.keys, rows.matrix @ sparse.diags_array(1.0 * ~fixed), rhs)

    def _on_plan(self, rows: Sequence[int], others: Vector | float) -> Rows:
        chosen = self._all.only(rows)
        return Rows(chosen.keys, chosen.matrix[:, : self.size], chosen.rhs - others, chosen.tolerance)

    def _bounds(self, closed: bool) -> Rows:
        """Return the closed bounds that are tighter than the problem's, or else those clear of an open end."""
        program, stated, size, found = self.program, self._stated, self.size, []
        for side, sign, own, theirs in (
            ("min", 1.0, program.closed_lower, stated.lower)
            if closed
            else ("min", 1.0, program.lower, program.closed_lower),
            ("max", -1.0, program.closed_upper, stated.upper)
            if closed
            else ("max", -1.0, program.upper, program.closed_upper),
        ):
            parts = np.flatnonzero(sign * own[:size] > sign * theirs[:size])
            keys = tuple(f"model.{program.variables[part].name}.{side}" for part in parts)
            found.append(
                Rows(keys, sign * sparse.eye_array(size, format="csr")[parts], sign * own[parts], tol.CANCELLED)
            )
        return Rows.stacked(found)

    def _relaxed(self) -> Rows:
        """Return the rows with other variables in them, with each of those as helpful as its bounds let it be."""
        size, stated = self.size, self._stated
        rows = np.flatnonzero((self._others.sum(axis=1) > 0) & (abs(self._all.matrix[:, :size]).sum(axis=1) > 0))
        # The rows that restate the problem's requirement add nothing to it.
        owners = (self.program.constraints[owner].parent_block() for owner in self._owners[rows].tolist())
        rows = rows[np.array([not is_internal(block) for block in owners], dtype=bool)]
        entries, alone = self._all.matrix[rows][:, size:].tocoo(), self._others.sum(axis=1) > 0
        box = Interval(self.program.closed_lower[size:].copy(), self.program.closed_upper[size:].copy())
        # A row with one variable is a bound on it.
        for row in np.flatnonzero(alone & (np.diff(self._all.matrix.indptr) == 1)).tolist():
            place = self._all.matrix.indptr[row]
            number, weight = self._all.matrix.indices[place] - size, self._all.matrix.data[place]
            limit = self._all.rhs[row] / weight
            box.low[number] = max(box.low[number], limit) if weight > 0 else box.low[number]
            box.high[number] = min(box.high[number], limit) if weight < 0 else box.high[number]
        with np.errstate(all="ignore"):
            most = (typed(entries.data) * box[entries.col]).sum_by(entries.row, len(rows)).high
            relaxed = self._on_plan(rows.tolist(), most)
            own = relaxed.matrix.tocoo()
            least = (typed(own.data) * Interval(stated.lower, stated.upper)[own.col]).sum_by(own.row, len(rows)).low
        useful = relaxed.only(np.flatnonzero(relaxed.rhs > least).tolist())
        return Rows(tuple(key + RELAXED for key in useful.keys), useful.matrix, useful.rhs, tol.EQUALITY)

    def _in_plan_alone(self, row: int) -> bool:
        tape = self.program.tape
        leaves = (entry for entry in needed_entries(tape, self.program.rows[row]) if not tape.depths[entry])
        return all(tape.arguments[entry] < self.size for entry in leaves)


def linear_rows(program: Program) -> tuple[Rows, Indices]:
    """Return each side of each linear constraint, over all the variables; and the program's row that it comes from."""
    (matrix, constants), (lower, upper) = program.coefficients(), program.limits(0)
    floors, ceilings = (np.flatnonzero(program.linear_rows & np.isfinite(side)) for side in (lower, upper))
    owners, signs = np.append(floors, ceilings), np.append(np.ones(len(floors)), -np.ones(len(ceilings)))
    names = names_of(program.constraints[row] for row in owners.tolist())
    keys = [f"model.{name}.{'min' if place < len(floors) else 'max'}" for place, name in enumerate(names)]
    rhs = signs * (np.append(lower[floors], upper[ceilings]) - constants[owners])
    tolerance = np.where(lower == upper, tol.EQUALITY, tol.CANCELLED)[owners]
    return Rows(tuple(keys), sparse.csr_array(sparse.diags_array(signs) @ matrix[owners]), rhs, tolerance), owners


def within_rows(program: Program, rows: Rows, whole: Mask | bool = False) -> FeasibleSet:
    """Return the points that keep these rows, and the bounds and the integrality of the program's variables."""
    names = names_of(program.variables)

    def key_of(number: int, side: str) -> str:
        return f"model.{names[number]}.{side}"

    lower, upper = program.closed_lower, program.closed_upper
    return FeasibleSet(names, lower, upper, program.integer | whole, rows, key_of, lambda: program.scale)


def _implied(rows: Rows, known: Rows, size: int) -> Mask:
    """Mark the rows that are multiples of known ones, and ask no more."""

    def scaled(each: Rows) -> Sequence[tuple[Hashable, float]]:
        matrix, found = sparse.csr_array(each.matrix[:, :size]).sorted_indices(), []
        matrix.eliminate_zeros()
        for row, rhs in enumerate(each.rhs.tolist()):
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            unit = np.abs(matrix.data[span]).max(initial=0) or 1.0
            shape = np.round(matrix.data[span] / unit, SIGNIFICANT_DIGITS - 2) + 0.0
            found.append(((matrix.indices[span].astype(np.intp).tobytes(), shape.tobytes()), rhs / unit))
        return found

    tightest: dict[Hashable, float] = {}
    for shape, rhs in scaled(known):
        tightest[shape] = max(rhs, tightest.get(shape, -math.inf))
    return np.array(
        [rhs - tol.CANCELLED * abs(rhs) <= tightest.get(shape, -math.inf) for shape, rhs in scaled(rows)], bool
    )
