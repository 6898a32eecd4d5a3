"""A checked life-test problem."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.kinds import acceptance
from relopt.kinds.life_test.extremes import Extreme, Fewest, Most, Structure
from relopt.kinds.life_test.schema import File, Goal
from relopt.problems.base import Problem
from relopt.problems.choices import Choices
from relopt.problems.column import Column, by_name
from relopt.problems.names import position_of
from relopt.verify.spec import hazard_from_reliability

# A part with this many failures to a mission survives one in 10^13, which stands in for never.
MAX_HAZARD = 30.0


class LifeTestProblem(Problem):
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
        acceptance.check_both_risks(goal, goal.reliability)
        ceiling = self.column("max_failure_rate", math.inf).array * goal.mission_time
        if np.isfinite(ceiling).any():
            self.assumptions += ("No part's failure rate is above its prior bound.",)
        self.structure = Structure(
            [np.array([self.position[name] for name in block]) for block in self.blocks], ceiling
        )
        self.largest_u = Column(self.position, np.minimum(ceiling, MAX_HAZARD))
        self.hazard = hazard_from_reliability(goal.reliability)
        self.good_hazard = None if goal.good_reliability is None else -math.log(goal.good_reliability)
        self.allowed_failures = goal.allowed_failures or 0
        self.least_expected = float(acceptance.least_expected(goal.risk, self.allowed_failures))
        self.most_expected = None
        if goal.producer_risk is not None:
            self._bar_testing(self.structure.unbounded)
            if goal.allowed_failures is not None:
                self.most_expected = float(acceptance.most_expected(goal.producer_risk, self.allowed_failures))

    @property
    def metric_names(self) -> tuple[str, ...]:
        return ("risk", "allowed_failures", "cost", "time") + (
            ("producer_risk",) if self.good_hazard is not None else ()
        )

    def least_expected_with(self, allowed: ArrayLike) -> Vector:
        return acceptance.least_expected(self.goal.risk, allowed)

    def worst_bad(self, plan: Vector) -> Extreme:
        return self._extremes(plan.tobytes(), False)

    def worst_good(self, plan: Vector) -> Extreme:
        return self._extremes(plan.tobytes(), True)

    @cached_property
    def _extremes(self) -> Callable[[bytes, bool], Extreme]:
        @lru_cache(maxsize=8)
        def extreme(plan: bytes, good: bool) -> Extreme:
            tests = np.frombuffer(plan) / self.goal.mission_time
            return (
                self.structure.most_failures(tests, self.good_hazard or 0)
                if good
                else self.structure.fewest_failures(tests, self.hazard)
            )

        return extreme

    def block_systems(self, plan: Vector) -> Iterator[tuple[int, Vector]]:
        """Yield, for each block that can break the target alone, the u that this plan is most likely to accept."""
        for number, group in enumerate(self.structure.groups):
            if self.structure.most[number] >= self.hazard:
                yield (
                    number,
                    Fewest(plan[group], self.structure.ceiling[group]).system(self.hazard * (1 + tol.PAST_BOUNDARY)),
                )

    @cached_property
    def weak_blocks(self) -> dict[int, dict[str, float]]:
        """Return the blocks that can break the target alone, each with such a u at the first guess."""
        systems = self.block_systems(self.first_guess.array)
        return {number: by_name(self.blocks[number], np.minimum(u, MAX_HAZARD)) for number, u in systems}

    @property
    def has_redundancy(self) -> bool:
        return any(len(block) > 1 for block in self.blocks)

    @property
    def needs_whole_system(self) -> bool:
        """Tell whether the worst bad system may spread over blocks. Without prior bounds it is all in one."""
        return bool(
            np.isfinite(self.structure.ceiling).any()
            and self.structure.most.sum() >= self.hazard
            and len(self.blocks) > 1
        )

    @cached_property
    def good_systems(self) -> list[dict[str, float]]:
        """Return the good systems with one block at the limit: the producer's worst, unless prior bounds are tight."""
        if self.good_hazard is None:
            return []
        structure, testable = self.structure, ~self.structure.unbounded
        sides = [
            Most((self.first_guess.array * testable)[group], structure.ceiling[group]) for group in structure.groups
        ]
        background = np.zeros(len(self.modules))
        for group, side in zip(structure.groups, sides, strict=True):
            background[group] = side.system(0)
        systems = []
        for group, side in zip(structure.groups, sides, strict=True):
            for parts in side.systems(self.good_hazard):
                u = background.copy()
                u[group] = parts
                systems.append({self.modules[part]: float(u[part]) for part in np.flatnonzero((u > 0) & testable)})
        return [system for system in systems if system]

    def suspects(self, plan: Mapping[str, float], good: bool = False) -> Iterator[dict[str, float]]:
        """Yield a start for a local solver: the u of the worst bad system for a plan, or the worst good one."""
        times = self.feasible_set.clip(np.array([plan[name] for name in self.modules]))
        if (system := (self.worst_good if good else self.worst_bad)(times).system) is not None:
            yield by_name(self.modules, np.minimum(system, MAX_HAZARD))

    @cached_property
    def typical_u(self) -> Column:
        sizes = np.zeros(len(self.modules))
        for group in self.structure.groups:
            sizes[group] = min(self.hazard, 1) ** (1 / len(group))
        return Column(self.position, np.minimum(sizes, self.largest_u.array))

    @cached_property
    def typical(self) -> Column:
        sizes = np.zeros(len(self.modules))
        for group in self.structure.groups:
            sizes[group] = (
                self.least_expected * self.goal.mission_time / len(group) / min(self.hazard, 1) ** (1 / len(group))
            )
        return Column(self.position, np.maximum(sizes, self.min.array))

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
