"""Any solver that has an AMPL executable, through Pyomo's NL writer and SOL reader."""

import contextlib
import math
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.repn.plugins.nl_writer import NLWriter

from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.core.pyomo_types import Variable
from relopt.solvers.abilities import find_executable
from relopt.solvers.backends import child
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.flat import copy_into

# AMPL's solve_result_num, by hundreds: solved, probably solved, infeasible, unbounded, limit, failure.
_STOPS = {0: Stop.CONVERGED, 1: Stop.CONVERGED, 2: Stop.INFEASIBLE, 3: Stop.UNBOUNDED, 4: Stop.LIMIT}


class AmplExecutable(Backend):
    def load(self) -> None:
        self._flat = pyo.ConcreteModel()
        self._flat.objective = pyo.Objective(expr=copy_into(self._flat, self.program))

    def solve_scaled(self, start: Vector, parameters: Vector, clock: Clock) -> Outcome:
        self._flat.x.set_values(dict(enumerate(start.tolist())), skip_validation=True)
        self._flat.p.store_values(dict(enumerate(parameters.tolist())))
        with tempfile.TemporaryDirectory(prefix="relopt-") as folder:
            stub = Path(folder, "model")
            try:
                with stub.with_suffix(".nl").open("w", newline="") as stream:
                    written = NLWriter().write(self._flat, stream, linear_presolve=False)
            except InfeasibleConstraintException:
                return Outcome(Stop.INFEASIBLE, detail="a constraint without variables is false")
            last_line = self._run(stub, clock)
            try:
                with stub.with_suffix(".sol").open() as stream:
                    answer = parse_asl_sol_file(stream)
            except (OSError, ValueError, PyomoException, AssertionError):
                return Outcome(Stop.LIMIT if clock.expired else Stop.FAILED, detail=last_line or "it wrote no solution")
        stop = _STOPS.get((answer.solve_code or 0) // 100, Stop.FAILED)
        # Running out of iterations is a failure; only the clock is a limit.
        if stop is not Stop.CONVERGED:
            stop = Stop.LIMIT if clock.remaining < 0.1 else Stop.FAILED if stop is Stop.LIMIT else stop
        point = _placed(start, written.variables, answer.primals)
        duals = _placed(np.zeros(len(self._flat.rows)), written.constraints, answer.duals)
        return Outcome(stop, point, duals, detail=" ".join(answer.message.split())[:200])

    def _run(self, stub: Path, clock: Clock) -> str:
        executable = find_executable(self.profile.executable or "")
        assert executable is not None
        options = dict(self.profile.options)
        if self.profile.time_option and clock.remaining < math.inf:
            options[self.profile.time_option] = max(clock.remaining, 0.01)
        settings = {f"{Path(executable).stem}_options": " ".join(f"{name}={value}" for name, value in options.items())}
        log = stub.with_suffix(".log")
        with log.open("wb") as stream:
            command = [str(Path(executable).absolute()), str(stub.with_suffix(".nl")), "-AMPL"]
            try:
                solver = child.start(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=stream,
                    stderr=stream,
                    cwd=stub.parent,
                    env=os.environ | settings,
                )
            except OSError as error:
                return f"it could not be started: {error.strerror}"

            def ended(timeout: float) -> bool:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    solver.wait(timeout)
                return solver.poll() is not None

            child.wait(solver, ended, clock)
        text = log.read_text(errors="replace").strip()
        if self.profile.verbose:
            print(text)
        return text.rpartition("\n")[2][:200]


def _placed(base: Vector, components: list[Variable], values: list[float] | None) -> Vector | None:
    if not values or len(values) != len(components):
        return None
    placed = base.copy()
    placed[[component.index() for component in components]] = values
    return placed
