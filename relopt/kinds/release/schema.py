"""The release problem file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from relopt.problems.fields import Fraction, NonNegative, Positive, Probability
from relopt.problems.schema import ModuleRow, PlanningFile, Strict, TransitionRow


def _not_certain(trigger: float) -> float:
    if trigger == 1:
        raise ValueError("with 1, any fraction of a fault fails every visit. Write a number below 1.")
    return trigger


class Module(ModuleRow):
    faults: NonNegative = Field(description="Expected before any testing")
    decay: Positive = Field(description="The rate of finding faults, per unit of effort")
    fixed_effort: NonNegative = Field(default=0, description="Effort besides the plan's")
    trigger: Annotated[Probability, AfterValidator(_not_certain)] = Field(
        description="The probability that a fault strikes on one visit"
    )


class Goal(Strict):
    optimize: Literal["cost", "reliability", "lifecycle-cost"]
    release_time: Positive = Field(description="How long testing lasts")
    mission_time: Positive | None = Field(default=None, description="Leave empty for the reliability of one run")
    fix_cost: NonNegative = Field(default=0, description="Of a fault found in testing")
    effort_cost: NonNegative = 1
    field_fix_cost: NonNegative | None = Field(default=None, description="Of a fault left at release")
    min_reliability: Fraction | None = None
    max_cost: NonNegative | None = None
    max_effort: NonNegative | None = None
    max_residual: NonNegative | None = Field(default=None, description="The most faults that may be left")


class File(PlanningFile):
    modules: list[Module]  # type: ignore[assignment]
    transitions: list[TransitionRow]
    goal: Goal
