"""Repair and certificates for plans under dependent failures or a sampled profile, or by end-to-end runs alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from relopt.algorithms.conflicts import Conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.kinds import acceptance
from relopt.kinds.findings import Bound, Description
from relopt.kinds.planner import Planner, Repair
from relopt.kinds.test_plan import wording
from relopt.kinds.test_plan.by_visits import VisitRows, visits_certificate
from relopt.kinds.test_plan.independent_planner import IndependentPlanner
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Certificate, Verdict


class DependentPlanner(Planner[TestPlanProblem]):
    def __init__(self, problem: TestPlanProblem, clock: Clock, feasible: FeasibleSet | None = None) -> None:
        super().__init__(problem, clock, feasible)
        if not all(app.only_end_to_end for app in problem.applications):
            self.caution = "The proof counts every failing visit as a failed run, so a smaller plan may also be safe."

    @cached_property
    def visit_rows(self) -> VisitRows:
        return VisitRows(self.problem)

    def objective(self, plan: Vector) -> float:
        return math.fsum(self.problem.cost.array * plan)

    def implied_rows(self) -> Rows:
        return self.visit_rows.rows()

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        if self.problem.goal.profile == "sampled":
            return [("sampled", "the profile is a sample of runs")]
        return [
            ("dependent", "failures may be dependent" if self.problem.dependent else "only end-to-end runs can help")
        ]

    def solve_analytic(self) -> Attempt:
        plan = self.visit_rows.cheapest(self.feasible, self.problem.whole_numbers, min(self.clock.remaining, 60))
        return Attempt(Stop.FAILED if plan is None else Stop.LIMIT if self.clock.expired else Stop.CONVERGED, plan)

    def repaired(self, plan: Vector, attempt: Attempt, terms: Repair) -> Vector:
        return self.visit_rows.repaired(plan, terms)

    def rounded(self, plan: Vector, terms: Repair, *, thin: bool) -> Vector:
        return self.visit_rows.rounded(plan, terms) if self.feasible.whole.all() else plan

    def seems_feasible(self, plan: Vector) -> bool:
        return self.feasible.allows(plan) and self.visit_rows.cover(plan) >= 1

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        problem, totals = self.problem, [plan + self.problem.passed.array for plan in plans]
        known = (app for app in problem.applications if app.sample is None)
        proofs = {
            app.name: visits_certificate(app, totals, app.system_unreliability - problem.hidden_failure)
            for app in known
        }
        return {"allowed_failures": 0, "applications": proofs}

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        return self.visit_rows.bound(self.feasible, plan)

    def find_conflict(self, attempt: Attempt | None) -> Conflict | None:
        return self.visit_rows.conflict(self.feasible)

    def conflicts(self, attempt: Attempt | None) -> Iterator[Conflict | None]:
        for conflict in super().conflicts(attempt):
            if conflict and not conflict.proofs and self.problem.goal.profile == "known":
                # What rules out every plan for independent failures does so for dependent ones too.
                plain = self.problem.with_goal(failures="independent", acceptance="binomial")
                if not any(app.only_end_to_end for app in plain.applications):
                    added = self.feasible.rows.only(range(len(plain.feasible_set.rows), len(self.feasible.rows)))
                    twin = IndependentPlanner(plain, self.clock).within(added, self.feasible.whole)
                    yield twin.find_conflict(Attempt(Stop.FAILED))
            yield conflict

    def describe(self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None) -> Description:
        return wording.describe(self.problem, self.feasible, np.maximum(plan, 0), verdict, prices)

    def certificate_after(self, plan: Vector, failures: Vector) -> Certificate:
        """Record the failures alone: these proofs are for the rule of no failure, and show nothing after one."""
        wording.failures_seen(self.problem, plan, failures)
        return {"failures": failures}

    def describe_after_testing(self, plan: Vector, verdict: Verdict, tested: Tested) -> Description:
        return acceptance.decided(wording.describe(self.problem, self.feasible, plan, verdict, None, tested), tested)
