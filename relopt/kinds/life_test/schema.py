"""The life-test problem file."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from relopt.problems.fields import Failures, Fraction, Positive, Text, Version
from relopt.problems.groups import CommonCause, GroupRow, Instances
from relopt.problems.schema import ModuleRow, PlanningFile, Strict

Block = Annotated[list[Text], BeforeValidator(lambda block: [block] if isinstance(block, str | int) else block)]


class Module(ModuleRow):
    cost: Positive = Field(default=1, description="Of a unit of time on test")
    max_failure_rate: Positive | None = Field(default=None, description="A bound that is known before testing")
    version: Version = None
    instances: Instances = None
    common_cause: CommonCause = None


class Goal(Strict):
    mission_time: Positive = Field(description="The time over which reliability is meant")
    reliability: Fraction = Field(description="A system this reliable, or less, must be rejected")
    risk: Fraction = Field(description="The greatest probability of accepting such a system")
    good_reliability: Fraction | None = Field(
        default=None, description="A system this reliable, or more, should be accepted"
    )
    producer_risk: Fraction | None = Field(
        default=None, description="The greatest probability of rejecting such a system"
    )
    allowed_failures: Failures | None = Field(default=None, description="Leave empty for the cheapest number")


class File(PlanningFile):
    main_tables = ("blocks", "groups", "modules")
    not_for_this_kind = ("start", "transitions", "failed_runs", "all_modules_listed")

    modules: list[Module] | None = None  # type: ignore[assignment]
    blocks: list[Block] | None = Field(
        default=None, description="Blocks in series. Each works while any of its parts does"
    )
    groups: list[GroupRow] | None = Field(
        default=None, description="In place of blocks, for any structure: votes, copies, spares and shared parts"
    )
    top: Text | None = Field(
        default=None, description="The group that is the system; by default the one that no other names"
    )
    goal: Goal
