"""Repair and certificates for test plans that allow failures, or protect the producer.

A system's expected failures have three bounds: from the chord of 1 - exp(-x), from the visits alone, and for a small
system from the corners of a box. The checker takes the best. A plan is repaired for the one that it was made for.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

from relopt.algorithms.conflicts import Conflict, whole_number_conflict
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.kinds import acceptance
from relopt.kinds.findings import PRODUCER, Bound
from relopt.kinds.planner import Repair
from relopt.kinds.test_plan import counting, producer
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.by_corners import CornerRows
from relopt.kinds.test_plan.by_visits import VisitRows, best_worth, visits_certificate
from relopt.kinds.test_plan.count_search import CountSearch
from relopt.kinds.test_plan.independent_planner import IndependentPlanner
from relopt.kinds.test_plan.outline import CHORD, CORNERS, VISITS
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.verify.checker import Certificate

MAX_RETUNINGS = 6


class CountedPlanner(IndependentPlanner):
    caution = (
        "The risks are bounded from the expected number of failures. That is exact for one module and cautious for "
        "several, so a smaller plan may also meet the risks."
    )

    @cached_property
    def visit_rows(self) -> VisitRows:
        return VisitRows(self.problem)

    @property
    def _corners(self) -> CornerRows | None:
        """Return the rows of the corners, if the model has them."""
        return self.problem.corner_rows if self.problem.tuning.bound == CORNERS else None

    @property
    def allowed(self) -> int:
        return self.problem.applications[0].allowed_failures

    def implied_rows(self) -> Rows:
        return Rows.stacked([super().implied_rows(), *([self.visit_rows.rows()] if self.allowed else [])])

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        usual, visits = super().formulations(cutting_planes), [("dependent", "the visits alone prove the cheaper plan")]
        if self.problem.tuning.bound == CORNERS:
            return [("corners", "a small system's expected failures are bounded best at the corners of a box")]
        if not self.allowed:
            return usual
        return visits + usual if self.problem.tuning.bound == VISITS else usual + visits

    def solve_analytic(self) -> Attempt:
        if self.problem.tuning.bound == CHORD:
            return super().solve_analytic()
        plan = (self._corners or self.visit_rows).cheapest(self.feasible, self.problem.whole_numbers)
        return Attempt(Stop.FAILED if plan is None else Stop.CONVERGED, plan)

    @property
    def leaves_a_choice(self) -> bool:
        return self.problem.goal.producer_risk is not None and self.problem.goal.allowed_failures is None

    def search(self) -> CountSearch:
        return CountSearch(self.problem)

    def for_plan(self, plan: Vector) -> Self:
        problem = self.problem
        if self.leaves_a_choice:
            lenient = type(self)(problem.allowing(1), self.clock)
            ((app, mean),) = lenient._least_means(plan)
            tests = (plan + problem.passed.array)[app.index]
            problem = problem.allowing(acceptance.most_allowed(lambda m: counting.accepted(tests, mean, m), app.risk))
        return type(self)(problem.tuned_at(plan), self.clock)

    def refined(self, plan: Vector) -> TestPlanProblem | None:
        """Return the problem tuned anew, if limits have made the plan larger than its bounds were set for."""
        problem = self.problem
        cover = (self._corners or self.risks).cover
        meets_its_model = self.allowed and (self._is_by_visits(plan) or cover(plan) >= 1 - tol.REPAIRABLE)
        if not meets_its_model or problem.tuning.retunings >= MAX_RETUNINGS or self._keeps_the_risks(plan):
            return None
        # A larger size makes a slightly larger plan again, so there is room for that.
        growth = max(plan.sum() - problem.tuning.plan.sum(), 0) / max(plan.sum(), 1)
        return problem.tuned_at(plan * (1 + growth / 2 + tol.SOLVER_SLACK))

    def repaired(self, plan: Vector, attempt: Attempt, terms: Repair) -> Vector:
        if self._corners:
            return self._corners.repaired(plan, terms)
        if self._is_by_visits(plan) or (terms.unfinished and self.problem.tuning.bound == VISITS):
            return self.visit_rows.repaired(plan, terms)
        return super().repaired(plan, attempt, terms)

    def rounded(self, plan: Vector, terms: Repair, *, thin: bool) -> Vector:
        if self._corners and self.feasible.whole.all():
            return self._corners.rounded(plan, terms, self.problem.tuning.plan.sum())
        if self._is_by_visits(plan) and self.feasible.whole.all():
            return self.visit_rows.rounded(plan, terms)
        return super().rounded(plan, terms, thin=thin)

    def seems_feasible(self, plan: Vector) -> bool:
        if not self.allowed:
            return super().seems_feasible(plan)
        return self.feasible.allows(plan) and self._keeps_the_risks(plan)

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        certificate, problem = super().plan_certificate(plans), self.problem
        for app in problem.applications if self.allowed else ():
            proof = certificate["applications"][app.name]
            proof |= visits_certificate(app, [plan + problem.passed.array for plan in plans], app.unreliability)
            if problem.good_hazard is not None:
                points = producer.good_points(app, problem.good_hazard)
                proof["prices"] = [producer.worst_hazards(plan[app.index], points)[1] for plan in plans]
        for app, box in zip(problem.applications, problem.boxes[0], strict=True) if self._has_boxes else ():
            proof = certificate["applications"][app.name]
            sides = {
                "bad_corners": (box, problem.passed.array, -1),
                "good_corners": (problem.boxes[1], 0 * plans[0], 1),
            }
            for key, (each, passed, side) in sides.items():
                if each is not None:
                    prices = [each.bound((plan + passed)[app.index], side)[1] for plan in plans]
                    proof[key] = {"largest": each.largest, "prices": prices}
        return certificate

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        if self._corners:
            return self._corners.bound(self.feasible, plan)
        bound = self.visit_rows.bound(self.feasible, plan) if self._is_by_visits(plan) else super().bound(plan, attempt)
        # The model's cautious bounds say nothing of all plans, unless this one has no need of them.
        first = self.problem.applications[0]
        # Nor does a bound with no failure allowed speak for the other numbers, if those can use prior bounds.
        is_hampered = self.problem.barred or (self.problem.variant_name and self.problem.relies_on_priors)
        if bound and (self.allowed or first.poisson or is_hampered or PRODUCER in bound.weights):
            return replace(bound, proofs=[])
        return bound

    def conflicts(self, attempt: Attempt | None) -> Iterator[Conflict | None]:
        # Only a conflict with the consumer's risk, counted generously, is about all plans.
        problem = self.problem.relaxation()
        added = self.feasible.rows.only(range(len(self.problem.feasible_set.rows), len(self.feasible.rows)))
        generous = IndependentPlanner(problem, self.clock).within(added, self.feasible.whole)
        # Branching on the risks is slow and would seldom prove anything here, so it is kept to the limits themselves.
        yield whole_number_conflict(generous.feasible, self.clock)
        if cautious := self._cautious_conflict(attempt):
            unproved = replace(acceptance.with_advice(cautious, self.problem), proofs=[], metrics={})
            # The generous proof knows nothing of prior bounds. If the checker refuses it, the other is what is known.
            if self.problem.relies_on_priors:
                yield unproved
            yield generous.find_conflict(attempt)
            yield unproved

    def _cautious_conflict(self, attempt: Attempt | None) -> Conflict | None:
        """Return a conflict only if the model of every bound has one."""
        if not self.allowed:
            return self.find_conflict(attempt)
        if self._corners:
            return self._corners.conflict(self.feasible)
        by_visits = self.visit_rows.conflict(self.feasible)
        by_chord = by_visits and self.find_conflict(attempt)
        return by_chord and (by_visits if self.problem.tuning.bound == VISITS else by_chord)

    def _is_by_visits(self, plan: Vector) -> bool:
        """Tell whether this is a plan of the linear model. A cheaper model's plan falls short of that one's rows."""
        if not self.allowed or self._corners or (cover := self.visit_rows.cover(plan)) < 1 - tol.REPAIRABLE:
            return False
        return self.problem.tuning.bound == VISITS or self.risks.cover(plan) < min(cover, 1) * (1 - tol.SOLVER_SLACK)

    @property
    def _has_boxes(self) -> bool:
        return bool(self.allowed) and self.problem.is_small

    def _least_means(self, plan: Vector) -> list[tuple[Application, float]]:
        total, means = plan + self.problem.passed.array, []
        for number, (app, worst) in enumerate(self.risks.each(plan, math.inf)):
            tests = total[app.index]
            at_corners = self.problem.boxes[0][number].bound(tests, -1)[0] if self._has_boxes else 0.0
            means.append((app, max(worst.bound, best_worth(tests, app.chain.visits, app.unreliability)[1], at_corners)))
        return means

    def _keeps_the_risks(self, plan: Vector) -> bool:
        problem, total = self.problem, plan + self.problem.passed.array
        if any(counting.accepted(total[a.index], mean, self.allowed) > a.risk for a, mean in self._least_means(plan)):
            return False
        if problem.goal.producer_risk is None or problem.good_hazard is None:
            return True
        tests, box = plan[problem.applications[0].index], problem.boxes[1] if self._has_boxes else None
        risk = 1 - producer.accepted_at_least(problem.applications[0], tests, problem.good_hazard)
        at_corners = counting.rejected(tests, box.bound(tests, 1)[0], self.allowed) if box else 1.0
        return min(risk, at_corners) <= problem.goal.producer_risk
