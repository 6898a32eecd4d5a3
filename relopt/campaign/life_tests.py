"""The sequential rule for a life test, in which a mission's time on test stands for a run."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from relopt.campaign.restated import NO_FAILURE, restated, without_limits
from relopt.campaign.rule import SequentialRule, cheapest_plan
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.kinds.life_test.planner import TIGHTER_PRIORS
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.problems.base import Problem
from relopt.verify import sequential
from relopt.verify.checker import Certificate
from relopt.verify.life_test import LifeTestData

# Of the most by which any times tell good from bad. The last few percent would make the times much dearer.
SHARE_OF_BEST_RATIO = 0.98


class LifeTestRule(SequentialRule):
    def __init__(self, problem: LifeTestProblem) -> None:
        data = cast(LifeTestData, problem.checker_data)
        self._problem = problem = without_limits(problem, {"allowed_failures": None})
        self._unbounded = data.structure.unbounded
        self._ratio: dict[str, float] = {}  # with redundancy it is chosen here, so the certificate has to give it
        times: Vector | None = np.ones(len(problem.parts))
        if problem.priors_suffice:
            raise InputError(
                f"{problem.source}: the modules' max_failure_rate alone rule out a system as unreliable as the target, "
                "so there is nothing to decide. Raise goal.reliability, or correct those."
            )
        if problem.has_redundancy:
            self._ratio["ratio"], times = _with_redundancy(problem, problem.hazard / (problem.good_hazard or 0))
        if times is None:
            advice = problem.prior_advice or TIGHTER_PRIORS
            raise InputError(
                f"{problem.source}: relopt has no sequential rule here, since it found no times at which every bad "
                f"system fails more often than every good one. {advice}"
            )
        self.judge = sequential.LifeTestRule(data, self._ratio.get("ratio"))
        fewest, most = self.judge.expected_failures(times, self.certificate(times))
        self._mix = times * problem.hazard / fewest
        self._draw_lines(most * problem.hazard / fewest)

    @property
    def mix(self) -> Vector:
        return self._mix

    def certificate(self, tests: Vector) -> Certificate:
        proofs = self._problem.method.certificate(self._problem.requirement, [tests])
        return {**self._ratio, **{side: proof or {} for side, proof in proofs.items()}}

    def demonstration(self, tests: Vector, failures: int) -> Certificate | None:
        return self._problem.method.demonstration(tests, self.judge.needed(failures))

    def totals_to_accept(self, onward: Problem, failures: int) -> Iterator[Vector]:
        # A longer mission with the same hazards needs longer times in proportion.
        goal = self._problem.goal
        stretch = self.judge.needed(failures) / -math.log(goal.risk) * (1 + tol.RISK_MARGIN)
        columns = {
            "max": np.where(self._unbounded, onward.min.array, onward.max.array),
            "max_failure_rate": onward.column("max_failure_rate").array / stretch,
        }
        longer = restated(onward, columns, {**NO_FAILURE, "mission_time": goal.mission_time * stretch})
        if (plan := cheapest_plan(longer)) is not None:
            yield plan


def _with_redundancy(problem: LifeTestProblem, ratio_of_hazards: float) -> tuple[float, Vector | None]:
    """Return how many times as often as a good system a bad one can be made to fail, and the cheapest such times.

    The ratio does not depend on costs or limits, so those may change during a campaign.
    """
    least = problem.least_ratio(Clock())[0]
    best = min(ratio_of_hazards, 1 / least) if least else ratio_of_hazards
    if best <= 1:
        return best, None
    # Rounded, so that a solver's noise on another machine does not change the rule.
    ratio = 1 + float(f"{SHARE_OF_BEST_RATIO * (best - 1):.3g}")
    # With no failure allowed, these risks ask that a bad system expects one failure, and a good one 1 / ratio.
    goal = {"risk": math.exp(-1), "producer_risk": -math.expm1(-1 / ratio), "allowed_failures": 0}
    return ratio, cheapest_plan(problem.with_goal(**goal))
