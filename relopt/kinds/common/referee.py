"""What a kind must be able to say about a plan, from the problem's data alone."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING, Any

from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.kinds.common.linear import Rows
from relopt.kinds.common.problem import Problem
from relopt.kinds.common.region import Conflict
from relopt.reliability import Vector

if TYPE_CHECKING:
    from relopt.kinds.common.failure_search import FailureSearch

# An objective this close to a proved bound, relatively, is optimal.
OPTIMALITY_GAP = 1e-5
# A plan that misses a requirement by more than this, relatively, is wrong and is not repaired.
REPAIRABLE = 1e-4


class Stop(Enum):
    """Why a solver stopped, in its own opinion."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    LIMIT = "limit"
    FAILED = "failed"


@dataclass
class Attempt:
    """What a solver or an analytic method hands to the referee. None of it is trusted."""

    stop: Stop
    plan: Vector | None = None
    exhaustive: bool = False  # the search was global
    first_order: bool = True  # its test of convergence used derivatives
    detail: str = ""
    # The rise in the objective per unit rise of a constraint's limit, by component name and index.
    duals: dict[str, dict[Any, float]] = field(default_factory=dict)
    # The coefficients of the cuts that were generated, with the name of the requirement that each came from.
    cuts: list[tuple[str, Vector]] = field(default_factory=list)
    spares: list[Vector] = field(default_factory=list)  # other plans that an unfinished run might fall back on
    history: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Bound:
    """No plan has a better objective than `value`."""

    value: float
    prices: Mapping[str, float]
    reason: str
    # False where the model asks more of a plan than verification does, so that meeting the bound is not enough.
    conclusive: bool = True


@dataclass(frozen=True, kw_only=True)
class Assessment:
    violations: list[str]
    metrics: dict[str, float]
    message: str
    evidence: list[str]
    limits: list[dict[str, Any]]
    by_module: dict[str, dict[str, float]]
    details: dict[str, Any]
    warnings: list[str] = field(default_factory=list)


class NoWholePlan(Exception):
    """Rounding has shown that no plan in whole numbers exists."""

    def __init__(self, conflict: Conflict) -> None:
        self.conflict = conflict


class Referee(ABC):
    """Judges plans for one problem, with NumPy and SciPy alone. One is made for each run."""

    maximise = False
    objective_tolerance = 1e-6  # within which a model's objective is the problem's
    wants_duals = False  # whether its bound needs a solver's multipliers

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.clock = clock
        self.region = problem.region

    @abstractmethod
    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        """The built-in formulations that suit the problem, best first, each with the reason."""

    @abstractmethod
    def solve_analytic(self) -> Attempt:
        """Raises InputError for a problem that the method cannot honour."""

    @abstractmethod
    def objective(self, plan: Vector) -> float: ...

    @abstractmethod
    def refute(self, attempt: Attempt | None) -> Conflict | None:
        """A proof that no plan exists: a quick look before solving, and a thorough one after a failed attempt."""

    @abstractmethod
    def repair(self, plan: Vector, added: Rows, *, unfinished: bool) -> Vector:
        """Remove a solver's small overshoot, within an analyst's `added` limits.

        An `unfinished` run's plan may be moved any distance. A plan that cannot be repaired comes back as it was.
        """

    @abstractmethod
    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None: ...

    @abstractmethod
    def violations(self, plan: Vector) -> list[str]:
        """Every requirement, whole numbers aside, that the plan is not proved to meet."""

    @abstractmethod
    def assess(self, plan: Vector, prices: Mapping[str, float] | None) -> Assessment: ...

    def search(self) -> "FailureSearch | None":
        """Where the problem leaves the number of failures open, the search over it."""
        return None

    def for_plan(self, plan: Vector) -> "Referee":
        """The referee of the problem with whatever it leaves open settled to suit a user's plan."""
        return self

    def accepts(self, plan: Vector, failures: Vector) -> bool:
        """The verdict once the plan has been run."""
        raise InputError("only a test plan or a life test has a verdict. Remove the `failures` from this plan.")

    def refined(self, plan: Vector) -> Problem | None:
        """The problem with a finer discretisation, if this plan shows that the model's was too coarse."""
        return None

    def take_hints(self, attempt: Attempt) -> None:  # noqa: B027
        """Note whatever in the attempt may shorten the proofs."""

    def improved(self, plan: Vector, unrounded: Vector, added: Rows) -> Vector:
        """A better plan in whole numbers, if a quick look finds one."""
        return plan

    def local_prices(self, plan: Vector) -> Mapping[str, float] | None:
        """Shadow prices where no bound is met, if the plan can be shown to be stationary."""
        return None

    def rounded(self, plan: Vector, added: Rows) -> Vector:
        """The repaired plan as it is to be reported. May raise NoWholePlan."""
        return plan

    def cannot_improve(self, plan: Vector, bound: Bound) -> bool:
        """Whether the bound leaves no room for a better plan in whole numbers."""
        return False

    def amounts(self, plan: Vector) -> dict[str, float]:
        return dict(zip(self.region.names, plan.tolist(), strict=True))
