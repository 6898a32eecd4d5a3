"""What the pipeline asks of a kind: to repair a plan, to find certificates, and to put a verdict into words."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Generic, Literal, Protocol, Self, TypeVar

import numpy as np

from relopt.algorithms.conflicts import Conflict, whole_number_conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Expression
from relopt.core.result import StoredResult
from relopt.kinds.findings import Description
from relopt.problems.base import Problem
from relopt.proofs.repair import Repair
from relopt.proofs.search import Bound
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Certificate, Verdict

OwnProblem = TypeVar("OwnProblem", bound=Problem)


class VariantSearch(Protocol):
    """Chooses which variants of a problem to solve, and gathers the proofs that each brings."""

    bounds: list[Certificate]
    refutations: list[Certificate]

    def next(self, best_cost: float = ...) -> Problem | None: ...

    def record_plan(self, bound: Bound | None, *, better: bool, general: bool = ...) -> None: ...

    def record_conflict(self, conflict: Conflict, *, general: bool = ...) -> None: ...

    def record_failure(self) -> None: ...

    def conflict(self) -> Conflict | None: ...


class Planner(ABC, Generic[OwnProblem]):
    """Works from the problem's data with NumPy and SciPy alone. It decides nothing: the checker does."""

    maximise = False
    objective_tolerance = tol.MODEL_ROW  # within which a model's objective has the value of the problem's
    wants_duals = False  # whether its bound needs a solver's multipliers
    # If the best answer of the model need not be the best plan there is: a sentence that says why.
    caution = ""
    # Whether `solve_analytic` is quicker than a model by far, or else can stand in for one that has failed.
    needs_no_model: Literal["first", "last"] | None = None

    def __init__(self, problem: OwnProblem, clock: Clock, feasible: FeasibleSet | None = None) -> None:
        self.problem, self.clock = problem, clock
        self.feasible = feasible or problem.feasible_set

    def within(self, rows: Rows, whole: Mask | bool = False) -> Self:
        """Return the same planner with further linear limits, and further amounts that must be whole."""
        if not len(rows) and not (whole & ~self.feasible.whole).any():
            return self
        return self.on(self.feasible.within(rows, whole))

    def on(self, feasible: FeasibleSet) -> Self:
        return type(self)(self.problem, self.clock, feasible)

    # The problem, for the engine.

    @abstractmethod
    def objective(self, plan: Vector) -> float: ...

    def objective_expression(self, amounts: Sequence[Expression], library: ModuleType) -> Expression | None:
        """Return the minimised objective in a modelling library's variables, if relopt can bound it."""
        cost = self.problem.checker_data.linear_cost
        return None if cost is None else library.quicksum(map(lambda a, b: a * b, cost.tolist(), amounts))

    @property
    def restated_limits(self) -> Sequence[float]:
        """Return the limits of the inner problems that only restate a requirement which the checker proves."""
        return ()

    def implied_rows(self) -> Rows:
        """Return linear limits that a formulation may state, and that follow from the problem's own requirements."""
        return Rows.none(len(self.problem.parts))

    @abstractmethod
    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        """Return the built-in formulations that suit the problem, best first, each with the reason."""

    @abstractmethod
    def solve_analytic(self) -> Attempt:
        """Solve with no model. Raise InputError for a problem that the method cannot honour."""

    # Searches over the model.

    @property
    def leaves_a_choice(self) -> bool:
        """Tell whether the problem has several variants, each with a model of its own."""
        return False

    def search(self) -> VariantSearch:
        raise NotImplementedError

    def for_plan(self, plan: Vector) -> Self:
        """Return the planner of the variant that suits a user's plan."""
        return self

    def refined(self, plan: Vector) -> OwnProblem | None:
        """Return the problem with a finer discretisation, if this plan shows that the model's was too coarse."""
        return None

    # Repair.

    @abstractmethod
    def repaired(self, plan: Vector, attempt: Attempt, terms: Repair) -> Vector:
        """Return the plan without a solver's small overshoot, or as it was if it cannot be repaired."""

    def rounded(self, plan: Vector, terms: Repair, *, thin: bool) -> Vector:
        """Return the repaired plan as it is to be reported.

        To `thin` it is to look briefly for cheaper whole numbers.
        """
        return plan

    @abstractmethod
    def seems_feasible(self, plan: Vector) -> bool:
        """Tell whether a plan meets every requirement in double precision, whole numbers aside."""

    # Certificates.

    @abstractmethod
    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        """Return a certificate for the reported plan, which comes first, and for the same plan before rounding."""

    def certificate_of_old(self, result: StoredResult, plan: Vector) -> Certificate:
        """Return a certificate for a result that was saved with none."""
        return self.for_plan(plan).plan_certificate([plan])

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        """Return the multipliers of a bound on the objective, found near a plan that seems feasible."""
        return None

    def local_prices(self, plan: Vector) -> Mapping[str, float] | None:
        """Return shadow prices where no bound is met, if the plan can be shown to be stationary."""
        return None

    def conflicts(self, attempt: Attempt | None) -> Iterator[Conflict | None]:
        """Yield reasons why no plan may exist: from a quick look before solving, or a thorough one after a failure."""
        yield self.find_conflict(attempt)
        if attempt is not None and self.feasible.whole.any():
            yield self.whole_number_conflict()
            if rounded := self.on(self.feasible.in_whole_numbers()).find_conflict(attempt):
                yield replace(rounded, proofs=[{**proof, "whole": True} for proof in rounded.proofs])

    @abstractmethod
    def find_conflict(self, attempt: Attempt | None) -> Conflict | None: ...

    def whole_number_conflict(self) -> Conflict | None:
        return whole_number_conflict(self.feasible, self.clock)

    # Wording.

    @abstractmethod
    def describe(
        self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None, tested: Tested | None = None
    ) -> Description:
        """Put a plan into words, with the checker's verdict on the system if the plan has been run."""

    def certificate_after(self, plan: Vector, failures: Vector) -> Certificate:
        """Return what a certificate adds once its plan has been run. Raise InputError if the kind has no verdict."""
        raise InputError("only a test plan or a life test has a verdict. Remove the `failures` from this plan.")

    def amounts(self, plan: Vector) -> dict[str, float]:
        amounts = plan.tolist()
        for part in np.flatnonzero(self.feasible.whole & np.isfinite(plan) & (plan == np.floor(plan))).tolist():
            amounts[part] = int(amounts[part])
        return dict(zip(self.problem.parts, amounts, strict=True))
