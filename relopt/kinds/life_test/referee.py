"""The referee of life tests."""

import math
from collections.abc import Mapping

import numpy as np

from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.kinds.common import acceptance, smooth
from relopt.kinds.common.failure_search import FailureSearch
from relopt.kinds.common.linear import Rows
from relopt.kinds.common.referee import REPAIRABLE, Assessment, Attempt, Bound, Referee, Stop
from relopt.kinds.common.region import Conflict
from relopt.kinds.life_test import assessment, systems
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.reliability import Vector
from relopt.reliability.redundancy import expected_failures


class LifeTestReferee(Referee):
    def __init__(self, problem: LifeTestProblem, clock: Clock) -> None:
        super().__init__(problem, clock)
        self.problem = problem
        self._seen = systems.Systems(problem)

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        return [("redundancy", "")]

    def search(self) -> FailureSearch | None:
        problem, goal = self.problem, self.problem.goal
        if goal.producer_risk is None or goal.allowed_failures is not None:
            return None
        advice = problem.prior_advice
        if not advice and any(len(block) > 1 for block in problem.blocks):
            advice = "Lower the redundant parts' max_failure_rate, or raise good_reliability."
        return FailureSearch(problem, systems.RISK, *systems.least_ratio(problem, self.clock), advice)

    def for_plan(self, plan: Vector) -> "LifeTestReferee":
        goal = self.problem.goal
        if goal.producer_risk is None or goal.allowed_failures is not None:
            return self
        fewest = self.problem.worst_bad(plan).proved
        allowed = acceptance.most_allowed(lambda allowed: acceptance.acceptance(fewest, allowed), goal.risk)
        return LifeTestReferee(self.problem.with_goal(allowed_failures=allowed), self.clock)

    def accepts(self, plan: Vector, failures: Vector) -> bool:
        safe = assessment.risks_of(self.problem, plan)["risk"] <= self.problem.goal.risk
        return bool(safe and failures.sum() <= self.problem.allowed_failures)

    def solve_analytic(self) -> Attempt:
        """Gal's and Mazumdar's series plan: every part for the same time."""
        problem = self.problem
        plan = np.maximum(problem.least_expected * problem.goal.mission_time / problem.hazard, self.region.lower)
        plain = len(problem.blocks) == len(plan) and (problem.structure.ceiling >= problem.hazard).all()
        if not plain or self.region.violations(plan):
            raise InputError(
                f"{problem.source}: the closed form is for parts in series, with no limit in the way. Leave out "
                "--solver analytic."
            )
        return Attempt(Stop.CONVERGED, plan)

    def objective(self, plan: Vector) -> float:
        return math.fsum(self.problem.cost.array * plan)

    def refute(self, attempt: Attempt | None) -> Conflict | None:
        return systems.find_conflict(self.problem, self.clock) if attempt is None else None

    def take_hints(self, attempt: Attempt) -> None:
        self._seen.add_suggestions(attempt)

    def repair(self, plan: Vector, added: Rows, *, unfinished: bool) -> Vector:
        # Where the search stopped short of a tight proof, the plan may be sound and still need more time to be proved.
        clipped = self.region.clip(plan)
        bad, needed = self.problem.worst_bad(clipped), self.problem.least_expected
        found = (
            math.inf if bad.system is None else expected_failures(clipped / self.problem.goal.mission_time, bad.system)
        )
        if 0 < bad.proved < needed * (1 - REPAIRABLE) and (unfinished or found >= needed * (1 - REPAIRABLE)):
            plan, unfinished = clipped * needed / bad.proved * (1 + 1e-7), True
        return smooth.repaired(plan, self.region, added, self._curved, unfinished=unfinished)

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        return systems.cost_bound(self.problem, plan, attempt, self.clock)

    def violations(self, plan: Vector) -> list[str]:
        return assessment.violations(self.problem, plan)

    def assess(self, plan: Vector, prices: Mapping[str, float] | None) -> Assessment:
        return assessment.assess(self.problem, plan, prices)

    def _curved(self, plan: Vector) -> smooth.Curved:
        """The systems that were worst for some plan. The worst of each side carries the gap in its proof, for which
        the limits are drawn in a little.
        """
        found, first = self._seen, len(self.region.rows)
        fewest, most = found.add_worst_for(plan)
        rows = found.rows()
        rows = rows.only(range(first, len(rows)))
        values, bad = -(rows.matrix @ plan), len(found.bad)
        if bad:
            values[values[:bad].argmax()] = -fewest
        if len(values) > bad:
            values[bad + values[bad:].argmax()] = most
        return smooth.Curved(rows.keys, values, -rows.floor - 1e-9 * np.abs(rows.floor), lambda: -rows.matrix)


REFEREE = LifeTestReferee
