"""A checked life-test problem."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from relopt.algorithms.block_extremes import BlockExtremes
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.kinds.acceptance import AcceptanceProblem
from relopt.kinds.life_test.schema import File, Goal
from relopt.problems.choices import Choices
from relopt.problems.column import Column, by_name
from relopt.problems.names import position_of
from relopt.proofs.requirement import Requirement
from relopt.proofs.shares import Shares, least_ratio
from relopt.reliability.blocks import Blocks
from relopt.reliability.experiment import MAX_HAZARD, Timed
from relopt.verify.checker import Certificate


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
        self.blocks: tuple[tuple[str, ...], ...] = self._blocks()
        self._check_both_risks(goal.reliability)
        ceiling = self.column("max_failure_rate", math.inf).array * goal.mission_time
        if np.isfinite(ceiling).any():
            self.assumptions += ("No part's failure rate is above its prior bound.",)
        structure = Blocks([np.array([self.position[name] for name in block]) for block in self.blocks])
        self.extremes = BlockExtremes(structure.groups, ceiling)
        self.largest_u = Column(self.position, np.minimum(ceiling, MAX_HAZARD))
        self.good_hazard = None if goal.good_reliability is None else -math.log(goal.good_reliability)
        experiment, self.allowed_failures = Timed(goal.mission_time), goal.allowed_failures or 0
        self.least_expected = float(experiment.min_expected_failures(goal.risk, self.allowed_failures))
        self.most_expected = None
        if goal.producer_risk is not None:
            self._bar_testing(self.extremes.unbounded)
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
    def shares(self) -> Shares:
        """Return the search for a plan's worst bad and good systems."""
        return Shares(self.requirements, Clock())

    def least_ratio(self, clock: Clock) -> tuple[float, list[Certificate]]:
        """Return the least that a good system's expected failures can be as a share of a bad one's, with its proof."""
        return least_ratio(Shares([replace(self.requirement, most_expected=1.0)], clock), self.feasible_set)

    @cached_property
    def weak_blocks(self) -> dict[int, dict[str, float]]:
        """Return the blocks that can break the target alone, each with such a u at the first guess."""
        systems = self.extremes.weak_blocks(self.first_guess.array, self.hazard)
        return {number: by_name(self.blocks[number], np.minimum(u, MAX_HAZARD)) for number, u in systems.items()}

    @property
    def has_redundancy(self) -> bool:
        return any(len(block) > 1 for block in self.blocks)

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
        if (system := self.shares.worst(times, good).system) is not None:
            yield by_name(self.modules, np.minimum(system, MAX_HAZARD))

    def suspects(self, plan: Mapping[str, float], good: bool = False) -> Iterator[dict[str, float]]:
        """Do the same as `starting_points`."""
        return self.starting_points(plan, good)

    @cached_property
    def typical_u(self) -> Column:
        return Column(self.position, np.minimum(min(self.hazard, 1) ** (1 / self._block_sizes), self.largest_u.array))

    @cached_property
    def typical(self) -> Column:
        sizes = self._block_sizes
        times = self.least_expected * self.goal.mission_time / sizes / min(self.hazard, 1) ** (1 / sizes)
        return Column(self.position, np.maximum(times, self.min.array))

    @property
    def _block_sizes(self) -> Vector:
        sizes = {name: len(block) for block in self.blocks for name in block}
        return np.array([sizes[name] for name in self.modules], dtype=float)

    def _implied_modules(self) -> list[str]:
        return list(dict.fromkeys(name for block in self.file.blocks for name in block))

    def _blocks(self) -> tuple[tuple[str, ...], ...]:
        if self.file.transitions is not None:
            raise InputError("a life test takes its structure from `blocks`. Remove these.", ("transitions",))
        placed: set[str] = set()
        for number, block in enumerate(self.file.blocks):
            if not block:
                raise InputError("this block is empty. Name its parts, or remove it.", ("blocks", number))
            for name in block:
                position_of(name, self.position, ("blocks", number))
                if name in placed:
                    raise InputError(f"{name} is listed twice. Give each part its own name.", ("blocks", number))
                placed.add(name)
        if missing := [name for name in self.modules if name not in placed]:
            raise InputError(
                f"no block holds {listed(missing, last='or')}. Add it to one, or as one of its own.", ("blocks",)
            )
        return tuple(map(tuple, self.file.blocks))


PROBLEM = LifeTestProblem
