"""Repair and certificates for test plans."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from relopt.algorithms.chain_proofs import returns_proof, tangent_proof
from relopt.algorithms.conflicts import Conflict, whole_number_conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.algorithms.worst_case import worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.result import Result
from relopt.kinds import acceptance
from relopt.kinds.failure_search import FailureSearch
from relopt.kinds.findings import PRODUCER, Bound, Description
from relopt.kinds.planner import Planner, Repair
from relopt.kinds.test_plan import producer, proofs, wording
from relopt.kinds.test_plan.analytic import closed_form
from relopt.kinds.test_plan.cuts import Cuts, suggestions
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.kinds.test_plan.repair import Repairer
from relopt.kinds.test_plan.risk import Risks
from relopt.reliability.closed_form import expansion_size
from relopt.verify.checker import Certificate, Verdict, check
from relopt.verify.limits import Limits
from relopt.verify.test_plan import Requirement, TestPlanData

SMALL_POLYNOMIAL = 1_000


class TestPlanPlanner(Planner[TestPlanProblem]):
    wants_duals = True

    def __init__(self, problem: TestPlanProblem, clock: Clock, feasible: FeasibleSet | None = None) -> None:
        super().__init__(problem, clock, feasible)
        self.risks, first = Risks(problem, clock), problem.applications[0]
        self.bound_condition = "that meets the Poisson approximation" * first.poisson
        if first.allowed_failures or problem.goal.producer_risk is not None:
            self.caution = (
                "The risks are Poisson bounds on binomial counts. They are cautious, most of all where modules may "
                "fail often, so a smaller plan may also meet them."
            )

    def on(self, feasible: FeasibleSet) -> Self:
        twin = copy.copy(self)  # so that the worst cases found so far are kept
        twin.feasible = feasible
        vars(twin).pop("data", None)
        return twin

    def data_within(self, limits: Limits) -> TestPlanData:
        problem, first = self.problem, self.problem.applications[0]
        return TestPlanData(
            limits=limits,
            linear_cost=problem.cost.array,
            passed=problem.passed.array,
            max_failure_rate=problem.column("max_failure_rate", 1).array,
            requirements=[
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
            ],
            allowed_failures=None if self.leaves_a_choice else first.allowed_failures,
            poisson=first.poisson and not self.caution,
            good_reliability=problem.goal.good_reliability,
            producer_risk=problem.goal.producer_risk,
        )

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

    @property
    def leaves_a_choice(self) -> bool:
        return self.problem.goal.producer_risk is not None and self.problem.goal.allowed_failures is None

    def search(self) -> FailureSearch:
        # Against a unit of a good system's expected failures, no module can have more tests than this.
        problem, app = self.problem, self.problem.applications[0]
        good = producer.good_rows(app, problem.good_hazard or 0, len(problem.modules))
        largest = good.max(axis=0).toarray().ravel()[app.index]
        most = np.divide(1, largest, out=np.zeros(len(largest)), where=largest > 0)
        exposure = worst_case(app.chain, most, app.hazard, tolerance=tol.ROUGH_WORST_CASE).attained
        # Tests already passed help the consumer and cannot hurt the producer.
        ratio = 0.0 if problem.passed.array.any() else 1 / exposure if exposure else math.inf
        return FailureSearch(
            problem, app.risk_key, problem.least_expected_with, ratio, problem.prior_advice, none_is_special=True
        )

    def for_plan(self, plan: Vector) -> Self:
        if not self.leaves_a_choice:
            return self
        ((app, worst),) = Risks(self.problem.allowing(1), self.clock).each(plan, math.inf)

        def risk_with(allowed: int) -> float:
            return acceptance.acceptance(worst.bound, allowed) if worst.bound >= allowed + 1 else 1

        return self._allowing(acceptance.most_allowed(risk_with, app.risk))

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
        bound = proofs.cost_bound(self.risks, self.feasible, plan, attempt, self.clock)
        if bound is None or not self.caution:
            return bound
        # The model's cautious bounds say nothing of all plans, unless this one has no need of them.
        first = self.problem.applications[0]
        relies_on_them = first.allowed_failures or first.poisson or self.problem.barred or PRODUCER in bound.weights
        return replace(bound, proofs=[]) if relies_on_them else bound

    def conflicts(self, attempt: Attempt | None) -> Iterator[Conflict | None]:
        if not self.caution:
            yield from super().conflicts(attempt)
            return
        # Only a conflict with the consumer's risk, counted generously, is about all plans.
        problem = self.problem.without_caution()
        added = self.feasible.rows.only(range(len(self.problem.feasible_set.rows), len(self.feasible.rows)))
        generous = type(self)(problem, self.clock).within(added, self.feasible.whole)
        # Branching on the risks is slow and would seldom prove anything here, so it is kept to the limits themselves.
        yield whole_number_conflict(generous.feasible, self.clock)
        if cautious := self.find_conflict(attempt):
            yield generous.find_conflict(attempt)
            yield replace(acceptance.with_advice(cautious, self.problem), proofs=[], metrics={})

    def find_conflict(self, attempt: Attempt | None) -> Conflict | None:
        return proofs.find_conflict(self.risks, self.feasible, attempt, self.clock)

    def whole_number_conflict(self) -> Conflict | None:
        conflict = whole_number_conflict(self.feasible, self.clock, proofs.LazyCuts(self.risks))
        if conflict is None or not self.problem.rounds_plans:
            return conflict
        targets = [app.reliability_key for app in self.problem.applications if app.risk_key in conflict.keys]
        keys = list(dict.fromkeys([*conflict.keys, *targets, "goal.rounding"]))
        return replace(conflict, keys=keys, reason=f'{conflict.reason} Or set rounding = "none".')

    def describe(self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None) -> Description:
        return wording.describe(self.risks, self.feasible, plan, verdict, prices)

    def describe_after_testing(self, plan: Vector, verdict: Verdict, failures: Vector) -> Description:
        for module in np.flatnonzero(failures > plan):
            raise InputError(f"the plan has more failures than tests for {self.problem.modules[module]}. Correct it.")
        seen, applications, shown = int(failures.sum()), self.problem.applications, None
        if seen > applications[0].allowed_failures:
            # What the plan would have demonstrated no longer holds. It is worked out again for this many failures.
            shown = dict.fromkeys((app.name for app in applications), 0.0)
            if seen <= acceptance.MAX_FAILURES:
                lenient = self._allowing(seen)
                if found := check(lenient.data, plan, lenient.plan_certificate([plan])).findings:
                    shown = {name: each["demonstrated_reliability"] for name, each in found.by_application.items()}
        described = wording.describe(self.risks, self.feasible, plan, verdict, None, (seen, shown) if shown else None)
        risk_keys = {app.risk_key for app in applications}
        enough = verdict.findings is not None and not any(breach.key in risk_keys for breach in verdict.breaches)
        return replace(described, **acceptance.decision(described.metrics, seen, enough=enough))

    def _allowing(self, failures: int) -> Self:
        return type(self)(self.problem.allowing(failures), self.clock)


PLANNER = TestPlanPlanner
