"""What is known at the end of the pipeline, and the one function that turns it into a status."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

from relopt.algorithms.conflicts import Conflict
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.result import Assurance, Status
from relopt.kinds.planner import Planner
from relopt.proofs.search import Bound
from relopt.verify.checker import Certificate, Verdict

if TYPE_CHECKING:
    from relopt.engine.model_checks.model_check import ModelCheck
    from relopt.solvers.run import Runner


@dataclass(frozen=True, kw_only=True)
class Method:
    """How a candidate was found."""

    formulation: str | None = None
    extensions: Sequence[str] = ()
    solver: str | None = None
    lp_solver: str | None = None
    provenance: Mapping[str, object] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    kept_its_values: bool = False  # the model is undefined at the start that was asked for
    same_in_every_variant: bool = True  # the limits that the model adds


@dataclass(frozen=True, kw_only=True)
class OwnAnswer:
    """The part of an answer that is the analyst's."""

    values: Mapping[str, float | None] = field(default_factory=dict)
    duals: Mapping[str, float] = field(default_factory=dict)
    checked_by: Sequence[str] = ()  # the scripts whose `verify` was run
    has_constraints: bool = False


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What is known of a solve, whether a problem's checker judges it or only its own model."""

    attempt: Attempt
    method: Method = field(default_factory=Method)

    point: Vector | None = None  # all the model's variables, as reported
    objective: float = math.nan
    as_found: bool = False  # repair left the answer as good as the solver found it
    covers_all_plans: bool = False  # the solver's search was global, and over all that the problem leaves open
    out_of_time: bool = False  # the searches around the solver's run had more to try

    conflict: Conflict | None = None
    certificate: Certificate = field(default_factory=dict)
    verdict: Verdict | None = None
    broken: Sequence[str] = ()  # what the model asks, and the answer does not keep
    objections: Sequence[str] = ()  # of the analyst's own `verify`
    own: OwnAnswer = field(default_factory=OwnAnswer)

    @property
    def runner(self) -> "Runner | None":
        return None

    @property
    def holds(self) -> bool:
        """Tell whether the answer has passed all of relopt's own checks."""
        return False

    @property
    def sign(self) -> float:
        """Return the sign by which the objective is one to minimise."""
        return 1.0

    @property
    def verified(self) -> bool:
        return self.holds and not self.objections

    @property
    def infeasible(self) -> bool:
        return self.verdict is not None and self.verdict.infeasible

    @property
    def meets_bound(self) -> bool:
        """Tell whether the checker has shown that nothing is better."""
        return False

    @property
    def assurance(self) -> Assurance:
        """Return what `verified` rests on, if the answer is verified."""
        return "searched" if self.runner and self.runner.oracles else "evaluated"

    def without_answer(self) -> Self:
        return replace(self, point=None, broken=())

    def is_better_than(self, other: "Facts") -> bool:
        return self.verified and not (other.verified and self.sign * other.objective <= self.sign * self.objective)


@dataclass(frozen=True, kw_only=True)
class Candidate(Facts):
    """A plan for a problem."""

    planner: Planner[Any]  # with the model's linear limits
    model: "ModelCheck | None" = None
    plan: Vector | None = None  # as reported
    unrounded: Vector | None = None
    own_objective: bool = False  # the objective is the model's, and not the problem's
    bound: Bound | None = None
    notes: Sequence[str] = ()

    @property
    def runner(self) -> "Runner | None":
        return self.model.runner if self.model else None

    @property
    def holds(self) -> bool:
        return self.verdict is not None and self.verdict.verified and not self.broken

    @property
    def was_rounded(self) -> bool:
        """Tell whether its whole numbers come from rounding, and not from a search."""
        searched = self.model is not None and self.model.runner.integer_plan
        if searched or self.plan is None or self.unrounded is None:
            return False
        return bool((self.plan != self.unrounded).any())

    @property
    def sign(self) -> float:
        return self.model.program.sign if self.model else -1.0 if self.planner.maximise else 1.0

    @property
    def meets_bound(self) -> bool:
        return self.verified and self.verdict is not None and self.verdict.optimal

    @property
    def assurance(self) -> Assurance:
        return "proved" if self.model is None or self.model.only_restates else "searched"

    def without_answer(self) -> Self:
        return type(self)(planner=self.planner, attempt=self.attempt, method=self.method)


Known = TypeVar("Known", bound=Facts)


def with_warnings(candidate: Known, *warnings: str) -> Known:
    return replace(candidate, method=replace(candidate.method, warnings=[*candidate.method.warnings, *warnings]))


def noting(candidate: Known, **notes: object) -> Known:
    return replace(candidate, method=replace(candidate.method, provenance={**candidate.method.provenance, **notes}))


def status_of(candidate: Facts) -> Status:
    stop = candidate.attempt.stop
    if candidate.infeasible:
        return "infeasible"
    if stop is Stop.UNBOUNDED:
        return "unbounded"
    if stop in (Stop.LIMIT, Stop.EXHAUSTED) or candidate.out_of_time:
        return "limit"
    converged = stop is Stop.CONVERGED and candidate.as_found and not (candidate.broken or candidate.objections)
    if candidate.meets_bound or (converged and candidate.verified and candidate.covers_all_plans):
        return "optimal"
    if converged and candidate.attempt.first_order:
        return "locally-optimal"
    return "feasible" if candidate.verified else "error"


def optimal_by(candidate: Facts) -> Literal["bound", "solver"] | None:
    """Return what the status `optimal` rests on: a bound that the checker passed, or a solver's search."""
    if status_of(candidate) != "optimal":
        return None
    return "bound" if candidate.meets_bound else "solver"


def is_finished(candidate: Facts) -> bool:
    """Tell whether there is nothing to gain from another solver or formulation."""
    if candidate.attempt.stop is Stop.EXHAUSTED and not (candidate.infeasible or candidate.out_of_time):
        return False
    settled = status_of(candidate) in ("optimal", "infeasible", "unbounded", "limit")
    return settled or (candidate.verified and candidate.attempt.stop is Stop.CONVERGED)
