"""What the user asked of one solve."""

from collections.abc import Sequence
from dataclasses import dataclass

from relopt.core.clock import Clock
from relopt.core.pyomo_types import Model
from relopt.engine.catalogue import PathLike
from relopt.problems.base import Problem
from relopt.solvers.profiles import Choice, Solvers


@dataclass(frozen=True, kw_only=True)
class Job:
    problem: Problem
    solvers: Solvers
    choice: Choice
    clock: Clock
    has_time_limit: bool
    formulation: PathLike | None = None
    extend: PathLike | Sequence[PathLike] = ()
    model: Model | None = None  # one that the user built, and may have edited

    @property
    def is_edited(self) -> bool:
        """Whether the model may be other than relopt would choose for the problem."""
        return bool(self.formulation or self.extend) or self.model is not None
