"""A checked release problem."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.kinds.common.column import Column, by_name
from relopt.kinds.common.fields import complement
from relopt.kinds.common.problem import Problem
from relopt.kinds.common.region import Region
from relopt.kinds.release.linearised import limits_only, tangent_plan
from relopt.kinds.release.process import Outcome
from relopt.kinds.release.schema import File, Goal
from relopt.kinds.release.starts import lifecycle_starts
from relopt.reliability.curves import Curves, Group
from relopt.reliability.growth import BUILT_IN
from relopt.reliability.mission import Collocation, Mission, time_fractions


class Failures(NamedTuple):
    """The probabilities of failure under the first guess: a start and a scale for a model's variables."""

    level: dict[Any, float]
    offset: dict[Any, float]
    level_size: float
    offset_size: dict[Any, float]


class ReleaseProblem(Problem):
    kind = "release"
    schema = File
    assumptions = (
        "Modules fail independently, and the transition probabilities and times are those of real use.",
        "Faults are found as the growth curves say, and fixing one adds none.",
        "The expected number of faults left can stand for the actual one.",
    )

    def __init__(self, data: Mapping[str, Any], source: str = "problem") -> None:
        super().__init__(data, source)
        self.goal: Goal = self.file.goal
        self.profile = self.profiles[0]
        self.faults, self.decay, self.fixed_effort, self.trigger, self.mean_time = map(
            self.column, ("faults", "decay", "fixed_effort", "trigger", "mean_time")
        )
        self.fault_hazard = Column(self.position, -np.log1p(-self.trigger.array))
        self.mission = self._mission()
        floor = self.goal.min_reliability
        self.failure_limit = None if floor is None else complement(floor)
        self.hazard_limit = None if self.failure_limit is None else -math.log1p(-min(self.failure_limit, 1 - 1e-16))
        self._check_goal()

    @property
    def runs_must_end(self) -> bool:
        return self.file.goal.mission_time is None

    @property
    def uses_reliability(self) -> bool:
        return self.goal.optimize == "reliability" or self.goal.min_reliability is not None

    @cached_property
    def region(self) -> Region:
        if self.goal.max_effort is None:
            return Region(self)
        effort = sparse.csr_array(np.full((1, len(self.modules)), self.goal.release_time))
        return Region(
            self, (("goal.max_effort",), effort, np.array([self.goal.max_effort - self.fixed_effort.array.sum()]))
        )

    @cached_property
    def curves(self) -> Curves:
        group = Group(
            BUILT_IN["exponential"], np.arange(len(self.modules)), {"decay": self.decay.array * self.goal.release_time}
        )
        return Curves(
            [group], self.faults.array, self.fixed_effort.array / self.goal.release_time, self.min.array, self.max.array
        )

    @cached_property
    def time_fraction(self) -> Column:
        shares = time_fractions(self.profile.chain, self.mean_time.array[self.profile.index])
        return Column(self.position, self.profile.spread(shares, len(self.modules)))

    @cached_property
    def first_guess(self) -> Column:
        if self.goal.optimize == "lifecycle-cost" and not self.uses_reliability:
            return Column(self.position, self._starts[0])
        return Column(self.position, tangent_plan(self, self.goal.optimize == "reliability", rounds=3))

    @cached_property
    def typical(self) -> Column:
        guess, pace = self.first_guess.array, 1 / (self.decay.array * self.goal.release_time)
        return Column(self.position, np.maximum(guess, np.minimum(pace, guess.sum() or np.inf)))

    @cached_property
    def steps(self) -> int:
        """Radau steps over the mission: enough to agree with the matrix exponential at the first guess."""
        return self.mission.steps_for(Outcome(self, self.first_guess.array).hazard) if self.mission else 0

    @cached_property
    def failures(self) -> Failures:
        """A single run has the one index (0, 0); a mission has a step and a node."""
        hazard, names = Outcome(self, self.first_guess.array).hazard, self.profile.modules
        if self.mission:
            stages = Collocation(self.mission, hazard, self.steps).stages
        else:
            system = self.profile.chain.at(hazard)
            stages = np.append(system.failure_from - system.unreliability, system.unreliability)[None, None, :]
        times = list(np.ndindex(stages.shape[:2]))
        level_size = max(float(stages[-1, -1, -1]), 1e-3 * (self.failure_limit or 0), 1e-100)
        largest = np.abs(stages[..., :-1]).max(axis=(0, 1))
        sizes = by_name(names, np.maximum(largest, min(level_size, max(largest.max(), hazard.max(), 1e-100))))
        offset = {(*time, name): value for time in times for name, value in by_name(names, stages[time][:-1]).items()}
        level = {time: float(stages[time][-1]) for time in times}
        return Failures(level, offset, level_size, {index: sizes[index[-1]] for index in offset})

    def varied_plans(self) -> list[dict[str, float]]:
        """Further starts for a local solver."""
        # A floor on reliability leaves few modules that could go untested.
        plans = (
            [np.where(plan > self.min.array, self.first_guess.array, plan) for plan in self._starts[:2]]
            if self.uses_reliability
            else self._starts[1:]
        )
        return [by_name(self.modules, plan) for plan in plans if not self.uses_reliability or self._reaches_floor(plan)]

    def _reaches_floor(self, plan: Any) -> bool:
        """Or comes near enough for the other modules to make up the rest."""
        return Outcome(self, plan).failure_and_success[0] < 2 * (self.failure_limit or 1)

    @cached_property
    def _starts(self) -> list[Any]:
        return lifecycle_starts(self) if self.goal.optimize == "lifecycle-cost" else []

    def _mission(self) -> Mission | None:
        if self.goal.mission_time is None:
            return None
        for module in self.profile.index[np.isnan(self.mean_time.array[self.profile.index])].tolist():
            raise InputError(
                "'mean_time' is missing, and a mission needs it. Add it here or under [defaults].", ("modules", module)
            )
        return Mission(self.profile.chain, self.mean_time.array[self.profile.index], self.goal.mission_time)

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
            endless = ~limits_only(self, self.faults.array).is_bounded
            if endless.any():
                names = listed(self.modules[module] for module in np.flatnonzero(endless))
                raise InputError(
                    f"nothing limits the effort on {names}. Add max_effort, or max_cost with an effort_cost.", ("goal",)
                )


PROBLEM = ReleaseProblem
