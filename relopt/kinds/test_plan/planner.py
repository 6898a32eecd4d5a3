"""What a test plan adds to its proof methods: which of them a plan is for, and what its bounds say of all plans.

Where failures are allowed, a system's expected failures have three bounds: from the chord of 1 - exp(-x), from the
visits alone, and for a small system from the corners of a box. A plan is repaired for the one that it was made for.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from relopt.algorithms.chain_proofs import tangent_proof
from relopt.algorithms.conflicts import Conflict, whole_number_conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.result import StoredResult
from relopt.kinds.acceptance import decided
from relopt.kinds.acceptance_planner import AcceptancePlanner
from relopt.kinds.findings import Description
from relopt.kinds.test_plan import wording
from relopt.kinds.test_plan.analytic import closed_form
from relopt.kinds.test_plan.count_search import CountSearch
from relopt.kinds.test_plan.illustrations import illustrated
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.proofs.corners import Corners
from relopt.proofs.method import ProofMethod
from relopt.proofs.requirement import PRODUCER
from relopt.proofs.search import Bound, cheapest, find_conflict
from relopt.proofs.tangents import Tangents
from relopt.proofs.visits import Visits
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Certificate, Verdict
from relopt.verify.poisson import MAX_FAILURES

MAX_RETUNINGS = 6
COUNTS_ARE_BOUNDED = (
    "The risks are bounded from the expected number of failures. That is exact for one module and cautious for "
    "several, so a smaller plan may also meet the risks."
)
VISITS_ARE_COUNTED = "The proof counts every failing visit as a failed run, so a smaller plan may also be safe."


class TestPlanPlanner(AcceptancePlanner[TestPlanProblem]):
    def __init__(self, problem: TestPlanProblem, clock: Clock) -> None:
        super().__init__(problem, clock)
        self.allowed, self.wants_duals = problem.requirements[0].allowed_failures, Tangents.name in self.methods
        self.method = self.methods.get(problem.tuning.method, self.method)
        # A formulation that is named may state either of these bounds, whichever the constants were chosen for.
        is_open = self.allowed and not isinstance(self.method, Corners)
        self._rivals = [self.methods[each.name] for each in (Tangents, Visits) if is_open] or [self.method]
        if problem.counts_failures:
            self.caution = COUNTS_ARE_BOUNDED
        elif isinstance(self.method, Visits) and not all(app.only_end_to_end for app in problem.requirements):
            self.caution = VISITS_ARE_COUNTED

    def method_of(self, plan: Vector) -> ProofMethod[Any]:
        """Return the method for whose bound a plan was made. A cheaper model's falls short of the linear one's rows."""
        tangents, visits = self._rivals[0], self._rivals[-1]
        if tangents is visits or (cover := visits.cover(plan)) < 1 - tol.REPAIRABLE:
            return tangents
        is_linear = self.method is visits or tangents.cover(plan) < min(cover, 1) * (1 - tol.SOLVER_SLACK)
        return visits if is_linear else tangents

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        methods = dict.fromkeys([self.method, *self._rivals])
        return [each for method in methods for each in method.formulations(cutting_planes)]

    def solve_analytic(self) -> Attempt:
        if isinstance(self.method, Tangents):
            return closed_form(self.problem, self.method, self.feasible)
        plan = cheapest(self.method, self.feasible, self.problem.whole_numbers)
        return Attempt(Stop.FAILED if plan is None else Stop.LIMIT if self.clock.expired else Stop.CONVERGED, plan)

    def search(self) -> CountSearch:
        return CountSearch(self.problem)

    def for_plan(self, plan: Vector) -> Self:
        chosen = super().for_plan(plan)
        return type(self)(chosen.problem.tuned_at(plan), self.clock) if chosen.allowed else chosen

    def refined(self, plan: Vector) -> TestPlanProblem | None:
        """Return the problem tuned anew, if limits have made the plan larger than its bounds were set for."""
        tuning = self.problem.tuning
        meets_its_model = self.allowed and self.method_of(plan).cover(plan) >= 1 - tol.REPAIRABLE
        if not meets_its_model or tuning.retunings >= MAX_RETUNINGS or self._keeps_the_risks(plan):
            return None
        # A larger size makes a slightly larger plan again, so there is room for that.
        growth = max(plan.sum() - tuning.plan.sum(), 0) / max(plan.sum(), 1)
        return self.problem.tuned_at(plan * (1 + growth / 2 + tol.SOLVER_SLACK))

    def seems_feasible(self, plan: Vector) -> bool:
        if not self.allowed:
            return super().seems_feasible(plan)
        return self.feasible.allows(plan) and self._keeps_the_risks(plan)

    def plan_certificate(self, plans: Sequence[Vector]) -> Certificate:
        proofs = {app.name: proof for app in self.problem.requirements if (proof := self.proof_of(app, plans))}
        return {"allowed_failures": self.allowed, "applications": proofs}

    def certificate_of_old(self, result: StoredResult, plan: Vector) -> Certificate:
        """Return the certificate of an older result, from the hazards at which its tangent touches."""
        if Tangents.name not in self.methods:
            return super().certificate_of_old(result, plan)
        found = {}
        for app in self.problem.applications:
            stored = result.details["applications"][app.name]["certificate"]
            hazards = np.array([math.inf if stored[name] is None else stored[name] for name in app.modules], float)
            proof = tangent_proof(app.chain.at(np.abs(hazards)), tight=True)
            found[app.name] = {"tangents": [proof] if proof else []}
        return {"allowed_failures": result.metrics["allowed_failures"], "applications": found}

    def bound(self, plan: Vector, attempt: Attempt) -> Bound | None:
        problem, bound = self.problem, super().bound(plan, attempt)
        if bound is None or not problem.counts_failures:
            return bound
        # The model's cautious bounds say nothing of all plans, unless this one has no need of them. Nor does a bound
        # with no failure allowed speak for the other numbers, if those can use prior bounds.
        is_hampered = problem.barred or (problem.variant_name and problem.relies_on_priors)
        is_cautious = self.allowed or problem.requirements[0].poisson or PRODUCER in bound.weights
        return replace(bound, proofs=[]) if is_hampered or is_cautious else bound

    def conflicts(self, attempt: Attempt | None) -> Iterator[Conflict | None]:
        """Yield the model's conflicts. A cautious model's prove nothing, so the relaxation's come first."""
        problem = self.problem
        if problem.counts_failures:
            # Branching on the risks is slow and would seldom prove anything here, so it is kept to the limits.
            yield whole_number_conflict(self._relaxed()[1], self.clock)
            own: Any = [(found := self.find_conflict(attempt)) and replace(found, proofs=[], metrics={})]
        else:
            own = super().conflicts(attempt)
        for conflict in filter(None, own):
            if not conflict.proofs and problem.goal.profile == "known":
                # The relaxation knows nothing of prior bounds. If its proof is refused, the model's is what is known.
                yield conflict if problem.relies_on_priors else None
                if not any(app.only_end_to_end for app in problem.requirements):
                    yield find_conflict(*self._relaxed(), attempt if problem.counts_failures else Attempt(Stop.FAILED))
            yield conflict

    def find_conflict(self, attempt: Attempt | None) -> Conflict | None:
        """Return a conflict only if the model of every bound has one."""
        found = {}
        for method in reversed(self._rivals):
            if (conflict := find_conflict(method, self.feasible, attempt)) is None:
                return None
            found[method] = conflict
        return self._with_advice(found[self.method])

    def whole_number_conflict(self) -> Conflict | None:
        if not isinstance(self.method, Tangents):
            return super().whole_number_conflict()
        (cuts := self.method.cuts(self.feasible, Attempt(Stop.FAILED))).add_single_faults()
        if (
            conflict := whole_number_conflict(self.feasible, self.clock, cuts)
        ) is None or not self.problem.rounds_plans:
            return conflict
        targets = [app.reliability_key for app in self.problem.requirements if app.risk_key in conflict.keys]
        is_set = "rounding" in self.problem.goal.model_fields_set
        keys = list(dict.fromkeys([*conflict.keys, *targets, *(["goal.rounding"] if is_set else [])]))
        return replace(conflict, keys=keys, reason=f'{conflict.reason} Or set rounding = "none".')

    def describe(
        self, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None, tested: Tested | None = None
    ) -> Description:
        described = wording.describe(self.problem, self.feasible, plan := np.maximum(plan, 0), verdict, prices, tested)
        if isinstance(tangents := self.methods.get(Tangents.name), Tangents):
            described = illustrated(described, self, tangents, plan)
        return decided(described, tested) if tested else described

    def certificate_after(self, plan: Vector, failures: Vector) -> Certificate:
        """Add a proof of what the plan demonstrates with the failures that were seen, if they are too many."""
        problem, seen = self.problem, int(failures.sum())
        for part in np.flatnonzero(failures > plan):
            raise InputError(f"the plan has more failures than tests for {problem.parts[part]}. Correct it.")
        # The other proofs are for the rule of no failure, and show nothing after one.
        can_count = not (problem.dependent or problem.end_to_end is not None or problem.hidden_failure)
        if not (can_count and self.allowed < seen <= MAX_FAILURES):
            return {"failures": failures}
        lenient = problem.allowing(seen).requirements
        proofs = {app.name: Tangents(lenient, self.clock).certificate(app, [plan]) for app in lenient}
        return {"failures": failures, "after_failures": {"allowed_failures": seen, "applications": proofs}}

    def _relaxed(self) -> tuple[Tangents, FeasibleSet]:
        """Return the method and the limits of the problem's relaxation, with any limits that a model has added."""
        relaxation, rows = self.problem.relaxation(), self.feasible.rows
        added = rows.only(range(len(self.problem.feasible_set.rows), len(rows)))
        return Tangents(relaxation.requirements, self.clock), relaxation.feasible_set.within(added, self.feasible.whole)

    def _keeps_the_risks(self, plan: Vector) -> bool:
        first, *_ = apps = self.problem.requirements
        if any(self.accepted_at_most(app, plan, app.system_hazard) > app.risk for app in apps):
            return False
        if first.producer_risk is None:
            return True
        return 1 - (self.accepted_at_least(first, plan, first.good_hazard or 0) or 0) <= first.producer_risk


PLANNER = TestPlanPlanner
