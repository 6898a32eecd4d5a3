"""What a life test adds to its proof methods: the closed form, and the search over the failures allowed."""

from collections.abc import Mapping, Sequence

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.errors import InputError
from relopt.kinds.acceptance_planner import AcceptancePlanner
from relopt.kinds.failure_search import FailureSearch
from relopt.kinds.findings import Description
from relopt.kinds.life_test import wording
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Certificate, Verdict

TIGHTER_PRIORS = "Lower the redundant parts' max_failure_rate, or raise good_reliability."


class LifeTestPlanner(AcceptancePlanner[LifeTestProblem]):
    def solve_analytic(self) -> Attempt:
        """Return the plan of relopt's own cuts, or for blocks Gal's and Mazumdar's, with one time for every part."""
        if not (problem := self.problem).is_blocks:
            return self.by_own_cuts()
        plan = np.maximum(problem.least_expected * problem.goal.mission_time / problem.hazard, self.feasible.lower)
        plain = not problem.has_redundancy and (problem.extremes.ceiling >= problem.hazard).all()
        if not plain or not self.feasible.allows(plan):
            raise InputError(
                f"{problem.source}: the closed form is for parts in series, with no limit in the way. Leave out "
                "--solver analytic."
            )
        return Attempt(Stop.CONVERGED, plan)

    def search(self) -> FailureSearch:
        advice = self.problem.prior_advice or (TIGHTER_PRIORS if self.problem.has_redundancy else "")
        ratio, shown_by = self.problem.least_ratio(self.clock)
        return FailureSearch(self.problem, self.problem.requirement, ratio, advice, shown_by)

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        requirement = self.problem.requirement
        return {"allowed_failures": requirement.allowed_failures, **self.proof_of(requirement, plans)}

    def describe(
        self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None, tested: Tested | None = None
    ) -> Description:
        return wording.describe(self, plan, verdict, prices, tested)

    def certificate_after(self, plan: Vector, failures: Vector) -> Certificate:
        return {"failures": failures}


PLANNER = LifeTestPlanner
