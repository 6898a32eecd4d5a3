"""The active part of a Pyomo block as a scaled mathematical program: what every back end is given."""

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr import RangedExpression
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Block, Constraint, Expression, Variable
from relopt.solvers.components import active_parts, names_of
from relopt.solvers.domains import Domain, bounds_of, domain_of
from relopt.solvers.ordered_sets import OrderedSet, in_piecewise, members_of, write_with_binaries
from relopt.solvers.presolve import implied_bounds, redundant_rows
from relopt.solvers.scaling import natural_scales
from relopt.solvers.tape import CONSTANT, Sum, Tape, sparse_rows

if TYPE_CHECKING:
    from relopt.solvers.graph import Graph


@dataclass
class _FromFirstRows:
    """What has been worked out so far from the rows that a program began with. Adding a row changes none of it."""

    is_linear: Mask | None = None
    coefficients: tuple[sparse.csr_array, Vector] | None = None
    room: Vector | None = None


@dataclass
class _FromAllRows:
    """What has been worked out so far from all of a program's rows. It is replaced whole when they change."""

    sizes: Vector | None = None
    graph: "Graph | None" = None


class Program:
    """Minimise row 0 within the limits on the other rows.

    Back ends see each variable divided by `scale` and each row by `row_size`. `first` variables keep their order at
    the front, and are made integer or continuous if `first_integer` says so. `parameters` can change between solves.
    Variables in `held`, by their ids, are taken for constants.
    """

    def __init__(
        self,
        block: Block,
        first: Iterable[Variable] = (),
        parameters: Iterable[Expression] = (),
        first_integer: bool | None = None,
        held: Mapping[int, float] | None = None,
        drop_constant_rows: bool = False,
    ) -> None:
        self.block, self.tape = block, Tape(parameters, held)
        self._is_whole_model = block.model() is block and not held
        for variable in first:
            self.tape.variable(variable)
        self.variables, self.plan_size = self.tape.variables, len(self.tape.variables)
        objectives, constraints = active_parts(block)
        self._helpers = pyo.ConcreteModel()  # Pyomo's components hold only weak references to their blocks
        self.has_objective = bool(objectives)
        if not objectives and block.model() is block:
            self._helpers.objective = pyo.Objective(expr=0)  # any point that keeps the constraints will do
            objectives = [self._helpers.objective]
        if len(objectives) != 1:
            raise InputError(
                f"{block.name} has {len(objectives)} active objectives. Give it one; deactivate the others."
            )
        self.sign = 1.0 if objectives[0].sense == pyo.minimize else -1.0
        self.constraints: list[Constraint] = [objectives[0]]
        self.rows: list[Sum] = [self._sum(objectives[0], objectives[0].expr, self.sign)]
        # Solvers do not see the objective's constant, beside which a reliability's changes would be lost.
        self.offset = 0.0 if self.tape.parameters else self.rows[0].pop(CONSTANT, 0.0)
        self._limits = [(-math.inf, math.inf)]
        for constraint in constraints:
            self._read(constraint, drop_constant_rows)
        self.stated_count = len(self.rows)  # the rows after these are relopt's own
        self.ordered_sets = self._read_ordered_sets()
        self.domains = self._read_domains()
        self.first_count = len(self.rows)
        self._from_first, self._from_all = _FromFirstRows(), _FromAllRows()
        self._has_gaps = np.array([domain.has_gaps for domain in self.domains], dtype=bool)

        self._column = {entry: column for column, entry in enumerate(self.tape.variable_entries)}
        self.integer = np.array(
            [d.integer and not v.fixed for v, d in zip(self.variables, self.domains, strict=True)], bool
        )
        if first_integer is not None:
            self.integer[: self.plan_size] = first_integer
        factors = block.model().component("scaling_factor") or pyo.ComponentMap()
        self.has_scale: Mask = np.array([variable in factors for variable in self.variables], dtype=bool)
        self.is_linear = not self.tape.parameters and all(map(self.row_is_linear, self.rows))
        # Proofs use the closed bounds. Solvers get those that keep clear of an open end.
        self.closed_lower, self.closed_upper = self._closed_bounds()
        self.scale = self._scales(np.where(self.integer, 1, [1 / factors.get(each, 1) for each in self.variables]))
        self.lower, self.upper = self._bounds()

    def is_helper(self, variable: Variable) -> bool:
        """Tell whether relopt added the variable, to state a domain or a special ordered set."""
        return variable.model() is self._helpers

    def row_is_linear(self, row: Sum) -> bool:
        return all(entry in self._column or entry == CONSTANT for entry in row)

    @property
    def linear_rows(self) -> Mask:
        """Tell, for each row that the program began with, whether it is linear."""
        if self._from_first.is_linear is None:
            self._from_first.is_linear = np.array([self.row_is_linear(row) for row in self.rows[: self.first_count]])
        return self._from_first.is_linear

    @property
    def discrete(self) -> Mask:
        return self.integer | self._has_gaps

    def add(self, constraint: Constraint) -> None:
        """Append a linear constraint on variables that the program already has. The other rows keep their sizes."""
        self._read(constraint)
        if (sizes := self._from_all.sizes) is not None:
            sizes = np.append(sizes, _largest(self.linear_part(len(sizes))[0]))
        self._from_all = _FromAllRows(sizes)

    def named_duals(self, duals: Vector) -> dict[str, dict[Hashable, float]]:
        """Return a solver's multipliers for the model's constraints, by their components' names and their indices."""
        named: dict[str, dict[Hashable, float]] = {}
        stated = self.constraints[1 : self.stated_count]
        components = names_of(constraint.parent_component() for constraint in stated)
        for constraint, component, dual in zip(stated, components, duals.tolist(), strict=False):
            family, index = named.setdefault(component, {}), constraint.index()
            family[index] = family.get(index, 0) + dual
        return named

    def with_rows(self, changed: Mapping[int, tuple[Sum, tuple[float, float]]]) -> "Program":
        """Return a copy in which some rows, by their numbers, have other terms and limits.

        Rows that were added, as cuts are, count in the copy among those that it began with.
        """
        twin = copy.copy(self)
        twin._from_first, twin._from_all = _FromFirstRows(), _FromAllRows()
        twin.rows, twin._limits, twin.constraints = list(self.rows), list(self._limits), list(self.constraints)
        twin.first_count = len(self.rows)
        for row, (terms, limits) in changed.items():
            twin.rows[row], twin._limits[row] = terms, limits
        return twin

    def pinned(self, point: Vector, held: Mask) -> "Program":
        """Return a copy in continuous variables, with the `held` ones constant at this point.

        They leave the rows, where a big-M would still set the scale. A row with one variable left becomes its bound.
        """
        values = {self.tape.variable_entries[column]: point.item(column) for column in np.flatnonzero(held).tolist()}
        lower, upper = (np.where(held, point, bound) for bound in (self.lower, self.upper))
        changed = {}
        for row, terms in enumerate(self.rows):
            if not row or values.keys().isdisjoint(terms):
                continue
            rest = {entry: weight for entry, weight in terms.items() if entry != CONSTANT and entry not in values}
            constant = math.fsum(
                [terms.get(CONSTANT, 0.0), *(terms[each] * values[each] for each in terms.keys() & values.keys())]
            )
            least, most = (limit - constant for limit in self._limits[row])
            if len(rest) == 1 and (column := self._column.get(entry := next(iter(rest)))) is not None:
                ends = sorted([least / rest[entry], most / rest[entry]])
                lower[column], upper[column] = max(lower[column], ends[0]), min(upper[column], ends[1])
                least, most = -math.inf, math.inf
            elif not rest and max(least, -most) <= tol.EQUALITY * abs(constant):
                least, most = -math.inf, math.inf
            changed[row] = rest, (least, most)
        twin = self.with_rows(changed)
        # Bounds that cross only by rounding meet.
        twin.lower = np.where(np.isclose(lower, upper, rtol=tol.CANCELLED, atol=0), upper, lower)
        twin.upper, twin.integer = upper, np.zeros_like(self.integer)
        return twin

    def linear_ceilings(self) -> tuple[sparse.csr_array, Vector]:
        """Return each finite side of each linear constraint as a row of matrix @ x <= most, in the model's units."""
        (matrix, constants), (least, most) = self.coefficients(), self.limits(0)
        linear = np.flatnonzero([self.row_is_linear(row) for row in self.rows])
        sides = np.append((most - constants)[linear], (constants - least)[linear])
        finite = np.flatnonzero(np.isfinite(sides))
        return sparse.vstack([matrix[linear], -matrix[linear]], format="csr")[finite], sides[finite]

    def current(self) -> Vector:
        """Return the values that the Pyomo variables hold, moved within their bounds."""
        values = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        return np.clip(np.where(np.isfinite(values), values, 0), self.lower, self.upper)

    def current_parameters(self) -> Vector:
        return np.array([parameter.value for parameter in self.tape.parameters], dtype=float)

    def store(self, point: Vector) -> None:
        for variable, amount in zip(self.variables, point.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(amount, skip_validation=True)

    def in_domains(self, point: Vector) -> Vector:
        """Return a solver's values, moved to the nearest that the discrete variables may take."""
        point = np.where(self.integer, np.round(point), point)
        for number in np.flatnonzero(self.discrete).tolist():
            if self.domains[number].has_gaps:
                point[number] = self.domains[number].nearest(point.item(number))
        return point

    def linear_part(self, first: int = 0) -> tuple[sparse.csr_array, Vector]:
        """Return the coefficients of the scaled variables, and the constants, from row `first` on."""
        matrix, constants = self.coefficients(first)
        return matrix @ sparse.diags_array(self.scale), constants

    def coefficients(self, first: int = 0) -> tuple[sparse.csr_array, Vector]:
        """Return the variables' coefficients in the model's own units, and the constants, from row `first` on."""
        rows = self.rows[first:]
        return sparse_rows(rows, self._column, len(self.variables)), np.array([row.get(CONSTANT, 0.0) for row in rows])

    def limits(self, first: int = 1) -> tuple[Vector, Vector]:
        """Return the rows' lower and upper limits, unscaled, from row `first` on."""
        lower, upper = np.array(self._limits[first:], dtype=float).reshape(-1, 2).T
        return lower, upper

    def scaled_rows(self) -> list[Sum]:
        sized = zip(self.rows, self.row_size.tolist(), strict=True)
        return [{entry: weight / size for entry, weight in row.items()} for row, size in sized]

    def scaled_limits(self) -> tuple[Vector, Vector]:
        """Return the limits for nonlinear solvers. A redundant equality has room, so the rest are independent."""
        lower, upper = (side / self.row_size[1:] for side in self.limits())
        if (room := self._from_first.room) is None:
            room = self._from_first.room = self._room()
        room = np.pad(room, (0, len(lower) - len(room)))
        return lower - room, upper + room

    @property
    def graph(self) -> "Graph":
        if self._from_all.graph is None:
            from relopt.solvers.graph import Graph  # CasADi is slow to import, and a linear model needs none

            self._from_all.graph = Graph(self.tape, self.rows, self.scale, *self.linear_part())
        return self._from_all.graph

    @property
    def row_size(self) -> Vector:
        """Return what each row is divided by. It is measured when first asked for, and can be written to."""
        if self._from_all.sizes is None:
            self._from_all.sizes = self.measured_row_size()
        return self._from_all.sizes

    @row_size.setter
    def row_size(self, sizes: Vector) -> None:
        self._from_all.sizes = sizes

    def measured_row_size(self) -> Vector:
        """Return each row's largest derivative in the scaled variables, at the values that the variables now hold."""
        # A step inside the bounds, where an interior-point solver starts: on a bound a slope may be infinite.
        step = tol.INSIDE_BOUNDS * np.minimum(self.scale, self.upper - self.lower)
        return _largest(self.jacobian(np.clip(self.current(), self.lower + step, self.upper - step)))

    def jacobian(self, point: Vector) -> sparse.csr_array:
        """Return the rows' derivatives in the scaled variables, at an unscaled point."""
        if self.is_linear:
            return self.linear_part()[0]
        return self.graph.jacobian_at(point / self.scale, self.current_parameters())

    def values(self, point: Vector) -> Vector:
        """Return the values of the rows that the program began with, at an unscaled point."""
        if self.is_linear:
            matrix, constants = self._first_rows()
            return matrix @ point + constants
        return self.graph.values_at(point / self.scale, self.current_parameters())[: self.first_count]

    def objective(self, point: Vector) -> float:
        """Return the objective at a point, with the sign and the constant that the model gives it."""
        return self.sign * (self.values(point).item(0) + self.offset)

    def is_as_good(self, point: Vector, other: Vector, within: float = tol.OPTIMALITY_GAP) -> bool:
        """Tell whether a point's objective is no worse than the other's, relatively.

        A constant in the objective, however large, excuses no difference.
        """
        with np.errstate(all="ignore"):
            value, rival = (self.values(each).item(0) for each in (point, other))
        return value < math.inf and value - rival <= within * max(abs(value), tol.FAR_OFF * self.row_size.item(0))

    def is_better(self, point: Vector, other: Vector, by: float = tol.OPTIMALITY_GAP) -> bool:
        """Tell whether a point is better than the other beyond doubt, so not where either objective is undefined."""
        return self.is_as_good(point, other, 0) and not self.is_as_good(other, point, by)

    def excess(self, point: Vector) -> float:
        """Return how far an unscaled point is outside the bounds and the rows that the program began with, scaled."""
        values, (lower, upper) = self.values(point)[1:], np.array(self._limits[1 : self.first_count]).reshape(-1, 2).T
        with np.errstate(invalid="ignore"):
            rows = np.maximum(lower - values, values - upper) / self.row_size[1 : self.first_count]
        bounds = np.maximum(self.lower - point, point - self.upper) / self.scale
        return float(np.nan_to_num(np.concatenate([rows, bounds]), nan=np.inf, posinf=np.inf).max(initial=0))

    def _first_rows(self) -> tuple[sparse.csr_array, Vector]:
        if self._from_first.coefficients is None:
            matrix, constants = self.coefficients()
            self._from_first.coefficients = matrix[: self.first_count], constants[: self.first_count]
        return self._from_first.coefficients

    def _room(self) -> Vector:
        """Return, for each of the first rows but the objective, how far its scaled limits are moved apart."""
        (matrix, constants), (lower, upper) = self._first_rows(), (side[: self.first_count] for side in self.limits(0))
        free, equal, room = self.lower < self.upper, lower == upper, np.zeros(self.first_count)
        if equal.sum() > 0:
            rows = np.flatnonzero(equal & self.linear_rows)
            rhs = (lower - constants)[rows] - matrix[rows] @ np.where(free, 0, self.lower)
            room[rows[redundant_rows(matrix[rows] @ sparse.diags_array(self.scale * free), rhs)]] = np.inf
        # With as many equalities as variables, Ipopt would look only for a point that meets them.
        if (equal & (room == 0)).sum() >= free.sum() and self._is_whole_model:
            room[equal & (room == 0) & ~self.linear_rows] = tol.EQUALITY / 10
        return room[1:]

    def _read(self, constraint: Constraint, drop_if_constant: bool = False) -> None:
        for low, expression, high in _sides(constraint):
            least, most = self._limit(constraint, low), self._limit(constraint, high)
            if least is None or most is None:
                # A limit that holds a variable or a parameter has to move into the row.
                moved = [(0.0, expression - low, 0.0 if low is high else math.inf)] if low is not None else []
                moved += [(-math.inf, expression - high, 0.0)] if high is not None and low is not high else []
            else:
                moved = [(-math.inf if low is None else least, expression, math.inf if high is None else most)]
            for lower, body, upper in moved:
                if lower == math.inf or upper == -math.inf:
                    raise InputError(f"{constraint.name} has an infinite limit that no number can meet. Correct it.")
                row = self._sum(constraint, body)
                if not (drop_if_constant and row.keys() <= {CONSTANT}):
                    self.constraints.append(constraint)
                    self.rows.append(row)
                    self._limits.append((lower, upper))

    def _limit(self, constraint: Constraint, side: Expression) -> float | None:
        """Return one side of a constraint as a number, or None if it is not a constant."""
        if side is None or (isinstance(side, int | float) and side == side):
            return float(side or 0)
        terms = self._sum(constraint, side, finite=False)
        return terms.get(CONSTANT, 0.0) if terms.keys() <= {CONSTANT} else None

    def _sum(self, owner: Constraint, expression: Expression, factor: float = 1.0, finite: bool = True) -> Sum:
        try:
            terms = self.tape.read(expression, factor)
        except InputError as error:
            raise InputError(f"{owner.name}: {error}") from None
        except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
            raise InputError(f"{owner.name} cannot be evaluated ({error}). Correct it.") from None
        total = sum(terms.values())
        if math.isnan(total) or (finite and math.isinf(total)):
            raise InputError(f"{owner.name} has a number that is infinite or undefined. Correct it.")
        return terms

    def _read_ordered_sets(self) -> list[OrderedSet]:
        found, tape = [], self.tape
        for each in self.block.component_data_objects(pyo.SOSConstraint, active=True):
            found.append(
                OrderedSet(each.name, [tape.arguments[tape.variable(v)] for v in members_of(each)], each.level)
            )
        if not found:
            return found
        lower, upper = np.array([bounds_of(variable) for variable in self.variables]).T
        self._column = {entry: column for column, entry in enumerate(tape.variable_entries)}
        # The weights of a piecewise function have no upper bounds of their own.
        upper = implied_bounds(lower, upper, *self.linear_ceilings())[1]
        self._helpers.ordered_set = pyo.Block(pyo.Any)
        for ordered in found:
            write_with_binaries(block := self._helpers.ordered_set[ordered.name], ordered, self.variables, lower, upper)
            for constraint in block.component_data_objects(pyo.Constraint):
                self._read(constraint)
        return found

    def _read_domains(self) -> list[Domain]:
        known: dict[int, Domain] = {}
        domains, helpers = [], self._helpers
        helpers.domain = pyo.Block(pyo.Any)
        for variable in self.variables:  # which grows, as domains bring variables of their own
            if (domain := known.get(id(variable.domain))) is None or domain.ranges:
                domain = known[id(variable.domain)] = domain_of(variable, *bounds_of(variable))
            domains.append(Domain() if variable.fixed else domain)
            if domain.has_gaps and not variable.fixed:
                domain.write(block := helpers.domain[variable.name], variable)
                for constraint in block.component_data_objects(pyo.Constraint):
                    self._read(constraint)
        return domains

    def _scales(self, stated: Vector) -> Vector:
        open_to_choice, linear = ~self.has_scale & ~self.discrete, None
        if not open_to_choice.any():
            return stated
        if self.is_linear:
            (matrix, constants), limits = self.coefficients(1), np.array(self.limits())
            linear = matrix, np.nan_to_num(np.abs(limits - constants), posinf=0).max(axis=0), ~self.discrete
        return natural_scales(stated, open_to_choice, np.array([self.closed_lower, self.closed_upper]), linear)

    def _closed_bounds(self) -> tuple[Vector, Vector]:
        lower, upper = np.array([bounds_of(variable) for variable in self.variables], dtype=float).reshape(-1, 2).T
        lower[self.integer], upper[self.integer] = np.ceil(lower[self.integer]), np.floor(upper[self.integer])
        return lower, upper

    def _bounds(self) -> tuple[Vector, Vector]:
        lower, upper = self.closed_lower.copy(), self.closed_upper.copy()
        for number, domain in enumerate(self.domains):
            # Piecewise declares some weights as PositiveReals that have to reach 0.
            if domain.open_below and in_piecewise(self.variables[number]):
                continue
            # An open end, as of PositiveReals, is kept at a distance that solvers can see.
            if domain.open_below and lower[number] not in self.variables[number].domain:
                lower[number] += tol.FINEST_GAP * self.scale[number]
            if domain.open_above and upper[number] not in self.variables[number].domain:
                upper[number] -= tol.FINEST_GAP * self.scale[number]
        lower[self.integer], upper[self.integer] = np.ceil(lower[self.integer]), np.floor(upper[self.integer])
        return lower, upper


def _sides(constraint: Constraint) -> list[tuple[Expression, Expression, Expression]]:
    relation = constraint.expr
    if isinstance(relation, RangedExpression) and not any(relation.strict):
        return [relation.args]
    try:
        return [constraint.to_bounded_expression(evaluate_bounds=False)]
    except (ValueError, PyomoException) as error:
        raise InputError(
            f"{constraint.name} cannot be read ({' '.join(str(error).split())[:200]}). Correct it."
        ) from None


def _largest(matrix: sparse.csr_array) -> Vector:
    largest = abs(matrix).max(axis=1).toarray().ravel() if matrix.shape[1] else np.zeros(matrix.shape[0])
    return np.where(np.isfinite(largest) & (largest > 0), largest, 1.0)
