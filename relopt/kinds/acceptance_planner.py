"""The planner of test plans and life tests. It hands each job to the proof methods that apply."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

from relopt.algorithms.conflicts import Conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.kinds.acceptance import AcceptanceProblem
from relopt.kinds.planner import Planner
from relopt.proofs import repair, search
from relopt.proofs.method import ProofMethod
from relopt.proofs.methods import methods_for
from relopt.proofs.requirement import PRODUCER, Requirement
from relopt.verify.checker import Certificate
from relopt.verify.poisson import MAX_FAILURES

OwnProblem = TypeVar("OwnProblem", bound=AcceptanceProblem)
# The hazards, as multiples of the target's, at which the operating characteristic is given.
_MULTIPLES = (0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2.5)
SECONDS_TO_THIN, MAX_OVERTURNS = 5, 12


class AcceptancePlanner(Planner[OwnProblem]):
    def __init__(self, problem: OwnProblem, clock: Clock) -> None:
        super().__init__(problem, clock)
        self.methods = methods_for(problem.to_prove, clock)
        self.method = next(iter(self.methods.values()))  # the one whose bound the model states
        self.caution, self.needs_no_model = self.method.caution, self.method.needs_no_model

    def on(self, feasible: FeasibleSet) -> Self:
        twin = copy.copy(self)  # the worst cases found so far still serve
        twin.feasible = feasible
        return twin

    def method_of(self, plan: Vector) -> ProofMethod[Any]:
        """Return the method for whose bound a solver's plan was made."""
        return self.method

    def objective(self, plan: Vector) -> float:
        return math.fsum(self.problem.cost.array * plan)

    @property
    def restated_limits(self) -> Sequence[float]:
        limits = (limit for each in self.problem.to_prove for limit in (each.exposure, each.most_expected))
        return [limit for limit in limits if limit is not None]

    def implied_rows(self) -> Rows:
        rows = []
        for cuts in (method.cuts_to_keep(self.problem.feasible_set) for method in self.methods.values()):
            cuts.add_single_faults(at_any_size=True)
            # A row with a further variable says nothing of the plan alone.
            rows += [cuts.rows()] if len(cuts.completed(self.feasible.lower)) == len(self.feasible.lower) else []
        return Rows.stacked(rows)

    def formulations(self, cutting_planes: bool = False) -> list[tuple[str, str]]:
        return self.method.formulations(cutting_planes)

    @property
    def leaves_a_choice(self) -> bool:
        return self.problem.goal.producer_risk is not None and self.problem.goal.allowed_failures is None

    def for_plan(self, plan: Vector) -> Self:
        """Return the planner that allows the most failures which keep the risk, as is best for the producer."""
        if not self.leaves_a_choice:
            return self
        lenient = type(self)(self.problem.allowing(1), self.clock)
        (only,), low, high = lenient.problem.requirements, 0, MAX_FAILURES
        fewest = lenient.fewest_failures(only, plan, only.system_hazard)
        while low < high:
            middle = (low + high + 1) // 2
            is_safe = only.experiment.accepted(fewest, middle, only.totals(plan)) <= only.risk
            low, high = (middle, high) if is_safe else (low, middle - 1)
        return type(self)(self.problem.allowing(low), self.clock)

    def by_own_cuts(self) -> Attempt:
        """Return the cheapest plan that the proof method's own cuts leave, with no model."""
        plan = self.method.cheapest_plan(self.feasible, self.problem.whole_numbers)
        return Attempt(Stop.FAILED if plan is None else Stop.LIMIT if self.clock.expired else Stop.CONVERGED, plan)

    def repaired(self, plan: Vector, attempt: Attempt, terms: repair.Repair) -> Vector:
        (method := self.method if terms.unfinished else self.method_of(plan)).suggest(attempt)
        is_own = attempt.point is None and self.needs_no_model is not None  # so no model's word is at stake
        plan = repair.repaired(method, plan, replace(terms, unfinished=terms.unfinished or is_own))
        for _ in range(MAX_OVERTURNS):
            if not method.is_overturned(plan):
                break
            anew = self.by_own_cuts().plan if is_own else None
            plan = repair.repaired(method, plan if anew is None else anew, replace(terms, unfinished=True))
        return plan

    def rounded(self, plan: Vector, terms: repair.Repair, *, thin: bool) -> Vector:
        if not self.feasible.whole.all():
            return plan
        seconds = min(SECONDS_TO_THIN, self.clock.remaining / 3) if thin else 0
        return repair.rounded(self.method_of(plan), plan, terms, seconds)

    def seems_feasible(self, plan: Vector) -> bool:
        return self.feasible.allows(plan) and self.method.holds(plan)

    def proof_of(self, requirement: Requirement[Any], plans: Sequence[Vector]) -> Certificate:
        """Return the proofs of one requirement by all the methods together."""
        proofs = (method.certificate(requirement, plans) for method in self.methods.values())
        return {key: value for proof in proofs for key, value in proof.items()}

    def bound(self, plan: Vector, attempt: Attempt) -> search.Bound | None:
        return search.cost_bound(self.method_of(plan), self.feasible, plan, attempt)

    def find_conflict(self, attempt: Attempt | None) -> Conflict | None:
        return self._with_advice(search.find_conflict(self.method, self.feasible, attempt))

    def fewest_failures(self, requirement: Requirement[Any], plan: Vector, hazard: float) -> float:
        """Return the best of the methods' bounds on the failures that a system with -ln R >= hazard expects."""
        return max(method.fewest_failures(requirement, plan, hazard) for method in self.methods.values())

    def accepted_at_most(self, requirement: Requirement[Any], plan: Vector, hazard: float) -> float:
        fewest = self.fewest_failures(requirement, plan, hazard)
        return requirement.experiment.accepted(fewest, requirement.allowed_failures, requirement.totals(plan))

    def accepted_at_least(self, requirement: Requirement[Any], plan: Vector, hazard: float) -> float | None:
        """Return at least how often a system with -ln R <= hazard passes the new tests, or None if no method says."""
        bounds = (method.least_acceptance(requirement, plan, hazard) for method in self.methods.values())
        return max((bound for bound in bounds if bound is not None), default=None)

    def operating_characteristic(
        self, requirement: Requirement[Any], plan: Vector, risk: float, up_to: float = math.inf
    ) -> list[dict[str, Any]]:
        """Bound the acceptance of a system of each hazard `up_to` some. The `risk` at the target is the checker's."""
        target, band = requirement.system_hazard, []
        hazards = {target * multiple for multiple in _MULTIPLES} | {requirement.good_hazard or target}
        for hazard in sorted(each for each in hazards if each <= up_to):
            most = risk if hazard == target else self.accepted_at_most(requirement, plan, hazard)
            # The lower edge is for the new tests alone, so with tests already passed it can be the higher.
            least = (least := self.accepted_at_least(requirement, plan, hazard)) and min(least, most)
            band.append({"reliability": math.exp(-hazard), "accepted_at_least": least, "accepted_at_most": most})
        return band

    def _with_advice(self, conflict: Conflict | None) -> Conflict | None:
        """Add the remedies that a producer's risk has: a prior bound, or a free number of failures."""
        if conflict is None:
            return None
        keys, advice = list(conflict.keys), [conflict.reason, self.problem.prior_advice]
        if PRODUCER in keys and not self.problem.variant_name:
            keys.append("goal.allowed_failures")
            advice.append("Or leave out goal.allowed_failures, for relopt to choose it.")
        return replace(conflict, keys=keys, reason=" ".join(filter(None, advice)))
