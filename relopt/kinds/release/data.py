"""The data of a release problem."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.kinds.release.schema import File, Goal
from relopt.problems.base import Problem
from relopt.problems.choices import Choices
from relopt.problems.column import Column
from relopt.reliability.curves import Curves, Group
from relopt.reliability.growth import BUILT_IN
from relopt.verify.mission import Mission
from relopt.verify.release import effort_budget
from relopt.verify.spec import complement
from relopt.verify.time_shares import time_fractions
from relopt.verify.untrusted.collocation import collocation_solver


class Release(Problem):
    kind = "release"
    schema = File
    model_names = (
        *("effort", "residual", "cost", "unreliability"),
        *("min_reliability", "max_cost", "max_effort", "max_residual"),
    )
    assumptions = (
        "Modules fail independently, and the transition probabilities and times are those of real use.",
        "Faults are found as the growth curves say, and fixing one adds none.",
        "The expected number of faults left can stand for the actual one.",
    )

    def __init__(self, data: Mapping[str, Any], source: str = "problem", choices: Choices | None = None) -> None:
        super().__init__(data, source, choices)
        self.goal: Goal = self.file.goal
        self.faults, self.decay, self.fixed_effort, self.trigger, self.mean_time = map(
            self.column, ("faults", "decay", "fixed_effort", "trigger", "mean_time")
        )
        self.fault_hazard = Column(self.position, -np.log1p(-self.trigger.array))
        self.mission = self._mission()
        floor = self.goal.min_reliability
        self.failure_limit = None if floor is None else complement(floor)
        self.hazard_limit = (
            None if self.failure_limit is None else -math.log1p(-min(self.failure_limit, 1 - tol.ROUNDING))
        )

    @property
    def metric_names(self) -> tuple[str, ...]:
        has_field_cost = self.goal.mission_time is not None and self.goal.field_fix_cost is not None
        return ("cost", "effort", "residual", "reliability", "unreliability") + (
            ("field_cost",) if has_field_cost else ()
        )

    @property
    def runs_must_end(self) -> bool:
        return self.file.goal.mission_time is None

    @property
    def uses_reliability(self) -> bool:
        return self.goal.optimize == "reliability" or self.goal.min_reliability is not None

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
        shares = time_fractions(self.profile.chain.graph, self.mean_time.array[self.profile.index])
        return Column(self.position, self.profile.spread(shares, len(self.modules)))

    @cached_property
    def field_rate(self) -> Vector:
        """Return the faults' decay in the field.

        For Ukimoto et al., operation is more testing at each share of time.
        """
        if self.goal.mission_time is None:
            return np.zeros(len(self.modules))
        return self.decay.array * self.time_fraction.array * self.goal.mission_time

    def _budgets(self) -> Rows:
        if self.goal.max_effort is None:
            return super()._budgets()
        return Rows(*effort_budget(self.goal.max_effort, self.goal.release_time, self.fixed_effort.array))

    def _mission(self) -> Mission | None:
        if self.goal.mission_time is None:
            return None
        for module in self.profile.index[np.isnan(self.mean_time.array[self.profile.index])].tolist():
            raise InputError(
                "'mean_time' is missing, and a mission needs it. Add it here or under [defaults].", ("modules", module)
            )
        chain, mean_time = self.profile.chain, self.mean_time.array[self.profile.index]
        return Mission(chain.graph, mean_time, self.goal.mission_time, partial(collocation_solver, chain))
