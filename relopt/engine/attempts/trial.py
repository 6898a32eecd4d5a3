"""One thing to try, as a value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.pyomo_types import Model
from relopt.engine.job import Job
from relopt.kinds.planner import Planner
from relopt.proofs.search import Bound

if TYPE_CHECKING:
    from relopt.engine.building.formulation import Recipe
    from relopt.engine.model_checks.model_check import ModelCheck
    from relopt.solvers.run import Runner

_LATER: Any = None  # a step fills this in before any step that reads it


@dataclass(frozen=True, kw_only=True)
class Trial:
    job: Job
    clock: Clock
    planner: Planner[Any] = _LATER  # a standalone model never has one
    recipe: "Recipe" = _LATER
    model: Model = _LATER
    runner: "Runner" = _LATER
    check: "ModelCheck" = _LATER
    attempt: Attempt = _LATER  # the solver's answer, which is to be judged

    is_refined: bool = False  # the planner's constants were found from an earlier answer
    is_last_formulation: bool = True
    is_retry: bool = False  # it follows a failure of the same model, which has been explained as far as it can be
    relaxed: bool = False  # the plan may be fractional
    bound: Bound | None = None  # one that is known already, as from a relaxation
    room: float = 1  # a multiple of the usual margin of a repair


# What a step calls to have a trial run through all the steps below it. It returns the `Facts`.
Run = Callable[[Trial], Any]
