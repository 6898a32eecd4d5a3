"""Solve a Pyomo model once, by cutting planes if it has inner problems."""

from collections.abc import Hashable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import GAVE_UP, Attempt, Stop
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.core.start import Start
from relopt.modeling.separation import emptied_cuts, separations
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.big_m import big_m_warning, defeated_switches, tightened
from relopt.solvers.cold import restart
from relopt.solvers.convexity import Convexity
from relopt.solvers.profiles import Choice, SolverProfile, Solvers
from relopt.solvers.program import Program
from relopt.solvers.second_opinion import challenged, found_with_all_on
from relopt.solvers.settling import faint_term, settled, size_without_penalties
from relopt.solvers.starts import best_of_starts

if TYPE_CHECKING:
    from relopt.solvers.oracle import Oracle


class Runner:
    """A model with its solvers chosen, so that an unsuitable one is refused before any work is done."""

    def __init__(
        self,
        model: Model,
        modules: Sequence[Hashable],
        solvers: Solvers,
        choice: Choice,
        whole_plan: bool | None = None,
    ) -> None:
        """Read a model, and choose its solvers. `whole_plan` makes the plan integer, whatever its domain."""
        self.model, self.modules, self.solvers, self._whole_plan = model, modules, solvers, whole_plan
        self.oracles: list[Oracle] = []
        self.kept_its_values = False  # where another start was asked for
        if blocks := list(separations(model)):
            from relopt.solvers import oracle

            self.cuts = emptied_cuts(model)
            self.oracles = [oracle.Oracle(block, separation, modules) for block, separation in blocks]
        self.plan = [model.plan[name] for name in modules]
        # As the model stands before any cut. It is not changed afterwards.
        self.program = Program(model, first=self.plan, first_integer=whole_plan)
        self.start = self.program.current()
        needs = {"nonlinear": not self.program.is_linear, "integer": bool(self.program.integer.any())}
        self.lp_solver: SolverProfile | None = None
        if self.oracles:
            self.lp_solver = solvers.choose(choice.lp_solver, **needs, what="the master problem", flag="--lp-solver")
            integer = any(oracle.program.integer.any() for oracle in self.oracles)
            self.solver = solvers.choose(
                choice.solver, nonlinear=True, integer=integer, what="the inner problem", flag="--solver"
            )
        elif choice.lp_solver and not self.program.is_linear:
            raise InputError("this formulation has no cutting-plane master for --lp-solver to solve. Leave it out.")
        else:
            self.solver = solvers.choose(choice.lp_solver or choice.solver, **needs, what="the model", flag="--solver")

    def anew(self, choice: Choice, whole_plan: bool | None = None) -> "Runner":
        """Return a runner of the same model, from the values that it has now, with other solvers or a whole plan."""
        runner = Runner(self.model, self.modules, self.solvers, choice, whole_plan)
        runner.kept_its_values = self.kept_its_values
        return runner

    def restart(self, start: Start, plan: Vector | None) -> None:
        """Put the model and its inner problems at a cold or a random start before the first run, if they allow it."""
        moved = [restart(self.program, start, plan), *(oracle.restart(start) for oracle in self.oracles)]
        self.start = self.program.current()
        self.kept_its_values = not all(moved)

    @property
    def searches(self) -> bool:
        """Tell whether the run has no natural end."""
        return bool(self.program.integer.any()) or self.solver.abilities.is_global

    @property
    def integer_plan(self) -> bool:
        return bool(self.program.integer[: len(self.plan)].any())

    def solver_with_duals(self) -> SolverProfile:
        """Return the chosen solver if it gives multipliers, and else the default one."""
        name = self.solver.name if self.solver.abilities.duals and self.solver.abilities.nonlinear else None
        return self.solvers.choose(name, nonlinear=True, integer=False, what="the model", flag="--solver")

    def run(
        self, clock: Clock, *, relaxed: bool = False, solver: SolverProfile | None = None, pinned: Vector | None = None
    ) -> Attempt:
        """Solve the model, and leave the answer in its variables.

        A `relaxed` run lets the plan be fractional. One that is `pinned` keeps the discrete variables of that point.
        """
        program, profile = self.program, solver or self.lp_solver or self.solver
        if relaxed or self.oracles or pinned is not None:
            program = Program(self.model, first=self.plan, first_integer=False if relaxed else self._whole_plan)
        if pinned is not None:
            program = program.pinned(pinned, program.discrete)
        elif program.integer.any():
            program = tightened(program)
        # Branch and bound is exact on a convex model, and a global solver is far quicker if it knows.
        searches = program.integer.any() or profile.abilities.is_global
        convex = program.is_linear or (searches and Convexity(program).of_program())
        with ExitStack() as backends:
            main = backends.enter_context(closing(Backend.open(program, profile, convex=convex)))
            if self.oracles:
                from relopt.solvers.cutting_planes import CuttingPlanes

                for oracle in self.oracles:
                    backends.enter_context(closing(oracle.open(self.solver)))
                attempt = CuttingPlanes(self.cuts, main, self.oracles, self.solver_with_duals(), clock).run()
            else:
                start = program.current()
                outcome = best_of_starts(main, getattr(self.model, "further_starts", ()), clock)

        def solve_again(point: Vector, within: Clock) -> Outcome:
            with closing(Backend.open(program, profile, convex=convex)) as backend:
                return backend.solve(point, within)

        if not self.oracles:
            attempt = _attempt(program, profile, settled(outcome, program, start, solve_again, clock))
            if program.is_linear and (doubt := faint_term(program)):
                stop = Stop.FAILED if attempt.stop is Stop.UNBOUNDED else attempt.stop
                attempt = replace(attempt, stop=stop, is_global=False, first_order=False, doubt=doubt)
        elif attempt.point is not None and size_without_penalties(program, attempt.point):
            attempt = replace(attempt, is_global=False)  # the master's solver saw little but the penalty
        attempt = self._with_second_opinion(attempt, program, profile, clock)
        if attempt.point is not None and attempt.plan is not None:
            program.store(attempt.point)
        attempt = self._judged(attempt, program, searched_all=program.is_linear or profile.abilities.is_global)
        return replace(attempt, stop=Stop.LIMIT) if attempt.stop in GAVE_UP and clock.expired else attempt

    def _with_second_opinion(self, attempt: Attempt, program: Program, profile: SolverProfile, clock: Clock) -> Attempt:
        """Return the attempt with its claim to the optimum withdrawn, if a big-M or a better point is against it."""
        switches = defeated_switches(program, attempt.point, profile) if program.integer.any() else []
        claims_all = profile.abilities.is_global and not program.is_linear
        claims_all |= bool(program.integer.any()) and (attempt.is_global or bool(switches))
        if not claims_all:
            return attempt
        size, program, is_master = program.row_size[0], program.with_rows({}), bool(self.oracles)
        program.row_size[0] = min(size, program.row_size[0])
        local = self.solvers.choose(
            None, nonlinear=not program.is_linear, integer=False, what="the model", flag="--solver"
        )
        if attempt.stop is Stop.CONVERGED:
            attempt = challenged(attempt, program, self.start, local, clock, switches=switches, is_master=is_master)
        elif switches and attempt.stop in GAVE_UP and not is_master:
            attempt = found_with_all_on(attempt, program, local, clock, switches)
        if not switches:
            return attempt
        warning = big_m_warning(program, switches[0], profile.name)
        return replace(attempt, is_global=False, first_order=False, doubt=warning)

    def _judged(self, attempt: Attempt, program: Program, searched_all: bool) -> Attempt:
        """Return the attempt with "unbounded" only where that can be believed, and also where a solver missed it."""
        claimed = attempt.stop is Stop.UNBOUNDED
        # Floors on the plan cannot stop it from running off upward, but may stop it from running off downward.
        may_fall = bool(self.oracles) and not np.isfinite(program.lower[: program.plan_size]).all()
        if may_fall or not all(oracle.wants_more and oracle.monotone for oracle in self.oracles):
            detail = "the master is unbounded, though cuts might bound it"
            return replace(attempt, stop=Stop.FAILED, plan=None, point=None, detail=detail) if claimed else attempt
        gains = _gains_further_out(program, attempt.point)
        if (claimed and searched_all) or (gains and all(gains)):
            return replace(attempt, stop=Stop.UNBOUNDED, plan=None)
        if claimed:
            return replace(attempt, stop=Stop.FAILED, plan=None, detail="it diverged, so the model may be unbounded")
        if any(gains) and attempt.stop is Stop.CONVERGED:
            detail = "it stopped where the objective still improves"
            return replace(attempt, stop=Stop.FAILED, is_global=False, detail=detail)
        return attempt


