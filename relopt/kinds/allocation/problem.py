"""A checked allocation problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from relopt.algorithms.curve_proofs import proves_convex
from relopt.algorithms.linear import Rows
from relopt.algorithms.separable import DualSolution, Separable, solve_dual
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.errors import InputError, Location
from relopt.core.pyomo_types import Expression
from relopt.core.words import listed
from relopt.kinds.allocation.curves import gather_curves, parameters_of
from relopt.kinds.allocation.schema import File, Goal, Interaction
from relopt.kinds.allocation.starts import varied_starts
from relopt.problems.base import Problem
from relopt.problems.choices import Choices
from relopt.problems.column import Column, by_name
from relopt.problems.names import check_unique, position_of
from relopt.reliability.growth import Form, curve_named, form_of
from relopt.verify.allocation import weights_by_frequency, with_interactions
from relopt.verify.intervals import Interval


@dataclass(frozen=True)
class Usage:
    """An application. `uses` has its coefficients, with those of the interactions among its modules."""

    name: str
    uses: dict[str, float]
    max_residual: float | None
    max_effort: float | None


@cache
def _form(growth: str, library: ModuleType) -> Form:
    return form_of(curve_named(growth).expression, library)


class AllocationProblem(Problem):
    kind = "allocation"
    schema = File
    model_names = (
        *("residual", "total_effort", "total_residual"),
        *("max_residual", "max_effort", "application_residual", "application_effort"),
    )
    assumptions = (
        "The growth curves are known, and go on as given.",
        "The modules' residuals add up, and stay as they are after release.",
    )

    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        super().__init__(data, source, choices)
        self.cost = self.column("cost")
        self.curves = gather_curves(
            self.rows, self._place, self.file.defaults, (self.min.array, self.max.array), self.warnings
        )
        self.applications = self._applications()
        self.usage = self._usage()
        self.weight = self._weights()
        self.goal = self._goal()

    @cached_property
    def separable(self) -> Separable:
        nothing, rows = np.zeros(len(self.parts)), self.feasible_set.rows
        prices = (self.cost.array, nothing) if self.goal.optimize == "effort" else (nothing, self.weight.array)
        return Separable(self.curves, prices[0], prices[1], rows, *self._limits("max_residual", self.weight.array))

    @cached_property
    def dual(self) -> DualSolution:
        return solve_dual(self.separable)

    @cached_property
    def convex(self) -> bool:
        """Tell whether every curve is proved to be convex over its range of effort."""
        curves = self.curves
        times = Interval(curves.elapsed + curves.lower, curves.elapsed + curves.upper)
        return bool(curves.looks_convex.all()) and all(
            proves_convex(group.curve.expression, group.parameters, times[group.members]).all()
            for group in curves.groups
            if group.curve.inflection is None
        )

    @cached_property
    def first_guess(self) -> Column:
        plan, program = self.dual.plan, self.separable
        # Side limits can keep the dual from settling on a plan. The plan without them is still a fair start.
        if self.dual.error > tol.DUAL_UNSETTLED and self.constraints and self.curves.looks_convex.all():
            kept = [row for row, key in enumerate(program.keys) if not key.startswith("constraints.")]
            plan = solve_dual(program.only(kept)).plan
        return Column(self.position, np.clip(plan, self.min.array, self.separable.ceiling))

    @cached_property
    def typical(self) -> Column:
        guess, ceiling = self.first_guess.array, self.separable.ceiling
        whole = float(self.cost.array @ guess) / self.cost.array
        size = np.maximum(
            guess, np.minimum(np.minimum(self.separable.pace, ceiling), np.where(whole > 0, whole, np.inf))
        )
        return Column(self.position, np.where(size > 0, size, self.separable.pace))

    @property
    def metric_names(self) -> tuple[str, ...]:
        return ("effort", "residual", "reduction")

    def formulas(self) -> dict[str, str]:
        return {group.curve.name: group.curve.latex for group in self.curves.groups}

    def varied_plans(self) -> list[dict[str, float]]:
        """Return starts for a local solver, which test different modules past the slow start of their curves."""
        return [by_name(self.parts, plan) for plan in varied_starts(self.separable, self.dual)]

    def residual_expression(self, part: str, effort: Expression, library: ModuleType) -> Expression:
        """Return initial (1 - coverage) curve(elapsed + effort), in a modelling library's variables."""
        row = self.rows[self.position[part]]
        # A curve may start vertically, and solvers want a derivative even where the effort cannot move.
        time = row.elapsed + (row.min + 0 * effort if row.min == row.max else effort)
        return row.initial * (1 - row.coverage) * _form(row.growth, library)({**parameters_of(row), "t": time})

    def _cells_of(self, row: Any) -> dict[str, Any]:
        return super()._cells_of(row) | row.parameters | {"weight": self.weight[row.name]}

    def _budgets(self) -> Rows:
        keys, matrix, limits = self._limits("max_effort", np.ones(len(self.parts)))
        return Rows(keys, -matrix @ sparse.diags_array(self.cost.array), -limits)

    def _limits(self, key: str, total: Vector) -> tuple[tuple[str, ...], sparse.csr_array, Vector]:
        """Return the keys, rows and limits of the goal's and the applications' `key`."""
        owners = [("goal", self.goal), *((f"applications.{app.name}", app) for app in self.applications)]
        kept = [number for number, (_, owner) in enumerate(owners) if getattr(owner, key) is not None]
        matrix = sparse.vstack([sparse.csr_array(total[None, :]), self.usage], format="csr")[kept]
        return (
            tuple(f"{owners[n][0]}.{key}" for n in kept),
            matrix,
            np.array([getattr(owners[n][1], key) for n in kept], dtype=float),
        )

    def _other_parts(self) -> list[Interaction]:
        modules, pairs = dict.fromkeys(self.modules, 0), set()
        for number, row in enumerate(self.file.interactions):
            at = ("interactions", number)
            if len(row.between) != 2 or row.between[0] == row.between[1]:
                raise InputError('`between` names two different modules, such as ["M1", "M2"].', at)
            for name in row.between:
                position_of(name, modules, (*at, "between"))
            if frozenset(row.between) in pairs or row.name in modules:
                raise InputError(f"{row.name} is given twice. Keep one.", at)
            pairs.add(frozenset(row.between))
        return self.file.interactions

    def _applications(self) -> tuple[Usage, ...]:
        check_unique((row.name for row in self.file.applications), "applications")
        for number, row in enumerate(rows := self.file.applications):
            for name in row.uses.keys() - self.position.keys():
                position_of(name, self.position, ("applications", number, "uses"))
            if not any(row.uses.values()):
                raise InputError("it uses no module. List some.", ("applications", number))
        uses = with_interactions([row.uses for row in rows], [row.between for row in self.file.interactions])
        return tuple(
            Usage(row.name, own, row.max_residual, row.max_effort) for row, own in zip(rows, uses, strict=True)
        )

    def _usage(self) -> sparse.csr_array:
        starts = np.cumsum([0, *(len(app.uses) for app in self.applications)])
        columns = np.array([self.position[name] for app in self.applications for name in app.uses], dtype=np.intp)
        values = np.array([coefficient for app in self.applications for coefficient in app.uses.values()], dtype=float)
        return sparse.csr_array((values, columns, starts), shape=(len(self.applications), len(self.parts)))

    def _weights(self) -> Column:
        given, frequencies = self.column("weight").array, [row.frequency for row in self.file.applications]
        stated = [frequency for frequency in frequencies if frequency is not None]
        default = np.ones(len(given))
        if self.profiles:
            default = self.profiles[0].spread(self.profiles[0].chain.visits, len(given))
            for row in self.file.interactions:
                default[self.position[row.name]] = min(default[self.position[name]] for name in row.between)
            if stated:
                self.warnings.append(
                    "The weights come from the transitions, so the applications' `frequency` is not used."
                )
        elif stated:
            if len(stated) < len(frequencies):
                raise InputError(
                    "other applications have a `frequency`. Give this one too.",
                    ("applications", frequencies.index(None)),
                )
            default = weights_by_frequency(self.usage, list(map(vars, self.file.applications)))
        return Column(self.position, np.where(np.isnan(given), default, given))

    def _goal(self) -> Goal:
        goal = self.file.goal
        limited = {
            key: any(getattr(owner, key) is not None for owner in (goal, *self.applications))
            for key in ("max_residual", "max_effort")
        }
        if goal.optimize is None and limited["max_residual"] == limited["max_effort"]:
            raise InputError(
                'say what to optimize: "effort", with a max_residual, or "residual", with a max_effort.', ("goal",)
            )
        goal = self.goal = goal.model_copy(
            update={"optimize": goal.optimize or ("effort" if limited["max_residual"] else "residual")}
        )
        if goal.optimize == "effort" and not limited["max_residual"]:
            raise InputError(
                "with no limit the least effort is none. Add max_residual, here or to an application.", ("goal",)
            )
        program = self.separable
        counts = (program.residual_price + program.residual_rows.sum(axis=0)) > 0
        if idle := [self.parts[part] for part in np.flatnonzero(~counts)]:
            self.warnings.append(
                f"No limit or objective counts the residual of {listed(idle, last='or')}, so testing there gains "
                "nothing."
            )
        endless = (program.residual_price * self.curves.size > 0) & ~program.is_bounded
        if endless.any():
            names = listed(self.parts[part] for part in np.flatnonzero(endless))
            raise InputError(
                f"nothing limits the effort on {names}. Add max_effort, here or to an application.", ("goal",)
            )
        return goal

    def _place(self, number: int) -> Location:
        return ("modules", number) if number < len(self.modules) else ("interactions", number - len(self.modules))


PROBLEM = AllocationProblem
