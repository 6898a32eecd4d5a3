"""The sequential rule for a life test, in which a mission's time on test stands for a run."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from relopt.campaign.restated import NO_FAILURE, restated, without_limits
from relopt.campaign.rule import SequentialRule, cheapest_plan
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.kinds.life_test.planner import TIGHTER_PRIORS, LifeTestPlanner
from relopt.kinds.life_test.problem import MAX_HAZARD, LifeTestProblem
from relopt.kinds.life_test.proofs import least_ratio
from relopt.problems.base import Problem
from relopt.verify.life_test import LifeTestData
from relopt.verify.sequential import Boundaries

# Of the most by which any times tell good from bad. The last few percent would make the times much dearer.
SHARE_OF_BEST_RATIO = 0.98


class LifeTestRule(SequentialRule):
    def __init__(self, problem: LifeTestProblem, producer_risk: float) -> None:
        self._problem = problem = without_limits(problem, {"allowed_failures": None})
        self._data, ratio = _checker_data(problem), problem.hazard / (problem.good_hazard or 0)
        times: Vector | None = np.ones(len(problem.parts))
        if problem.structure.most.sum() < problem.hazard:
            raise InputError(
                f"{problem.source}: the modules' max_failure_rate alone rule out a system as unreliable as the target, "
                "so there is nothing to decide. Raise goal.reliability, or correct those."
            )
        if problem.has_redundancy:
            ratio, times = _with_redundancy(problem, ratio)
        if times is None:
            advice = problem.prior_advice or TIGHTER_PRIORS
            raise InputError(
                f"{problem.source}: relopt has no sequential rule here, since it found no times at which every bad "
                f"system fails more often than every good one. {advice}"
            )
        super().__init__(Boundaries(ratio, problem.goal.risk, producer_risk), problem.hazard)
        fewest, most = self.expected_failures(times)
        self._mix = times * problem.hazard / fewest
        self._draw_lines(most * problem.hazard / fewest)

    @property
    def mix(self) -> Vector:
        return self._mix

    def expected_failures(self, tests: Vector) -> tuple[float, float]:
        bad, good = self._problem.worst_bad(tests).proof(), self._problem.worst_good(tests).proof()
        return self._data.fewest_failures(tests, bad or {}), self._data.most_failures(tests, good or {})

    def demonstrated(self, tests: Vector, failures: int) -> float:
        return demonstrated_reliability(self._problem, tests, self.boundaries.needed(failures))

    def totals_to_accept(self, onward: Problem, failures: int) -> Iterator[Vector]:
        # A longer mission with the same hazards needs longer times in proportion.
        goal = self._problem.goal
        stretch = self.boundaries.needed(failures) / -math.log(goal.risk) * (1 + tol.RISK_MARGIN)
        columns = {
            "max": np.where(self._problem.structure.unbounded, onward.min.array, onward.max.array),
            "max_failure_rate": onward.column("max_failure_rate").array / stretch,
        }
        longer = restated(onward, columns, {**NO_FAILURE, "mission_time": goal.mission_time * stretch})
        if (plan := cheapest_plan(longer)) is not None:
            yield plan


def demonstrated_reliability(problem: LifeTestProblem, times: Vector, needed: float) -> float:
    """The highest at which every system that is no better expects the failures that are `needed`."""
    tests, structure = times / problem.goal.mission_time, problem.structure

    def surplus(log_hazard: float) -> float:
        return min(structure.fewest_failures(tests, math.exp(log_hazard), tol.ROUGH_FIGURE).bound / needed, 2) - 1

    ends = math.log(tol.VANISHED), math.log(MAX_HAZARD)
    if surplus(ends[1]) < 0:
        return 0.0
    found = brentq(surplus, *ends, xtol=tol.ROUGH_FIGURE) if surplus(ends[0]) < 0 else ends[0]
    hazard = math.exp(found + 10 * tol.ROUGH_FIGURE)
    proof = structure.fewest_failures(tests, hazard).proof() or {}
    is_proved = replace(_checker_data(problem), hazard=hazard).fewest_failures(times, proof) >= needed
    return math.nextafter(math.exp(-hazard), 0) if is_proved else 0.0


def _checker_data(problem: LifeTestProblem) -> LifeTestData:
    return LifeTestPlanner(problem, Clock()).data_within(problem.feasible_set.limits)


def _with_redundancy(problem: LifeTestProblem, ratio_of_hazards: float) -> tuple[float, Vector | None]:
    """How many times as often as a good system a bad one can be made to fail, and the cheapest times that do it.

    The ratio does not depend on costs or limits, so those may change during a campaign.
    """
    least = least_ratio(problem, Clock())[0]
    best = min(ratio_of_hazards, 1 / least) if least else ratio_of_hazards
    if best <= 1:
        return best, None
    # Rounded, so that a solver's noise on another machine does not change the rule.
    ratio = 1 + float(f"{SHARE_OF_BEST_RATIO * (best - 1):.3g}")
    # With no failure allowed, these risks ask that a bad system expects one failure, and a good one 1 / ratio.
    goal = {"risk": math.exp(-1), "producer_risk": -math.expm1(-1 / ratio), "allowed_failures": 0}
    return ratio, cheapest_plan(problem.with_goal(**goal))
