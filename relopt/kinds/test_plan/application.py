"""What a formulation sees of one requirement on a test plan: its profile, its numbers by name, and starting points."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relopt.algorithms.worst_case import worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.kinds.test_plan.sample import Sample
from relopt.problems.column import Column, by_name
from relopt.problems.profile import Profile
from relopt.proofs.requirement import ChainRequirement
from relopt.reliability.chain import ChainSystem
from relopt.reliability.experiment import MAX_HAZARD
from relopt.verify.profiles import EXIT

RANDOM_STARTS = 3


class Suspect(NamedTuple):
    """A system that is just unreliable enough to be rejected."""

    x: dict[str, float]
    z: dict[str, float]


class Application(Profile):
    """Every system with R <= `reliability` under this profile must be accepted with probability <= `risk`.

    With k_i tests on module i the condition is that worth_i k_i x_i sums to `exposure`. Under binomial acceptance
    x_i = -ln r_i, and under Poisson acceptance x_i = 1 - r_i. Its other attributes are those of its `requirement`.
    """

    def __init__(self, profile: Profile, requirement: ChainRequirement, sample: Sample | None) -> None:
        super().__init__(profile.name, profile.chain, profile.index, profile.runs_counted)
        self.requirement, self.sample = requirement, sample
        self.has_end_to_end = requirement.end_to_end is not None

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "requirement"), name)

    @cached_property
    def worth(self) -> Column:
        return Column(self.position, self.requirement.worth)

    @property
    def tested(self) -> list[str]:
        """Return the modules that get tests in a proof from the visits alone."""
        return [name for name, lost in zip(self.modules, self.given_up, strict=True) if self.room > 0 and not lost]

    @cached_property
    def step_0(self) -> dict[str, float]:
        """Return the x at which a module alone brings the system down to the target. A rarely used module has none."""
        return {name: x for name, x in by_name(self.modules, self.requirement.step_0).items() if x < math.inf}

    @cached_property
    def largest_x(self) -> Column:
        """Return a bound that every worst-case system is within."""
        return Column(self.position, np.minimum(self.experiment.largest_x, 1.01 * self.requirement.step_0))

    @cached_property
    def typical_x(self) -> Column:
        return Column(self.position, np.minimum(self.largest_x.array, 1))

    @cached_property
    def balanced(self) -> Suspect:
        """Return the system whose x is proportional to cost: the worst case of the closed-form plan."""
        return self._suspect(self.balanced_system)

    @cached_property
    def flows(self) -> dict[tuple[str, str], float]:
        """Return the closed-form plan's tests, shared out over the transitions. "exit" also stands for the start.

        Transitions that no successful run takes, because of a module that cannot be tested, are left out.
        """
        # Hazards are capped so that a flow is zero only where it must be.
        system = self.chain.at(np.where(self.untestable, np.inf, np.minimum(self.balanced_system.hazard, 5)))
        spent = float(system.gradient @ np.where(self.untestable, 0, system.hazard))
        return self._flows_of(system, self.exposure / (spent or self.hazard) / system.reliability)

    def starting_points(self, plan: Mapping[str, float]) -> Iterator[Suspect]:
        """Yield varied starts for a local solver that looks for the worst case of a plan."""
        tests = self._tests_in(plan)
        yield self._suspect(worst_case(self.chain, tests, self.hazard, tolerance=tol.ROUGH_WORST_CASE).system)
        yield self.balanced
        yield from filter(
            None, (self.suspect_along(each * self.largest_x.array) for each in self._varied_shares(tests))
        )

    def suspects(self, plan: Mapping[str, float]) -> Iterator[Suspect]:
        """Do the same as `starting_points`."""
        return self.starting_points(plan)

    def suspect_along(self, direction: Vector) -> Suspect | None:
        return self._suspect(system) if (system := self.on_boundary(direction)) else None

    def _flows_of(self, system: ChainSystem, runs: float) -> dict[tuple[str, str], float]:
        leaving = {**by_name(self.modules, runs * system.arrivals * system.works), EXIT: runs}
        succeeds = {**by_name(self.modules, system.success_from), EXIT: 1.0}
        steps = {**self.transitions, EXIT: self.start}
        flows = {(i, j): leaving[i] * share * succeeds[j] for i, row in steps.items() for j, share in row.items()}
        return {step: flow for step, flow in flows.items() if flow > tol.HOPELESS}

    def _tests_in(self, plan: Mapping[str, float]) -> Vector:
        return (np.array([plan[name] for name in self.modules]) + self.passed[self.index]) * self.requirement.worth

    def _varied_shares(self, tests: Vector) -> list[Vector]:
        """Return shares of the blame: all on the module that is tested least for its use, and then at random."""
        weakest = np.arange(len(tests)) == np.argmin(tests / self.chain.visits.clip(tol.TINY))
        drawn = np.random.default_rng(0).dirichlet(np.full(len(tests), 0.5), RANDOM_STARTS)
        return [np.where(weakest, 1, tol.FAR_OFF / len(tests)), *drawn]

    def _suspect(self, system: ChainSystem) -> Suspect:
        x = np.minimum(self.experiment.x_of(system.hazard), MAX_HAZARD)
        return Suspect(by_name(self.modules, x), by_name(self.modules, system.failure_from))
