"""The allocation problem file."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from relopt.core import tolerances as tol
from relopt.problems.fields import Ceiling, NonNegative, Number, Positive, Probability, Text, names_in
from relopt.problems.schema import ModuleRow, PlanningFile, Strict


def _falls(value: float) -> float:
    if value < tol.JUST_PAST_ZERO:
        raise ValueError(
            f"with {value:g} the curve {'rises' if value < 0 else 'does not fall'} with effort. Write a number above 0."
        )
    return value


Falling = Annotated[Number, AfterValidator(_falls)]
Uses = Annotated[
    dict[Text, NonNegative], BeforeValidator(lambda uses: uses if isinstance(uses, dict) else _each_once(uses))
]


def _each_once(uses: Any) -> dict[Any, int]:
    names = names_in(uses)
    if len(set(names)) < len(names):
        raise ValueError("a module is listed twice. List it once, or give coefficients: { M1 = 2 }.")
    return dict.fromkeys(names, 1)


class Growing(Strict):
    """A curve, and what effort on it costs."""

    growth: Text = Field(default="exponential", description="exponential, pareto, weibull, s-shaped, or a formula in t")
    initial: NonNegative = Field(description="Faults, or the failure rate, before any effort")
    decay: Falling | None = Field(default=None, description="For exponential and s-shaped curves")
    scale: Falling | None = Field(default=None, description="For pareto and weibull curves")
    shape: Falling | None = Field(default=None, description="For pareto and weibull curves")
    parameters: dict[str, Number] = Field(default_factory=dict)
    elapsed: NonNegative = Field(default=0, description="Effort already spent")
    weight: NonNegative | None = None
    coverage: Probability = Field(default=0, description="The share of failures that is tolerated")
    cost: Positive = Field(default=1, description="Of a unit of effort")

    @model_validator(mode="before")
    @classmethod
    def _gather_parameters(cls, row: Any) -> Any:
        """Move into `parameters` each parameter of a formula that is a key of the row itself."""
        if not isinstance(row, dict) or not (extra := row.keys() - cls.model_fields.keys()):
            return row
        named = extra & set(re.findall(r"\w+", str(row.get("growth"))))
        if not isinstance(given := row.get("parameters", {}), dict):
            return row
        return {key: row[key] for key in row.keys() - named} | {"parameters": given | {key: row[key] for key in named}}


class Module(Growing, ModuleRow):
    pass


class Interaction(Growing):
    between: Annotated[list[Text], BeforeValidator(lambda pair: names_in(pair, "+"))]
    min: NonNegative = 0
    max: Ceiling = None

    @property
    def name(self) -> str:
        return "+".join(self.between)


class ApplicationRow(Strict):
    name: Text
    uses: Uses = Field(description="Its modules, with or without coefficients")
    max_residual: NonNegative | None = Field(default=None, description="The most that may be left after testing")
    max_effort: NonNegative | None = None
    frequency: NonNegative | None = None


class Goal(Strict):
    optimize: Literal["effort", "residual"] | None = Field(default=None, description="What to minimise")
    max_residual: NonNegative | None = Field(default=None, description="The most that may be left after testing")
    max_effort: NonNegative | None = None


class File(PlanningFile):
    main_tables = ("modules", "applications", "interactions")

    modules: list[Module]  # type: ignore[assignment]
    interactions: list[Interaction] = Field(default_factory=list)
    applications: list[ApplicationRow] = Field(default_factory=list)
    goal: Goal = Field(default_factory=Goal)
