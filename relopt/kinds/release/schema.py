"""The release problem file."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from relopt.kinds.common.fields import Fraction, NonNegative, Positive, Probability
from relopt.kinds.common.schema import ModuleRow, PlanningFile, Strict, TransitionRow


def _not_certain(trigger: float) -> float:
    if trigger == 1:
        raise ValueError("with 1, any fraction of a fault fails every visit. Write a number below 1.")
    return trigger


class Module(ModuleRow):
    faults: NonNegative
    decay: Positive
    fixed_effort: NonNegative = 0
    trigger: Annotated[Probability, AfterValidator(_not_certain)]


class Goal(Strict):
    optimize: Literal["cost", "reliability", "lifecycle-cost"]
    release_time: Positive
    mission_time: Positive | None = None
    fix_cost: NonNegative = 0
    effort_cost: NonNegative = 1
    field_fix_cost: NonNegative | None = None
    min_reliability: Fraction | None = None
    max_cost: NonNegative | None = None
    max_effort: NonNegative | None = None
    max_residual: NonNegative | None = None


class File(PlanningFile):
    modules: list[Module]  # type: ignore[assignment]
    transitions: list[TransitionRow]
    goal: Goal
