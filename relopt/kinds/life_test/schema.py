"""The life-test problem file."""

from typing import Annotated

from pydantic import BeforeValidator

from relopt.kinds.common.fields import Failures, Fraction, Positive, Text
from relopt.kinds.common.schema import ModuleRow, PlanningFile, Strict

Block = Annotated[list[Text], BeforeValidator(lambda block: [block] if isinstance(block, str | int) else block)]


class Module(ModuleRow):
    cost: Positive = 1
    max_failure_rate: Positive | None = None


class Goal(Strict):
    mission_time: Positive
    reliability: Fraction
    risk: Fraction
    good_reliability: Fraction | None = None
    producer_risk: Fraction | None = None
    allowed_failures: Failures | None = None


class File(PlanningFile):
    main_tables = ("blocks", "modules")
    not_for_this_kind = ("start", "transitions")

    modules: list[Module] | None = None  # type: ignore[assignment]
    blocks: list[Block]
    goal: Goal
