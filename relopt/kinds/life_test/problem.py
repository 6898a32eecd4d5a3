"""A checked life-test problem."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from relopt.algorithms.block_extremes import BlockExtremes
from relopt.core.arrays import Vector
from relopt.core.clock import Clock, running_clock
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.kinds.acceptance import AcceptanceProblem
from relopt.kinds.life_test.schema import File, Goal
from relopt.kinds.subsystem_view import SubsystemView, views_of
from relopt.problems.choices import Choices
from relopt.problems.column import Column, by_name
from relopt.problems.groups import (
    blocks_as_groups,
    checked_blocks,
    checked_top,
    gates_of,
    idle_common_causes,
    implied_modules,
    refusing_too_large,
)
from relopt.proofs.life_method import LifeMethod
from relopt.proofs.methods import methods_for
from relopt.proofs.provers import BOXES_UP_TO, suits_boxes
from relopt.proofs.requirement import Requirement
from relopt.proofs.subsystems import Subsystems
from relopt.reliability.blocks import Blocks
from relopt.reliability.experiment import MAX_HAZARD, Timed
from relopt.reliability.groups import Groups, cut_orders
from relopt.verify import groups
from relopt.verify.checker import Certificate
from relopt.verify.intervals import hazard

COMMON_CAUSES = "Parts fail independently but for the common causes that are stated, and their lives are exponential."


class LifeTestProblem(AcceptanceProblem):
    """A system is given by u, each part's failure rate times the mission time."""

    kind = "life-test"
    schema = File
    model_names = ("step_0", "good_system")
    assumptions: tuple[str, ...] = (
        "Parts fail independently, and their lives are exponential.",
        "A part on test is stressed as it is in use, and is replaced when it fails.",
    )

    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        super().__init__(data, source, choices)
        goal: Goal = self.file.goal
        self.goal = goal
        self.cost = self.column("cost")
        self.system, structure = self._structure()  # the gate at which it fails, and how its hazard is worked out
        self._check_both_risks(goal.reliability)
        ceiling = self.column("max_failure_rate", math.inf).array * goal.mission_time
        if np.isfinite(ceiling).any():
            self.assumptions += ("No part's failure rate is above its prior bound.",)
        self.warnings += idle_common_causes(self.groups, self.rows)
        self.has_common_causes = any(event.is_common for event in groups.events_of(self.system))
        if self.has_common_causes:
            self.assumptions = (COMMON_CAUSES, *self.assumptions[1:])
        if any(row.standby for row in self.groups):
            self.assumptions += ("A cold spare does not age, and is switched in without fail.",)
        self.largest_u = Column(self.position, np.minimum(ceiling, MAX_HAZARD))
        self.good_hazard = None if goal.good_reliability is None else float(hazard(goal.good_reliability).high)
        experiment, self.allowed_failures = Timed(goal.mission_time), goal.allowed_failures or 0
        self.least_expected = float(experiment.min_expected_failures(goal.risk, self.allowed_failures))
        self.most_expected = None
        if goal.producer_risk is not None:
            self._bar_testing(structure.unbounded(ceiling))
            if goal.allowed_failures is not None:
                self.most_expected = float(experiment.max_expected_failures(goal.producer_risk, self.allowed_failures))
        self.requirement = Requirement(
            structure=structure,
            experiment=experiment,
            reliability=goal.reliability,
            risk=goal.risk,
            good_reliability=goal.good_reliability,
            good_hazard=self.good_hazard,
            producer_risk=goal.producer_risk,
            cost=self.cost.array,
            passed=np.zeros(structure.size),
            index=np.arange(structure.size),
            prior=ceiling,
            has_no_tests=self.max.array == 0,
            allowed_failures=self.allowed_failures,
            exposure=self.least_expected,
            most_expected=self.most_expected,
        )
        self.requirements, self.hazard = [self.requirement], self.requirement.system_hazard

    @property
    def metric_names(self) -> tuple[str, ...]:
        return ("risk", "allowed_failures", "cost", "time") + (
            ("producer_risk",) if self.good_hazard is not None else ()
        )

    @cached_property
    def method(self) -> LifeMethod:
        """Return the search for a plan's worst bad and good systems."""
        return _method_for(self.requirement, Clock())

    def least_ratio(self, clock: Clock) -> tuple[float, list[Certificate]]:
        """Return the least that a good system's expected failures can be as a share of a bad one's, with its proof."""
        return _method_for(replace(self.requirement, most_expected=1.0), clock).least_ratio(self.feasible_set)

    @property
    def is_blocks(self) -> bool:
        """Tell whether the system is a series of parallel groups of distinct parts, however it was stated."""
        return isinstance(self.requirement.structure, Blocks)

    @property
    def has_redundancy(self) -> bool:
        return not self.is_blocks or any(len(block) > 1 for block in self.blocks)

    @cached_property
    def members(self) -> dict[str, groups.Node]:
        """Return the groups and parts that the system is a series of, by name."""
        rows, gates, names = {row.name: row for row in self.groups}, gates_of(self.groups, self.rows), [self.top]
        while len(names) == 1 and (row := rows.get(names[0])) and not row.copies and row.needs in (None, len(row.of)):
            names = row.of
        return {name: gates[name] for name in names}

    @property
    def priors_suffice(self) -> bool:
        """Tell whether the prior bounds alone rule out a system as unreliable as the target."""
        return bool(self.requirement.structure.largest_hazard(self.requirement.prior) < self.hazard)

    @cached_property
    def subsystems(self) -> list[SubsystemView]:
        """Return the inner problems of Problem P, for any structure."""
        return views_of(self._over_groups, self.feasible_set)

    @cached_property
    def _over_groups(self) -> Subsystems:
        structure = Groups(self.system, len(self.modules)) if self.is_blocks else self.requirement.structure
        return Subsystems([replace(self.requirement, structure=structure)], running_clock())

    @cached_property
    def blocks(self) -> tuple[tuple[str, ...], ...]:
        if not isinstance(structure := self.requirement.structure, Blocks):
            raise InputError("these groups are no series of parallel blocks. Use the groups formulation.")
        return tuple(tuple(self.modules[part] for part in block) for block in structure.groups)

    @cached_property
    def extremes(self) -> BlockExtremes:
        return BlockExtremes(
            [np.array([self.position[name] for name in block]) for block in self.blocks], self.requirement.prior
        )

    @cached_property
    def weak_blocks(self) -> dict[int, dict[str, float]]:
        """Return the blocks that can break the target alone, each with such a u at the first guess."""
        systems = self.extremes.weak_blocks(self.first_guess.array, self.hazard)
        return {number: by_name(self.blocks[number], np.minimum(u, MAX_HAZARD)) for number, u in systems.items()}

    @property
    def needs_whole_system(self) -> bool:
        return self.extremes.may_spread(self.hazard)

    @cached_property
    def good_systems(self) -> list[dict[str, float]]:
        """Return the good systems with one block at the limit: the producer's worst, unless prior bounds are tight."""
        systems = self.extremes.good_systems(self.first_guess.array, self.good_hazard or 0)
        return [by_name([self.modules[part] for part in parts], u) for parts, u in systems]

    def starting_points(self, plan: Mapping[str, float], good: bool = False) -> Iterator[dict[str, float]]:
        """Yield a start for a local solver: the u of the worst bad system for a plan, or the worst good one."""
        times = self.feasible_set.clip(np.array([plan[name] for name in self.modules]))
        if (system := self.method.worst_system(times, good)) is not None:
            yield by_name(self.modules, np.minimum(system, MAX_HAZARD))

    def suspects(self, plan: Mapping[str, float], good: bool = False) -> Iterator[dict[str, float]]:
        """Do the same as `starting_points`."""
        return self.starting_points(plan, good)

    @cached_property
    def typical_u(self) -> Column:
        return Column(self.position, np.minimum(min(self.hazard, 1) ** (1 / self._orders), self.largest_u.array))

    @cached_property
    def typical(self) -> Column:
        orders = self._orders
        times = self.least_expected * self.goal.mission_time / orders / min(self.hazard, 1) ** (1 / orders)
        return Column(self.position, np.maximum(times, self.min.array))

    @cached_property
    def _orders(self) -> Vector:
        """Return about how many failures it takes, with one of each type, for the system to fail."""
        return cut_orders(self.system, len(self.modules))

    def _implied_modules(self) -> list[str]:
        self._check_one_structure()
        if self.file.groups is not None:
            return implied_modules(self.file.groups)
        return list(dict.fromkeys(name for block in self.file.blocks for name in block))

    def _check_one_structure(self) -> None:
        file = self.file
        if file.transitions is not None:
            raise InputError(
                "a life test takes its structure from `blocks` or `groups`. Remove these.", ("transitions",)
            )
        if file.blocks is None and file.groups is None:
            raise InputError("'blocks' is missing. Add it, or `groups` for any other structure.")
        if file.blocks is not None and file.groups is not None:
            raise InputError("`blocks` are a short form of `groups`. Keep one of the two.", ("blocks",))

    def _structure(self) -> tuple[groups.Node, Blocks | Groups]:
        self._check_one_structure()
        if self.file.groups is None:
            blocks = checked_blocks(self.file, self.rows, self.position)
            self.groups, self.top = blocks_as_groups(self.file.blocks, self.modules)
            return groups.system_of(list(map(vars, self.groups)), list(map(vars, self.rows)), self.top), Blocks(blocks)
        self.groups, self.top = self.file.groups, checked_top(self.file.groups, self.rows, self.file.top)
        system = gates_of(self.groups, self.rows)[self.top]
        if (parts := groups.as_blocks(groups.subsystems_of(system))) is not None:
            return system, Blocks(list(map(np.array, parts)))
        with refusing_too_large():
            structure = Groups(system, len(self.modules))
            if any(row.max_failure_rate for row in self.rows):
                structure.unmerged  # noqa: B018, since these may be too large
            for each in structure.unmerged if self.goal.good_reliability is not None else ():
                if not suits_boxes(each):
                    names = listed(self.modules[part] for (part,) in each.variables)
                    raise InputError(
                        f"relopt has no proof of a producer's risk where over {BOXES_UP_TO} types, or very many parts, "
                        f"are redundant together, as {names} are. Leave this out.",
                        ("goal", "good_reliability"),
                    )
        return system, structure


def _method_for(requirement: Requirement[Any], clock: Clock) -> LifeMethod:
    return cast(LifeMethod, next(iter(methods_for([requirement], clock).values())))


PROBLEM = LifeTestProblem
