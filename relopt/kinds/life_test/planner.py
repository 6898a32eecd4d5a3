"""Repair and certificates for life tests."""

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from relopt.algorithms import smooth
from relopt.algorithms.conflicts import Conflict
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.errors import InputError
from relopt.kinds import acceptance
from relopt.kinds.failure_search import FailureSearch
from relopt.kinds.findings import Bound, Description
from relopt.kinds.life_test import proofs, wording
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.kinds.life_test.systems import RISK, Systems
from relopt.kinds.planner import Planner, Repair
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Certificate, Verdict
from relopt.verify.life_test import expected_failures

TIGHTER_PRIORS = "Lower the redundant parts' max_failure_rate, or raise good_reliability."


class LifeTestPlanner(Planner[LifeTestProblem]):
    @property
    def restated_limits(self) -> Sequence[float]:
        return [limit for limit in (self.problem.least_expected, self.problem.most_expected) if limit is not None]

    def objective(self, plan: Vector) -> float:
        return math.fsum(self.problem.cost.array * plan)

    def implied_rows(self) -> Rows:
        systems = Systems(self.problem)
        systems.add_weak_blocks(self.problem.first_guess.array)
        return systems.rows(as_in_models=True)

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        return [("redundancy", "")]

    def solve_analytic(self) -> Attempt:
        """Return Gal's and Mazumdar's series plan, which tests every part for the same time."""
        problem = self.problem
        plan = np.maximum(problem.least_expected * problem.goal.mission_time / problem.hazard, self.feasible.lower)
        plain = not problem.has_redundancy and (problem.structure.ceiling >= problem.hazard).all()
        if not plain or not self.feasible.allows(plan):
            raise InputError(
                f"{problem.source}: the closed form is for parts in series, with no limit in the way. Leave out "
                "--solver analytic."
            )
        return Attempt(Stop.CONVERGED, plan)

    @property
    def leaves_a_choice(self) -> bool:
        return self.problem.goal.producer_risk is not None and self.problem.goal.allowed_failures is None

    def search(self) -> FailureSearch:
        problem, advice = self.problem, self.problem.prior_advice
        if not advice and problem.has_redundancy:
            advice = TIGHTER_PRIORS
        ratio, shown_by = proofs.least_ratio(problem, self.clock)
        return FailureSearch(problem, RISK, problem.least_expected_with, ratio, advice, shown_by)

    def for_plan(self, plan: Vector) -> Self:
        if not self.leaves_a_choice:
            return self
        fewest = self.problem.worst_bad(plan).bound
        allowed = acceptance.most_allowed(
            lambda allowed: acceptance.acceptance(fewest, allowed), self.problem.goal.risk
        )
        return type(self)(self.problem.allowing(allowed), self.clock)

    def repaired(self, plan: Vector, attempt: Attempt, terms: Repair) -> Vector:
        # Where the search stopped short of a tight proof, the plan may be sound and still need more time to be proved.
        clipped, unfinished = terms.feasible.clip(plan), terms.unfinished
        bad, needed = self.problem.worst_bad(clipped), self.problem.least_expected
        tests, nearly = clipped / self.problem.goal.mission_time, needed * (1 - tol.REPAIRABLE)
        found = math.inf if bad.system is None else expected_failures(tests, bad.system)
        if 0 < bad.bound < nearly and (unfinished or found >= nearly):
            plan, unfinished = clipped * needed / bad.bound * (1 + tol.ON_BOUND), True
        systems = Systems(self.problem)
        systems.add_suggestions(attempt)
        margin = terms.room * tol.RISK_MARGIN
        return smooth.repaired(plan, terms.feasible, systems.constraints_at, unfinished=unfinished, margin=margin)

    def seems_feasible(self, plan: Vector) -> bool:
        problem = self.problem
        return (
            self.feasible.allows(plan)
            and problem.worst_bad(plan).bound >= problem.least_expected
            and (problem.most_expected is None or problem.worst_good(plan).bound <= problem.most_expected)
        )

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        problem, plan = self.problem, plans[0]
        good = {} if problem.good_hazard is None else {"most": problem.worst_good(plan).proof()}
        return {"allowed_failures": problem.allowed_failures, "fewest": problem.worst_bad(plan).proof(), **good}

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        return proofs.cost_bound(self.problem, self.feasible, plan, attempt, self.clock)

    def find_conflict(self, attempt: Attempt | None) -> Conflict | None:
        conflict = proofs.find_conflict(self.problem, self.feasible, self.clock)
        return conflict and acceptance.with_advice(conflict, self.problem)

    def describe(self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None) -> Description:
        return wording.describe(self.problem, self.feasible, plan, verdict, prices)

    def certificate_after(self, plan: Vector, failures: Vector) -> Certificate:
        return {"failures": failures}

    def describe_after_testing(self, plan: Vector, verdict: Verdict, tested: Tested) -> Description:
        return acceptance.decided(self.describe(plan, verdict, None), tested)


PLANNER = LifeTestPlanner
