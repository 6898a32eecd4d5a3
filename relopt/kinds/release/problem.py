"""A checked release problem, with the starts and scales that its models need."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.kinds.release.data import Release
from relopt.kinds.release.linearised import limits_only, tangent_plan
from relopt.kinds.release.process import Process
from relopt.kinds.release.starts import lifecycle_starts
from relopt.problems.choices import Choices
from relopt.problems.column import Column, by_name
from relopt.reliability.mission import steps_for
from relopt.verify.mission import Collocation


class Failures(NamedTuple):
    """The probabilities of failure under the first guess: a start and a scale for a model's variables."""

    level: dict[tuple[int, ...], float]
    offset: dict[tuple[int | str, ...], float]
    level_size: float
    offset_size: dict[tuple[int | str, ...], float]


class ReleaseProblem(Release):
    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        super().__init__(data, source, choices)
        self._check_goal()

    @cached_property
    def first_guess(self) -> Column:
        if self.goal.optimize == "lifecycle-cost" and not self.uses_reliability:
            return Column(self.position, self._starts[0])
        return Column(
            self.position, tangent_plan(self, self.feasible_set.rows, self.goal.optimize == "reliability", rounds=3)
        )

    @cached_property
    def typical(self) -> Column:
        guess, pace = self.first_guess.array, 1 / (self.decay.array * self.goal.release_time)
        return Column(self.position, np.maximum(guess, np.minimum(pace, guess.sum() or np.inf)))

    @cached_property
    def steps(self) -> int:
        """Return the Radau steps over the mission: those chosen, or enough to be exact at the first guess."""
        if self.choices.constants is not None:
            return self.choices.constants
        return steps_for(self.mission, Process(self, self.first_guess.array).hazard) if self.mission else 0

    @cached_property
    def failures(self) -> Failures:
        """Return the probabilities of failure at the first guess, by step and node. A single run has only (0, 0)."""
        hazard, names = Process(self, self.first_guess.array).hazard, self.profile.modules
        if self.mission:
            stages = Collocation(self.mission, hazard, self.steps).stages
        else:
            system = self.profile.chain.at(hazard)
            stages = np.append(system.failure_from - system.unreliability, system.unreliability)[None, None, :]
        times = list(np.ndindex(stages.shape[:2]))
        level_size = max(float(stages[-1, -1, -1]), tol.FAR_OFF * (self.failure_limit or 0), tol.JUST_PAST_ZERO)
        largest = np.abs(stages[..., :-1]).max(axis=(0, 1))
        sizes = by_name(
            names, np.maximum(largest, min(level_size, max(largest.max(), hazard.max(), tol.JUST_PAST_ZERO)))
        )
        offset = {(*time, name): value for time in times for name, value in by_name(names, stages[time][:-1]).items()}
        level = {time: float(stages[time][-1]) for time in times}
        return Failures(level, offset, level_size, {index: sizes[index[-1]] for index in offset})

    def varied_plans(self) -> list[dict[str, float]]:
        """Return further starts for a local solver."""
        # A floor on reliability leaves few modules that could go untested.
        plans = (
            [np.where(plan > self.min.array, self.first_guess.array, plan) for plan in self._starts[:2]]
            if self.uses_reliability
            else self._starts[1:]
        )
        return [by_name(self.modules, plan) for plan in plans if not self.uses_reliability or self._reaches_floor(plan)]

    def _reaches_floor(self, plan: Vector) -> bool:
        """Tell whether a plan reaches the floor, or comes near enough for the other modules to make up the rest."""
        return Process(self, plan).failure_and_success[0] < 2 * (self.failure_limit or 1)

    @cached_property
    def _starts(self) -> list[Vector]:
        return lifecycle_starts(self) if self.goal.optimize == "lifecycle-cost" else []

    def _check_goal(self) -> None:
        goal = self.goal
        if goal.optimize == "lifecycle-cost" and (goal.mission_time is None or goal.field_fix_cost is None):
            raise InputError("lifecycle-cost needs mission_time and field_fix_cost. Add them.", ("goal",))
        if goal.field_fix_cost is not None and goal.mission_time is None:
            self.warnings.append("Without a mission_time there is no field cost, so field_fix_cost is not used.")
        if goal.optimize == "cost" and goal.min_reliability is None and goal.max_residual is None:
            raise InputError(
                "with no floor the least cost is not to test. Add min_reliability or max_residual.", ("goal",)
            )
        if goal.optimize == "reliability" or not goal.effort_cost:
            endless = ~limits_only(self, self.feasible_set.rows, self.faults.array).is_bounded
            if endless.any():
                names = listed(self.modules[module] for module in np.flatnonzero(endless))
                raise InputError(
                    f"nothing limits the effort on {names}. Add max_effort, or max_cost with an effort_cost.", ("goal",)
                )


PROBLEM = ReleaseProblem