def _attempt(program: Program, profile: SolverProfile, outcome: Outcome) -> Attempt:
    found = outcome.point is not None and outcome.stop is not Stop.INFEASIBLE
    return Attempt(
        outcome.stop,
        outcome.point[: program.plan_size] if found and outcome.point is not None else None,
        outcome.point,
        is_global=outcome.is_global,
        first_order=profile.abilities.derivatives and not outcome.is_short,
        doubt=outcome.doubt,
        solver=profile.name,
        detail=outcome.detail,
        duals=program.named_duals(outcome.duals) if found and outcome.duals is not None else {},
        history=outcome.history,
        path=list(outcome.path),
    )


def _gains_further_out(program: Program, point: Vector | None) -> list[bool]:
    """Tell, for each of some ever longer steps outward, whether it keeps the constraints and improves on the last.

    A local solver may stop far out, where the objective has only grown flat. Going on from there shows that.
    """
    if point is None or not (far := np.abs(point) > tol.DIVERGED * program.scale).any():
        return []
    points = [np.where(far, factor * point, point) for factor in (1, *tol.ONWARD)]
    with np.errstate(all="ignore"):
        values = np.array([program.sign * program.objective(each) for each in points])
        within = np.logical_and.accumulate([program.excess(each) <= tol.SOLVER_SLACK for each in points])
        better = (np.diff(values) < -tol.OPTIMALITY_GAP * np.abs(values[:-1])) | (values[1:] == -np.inf)
    return list(within[1:] & better)
