"""The test-plan problem file."""

from typing import Literal

from pydantic import Field

from relopt.kinds.common.fields import Failures, Fraction, NonNegative, Positive, Text
from relopt.kinds.common.schema import ModuleRow, PlanningFile, Start, Strict, TransitionRow


class Module(ModuleRow):
    cost: Positive = 1
    passed: NonNegative = 0
    max_failure_rate: Fraction | None = None


class ApplicationRow(Strict):
    name: Text
    start: Start | None = None
    transitions: list[TransitionRow] | None = None
    reliability: Fraction | None = None
    risk: Fraction | None = None


class Goal(Strict):
    reliability: Fraction | None = None
    risk: Fraction | None = None
    good_reliability: Fraction | None = None
    producer_risk: Fraction | None = None
    allowed_failures: Failures | None = None
    acceptance: Literal["binomial", "poisson"] = "binomial"
    rounding: Literal["up", "none", "best"] = "up"


class File(PlanningFile):
    modules: list[Module] | None = None  # type: ignore[assignment]
    applications: list[ApplicationRow] = Field(default_factory=list)
    goal: Goal = Field(default_factory=Goal)
