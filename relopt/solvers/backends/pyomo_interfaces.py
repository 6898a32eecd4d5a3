"""Pyomo's generations of solver interface, behind one call."""

import contextlib
import math
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.appsi.base import LegacySolverInterface
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from relopt.core.pyomo_types import Constraint, Model
from relopt.solvers.backends.logs import counts_in

# What the interfaces call their counts.
_ITERATIONS = ["iteration_count", "simplex_iteration_count", "ipm_iteration_count", "IterCount", "BarIterCount"]
_ITERATIONS += ["number_iters", "simplex_iterations", "barrier_iterations"]
_NODES = ("mip_node_count", "NodeCount", "node_count", "mip_number_nodes", "NNodes")


@dataclass(frozen=True)
class Reply:
    """What a solver said. If it `has_point`, the model's variables hold that."""

    condition: str  # one of Pyomo's classic termination conditions
    has_point: bool = False
    duals: Mapping[Constraint, float] = field(default_factory=dict)
    bound: float | None = None  # on the objective, from below
    iterations: int | None = None
    nodes: int | None = None
    message: str = ""
    evaluations: int | None = None


class Interface:
    """One solver object for one model. A persistent one keeps the solver's own copy, and so its basis."""

    def __init__(self, solver: Any, model: Model, wants_duals: bool, verbose: bool) -> None:
        self.solver, self.model, self.wants_duals, self.verbose = solver, model, wants_duals, verbose

    @staticmethod
    def of(solver: Any, model: Model, wants_duals: bool, verbose: bool) -> "Interface":
        kind = Modern if isinstance(solver, LegacySolverWrapper) else Classic
        return (Persistent if isinstance(solver, PersistentSolver) else kind)(solver, model, wants_duals, verbose)

    @property
    def takes_time_limit(self) -> bool:
        """Tell whether Pyomo passes a time limit on. Otherwise the limit has to go among the solver's own options."""
        return True

    def added(self, rows: Sequence[Constraint]) -> None:
        """Tell the solver of the model's new rows. Most interfaces find them by themselves."""

    def solve(self, options: Mapping[str, Any], seconds: float) -> Reply:
        raise NotImplementedError


class Modern(Interface):
    def solve(self, options: Mapping[str, Any], seconds: float) -> Reply:
        # The classic wrapper around these would drop the counts.
        unwrapped: Any = super(LegacySolverWrapper, self.solver)
        results = unwrapped.solve(
            self.model,
            tee=self.verbose,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=dict(options),
            time_limit=seconds if seconds < math.inf else None,
        )
        has_point = results.solution_status.name in ("optimal", "feasible")
        duals: Mapping[Constraint, float] = {}
        if has_point:
            results.solution_loader.load_vars()
            with contextlib.suppress(Exception):  # one that has no multipliers says so with an error of its own
                duals = results.solution_loader.get_duals() if self.wants_duals else {}
        extra = results.extra_info.value()
        iterations, nodes = (_total([extra.get(name) for name in names]) for names in (_ITERATIONS, _NODES))
        condition = legacy_termination_condition_map[results.termination_condition].name
        return Reply(condition, has_point, duals, _number(results.objective_bound), iterations, nodes)


class Classic(Interface):
    @property
    def takes_time_limit(self) -> bool:
        if isinstance(self.solver, LegacySolverInterface):
            return True
        return isinstance(self.solver, SystemCallSolver) and self.solver.name in ("glpk", "cbc", "cplex", "scip")

    def solve(self, options: Mapping[str, Any], seconds: float) -> Reply:
        if self.wants_duals and self.model.component("dual") is None:
            self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        if self.wants_duals:
            self.model.dual.clear()
        if not hasattr(self.solver, "options"):
            return self._solve_by_algorithm(options, seconds)
        arguments: dict[str, Any] = {"tee": self.verbose, "load_solutions": False, "options": dict(options)}
        if seconds < math.inf:
            # Some executables take only whole seconds. Pyomo also kills one that runs past this.
            arguments["timelimit"] = math.ceil(seconds) if isinstance(self.solver, SystemCallSolver) else seconds
        with tempfile.TemporaryDirectory(prefix="relopt-") as folder:
            log = Path(folder, "log")
            arguments |= {"logfile": str(log)} if isinstance(self.solver, SystemCallSolver) else {}
            results = self.solver.solve(self.model, **arguments)
            said = log.read_text(errors="replace") if log.exists() else ""
        iterations, evaluations = counts_in(said)
        # Pyomo's reader of GLPK's answer does not know these.
        if results.solver.termination_condition.name == "other" and re.search("NO DUAL FEASIBLE|UNBOUNDED", said):
            return Reply("infeasibleOrUnbounded")
        if has_point := bool(len(results.solution) and len(results.solution(0).variable)):
            results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses the best point of a stopped run
            self.model.solutions.load_from(results)
        reply = self._reply(results, has_point)
        return reply if reply.iterations is not None else replace(reply, iterations=iterations, evaluations=evaluations)

    def _solve_by_algorithm(self, options: Mapping[str, Any], seconds: float) -> Reply:
        """Run one of Pyomo's own algorithms, such as MindtPy.

        They take their options as arguments, and leave the answer in the model.
        """
        settings = getattr(self.solver, "CONFIG", {})
        limit = {"time_limit": math.ceil(seconds)} if seconds < math.inf and "time_limit" in settings else {}
        own = {"options": dict(options)} if "options" in settings else options
        results = self.solver.solve(self.model, **{**limit, **own})
        condition = results.solver.termination_condition.name
        return self._reply(results, has_point=condition not in ("infeasible", "unbounded", "error", "noSolution"))

    def _reply(self, results: Any, has_point: bool) -> Reply:
        statistics, message = results.solver.statistics, results.solver.message
        # Pyomo calls AMPL's "solved, but an error is likely" optimal, and keeps the code as the solver's id.
        is_doubtful = isinstance(code := getattr(results.solver, "id", None), int) and 100 <= code < 200
        return Reply(
            "other" if is_doubtful else results.solver.termination_condition.name,
            has_point,
            self.model.dual if has_point and self.wants_duals else {},
            _number(results.problem.lower_bound),
            _total([statistics.black_box.number_of_iterations]),
            _total([statistics.branch_and_bound.number_of_created_subproblems]),
            " ".join(message.replace("\\x3a", ":").split())[:200] if isinstance(message, str) else "",
        )


class Persistent(Classic):
    """The older persistent interfaces have to be told of each change."""

    _holds_model = False

    def added(self, rows: Sequence[Constraint]) -> None:
        for row in rows if self._holds_model else ():
            self.solver.add_constraint(row)

    def solve(self, options: Mapping[str, Any], seconds: float) -> Reply:
        if not self._holds_model:
            self.solver.set_instance(self.model)
            self._holds_model = True
        elif len(self.model.p):
            self.solver.set_objective(self.model.objective)
        return super().solve(options, seconds)


def _number(value: object) -> float | None:
    """Return a finite figure, or else None. Pyomo has an object of its own for one that was not reported."""
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _total(counts: Sequence[object]) -> int | None:
    known = [number for number in map(_number, counts) if number is not None and number >= 0]
    return int(sum(known)) if known else None
