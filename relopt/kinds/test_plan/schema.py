"""The test-plan problem file."""

from typing import Literal

from pydantic import Field

from relopt.problems.fields import Failures, Fraction, NonNegative, Positive, Text
from relopt.problems.schema import ModuleRow, PlanningFile, Start, Strict, TransitionRow


class Module(ModuleRow):
    cost: Positive = Field(default=1, description="Of one test")
    passed: NonNegative = Field(default=0, description="Tests already passed")
    max_failure_rate: Fraction | None = Field(default=None, description="A bound that is known before testing")


class ApplicationRow(Strict):
    name: Text
    start: Start | None = None
    transitions: list[TransitionRow] | None = None
    reliability: Fraction | None = Field(default=None, description="A system this reliable, or less, must be rejected")
    risk: Fraction | None = Field(default=None, description="The greatest probability of accepting such a system")


class Goal(Strict):
    reliability: Fraction | None = Field(default=None, description="A system this reliable, or less, must be rejected")
    risk: Fraction | None = Field(default=None, description="The greatest probability of accepting such a system")
    good_reliability: Fraction | None = Field(
        default=None, description="A system this reliable, or more, should be accepted"
    )
    producer_risk: Fraction | None = Field(
        default=None, description="The greatest probability of rejecting such a system"
    )
    allowed_failures: Failures | None = Field(default=None, description="Leave empty for the cheapest number")
    acceptance: Literal["binomial", "poisson"] = Field(
        default="binomial", description="Binomial is exact; Poisson is the paper's"
    )
    rounding: Literal["up", "none", "best"] = Field(
        default="up", description="Best searches for the cheapest whole numbers"
    )


class File(PlanningFile):
    modules: list[Module] | None = None  # type: ignore[assignment]
    applications: list[ApplicationRow] = Field(default_factory=list)
    goal: Goal = Field(default_factory=Goal)
