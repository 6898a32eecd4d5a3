"""The numbers of a life test, from its spec."""

import math

from relopt.verify import groups
from relopt.verify.acceptance import GOAL_KEYS, acceptance_fields
from relopt.verify.intervals import typed
from relopt.verify.life_test import LifeTestData, Rule
from relopt.verify.shares import BlockRule
from relopt.verify.spec import Spec, number
from relopt.verify.subsystems import SubsystemRule

KEYS = {
    "": "blocks top",
    "goal": f"{GOAL_KEYS} mission_time",
    "groups": "name of needs copies standby",
    "modules": "cost max_failure_rate version instances common_cause",
}


def data_from(spec: Spec) -> LifeTestData:
    """Return the checker's data of a life test."""
    return LifeTestData(
        **acceptance_fields(spec),
        limits=spec.limits(),
        structure=_rule_of(spec),
        mission_time=number(spec.goal, "mission_time"),
        reliability=number(spec.goal, "reliability"),
        good_reliability=spec.goal_number("good_reliability"),
        risk=number(spec.goal, "risk"),
    )


def _rule_of(spec: Spec) -> Rule:
    """Return the rule for the spec's structure. Groups that are only blocks have the rule of blocks."""
    stated, ceiling = spec.stated, typed(spec.column("max_failure_rate", math.inf)) * typed(spec.goal["mission_time"])
    if "groups" not in stated:
        if "top" in stated or any(row.get("instances") for row in spec.rows) or spec.column("common_cause", 0).any():
            raise ValueError("its blocks have keys that only groups can have")
        return BlockRule([[spec.position[name] for name in block] for block in stated["blocks"]], ceiling)
    if "blocks" in stated:
        raise ValueError("it has both blocks and groups")
    subsystems = groups.subsystems_of(groups.system_of(stated["groups"], spec.rows, stated.get("top")))
    blocks = groups.as_blocks(subsystems)
    return SubsystemRule(subsystems, ceiling) if blocks is None else BlockRule(blocks, ceiling)
