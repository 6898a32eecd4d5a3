"""The interface of a back end."""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import HistoryEntry, Stop
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.work import count_work
from relopt.solvers.profiles import SolverProfile
from relopt.solvers.program import Program


@dataclass(frozen=True)
class Outcome:
    """What one solve gave. Why it stopped, whether there is a point, and how wide it searched are separate facts."""

    stop: Stop
    point: Vector | None = None
    duals: Vector | None = None  # the rise in the objective per unit rise of each row's limit
    is_global: bool = False
    detail: str = ""
    iterations: int | None = None
    evaluations: int | None = None  # of the objective
    nodes: int | None = None
    path: Sequence[float] | Vector = ()  # the objective at each iteration
    doubt: str = ""  # a warning about what it claims
    is_short: bool = False  # it converged by its own options, which is not known to be at an optimum
    history: list[HistoryEntry] = field(default_factory=list)


class Backend(ABC):
    """One solver holding one program, for any number of solves."""

    def __init__(self, program: Program, profile: SolverProfile, convex: bool) -> None:
        self.program, self.profile, self.convex = program, profile, convex
        self.lower, self.upper = program.lower / program.scale, program.upper / program.scale
        self.load()

    @staticmethod
    def open(program: Program, profile: SolverProfile, *, convex: bool = False) -> "Backend":
        """Load a program into the profile's solver. `convex` says that it is shown to be so, whole numbers aside."""
        module, name = profile.abilities.implementation.split(".")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)(program, profile, convex)

    def solve(self, start: Vector, clock: Clock, *, quick: bool = False) -> Outcome:
        """Solve from a start, at the parameters' current values. A `quick` search need not be global.

        The start and the outcome are in the model's own units.
        """
        program, self.quick = self.program, quick
        if clock.expired:
            return Outcome(Stop.LIMIT)
        if (program.lower > program.upper).any():
            return Outcome(Stop.INFEASIBLE, is_global=True, detail="a lower bound is above its upper bound")
        found = self.solve_scaled(
            np.clip(start / program.scale, self.lower, self.upper), program.current_parameters(), clock
        )
        counts = {"iterations": found.iterations, "evaluations": found.evaluations, "nodes": found.nodes}
        count_work(self.profile.name, solves=1, **counts)
        found = replace(found, path=program.sign * (np.array(found.path) * program.row_size[0] + program.offset))
        point, duals = found.point, found.duals
        if point is not None and not np.isfinite(point).all():
            return replace(found, point=None, stop=Stop.FAILED if found.stop is Stop.CONVERGED else found.stop)
        if point is not None:
            point = program.in_domains(point * program.scale)
        if duals is not None:
            duals = program.sign * duals * program.row_size[0] / program.row_size[1:]
        return replace(
            found, point=point, duals=duals, is_global=(found.is_global or self.is_exact) and not found.is_short
        )

    @property
    def is_exact(self) -> bool:
        """Tell whether converging means the global optimum. A search over whole numbers must show a bound for that."""
        return self.profile.abilities.derivatives and self.program.is_linear and not self.program.integer.any()

    def held_to_its_bound(self, found: Outcome, value: float, bound: float | None) -> Outcome:
        """Return the outcome, marked as short if it converged with no bound or with its value too far from that.

        A search calls its answer optimal at whatever gap its options allow. The figures are the scaled ones.
        """
        gap = math.inf if bound is None else value - bound
        if found.stop is not Stop.CONVERGED or gap <= max(tol.OPTIMALITY_GAP * abs(value), tol.SOLVER_SLACK):
            return found
        why = "gives no bound to show that its search finished" if bound is None else "stopped short of its own bound"
        return replace(found, is_short=True, doubt=f"{self.profile.name} {why}, so its word is not taken for optimal.")

    def seconds_allowed(self, clock: Clock, option: str | None) -> float:
        """Return the time that the run has left, or the profile's own limit in that option if it is shorter."""
        try:
            return min(clock.remaining, float(self.profile.options.get(str(option), math.inf)))
        except ValueError:
            raise self.bad_option(str(option)) from None

    def rows_added(self) -> None:
        self.close()
        self.load()

    def bad_option(self, name: str) -> InputError:
        return InputError(
            f"{self.profile.source}: solvers.{self.profile.name}: the solver refuses the option {name}. Correct or "
            "remove it."
        )

    def load(self) -> None:  # noqa: B027
        """Do whatever can be done once for all solves."""

    def close(self) -> None:  # noqa: B027
        """Release what `load` took."""

    @abstractmethod
    def solve_scaled(self, start: Vector, parameters: Vector, clock: Clock) -> Outcome: ...
