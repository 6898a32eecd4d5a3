"""One operational profile with its target: the data of one requirement on a test plan."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relopt.algorithms.worst_case import worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.kinds import acceptance
from relopt.kinds.test_plan import counting
from relopt.kinds.test_plan.sample import Sample
from relopt.kinds.test_plan.schema import Goal
from relopt.problems.column import Column, by_name
from relopt.problems.profile import Profile
from relopt.reliability.boundary import hazard_from_failure, to_boundary
from relopt.reliability.chain import System
from relopt.verify.profiles import EXIT
from relopt.verify.spec import END_TO_END, complement, hazard_from_reliability

# A module with this hazard works once in 10^13 visits, which stands in for never.
MAX_HAZARD = 30.0
RANDOM_STARTS = 3


def exposure_needed(risk: float, allowed: ArrayLike) -> Vector:
    """Return the failures that a bad system must expect. The Poisson bound holds only a failure below its mean."""
    return np.where(allowed, np.maximum(acceptance.least_expected(risk, allowed), np.add(allowed, 1)), -math.log(risk))


class Suspect(NamedTuple):
    """A system that is just unreliable enough to be rejected."""

    x: dict[str, float]
    z: dict[str, float]


class Constants(NamedTuple):
    """What an instance fixes of one requirement, in place of the values that follow from the goal alone."""

    exposure: float
    given_up: Mask
    counted_failures: int


class Application(Profile):
    """Every system with R <= `reliability` under this profile must be accepted with probability <= `risk`.

    With k_i tests on module i the condition is that worth_i k_i x_i sums to `exposure`. Under binomial acceptance
    x_i = -ln r_i, and under Poisson acceptance x_i = 1 - r_i.
    """

    def __init__(
        self,
        profile: Profile,
        targets: Mapping[str, tuple[str, float]],
        goal: Goal,
        columns: Mapping[str, Column],
        module_count: int,
        sample: Sample | None = None,
        constants: Constants | None = None,
    ) -> None:
        """Take a profile whose first `module_count` modules are the problem's. The rest are interfaces."""
        super().__init__(profile.name, profile.chain, profile.index, profile.runs_counted)
        (self.reliability_key, self.reliability), (self.risk_key, self.risk) = targets["reliability"], targets["risk"]
        self.module_count, self.sample = module_count, sample
        self.has_end_to_end = END_TO_END in columns["cost"]
        self.allowed_failures = goal.allowed_failures or 0
        self.counted_failures = constants.counted_failures if constants else self.allowed_failures
        self.poisson = goal.acceptance == "poisson" and not self.allowed_failures
        self.system_unreliability = self.unreliability = complement(self.reliability)
        self.system_hazard = self.hazard = hazard_from_reliability(self.reliability)
        self._hidden = hidden = goal.max_interface_failure or 0.0
        self.only_end_to_end = hidden >= self.unreliability * (1 - tol.CANCELLED)
        if hidden and not self.only_end_to_end:
            # The modules have to show R0 / (1 - q), which leaves room for the failures that their tests miss.
            self.unreliability = (self.unreliability - hidden) / (1 - hidden)
            self.hazard = -math.log1p(-self.unreliability)
        self.exposure = constants.exposure if constants else float(exposure_needed(self.risk, self.allowed_failures))
        self.prior = hazard_from_failure(np.nan_to_num(columns["prior"].array[self.index], nan=1))
        self.worth = Column(self.position, self.worth_at(self.hazard))
        # Of a unit of exposure.
        self.price = columns["cost"].array[self.index] / np.maximum(self.worth.array, tol.LEAST_WORTH)
        self._passed = columns["passed"].array[self.index]
        self.has_no_tests = columns["max"].array[self.index] + self._passed == 0
        self.untestable = self.has_no_tests | (self.worth.array == 0)
        # In a proof from the visits alone, these are taken always to fail. A sample does not show how often that is.
        self.given_up: Mask = constants.given_up if constants else self.has_no_tests & (sample is None)

    @property
    def room(self) -> float:
        """Return the unreliability that the tested modules have to account for, in a proof from the visits alone."""
        left = self.system_unreliability - self._hidden - float(self.chain.visits[self.given_up].sum())
        return 0.0 if self.only_end_to_end else max(left, 0.0)

    @property
    def tested(self) -> list[str]:
        """Return the modules that get tests in such a proof."""
        return [name for name, lost in zip(self.modules, self.given_up, strict=True) if not lost] * (self.room > 0)

    @property
    def fails_untested(self) -> bool:
        """Tell whether the modules that cannot be tested could miss the target, whatever the others do."""
        return self.chain.at(np.where(self.untestable, np.inf, 0)).total_hazard >= self.hazard

    @property
    def fall_in_risk(self) -> float:
        """Return how far the risk falls for a unit more of exposure."""
        return acceptance.density(self.exposure, self.allowed_failures)

    @property
    def cheapest_alone(self) -> Vector:
        """Return the closed-form tests under binomial acceptance, if every module can have any number."""
        plain = not (self.poisson or self.untestable.any())
        system = self.balanced_system if plain else to_boundary(self.chain, self.price, self.hazard)
        assert system is not None
        return -math.log(self.risk) * system.gradient / float(system.gradient @ system.hazard)

    def worth_at(self, hazard: float) -> Vector:
        """Return what one test counts for: the least f / x in a system with -ln R = hazard, where failures are allowed.

        The count's lower tail is at most that of a Poisson count with mean k.f (Anderson and Samuels), and k.f is
        at least the sum of worth_i k_i x_i, which keeps the problem convex.
        """
        if not self.allowed_failures:
            return np.ones(self.chain.size)
        largest = hazard_from_failure(self.chain.sole_failures(-math.expm1(-hazard)))
        largest = np.where(np.isinf(largest), self.prior, largest)
        return -np.expm1(-largest) / largest

    def acceptance_at(self, exposure: float, tests: Vector) -> float:
        """Bound from above the acceptance of a system with at least this exposure.

        It is never 0, which claims too much.
        """
        risk = (
            counting.accepted(tests, exposure, self.allowed_failures) if self.allowed_failures else math.exp(-exposure)
        )
        return max(risk, tol.TINY)

    def least_acceptance(self, exposure: float) -> float:
        """Bound from below the acceptance of a system whose k.x is at most this."""
        return acceptance.acceptance(exposure, self.counted_failures)

    @cached_property
    def step_0(self) -> dict[str, float]:
        """Return the x at which a module alone brings the system down to the target. A rarely used module has none."""
        failure = self.chain.sole_failures(self.unreliability)
        points = by_name(self.modules, failure if self.poisson else hazard_from_failure(failure))
        return {name: point for name, point in points.items() if point < math.inf}

    @cached_property
    def largest_x(self) -> Column:
        """Return a bound that every worst-case system is within."""
        ceiling = 1.0 if self.poisson else MAX_HAZARD
        return Column(self.position, (min(ceiling, 1.01 * self.step_0.get(name, math.inf)) for name in self.modules))

    @cached_property
    def typical_x(self) -> Column:
        return Column(self.position, np.minimum(self.largest_x.array, 1))

    @cached_property
    def balanced(self) -> Suspect:
        """Return the system whose x is proportional to cost: the worst case of the closed-form plan."""
        return self._suspect(self.balanced_system)

    @cached_property
    def balanced_system(self) -> System:
        return self.on_boundary(self.price) or self.chain.at(np.full(self.chain.size, np.inf))

    @cached_property
    def flows(self) -> dict[tuple[str, str], float]:
        """Return the closed-form plan's tests, shared out over the transitions. "exit" also stands for the start.

        Transitions that no successful run takes, because of a module that cannot be tested, are left out.
        """
        # Hazards are capped so that a flow is zero only where it must be.
        system = self.chain.at(np.where(self.untestable, np.inf, np.minimum(self.balanced_system.hazard, 5)))
        spent = float(system.gradient @ np.where(self.untestable, 0, system.hazard))
        return self._flows_of(system, self.exposure / (spent or self.hazard) / system.reliability)

    def _flows_of(self, system: System, runs: float) -> dict[tuple[str, str], float]:
        leaving = by_name(self.modules, runs * system.arrivals * system.works)
        succeeds = {**by_name(self.modules, system.success_from), EXIT: 1.0}
        leaving[EXIT] = runs
        steps = {**self.transitions, EXIT: self.start}
        flows = {(i, j): leaving[i] * share * succeeds[j] for i, row in steps.items() for j, share in row.items()}
        return {step: flow for step, flow in flows.items() if flow > tol.HOPELESS}

    def suspects(self, plan: Mapping[str, float]) -> Iterator[Suspect]:
        """Yield varied starts for a local solver that looks for the worst case of a plan."""
        tests = self._tests_in(plan)
        yield self._suspect(worst_case(self.chain, tests, self.hazard, tolerance=tol.ROUGH_WORST_CASE).system)
        yield self.balanced
        for shares in self._varied_shares(tests):
            if found := self.suspect_along(shares * self.largest_x.array):
                yield found

    def suspect_along(self, direction: Vector) -> Suspect | None:
        return self._suspect(system) if (system := self.on_boundary(direction)) else None

    def _tests_in(self, plan: Mapping[str, float]) -> Vector:
        return (np.array([plan[name] for name in self.modules]) + self._passed) * self.worth.array

    def _varied_shares(self, tests: Vector) -> list[Vector]:
        """Return shares of the blame: all on the module that is tested least for its use, and then at random."""
        weakest = np.arange(len(tests)) == np.argmin(tests / self.chain.visits.clip(tol.TINY))
        drawn = np.random.default_rng(0).dirichlet(np.full(len(tests), 0.5), RANDOM_STARTS)
        return [np.where(weakest, 1, tol.FAR_OFF / len(tests)), *drawn]

    def on_boundary(self, direction: Vector) -> System | None:
        """Return the just-unreliable system whose x is along a direction. Modules that cannot be tested always fail."""
        return to_boundary(
            self.chain, np.where(self.untestable, np.inf, direction), self.hazard, in_failures=self.poisson
        )

    def x_of(self, system: System) -> Vector:
        return system.fails if self.poisson else system.hazard

    def tangent_plan(self, system: System) -> Vector:
        """Return the total tests, proportional to sensitivity, that have this just-unreliable system as their worst
        case.
        """
        rate = system.sensitivity * (system.works > 0) if self.poisson else system.gradient
        spent = float(rate[rate > 0] @ self.x_of(system)[rate > 0])
        return self.exposure * rate / spent / np.maximum(self.worth.array, tol.LEAST_WORTH) if spent > 0 else rate

    def _suspect(self, system: System) -> Suspect:
        x = np.minimum(self.x_of(system), MAX_HAZARD)
        return Suspect(by_name(self.modules, x), by_name(self.modules, system.failure_from))
