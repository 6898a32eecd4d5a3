"""The test-plan problem file."""

from typing import Annotated, Literal

from pydantic import Field

from relopt.problems.fields import (
    Ceiling,
    Failures,
    Fraction,
    NonNegative,
    Positive,
    Probability,
    Text,
    Version,
    Visits,
)
from relopt.problems.groups import CommonCause, GroupRow, Instances
from relopt.problems.schema import ModuleRow, PlanningFile, StartShares, Strict, TransitionRow
from relopt.verify.spec import END_TO_END

Glob = Annotated[Text | None, Field(description="For relopt decide: a glob on the classname.name of its tests")]


class Module(ModuleRow):
    cost: Positive = Field(default=1, description="Of one test")
    passed: NonNegative = Field(default=0, description="Tests already passed")
    max_failure_rate: Fraction | None = Field(default=None, description="A bound that is known before testing")
    junit: Glob = None
    version: Version = None
    instances: Instances = None
    common_cause: CommonCause = None


class Group(GroupRow):
    max_visits: Visits | None = Field(default=None, description="The most in one run; for a sampled profile")


class Interface(Strict):
    """A hand-over that can fail, and has tests of its own."""

    source: Text = Field(alias="from")
    target: Text = Field(alias="to")
    cost: Positive = Field(default=1, description="Of one test")
    passed: NonNegative = Field(default=0, description="Tests already passed")
    min: NonNegative = 0
    max: Ceiling = None
    junit: Glob = None
    version: Version = None

    @property
    def name(self) -> str:
        return f"{self.source}->{self.target}"


class EndToEnd(Strict):
    cost: Positive = Field(default=1, description="Of one run of the whole system")
    passed: NonNegative = Field(default=0, description="Runs of the whole system already passed")
    min: NonNegative = Field(default=0, description="The fewest new runs of the whole system")
    max: Ceiling = Field(default=None, description="The most new runs of the whole system")
    junit: Glob = None
    version: Version = None

    @property
    def name(self) -> str:
        return END_TO_END


class ApplicationRow(Strict):
    name: Text
    start: StartShares | None = None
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
    profile: Literal["known", "sampled"] = Field(
        default="known", description="Sampled takes the transitions' counts for a sample of runs"
    )
    failures: Literal["independent", "dependent"] = Field(
        default="independent",
        description="Dependent modules may fail together or apart in any way. A sampled profile implies that",
    )
    max_interface_failure: Probability | None = Field(
        default=None,
        description="A prior bound on the runs that fail where only end-to-end tests can show it. With independent "
        "failures it must hold on every path",
    )


class File(PlanningFile):
    main_tables = ("modules", "transitions", "groups")

    modules: list[Module] | None = None  # type: ignore[assignment]
    groups: list[Group] | None = Field(
        default=None, description="Fallbacks, retries, votes and fan-outs, which transitions may name"
    )
    applications: list[ApplicationRow] = Field(default_factory=list)
    interfaces: list[Interface] = Field(default_factory=list)
    end_to_end: EndToEnd | None = None
    goal: Goal = Field(default_factory=Goal)
