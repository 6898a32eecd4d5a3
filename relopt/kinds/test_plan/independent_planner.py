"""Repair and certificates for test plans whose modules fail independently."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from relopt.algorithms.chain_proofs import tangent_proof
from relopt.algorithms.conflicts import Conflict, whole_number_conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.result import Result
from relopt.kinds import acceptance
from relopt.kinds.findings import Bound, Description
from relopt.kinds.planner import Planner, Repair
from relopt.kinds.test_plan import proofs, wording
from relopt.kinds.test_plan.analytic import closed_form
from relopt.kinds.test_plan.cuts import Cuts, suggestions
from relopt.kinds.test_plan.illustrations import illustrated
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.kinds.test_plan.repair import Repairer
from relopt.kinds.test_plan.risk import Risks
from relopt.reliability.closed_form import expansion_size
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Certificate, Verdict

SMALL_POLYNOMIAL = 1_000


class IndependentPlanner(Planner[TestPlanProblem]):
    wants_duals = True

    def __init__(
        self, problem: TestPlanProblem, clock: Clock, feasible: FeasibleSet | None = None, risks: Risks | None = None
    ) -> None:
        super().__init__(problem, clock, feasible)
        self.risks = risks or Risks(problem, clock)

    def on(self, feasible: FeasibleSet) -> Self:
        return type(self)(self.problem, self.clock, feasible, self.risks)  # the worst cases found so far still serve

    def objective(self, plan: Vector) -> float:
        return math.fsum(self.problem.cost.array * plan)

    @property
    def restated_limits(self) -> Sequence[float]:
        return [app.exposure for app in self.problem.applications]

    def implied_rows(self) -> Rows:
        cuts = Cuts(self.problem)
        cuts.add_step_0(however_large=True)
        return cuts.rows()

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        applications = self.problem.applications
        if applications[0].poisson:
            if all(expansion_size(app.chain, SMALL_POLYNOMIAL) for app in applications):
                return [("polynomial", "the paper's method suits Poisson acceptance on a small system"), ("lifted", "")]
            return [("lifted", "Poisson acceptance needs cutting planes, and the polynomial would be large")]
        if cutting_planes:
            return [("lifted", "an LP solver was named")]
        return [("convex", "binomial acceptance is a single convex program"), ("lifted", "")]

    def solve_analytic(self) -> Attempt:
        return closed_form(self.risks, self.feasible)

    def repaired(self, plan: Vector, attempt: Attempt, terms: Repair) -> Vector:
        for app, direction in suggestions(self.problem, attempt)[-3:]:
            self.risks.suggest(app, direction)
        return Repairer(self.risks, terms, self.clock).repaired(plan)

    def rounded(self, plan: Vector, terms: Repair, *, thin: bool) -> Vector:
        if not self.feasible.whole.all():
            return plan
        repairer = Repairer(self.risks, terms, self.clock)
        whole = repairer.rounded_up(plan)
        return repairer.thinned(whole, plan, min(5, self.clock.remaining / 3)) if thin else whole

    def seems_feasible(self, plan: Vector) -> bool:
        return self.feasible.allows(plan) and self.risks.safe(plan)

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        found: dict[str, Certificate] = {}
        for number, (app, worst) in enumerate(self.risks.each(plans[0])):
            demonstrating, level = self.risks.demonstration(app, plans[0], worst)
            others = [list(self.risks.each(plan))[number][1].certificate for plan in plans[1:]]
            systems = {id(system): system for system in (worst.certificate, demonstrating, *others)}.values()
            found[app.name] = {"tangents": list(filter(None, map(tangent_proof, systems))), "level": level}
        return {"allowed_failures": self.problem.applications[0].allowed_failures, "applications": found}

    def certificate_of_old(self, result: Result, plan: Vector) -> Certificate:
        """Return the certificate of an older result, from the hazards at which its tangent touches."""
        found = {}
        for app in self.problem.applications:
            stored = result.details["applications"][app.name]["certificate"]
            hazards = np.array(
                [math.inf if stored[name] is None else stored[name] for name in app.modules], dtype=float
            )
            found[app.name] = {
                "tangents": list(filter(None, [tangent_proof(app.chain.at(np.abs(hazards)), tight=True)]))
            }
        return {"allowed_failures": result.metrics["allowed_failures"], "applications": found}

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        return proofs.cost_bound(self.risks, self.feasible, plan, attempt, self.clock)

    def find_conflict(self, attempt: Attempt | None) -> Conflict | None:
        return proofs.find_conflict(self.risks, self.feasible, attempt, self.clock)

    def whole_number_conflict(self) -> Conflict | None:
        conflict = whole_number_conflict(self.feasible, self.clock, proofs.LazyCuts(self.risks))
        if conflict is None or not self.problem.rounds_plans:
            return conflict
        targets = [app.reliability_key for app in self.problem.applications if app.risk_key in conflict.keys]
        is_set = "rounding" in self.problem.goal.model_fields_set
        keys = list(dict.fromkeys([*conflict.keys, *targets, *(["goal.rounding"] if is_set else [])]))
        return replace(conflict, keys=keys, reason=f'{conflict.reason} Or set rounding = "none".')

    def describe(
        self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None, tested: Tested | None = None
    ) -> Description:
        plan = np.maximum(plan, 0)
        described = wording.describe(self.problem, self.feasible, plan, verdict, prices, tested)
        return illustrated(described, self.risks, plan)

    def certificate_after(self, plan: Vector, failures: Vector) -> Certificate:
        """Add a proof of what the plan demonstrates with the failures that were seen, if they are too many."""
        problem, seen = self.problem, wording.failures_seen(self.problem, plan, failures)
        is_too_many = problem.applications[0].allowed_failures < seen <= acceptance.MAX_FAILURES
        if not is_too_many or problem.end_to_end is not None or problem.hidden_failure:
            return {"failures": failures}
        lenient = IndependentPlanner(problem.allowing(seen), self.clock)
        return {"failures": failures, "after_failures": lenient.plan_certificate([plan])}

    def describe_after_testing(self, plan: Vector, verdict: Verdict, tested: Tested) -> Description:
        return acceptance.decided(self.describe(plan, verdict, None, tested), tested)
