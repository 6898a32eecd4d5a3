"""Any solver that has an AMPL executable, through Pyomo's NL writer and SOL reader."""

import math
import os
import re
import subprocess
import tempfile
from dataclasses import replace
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
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.backends.logs import counts_in
from relopt.solvers.flat import copy_into
from relopt.solvers.processes import Child

# AMPL's solve_result_num, by hundreds: solved, solved but an error is likely, infeasible, unbounded, limit, failure.
_STOPS = {0: Stop.CONVERGED, 2: Stop.INFEASIBLE, 3: Stop.UNBOUNDED, 4: Stop.LIMIT}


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
            log = self._run(stub, clock)
            last_line = log.rpartition("\n")[2][:200]
            try:
                with stub.with_suffix(".sol").open() as stream:
                    answer = parse_asl_sol_file(stream)
            except (OSError, ValueError, PyomoException, AssertionError):
                return Outcome(Stop.LIMIT if clock.expired else Stop.FAILED, detail=last_line or "it wrote no solution")
        code, point = answer.solve_code, _placed(start, written.variables, answer.primals)
        message = " ".join(answer.message.split())[:200]
        stop = Stop.FAILED if code is None else _STOPS.get(code // 100, Stop.FAILED)
        if stop is not Stop.CONVERGED and clock.remaining < 0.1:
            stop = Stop.LIMIT
        elif stop is Stop.LIMIT and "time" not in message.lower():
            stop = Stop.EXHAUSTED
        duals = _placed(np.zeros(len(self._flat.rows)), written.constraints, answer.duals)
        iterations, evaluations = counts_in(f"{answer.message}\n{log}")
        found = Outcome(stop, point, duals, detail=message, iterations=iterations, evaluations=evaluations)
        if stop is Stop.FAILED and code is not None and point is not None:
            return replace(found, doubt=f"{self.profile.name} ended with AMPL's code {code}, which is no convergence.")
        # A solver begins its message with its own name, and reads the variable of that name.
        stem, own_name = Path(self.profile.executable or "").stem, re.match(r"[A-Za-z]*", message)[0].lower()  # type: ignore[index]
        if (
            self.profile.options
            and not self.profile.options_variable
            and own_name
            and stem.lower() not in message.lower()
        ):
            advice = f'If it ignores them, add options_variable = "{own_name}_options" to its profile.'
            return replace(found, doubt=f"{self.profile.name} got its options in {stem}_options. {advice}")
        return found

    def _run(self, stub: Path, clock: Clock) -> str:
        executable = find_executable(self.profile.executable or "")
        assert executable is not None
        options = dict(self.profile.options)
        if self.profile.time_option and clock.remaining < math.inf:
            options[self.profile.time_option] = max(self.seconds_allowed(clock, self.profile.time_option), 0.01)
        variable = self.profile.options_variable or f"{Path(executable).stem}_options"
        settings = {variable: " ".join(f"{name}={value}" for name, value in options.items())}
        log = stub.with_suffix(".log")
        with log.open("wb") as stream:
            command = [str(Path(executable).absolute()), str(stub.with_suffix(".nl")), "-AMPL"]
            streams = {"stdin": subprocess.DEVNULL, "stdout": stream, "stderr": stream}
            try:
                solver = Child(command, cwd=stub.parent, env=os.environ | settings, **streams)
            except OSError as error:
                return f"it could not be started: {error.strerror}"
            solver.watch(solver.wait, clock)
        text = log.read_text(errors="replace").strip()
        if self.profile.verbose:
            print(text)
        return text


def _placed(base: Vector, components: list[Variable], values: list[float] | None) -> Vector | None:
    if not values or len(values) != len(components):
        return None
    placed = base.copy()
    placed[[component.index() for component in components]] = values
    return placed
