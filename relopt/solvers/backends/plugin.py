"""Ipopt and Bonmin from the CasADi wheel.

They run in a worker process. Bonmin takes over the Ctrl-C handler, cannot solve again once interrupted, prints
whatever its log level, and looks at its time limit only between nodes.
"""

import contextlib
import pickle
import queue
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any, ClassVar

import casadi
import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.backends.coin import ipopt_options
from relopt.solvers.processes import Child

_WORKER = Path(__file__).with_name("plugin_worker.py")


class Plugin(Backend):
    plugin: ClassVar[str]
    time_option: ClassVar[str]
    stops: ClassVar[dict[str, Stop]]

    def options(self, seconds: float) -> dict[str, Any]:
        raise NotImplementedError

    def load(self) -> None:
        self._worker: Child | None = None

    def close(self) -> None:
        if self._worker is not None:
            self._worker.stop()
            with contextlib.suppress(OSError):
                self._worker.stdin.close()  # type: ignore[union-attr]
            self._worker = None

    def solve_scaled(self, start: Vector, parameters: Vector, clock: Clock) -> Outcome:
        # Bonmin may overrun its own limit by minutes, so that is enforced here as the run's is.
        clock = clock.within(self.seconds_allowed(clock, self.time_option))
        worker = self._worker or self._start(clock)
        lower, upper = self.program.scaled_limits()
        _send(worker, {"x0": start, "p": parameters, "lbx": self.lower, "ubx": self.upper, "lbg": lower, "ubg": upper})
        if (reply := worker.watch(self._replies.get, clock)) is None:
            self.close()
            return Outcome(
                Stop.LIMIT if clock.expired else Stop.FAILED, detail=f"{self.plugin} ended without an answer"
            )
        status, point, duals, counts = reply
        if point is None and "option" in status.lower():
            raise self.bad_option(
                f"({status.rpartition(': ')[2] if 'No such' not in status else status[status.index('No such') :]})"
            )
        stop = self.stops.get(status, Stop.FAILED)
        if clock.expired and (self.plugin == "bonmin" or status not in self.stops):
            stop = Stop.LIMIT
        found = Outcome(
            stop, point, -duals if duals is not None and self.profile.abilities.duals else None, detail=status, **counts
        )
        return self.held_to_its_bound(found, 0.0, None) if self.allows_a_gap else found

    @property
    def allows_a_gap(self) -> bool:
        """Tell whether the options let a search stop short of the optimum. Bonmin does not hand its bound over."""
        gaps = (
            self.profile.options.get(name, 0) for name in ("allowable_gap", "allowable_fraction_gap", "cutoff_decr")
        )
        return bool(self.program.integer.any()) and any(
            isinstance(gap, str) or gap > tol.OPTIMALITY_GAP for gap in gaps
        )

    def _start(self, clock: Clock) -> Child:
        log = None if self.profile.verbose else subprocess.DEVNULL
        command = [sys.executable, "-P", str(_WORKER), self.plugin]
        # Bonmin reads a bonmin.opt in its working folder, and no option stops that.
        folder = None if "option_file_name" in self.profile.options else _WORKER.parent
        self._worker = Child(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, cwd=folder)
        self._replies: queue.Queue[Any] = queue.Queue()
        threading.Thread(target=_read_replies, args=(self._worker.stdout, self._replies), daemon=True).start()
        graph = self.program.graph
        rows = self._rows() / self.program.row_size
        function = casadi.Function("nlp", [graph.x, graph.p], [rows[0], rows[1:, :]], ["x", "p"], ["f", "g"])
        options = {"print_time": False, "calc_lam_p": False, **self.options(min(clock.remaining, 1e9))}
        _send(self._worker, (function.serialize(), options))
        return self._worker

    def _rows(self) -> casadi.SX:
        """Return the program's rows. A search fixes whole numbers on their bounds, where a root has no finite slope."""
        graph, integer = self.program.graph, self.program.integer
        if not integer.any():
            return graph.rows
        inside = np.clip(0, self.lower + 0.5, np.maximum(self.upper - 0.5, self.lower + 0.5))
        nudged = graph.x + tol.INSIDE_WHOLE * (integer & (self.lower < self.upper)) * (inside - graph.x)
        return graph.rows_with_nonlinear_part_at(nudged)


class IpoptPlugin(Plugin):
    plugin, time_option = "ipopt", "max_wall_time"
    stops: ClassVar = {
        "Solve_Succeeded": Stop.CONVERGED,
        "Solved_To_Acceptable_Level": Stop.CONVERGED,
        "Search_Direction_Becomes_Too_Small": Stop.CONVERGED,
        "Infeasible_Problem_Detected": Stop.INFEASIBLE,
        "Diverging_Iterates": Stop.UNBOUNDED,
        "Maximum_WallTime_Exceeded": Stop.LIMIT,
        "Maximum_CpuTime_Exceeded": Stop.LIMIT,
        "Maximum_Iterations_Exceeded": Stop.EXHAUSTED,
    }

    def options(self, seconds: float) -> dict[str, Any]:
        return {"ipopt": ipopt_options(self.profile) | {self.time_option: seconds}}


class BonminPlugin(Plugin):
    plugin, time_option = "bonmin", "time_limit"
    stops: ClassVar = {
        "SUCCESS": Stop.CONVERGED,
        "INFEASIBLE": Stop.INFEASIBLE,
        "LIMIT_EXCEEDED": Stop.LIMIT,
        "CONTINUOUS_UNBOUNDED": Stop.UNBOUNDED,
    }

    @property
    def is_exact(self) -> bool:
        """Tell whether converging means the global optimum, as it does for branch and bound on a convex model."""
        return self.convex and bool(self.program.is_linear or self.program.integer.any())

    def options(self, seconds: float) -> dict[str, Any]:
        settings = {"sb": "yes", **self.profile.options, self.time_option: seconds}
        return {"bonmin": settings, "discrete": self.program.integer.tolist(), "calc_multipliers": False}


def _send(worker: Child, message: object) -> None:
    with contextlib.suppress(OSError):  # a worker that has died shows as the end of its replies
        worker.send(message)


def _read_replies(stream: IO[bytes], replies: "queue.Queue[Any]") -> None:
    with stream, contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(stream))
    replies.put(None)
