"""What a solver, or a closed form, hands back. None of it is trusted."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

from relopt.core.arrays import Vector

# One round of cutting planes, or one start of a local solver.
HistoryEntry = dict[str, float | None]
ANALYTIC = "analytic"  # stands for a solver, where there is no model


class Stop(Enum):
    """Why a solver stopped, in its own opinion."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    EXHAUSTED = "exhausted"  # a local solver used up its iterations. Its point is no plan, and another solver may try
    FAILED = "failed"


GAVE_UP = (Stop.FAILED, Stop.EXHAUSTED, Stop.INFEASIBLE)  # another solver, or another start, may do better


@dataclass(frozen=True)
class Attempt:
    stop: Stop
    plan: Vector | None = None
    point: Vector | None = None  # all the model's variables, the plan first
    is_global: bool = False  # the search covered the whole model, or with cutting planes the whole master
    inner_is_global: bool = True  # and so did the searches of the inner problems
    first_order: bool = True  # its test of convergence used derivatives
    solver: str = ANALYTIC  # the one that ended the run
    detail: str = ""
    doubt: str = ""  # a warning that what it claimed was found to be wrong
    # The rise in the objective per unit rise of a constraint's limit, by component name and index.
    duals: Mapping[str, Mapping[Hashable, float]] = field(default_factory=dict)
    # The coefficients of the cuts that were generated, with the name of the requirement that each came from.
    cuts: Sequence[tuple[str, Vector]] = ()
    spares: Sequence[Vector] = ()  # other points that an unfinished run might fall back on
    history: Sequence[HistoryEntry] = ()
    path: Sequence[float] = ()  # the objective at each iteration from 0, where the solver shows it
