"""What a plan of effort per unit time leads to: faults, costs and reliability, with their gradients."""

from functools import cached_property

import numpy as np

from relopt.core.arrays import Vector
from relopt.kinds.release.data import Release
from relopt.reliability.mission import failure_gradient


class Process:
    """`plan` may have leading axes, except for the reliability."""

    def __init__(self, problem: Release, plan: Vector) -> None:
        self.problem, self.plan = problem, plan
        goal, decay = problem.goal, problem.decay.array
        self.effort = plan * goal.release_time + problem.fixed_effort.array
        self.residual = problem.faults.array * np.exp(-decay * self.effort)
        self.residual_slope = -decay * goal.release_time * self.residual
        self.cost = (
            goal.fix_cost * problem.faults.array * -np.expm1(-decay * self.effort) + goal.effort_cost * self.effort
        )
        self.cost_slope = goal.effort_cost * goal.release_time - goal.fix_cost * self.residual_slope

    @cached_property
    def field_cost(self) -> Vector:
        return (self.problem.goal.field_fix_cost or 0) * self.residual * -np.expm1(-self.problem.field_rate * self.plan)

    @property
    def field_cost_slope(self) -> Vector:
        hidden = np.exp(-self.problem.field_rate * self.plan)
        return (self.problem.goal.field_fix_cost or 0) * (
            self.residual_slope * (1 - hidden) + self.residual * self.problem.field_rate * hidden
        )

    @cached_property
    def hazard(self) -> Vector:
        """Return the hazard of each module that the profile reaches."""
        return (self.problem.fault_hazard.array * self.residual)[self.problem.profile.index]

    @cached_property
    def failure_and_success(self) -> tuple[float, float]:
        if self.problem.mission:
            return self.problem.mission.outcome(self.hazard)
        system = self.problem.profile.chain.at(self.hazard)
        return system.unreliability, system.reliability

    @cached_property
    def failure_per_fault(self) -> Vector:
        """Return the rise in unreliability for each fault more that is left in a module."""
        problem = self.problem
        if problem.mission:
            gradient = failure_gradient(problem.mission, problem.profile.chain, self.hazard)
        else:
            system = problem.profile.chain.at(self.hazard)
            gradient = system.gradient * system.reliability
        return problem.profile.spread(gradient, len(self.plan)) * problem.fault_hazard.array
