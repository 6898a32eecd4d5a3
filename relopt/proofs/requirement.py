"""What a plan has to prove: a structure, an experiment, a target and a risk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Mask, Vector
from relopt.reliability.chain import Chain, ChainSystem
from relopt.reliability.experiment import Experiment, PassFail, PoissonApproximation, hazard_from_failure
from relopt.reliability.structure import Structure
from relopt.verify.requirement import SampledVisits
from relopt.verify.spec import complement, hazard_from_reliability

PRODUCER = "goal.producer_risk"
OwnStructure = TypeVar("OwnStructure", bound=Structure[Any])


@dataclass(frozen=True, eq=False, kw_only=True)
class Requirement(Generic[OwnStructure]):
    """Every system with R <= `reliability` must be accepted with probability at most `risk`.

    That holds if each such system expects `exposure` failures. A good system may expect `most_expected`.
    """

    name: str = "system"
    structure: OwnStructure
    experiment: Experiment
    reliability: float
    risk: float
    reliability_key: str = "goal.reliability"
    risk_key: str = "goal.risk"
    good_reliability: float | None
    good_hazard: float | None
    producer_risk: float | None

    cost: Vector  # of each part of the plan
    passed: Vector
    index: Indices  # where the structure's parts are in the plan
    prior: Vector  # the largest hazard of each of those, which may be infinite
    has_no_tests: Mask
    end_to_end: int | None = None  # where any runs of the whole system are in the plan

    # An instance settles these.
    allowed_failures: int
    exposure: float
    most_expected: float | None = None

    @cached_property
    def system_hazard(self) -> float:
        """Return -ln R at the target."""
        return hazard_from_reliability(self.reliability)

    def totals(self, plan: Vector) -> Vector:
        """Return the amounts of the structure's parts, with those already passed."""
        return (plan + self.passed)[self.index]

    def end_to_end_runs(self, plan: Vector) -> float:
        return 0.0 if self.end_to_end is None else plan.item(self.end_to_end) + self.passed.item(self.end_to_end)

    def credit(self, plan: Vector) -> float:
        """Return the exposure of the end-to-end runs."""
        return self.end_to_end_runs(plan) * self.system_hazard

    def exposure_left(self, end_to_end_runs: float) -> float:
        """Return the exposure that the module tests have to supply, beside these end-to-end runs."""
        return max(self.exposure - end_to_end_runs * self.system_hazard, 0.0)

    @property
    def of_a_whole_run(self) -> Vector:
        """Return what a unit of each amount adds to every bad system's exposure. Only end-to-end runs add any."""
        return self.system_hazard * (np.arange(len(self.cost)) == self.end_to_end)

    def spread(self, values: Vector) -> Vector:
        """Return values over the structure's parts as a vector over the plan's, with zeros elsewhere."""
        everywhere = np.zeros(len(self.cost))
        everywhere[self.index] = values
        return everywhere


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainRequirement(Requirement[Chain]):
    """A requirement on software under one operational profile: tests(plan) . x must come to `exposure`."""

    experiment: PassFail
    dependent: bool
    hidden_failure: float  # the most that a run can fail in ways that no module test shows
    least_runs: float  # of those that a plan may have, with those already passed
    sample: SampledVisits | None
    given_up: Mask  # in a proof from the visits alone, these modules are taken always to fail
    most_tests: float = math.inf  # for which the binomial bounds were set
    counted_failures: int  # `allowed_failures`, or in a relaxation the number that it stands for

    def sized_for(self, plan: Vector, allowed: int, alike: bool) -> Self:
        """Return the requirement with the binomial bounds that hold for any plan with no more tests than this one."""
        trials, most = float(self.totals(plan).sum()) if allowed else math.inf, None
        if self.producer_risk is not None:
            new = float(plan[self.index].sum())
            most = self.experiment.max_expected_failures(self.producer_risk, allowed, new, len(self.index) == 1)
        exposure = float(self.experiment.min_expected_failures(self.risk, allowed, trials, alike))
        return replace(self, exposure=exposure, most_expected=most, most_tests=float(plan.sum()))

    @property
    def poisson(self) -> bool:
        return isinstance(self.experiment, PoissonApproximation)

    @cached_property
    def system_unreliability(self) -> float:
        return complement(self.reliability)

    @property
    def only_end_to_end(self) -> bool:
        """Tell whether the failures that no module test shows could miss the target by themselves."""
        return self.hidden_failure >= self.system_unreliability * (1 - tol.CANCELLED)

    @property
    def unreliability(self) -> float:
        """Return 1 - R0 / (1 - q), which the modules have to show to leave room for the hidden failures q."""
        hidden = 0.0 if self.only_end_to_end else self.hidden_failure
        return (self.system_unreliability - hidden) / (1 - hidden)

    @property
    def hazard(self) -> float:
        """Return the -ln R that the modules have to show."""
        leaves_room = self.hidden_failure and not self.only_end_to_end
        return -math.log1p(-self.unreliability) if leaves_room else self.system_hazard

    @cached_property
    def room(self) -> float:
        """Return the unreliability that the tested modules have to account for, in a proof from the visits alone."""
        left = self.system_unreliability - self.hidden_failure - float(self.structure.visits[self.given_up].sum())
        return 0.0 if self.only_end_to_end else max(left, 0.0)

    @cached_property
    def worth(self) -> Vector:
        return self.worth_at(self.hazard)

    def worth_at(self, hazard: float) -> Vector:
        """Return what one test counts for: the least f / x in a system with -ln R = hazard, where failures are allowed.

        The count's lower tail is at most that of a Poisson count with mean k.f (Anderson and Samuels), and k.f is
        at least the sum of worth_i k_i x_i, which keeps the problem convex.
        """
        if not self.allowed_failures:
            return np.ones(self.structure.size)
        largest = self.structure.sole_hazards(hazard)
        largest = np.where(np.isinf(largest), self.prior, largest)
        return -np.expm1(-largest) / largest

    def tests(self, plan: Vector) -> Vector:
        return self.totals(plan) * self.worth

    @cached_property
    def price(self) -> Vector:
        """Return the cost of a unit of exposure in each module."""
        return self.cost[self.index] / np.maximum(self.worth, tol.LEAST_WORTH)

    @cached_property
    def untestable(self) -> Mask:
        return self.has_no_tests | (self.worth == 0)

    @property
    def fails_untested(self) -> bool:
        """Tell whether the modules that cannot be tested could miss the target, whatever the others do."""
        return self.structure.largest_hazard(np.where(self.untestable, np.inf, 0)) >= self.hazard

    @cached_property
    def step_0(self) -> Vector:
        """Return the x at which each module alone brings the system down to the target, or infinity if none does."""
        failure = self.structure.sole_failures(self.unreliability)
        return failure if self.poisson else hazard_from_failure(failure)

    def on_boundary(self, direction: Vector) -> ChainSystem | None:
        """Return the just-unreliable system whose x is along a direction. Modules that cannot be tested always fail."""
        return self.structure.on_boundary(np.where(self.untestable, np.inf, direction), self.hazard, self.experiment)

    @cached_property
    def balanced_system(self) -> ChainSystem:
        """Return the system whose x is proportional to cost: the worst case of the closed-form plan."""
        return self.on_boundary(self.price) or self.structure.at(np.full(self.structure.size, np.inf))

    @cached_property
    def balanced_in_hazards(self) -> ChainSystem | None:
        """Return the same system under binomial acceptance, if every module could have any number of tests."""
        if self.poisson or self.untestable.any():
            return self.structure.on_boundary(self.price, self.hazard)
        return self.balanced_system

    def tangent_plan(self, system: ChainSystem) -> Vector:
        """Return the total tests, proportional to sensitivity, whose worst case is this just-unreliable system."""
        rate = self.experiment.slope(system)
        spent = float(rate[rate > 0] @ self.experiment.x_of(system.hazard)[rate > 0])
        return self.exposure * rate / spent / np.maximum(self.worth, tol.LEAST_WORTH) if spent > 0 else rate


def needs_visits(requirements: Sequence[ChainRequirement]) -> bool:
    """Tell whether the only proof of these requirements is from the visits alone."""
    # Where modules that get no tests can fail the target by themselves, only end-to-end runs are left.
    return any(
        each.dependent or each.only_end_to_end or (each.end_to_end is not None and each.fails_untested)
        for each in requirements
    )
