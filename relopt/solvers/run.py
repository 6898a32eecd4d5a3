"""Solve a Pyomo model once, by cutting planes if it has inner problems."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Any

import pyomo.environ as pyo

from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.kinds.common.referee import Attempt, Stop
from relopt.modeling.separation import separations
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.profiles import Choice, SolverProfile, Solvers
from relopt.solvers.program import Program
from relopt.solvers.starts import best_of_starts


class Runner:
    """A model with its solvers chosen, so that an unsuitable one is refused before any work is done."""

    def __init__(self, model: Any, modules: Sequence[str], solvers: Solvers, choice: Choice) -> None:
        self.model, self.modules, self.solvers = model, modules, solvers
        blocks = list(separations(model))
        self.oracles = []
        self.convex = False  # the formulation's own claim, if it still stands
        if blocks:
            from relopt.solvers.oracle import Oracle

            # Cuts from an earlier solve may not hold for the model as it is now.
            model.del_component("cuts")
            model.cuts = pyo.ConstraintList()
            self.oracles = [Oracle(block, separation, modules) for block, separation in blocks]
        elif choice.lp_solver and not Program(model).is_linear:
            raise InputError("this formulation has no cutting-plane master for --lp-solver to solve. Leave it out.")
        self.plan = [model.plan[name] for name in self.modules]
        self.program = self.latest = Program(model, first=self.plan)
        needs = {"nonlinear": not self.program.is_linear, "integer": bool(self.program.integer.any())}
        self.lp_solver: SolverProfile | None = None
        if self.oracles:
            self.lp_solver = solvers.choose(choice.lp_solver, **needs, what="the master problem", flag="--lp-solver")
            integer = any(oracle.program.integer.any() for oracle in self.oracles)
            self.solver = solvers.choose(
                choice.solver, nonlinear=True, integer=integer, what="the inner problem", flag="--solver"
            )
        else:
            self.solver = solvers.choose(choice.lp_solver or choice.solver, **needs, what="the model", flag="--solver")

    @property
    def searches(self) -> bool:
        """Whether the run has no natural end."""
        return bool(self.program.integer.any()) or self.solver.abilities.exhaustive

    @property
    def integer_plan(self) -> bool:
        return bool(self.program.integer[: len(self.model.plan)].any())

    def solver_with_duals(self) -> SolverProfile:
        """For steps that need multipliers: the chosen solver if it gives them, else the default."""
        name = self.solver.name if self.solver.abilities.duals and self.solver.abilities.nonlinear else None
        return self.solvers.choose(name, nonlinear=True, integer=False, what="the model", flag="--solver")

    def run(self, clock: Clock, *, relaxed: bool = False, solver: SolverProfile | None = None) -> Attempt:
        """The model's variables hold the answer afterwards. A `relaxed` run lets the plan be fractional."""
        stale = relaxed or (self.oracles and len(self.model.cuts))
        program = Program(self.model, first=self.plan, relaxed=self.plan if relaxed else ()) if stale else self.program
        self.latest, program.declared_convex = program, self.convex
        with ExitStack() as backends:
            main = backends.enter_context(closing(Backend.open(program, solver or self.lp_solver or self.solver)))
            if not self.oracles:
                return self._attempt(program, best_of_starts(main, getattr(self.model, "further_starts", ()), clock))
            from relopt.solvers.cutting_planes import CuttingPlanes

            for oracle in self.oracles:
                backends.enter_context(closing(oracle.open(self.solver)))
            return CuttingPlanes(self.model, main, self.oracles, self.solver_with_duals(), clock).run()

    def _attempt(self, program: Program, outcome: Outcome) -> Attempt:
        point = outcome.point if outcome.stop is not Stop.INFEASIBLE else None
        duals: dict[str, dict[Any, float]] = {}
        if point is not None:
            program.store(point)
        if point is not None and outcome.duals is not None:
            for constraint, dual in zip(program.constraints[1:], outcome.duals.tolist(), strict=True):
                duals.setdefault(constraint.parent_component().local_name, {})[constraint.index()] = dual
        plan = None if point is None else point[: len(self.model.plan)]
        history = outcome.history
        return Attempt(
            outcome.stop,
            plan,
            outcome.exhaustive or program.is_linear,
            self.solver.abilities.derivatives,
            outcome.detail,
            duals,
            history=history,
        )
