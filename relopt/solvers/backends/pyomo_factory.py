"""Any solver that Pyomo's SolverFactory knows. It gets the same scaled program as the others."""

import contextlib
import math
import subprocess
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.solvers import factory
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.backends.pyomo_interfaces import Interface, Reply
from relopt.solvers.flat import FUNCTIONS, WITHOUT_HYPERBOLICS, add_rows, copy_into
from relopt.solvers.highs_threads import fit_pool_to
from relopt.solvers.profiles import OPTIONS_FILES

_STOPS = {
    **dict.fromkeys(["optimal", "locallyOptimal", "globallyOptimal"], Stop.CONVERGED),
    **dict.fromkeys(["maxTimeLimit", "userInterrupt", "resourceInterrupt", "minFunctionValue"], Stop.LIMIT),
    **dict.fromkeys(["maxIterations", "maxEvaluations"], Stop.EXHAUSTED),
    "feasible": Stop.LIMIT,  # a search that ended with a point, and without a proof
    "infeasible": Stop.INFEASIBLE,
    "unbounded": Stop.UNBOUNDED,
}


class PyomoSolver(Backend):
    def load(self) -> None:
        program, profile, self._flat = self.program, self.profile, pyo.ConcreteModel()
        functions = WITHOUT_HYPERBOLICS if profile.abilities.is_global else FUNCTIONS
        self._flat.objective = pyo.Objective(expr=copy_into(self._flat, program, functions) + 0 * self._flat.x[0])
        solver = factory.new_solver(str(profile.pyomo_name), profile.executable)
        self._interface = Interface.of(solver, self._flat, not program.integer.any(), profile.verbose)
        self._check_options()

    def rows_added(self) -> None:
        self._interface.added(add_rows(self._flat, self.program))

    def solve_scaled(self, start: Vector, parameters: Vector, clock: Clock) -> Outcome:
        flat, program = self._flat, self.program
        flat.x.set_values(dict(enumerate(start.tolist())), skip_validation=True)
        flat.p.store_values(dict(enumerate(parameters.tolist())))
        reply = self._reply(clock)
        stop, point = _STOPS.get(reply.condition, Stop.FAILED), None
        if reply.has_point:
            point = np.array([start[n] if each.value is None else each.value for n, each in flat.x.items()], float)
        elif reply.condition == "infeasibleOrUnbounded":
            stop = self._infeasible_or_unbounded(clock)
        detail = reply.message or reply.condition
        if stop is Stop.CONVERGED and point is None:
            stop, detail = Stop.FAILED, "it gave no solution"
        elif point is not None and (np.abs(point - np.round(point))[program.integer] > tol.FAR_OFF).any():
            stop, detail = Stop.FAILED if stop is Stop.CONVERGED else stop, "its answer is not in whole numbers"
        searches_all = program.is_linear or self.profile.abilities.is_global
        if stop is Stop.EXHAUSTED and searches_all:
            stop = Stop.LIMIT
        duals = None
        if stop is Stop.CONVERGED and len(reply.duals):
            duals = np.array([reply.duals.get(row) or 0.0 for row in flat.rows.values()])
        is_search = (searches_all or (self.convex and program.integer.any())) and not self.is_exact
        is_global = bool(searches_all or (is_search and stop is Stop.CONVERGED))
        found = Outcome(stop, point, duals, is_global, detail, reply.iterations, reply.evaluations, reply.nodes)
        if not is_search or stop is not Stop.CONVERGED:
            return found
        return self.held_to_its_bound(found, pyo.value(flat.objective, exception=False) or 0.0, reply.bound)

    def _reply(self, clock: Clock) -> Reply:
        option, options = self.profile.time_option, dict(self.profile.options)
        seconds = max(self.seconds_allowed(clock, option), 0.01)
        if "highs" in str(self.profile.pyomo_name):
            fit_pool_to(options)
            # The limit counts all the runs of a linear program together, but each search on its own.
            if (highs := self._interface.solver._solver_model) and not self.program.integer.any():
                seconds += highs.getRunTime()
        if self._interface.takes_time_limit:
            options.pop(str(option), None)
        elif option and seconds < math.inf:
            options[option] = seconds
        try:
            with factory.quietly(not self.profile.verbose), self._clear_of_options_files():
                return self._interface.solve(options, seconds)
        except subprocess.TimeoutExpired:
            return Reply("maxTimeLimit")
        except MemoryError:
            raise
        except Exception as error:  # each interface, and each solver's own library, has its own kinds
            said = " ".join(str(error).split())
            if wrong := next((name for name in options if f"'{name.lower()}'" in said.lower()), None):
                raise self.bad_option(wrong) from None
            return Reply("error", message=said[:200] or type(error).__name__)

    def _clear_of_options_files(self) -> contextlib.AbstractContextManager[object]:
        """Return a context that leaves the working folder if it holds an options file and the profile names none.

        Ipopt and its like read such a file, and prefer it to the options that they are given.
        """
        if "option_file_name" in self.profile.options or not any(Path(name).is_file() for name in OPTIONS_FILES):
            return contextlib.nullcontext()
        return contextlib.chdir(Path(__file__).parent)

    def _infeasible_or_unbounded(self, clock: Clock) -> Stop:
        """Find out which of the two the program is, since a presolve cannot always tell.

        It is solved again with no objective, and then it cannot be unbounded.
        """
        twin = pyo.ConcreteModel()
        copy_into(twin, self.program, WITHOUT_HYPERBOLICS)
        twin.objective = pyo.Objective(expr=0 * twin.x[0])
        kept, solver = self._interface, factory.new_solver(str(self.profile.pyomo_name), self.profile.executable)
        self._interface = Interface.of(solver, twin, False, False)
        reply, self._interface = self._reply(clock), kept
        if reply.condition in ("infeasible", "infeasibleOrUnbounded"):
            return Stop.INFEASIBLE
        return Stop.UNBOUNDED if reply.condition == "optimal" else Stop.FAILED

    def _check_options(self) -> None:
        """Refuse an option that HiGHS or SCIP would. Pyomo passes over HiGHS's refusal, and SCIP's does not name it."""
        name, options = str(self.profile.pyomo_name), self.profile.options
        if "highs" in name:
            highs = highspy.Highs()
            highs.silent()
            for option, value in options.items():
                if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
                    raise self.bad_option(option)
        elif name in ("scip_direct", "scip_persistent"):
            import pyscipopt

            for option in options.keys() - pyscipopt.Model().getParams().keys():
                raise self.bad_option(option)
