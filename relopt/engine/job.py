"""What the user asked of one solve."""

from dataclasses import dataclass, field

from relopt.core.clock import Clock
from relopt.core.pyomo_types import Model
from relopt.core.start import Start
from relopt.core.work import Work
from relopt.engine.building.scripts import Script
from relopt.problems.base import Problem
from relopt.solvers.profiles import Choice, Solvers


@dataclass(frozen=True)
class Built:
    """A model that is built already, and need not be built again."""

    model: Model
    problem: Problem
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Job:
    stated: Problem | None  # None for a model that relopt did not build
    solvers: Solvers
    choice: Choice
    clock: Clock
    has_time_limit: bool
    start: Start
    work: Work = field(default_factory=Work)
    formulation: str | Script | None = None  # the name of a built-in one, or the analyst's own
    extend: tuple[Script, ...] = ()
    model: Model | None = None  # one that the user built, and may have edited
    first: Built | None = None

    @property
    def problem(self) -> Problem:
        assert self.stated is not None
        return self.stated

    @property
    def runs_own_code(self) -> bool:
        return isinstance(self.formulation, Script) or bool(self.extend)

    @property
    def is_edited(self) -> bool:
        """Tell whether the model may be other than relopt would choose for the problem."""
        return bool(self.formulation or self.extend) or self.model is not None
