"""Repair and certificates for test plans whose modules fail independently."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from relopt.algorithms.chain_proofs import returns_proof, tangent_proof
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
from relopt.verify.checker import Certificate, Verdict, check
from relopt.verify.limits import Limits
from relopt.verify.test_plan import Requirement, TestPlanData

SMALL_POLYNOMIAL = 1_000


def checker_fields(problem: TestPlanProblem, limits: Limits) -> dict[str, Any]:
    """What the checker is told of any test plan."""
    requirements = [
        Requirement(
            name=app.name,
            risk_key=app.risk_key,
            graph=app.chain.graph,
            modules=app.index,
            reliability=app.reliability,
            risk=app.risk,
            prove_returns=partial(returns_proof, app.chain),
        )
        for app in problem.applications
    ]
    return {
        "limits": limits,
        "linear_cost": problem.cost.array,
        "passed": problem.passed.array,
        "max_failure_rate": problem.column("max_failure_rate", 1).array,
        "requirements": requirements,
        "good_reliability": problem.goal.good_reliability,
        "producer_risk": problem.goal.producer_risk,
        "end_to_end": problem.end_to_end,
        "hidden_failure": problem.hidden_failure,
    }


class IndependentPlanner(Planner[TestPlanProblem]):
    wants_duals = True

    def __init__(self, problem: TestPlanProblem, clock: Clock, feasible: FeasibleSet | None = None) -> None:
        super().__init__(problem, clock, feasible)
        self.risks = Risks(problem, clock)
        self.bound_condition = "that meets the Poisson approximation" * problem.applications[0].poisson

    def on(self, feasible: FeasibleSet) -> Self:
        twin = copy.copy(self)  # so that the worst cases found so far are kept
        twin.feasible = feasible
        vars(twin).pop("data", None)
        return twin

    def data_within(self, limits: Limits) -> TestPlanData:
        first = self.problem.applications[0]
        allowed, poisson = None if self.leaves_a_choice else first.allowed_failures, first.poisson and not self.caution
        return TestPlanData(**checker_fields(self.problem, limits), allowed_failures=allowed, poisson=poisson)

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
        """Such a result has the hazards at which its tangent touches."""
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
        keys = list(dict.fromkeys([*conflict.keys, *targets, *["goal.rounding"] * is_set]))
        return replace(conflict, keys=keys, reason=f'{conflict.reason} Or set rounding = "none".')

    def describe(
        self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None, after: wording.After | None = None
    ) -> Description:
        plan = np.maximum(plan, 0)
        return illustrated(
            wording.describe(self.problem, self.feasible, plan, verdict, prices, after), self.risks, plan
        )

    def describe_after_testing(self, plan: Vector, verdict: Verdict, failures: Vector) -> Description:
        problem, after = self.problem, None
        if (seen := wording.failures_seen(problem, plan, failures)) > problem.applications[0].allowed_failures:
            # What the plan would have demonstrated no longer holds. It is worked out again for this many failures.
            shown = dict.fromkeys((app.name for app in problem.applications), 0.0)
            if seen <= acceptance.MAX_FAILURES and problem.end_to_end is None and not problem.hidden_failure:
                lenient = IndependentPlanner(problem.allowing(seen), self.clock)
                if found := check(lenient.data, plan, lenient.plan_certificate([plan])).findings:
                    shown = {name: each["demonstrated_reliability"] for name, each in found.by_application.items()}
            after = seen, shown
        return wording.with_decision(self.describe(plan, verdict, None, after), problem, verdict, seen)
