"""The proof by a tangent to -ln R, for a chain whose modules fail independently. See `relopt.verify.independent`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from relopt.algorithms.chain_proofs import bad_system_proof, rounding_loss, tangent_proof
from relopt.algorithms.conflicts import Conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.worst_case import HazardLine, WorstCase, demonstrating_system, worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Mask, Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.words import at_least_past
from relopt.proofs import good_systems
from relopt.proofs.cuts import Cuts
from relopt.proofs.method import ProofMethod, cannot_be_met
from relopt.proofs.requirement import ChainRequirement, needs_visits
from relopt.reliability.chain import ChainSystem
from relopt.reliability.closed_form import expansion_size
from relopt.reliability.experiment import poisson_acceptance
from relopt.verify.checker import Certificate
from relopt.verify.intervals import hazard, unreliability

SMALL_POLYNOMIAL = 1_000  # terms
# Past this many modules, the search for a certificate stops at the first that meets the goal, tight or not.
TIGHTEN_UP_TO = 1_000
# The points at which a module alone is at fault take a solve for each module.
POINTS_UP_TO = 3_000


class Tangents(ProofMethod[ChainRequirement]):
    """Searches for each plan's worst case under exact binomial acceptance, and remembers what it has found."""

    name = "tangents"
    quick_rounds = 3
    why_no_cheaper = "anything cheaper would break a limit, or too often pass a bad system that the certificate lists"

    def __init__(self, requirements: Sequence[ChainRequirement], clock: Clock) -> None:
        super().__init__(requirements, clock)
        self.rounding_loss = max(rounding_loss(each.structure) for each in requirements)
        # The method's own cuts are for binomial acceptance, and add little to a large Poisson plan's.
        self.bound_rounds = 12 if len(self.cost) <= (50 if requirements[0].poisson else 300) else 2
        self._known: dict[tuple[bytes, float], dict[ChainRequirement, WorstCase]] = {}
        self._hints: dict[str, list[ChainSystem]] = {}

    @staticmethod
    def applies(requirements: Sequence[Any]) -> bool:
        return requirements[0].structure.is_concave and not needs_visits(requirements)

    def formulations(self, cutting_planes: bool) -> list[tuple[str, str]]:
        if self.requirements[0].poisson:
            if all(expansion_size(each.structure, SMALL_POLYNOMIAL) for each in self.requirements):
                return [("polynomial", "the paper's method suits Poisson acceptance on a small system"), ("lifted", "")]
            return [("lifted", "Poisson acceptance needs cutting planes, and the polynomial would be large")]
        if cutting_planes:
            return [("lifted", "an LP solver was named")]
        return [("convex", "binomial acceptance is a single convex program"), ("lifted", "")]

    def certificate(self, requirement: ChainRequirement, plans: Sequence[Vector]) -> Certificate:
        worst, *others = (self.worst(plan)[requirement] for plan in plans)
        demonstrating, level = self._demonstration(requirement, plans[0], worst)
        systems = dict.fromkeys([worst.certificate, demonstrating, *(each.certificate for each in others)])
        proof: dict[str, Any] = {"tangents": list(filter(None, map(tangent_proof, systems))), "level": level}
        if requirement.allowed_failures and requirement.good_hazard is not None:
            points = requirement.structure.sole_hazards(requirement.good_hazard)
            proof["prices"] = [good_systems.worst_hazards(plan[requirement.index], points)[1] for plan in plans]
        return proof

    def worst(self, plan: Vector, enough: float | None = None) -> dict[ChainRequirement, WorstCase]:
        """Return each requirement's worst case. On a large system the search stops at a cover that is `enough`."""
        enough = enough or 1 + 1.5 * (tol.RISK_MARGIN + self.rounding_loss)
        key = plan.tobytes(), math.inf if all(map(self.tightens, self.requirements)) else enough
        if key not in self._known:
            if len(self._known) > 4:
                del self._known[next(iter(self._known))]
            self._known[key] = {each: self._search(each, plan, enough) for each in self.requirements}
        return self._known[key]

    def tightens(self, requirement: ChainRequirement) -> bool:
        """Tell whether the search for a requirement's worst case goes on until the bound is tight."""
        chain = requirement.structure
        return chain.size <= (100 if self.clock.expired else TIGHTEN_UP_TO) and not chain.fills_in

    def fewest_failures(self, requirement: ChainRequirement, plan: Vector, hazard: float) -> float:
        if hazard == requirement.system_hazard:
            return self.worst(plan, math.inf)[requirement].bound + requirement.credit(plan)
        of_modules = hazard - (requirement.system_hazard - requirement.hazard)
        hints = [self.worst(plan)[requirement].certificate, requirement.structure.perfect]
        exposure = self._least_exposure(requirement, plan, of_modules, hints) if of_modules > 0 else 0.0
        return exposure + requirement.end_to_end_runs(plan) * hazard

    def least_acceptance(self, requirement: ChainRequirement, plan: Vector, hazard: float) -> float | None:
        chain, whole = requirement.structure, requirement.end_to_end
        if (chain.size > POINTS_UP_TO or chain.fills_in) and not requirement.good_hazard:
            return None
        passes = good_systems.accepted_at_least(requirement, plan[requirement.index], hazard)
        return passes if whole is None else passes * math.exp(-plan[whole] * hazard)

    def cover(self, plan: Vector, enough: float | None = None) -> float:
        return min(
            (worst.bound + each.credit(plan)) / each.exposure for each, worst in self.worst(plan, enough).items()
        )

    def holds(self, plan: Vector, margin: float = 0, as_modelled: bool = False) -> bool:
        return super().holds(plan, margin) and not (as_modelled and self.poisson_shortfalls(plan))

    def poisson_shortfalls(self, plan: Vector) -> list[ChainRequirement]:
        """Return the requirements whose worst case the Poisson approximation, which asks a little more, refuses."""
        return [
            each
            for each, worst in (self.worst(plan).items() if self.requirements[0].poisson else ())
            if each.tests(plan) @ worst.system.fails + each.credit(plan) < each.exposure * (1 - tol.SOLVER_SLACK)
        ]

    def cuts(self, feasible: FeasibleSet, attempt: Attempt | None = None) -> "BadSystems":
        cuts = BadSystems(self)
        for each in self.requirements if attempt else ():
            cuts.add_system(each, each.balanced_system)
        for each, direction in self._suggestions(attempt):
            cuts.add(each, direction)
        return cuts

    def suggest(self, attempt: Attempt) -> None:
        for each, direction in list(self._suggestions(attempt))[-3:]:
            if not self.tightens(each) and direction.any():
                self._hints_for(each)[:0] = filter(None, [each.structure.on_boundary(direction, each.hazard)])

    def trimmed(self, plan: Vector, feasible: FeasibleSet) -> Vector:
        """Remove the tests that a solver left on a module so cheap that they vanish in its tolerance."""
        needed, first = np.zeros(len(plan)), self.requirements[0]
        for each, worst in self.worst(plan, 1 - tol.SOLVER_SLACK).items():
            tests, gradient = each.tests(plan), worst.certificate.gradient
            slope = (gradient[tests > 0] / tests[tests > 0]).max(initial=0)
            enough = (gradient / slope if slope else tests) / each.worth.clip(tol.LEAST_WORTH)
            needed = np.maximum(needed, each.spread(enough))
        if first.end_to_end is not None:
            needed[first.end_to_end] = np.inf  # those always count
        idle = needed < (plan + self.passed) * (1 - tol.FAR_OFF)
        trimmed = np.where(idle, feasible.clip(needed * (1 + tol.SOLVER_SLACK) - self.passed), plan)
        slight = self.cost @ (plan - trimmed) <= tol.ON_BOUND * (self.cost @ plan)
        return trimmed if slight and not first.poisson and feasible.allows(trimmed) else plan

    def cuts_for_conflict(self, feasible: FeasibleSet, attempt: Attempt | None) -> tuple[Cuts, Vector] | None:
        spends, is_capped = (feasible.rows.matrix < 0).sum(axis=0) > 0, np.isfinite(feasible.upper)
        if not (limited := is_capped | spends).any():
            return None
        # A module that only gains from more tests gets all that it may, and with no cap is taken to be perfect.
        cuts = BadSystems(self, may_fail=limited)
        for each, direction in [*((each, each.price) for each in self.requirements), *self._suggestions(attempt)]:
            cuts.add(each, direction)
        if attempt is not None:
            cuts.add_single_faults()
        return cuts, np.where(spends, feasible.lower, np.where(is_capped, feasible.upper, tol.AMPLE * feasible.typical))

    def limits_behind(self, requirement: ChainRequirement, feasible: FeasibleSet) -> list[str]:
        parts = requirement.index[requirement.untestable & np.isfinite(feasible.upper[requirement.index])]
        keys = [feasible.key_of(part, "max") for part in parts.tolist()]
        return [*keys, "goal.max_interface_failure"] if requirement.hidden_failure else keys

    def conflict(
        self, owners: Sequence[ChainRequirement], goals: list[str], limits: list[str], share: float
    ) -> Conflict:
        best = min(poisson_acceptance(each.exposure * share, each.counted_failures) for each in owners)
        first, reason = owners[0], cannot_be_met(goals, limits)
        if len(owners) == 1 and not first.allowed_failures:
            lowest, wanted = at_least_past(best, first.risk)
            measure, lowest = "Poisson risk" if first.poisson else "risk", lowest if best >= 1 else f"at least {lowest}"
            reason += f" The {measure} of any such plan is {lowest}, against the {wanted} asked for."
        binomial = ', or try acceptance = "binomial", which asks a little less' if first.poisson and share > 0.5 else ""
        return Conflict([*limits, *goals], f"{reason} Relax one of them{binomial}.", metrics={"least_risk": best})

    def _suggestions(self, attempt: Attempt | None) -> Iterator[tuple[ChainRequirement, Vector]]:
        """Yield the directions of an attempt's cuts, and of the multipliers of its constraints `enough`."""
        by_name = {each.name: each for each in self.requirements}
        for name, weights in attempt.cuts if attempt else ():
            if each := by_name.get(name):
                yield each, weights[each.index] / each.worth.clip(tol.LEAST_WORTH)
        if attempt and (duals := attempt.duals.get("enough")):
            for each in self.requirements:
                yield each, np.abs([duals.get((each.name, name), 0.0) for name in each.structure.names])

    def _demonstration(self, app: ChainRequirement, plan: Vector, worst: WorstCase) -> tuple[ChainSystem, float | None]:
        """Return a system whose tangent shows the highest reliability that the plan demonstrates at the risk.

        A test's worth was found for the target, and is lower for less reliable systems. So where failures are
        allowed and the plan falls short, this also gives the -ln R at which the worth is to be taken.
        """
        chain, tests, level, exposure = (
            app.structure,
            app.tests(plan),
            None,
            app.exposure_left(app.end_to_end_runs(plan)),
        )
        if app.allowed_failures:
            exposure = float(app.experiment.min_expected_failures(app.risk, app.allowed_failures))
        if app.allowed_failures and worst.bound < exposure:
            low, level = app.hazard, 50.0
            for _ in range(22):
                middle = math.sqrt(low * level)
                is_rejected = self._least_exposure(app, plan, middle, [chain.perfect]) >= exposure
                low, level = (low, middle) if is_rejected else (middle, level)
            tests = app.totals(plan) * app.worth_at(level := level * (1 + tol.ROUGH_FIGURE))
        hint = worst.certificate if level is None else chain.at(np.where(tests > 0, 0, np.inf))
        search = exposure > 0 and self.tightens(app) and (level is None or chain.size <= 100)
        return demonstrating_system(chain, tests, exposure, hint) if search else hint, level

    def _least_exposure(self, app: ChainRequirement, plan: Vector, hazard: float, hints: list[ChainSystem]) -> float:
        """Return the least exposure of the module tests, over the systems with -ln R >= hazard."""
        tests = app.totals(plan) * app.worth_at(hazard)
        if app.structure.size <= 100 and not self.clock.expired:
            return worst_case(app.structure, tests, hazard, hints=hints, tolerance=tol.REPAIRABLE).bound
        return max(HazardLine.at(hint, tests).least_exposure(hazard) for hint in hints)

    def _hints_for(self, app: ChainRequirement) -> list[ChainSystem]:
        """Return the systems to search from: at first the one where a closed-form plan's certificate is exact."""
        return self._hints.setdefault(app.name, list(filter(None, [app.balanced_in_hazards])))

    def _search(self, app: ChainRequirement, plan: Vector, enough: float) -> WorstCase:
        tight, hints = self.tightens(app), self._hints_for(app)
        target = np.inf if tight else enough * app.exposure - app.credit(plan)
        worst = worst_case(app.structure, app.tests(plan), app.hazard, hints=hints, enough=target)
        if not tight and worst.bound > 0 and worst.certificate not in hints:
            hints[:] = [worst.certificate, *hints[-2:]]
        return worst


class BadSystems(Cuts):
    """Solvers only suggest directions. Each is followed to a system whose reliability is computed here."""

    def __init__(self, method: Tangents, may_fail: Mask | None = None) -> None:
        """Begin with no cuts. Modules outside the mask `may_fail` are taken to be perfect."""
        super().__init__(method.requirements)
        self._method, self._may_fail = method, np.ones(len(method.cost), dtype=bool) if may_fail is None else may_fail
        self._drifts = Cuts(method.requirements)  # the change in each row per unit of -ln R

    def add(self, app: ChainRequirement, direction: Vector) -> None:
        direction = np.where(
            self._may_fail[app.index], np.maximum(np.nan_to_num(direction, nan=0, posinf=np.inf), 0), 0
        )
        if (direction.any() or app.untestable.any()) and (system := app.on_boundary(direction)):
            self.add_system(app, system)

    def add_system(self, app: ChainRequirement, system: ChainSystem) -> None:
        x = np.where(app.untestable, 0, np.minimum(app.experiment.x_of(system.hazard), 1e3))
        moving = x * (system.works > 0)
        drift = moving / (float(app.experiment.slope(system) @ moving) or np.inf)
        self._append(app, np.zeros(len(x), dtype=np.intp), np.arange(len(x)), x, drift)

    def add_single_faults(self, at_any_size: bool = False) -> None:
        for app in self._method.requirements:
            if (chain := app.structure).size <= POINTS_UP_TO or at_any_size:
                alone = np.flatnonzero(np.isfinite(app.step_0))
                failure, revisits = chain.sole_failures(app.unreliability)[alone], chain.visits_once_entered[alone] - 1
                drift = app.reliability * (1 + failure * revisits) ** 2 / chain.visits[alone]
                drift = drift if app.poisson else drift / (1 - failure)
                self._append(app, np.arange(len(alone)), alone, app.step_0[alone], drift)

    def add_worst(self, plan: Vector, margin: float = np.inf) -> bool:
        known, short = len(self.owners), self._method.poisson_shortfalls(plan)
        for app, worst in self._method.worst(plan).items():
            if worst.bound + app.credit(plan) < app.exposure * (1 + margin) or app in short:
                self.add(app, app.experiment.x_of(worst.system.hazard))
        return len(self.owners) > known

    def proof(self, multipliers: Vector) -> Certificate:
        listed = []
        for app in (app for app in self._method.requirements if not app.allowed_failures):
            rows = [row for row in np.flatnonzero(multipliers).tolist() if self.owners[row] is app]
            weights, points = multipliers[rows], self.matrix[rows]
            if rows and not app.poisson:
                # In hazards the bad systems form a convex set, so their weighted mean can stand for them all.
                weights, points = weights.sum(keepdims=True), sparse.csr_array([weights / weights.sum() @ points])
            for row, weight in enumerate(weights):
                hazards = app.experiment.hazard_of(points[[row]].toarray()[0, app.index])
                if found := bad_system_proof(
                    app.structure, np.where(app.untestable, np.inf, hazards), *bad_enough(app)
                ):
                    # The weight shrinks as much as the system has grown, so that no test is worth more than it was.
                    listed.append({"application": app.name, "weight": weight / found[1], "failure_from": found[0]})
        return {"bad_systems": listed}

    def prices(self, multipliers: Vector, plan: Vector) -> dict[str, float]:
        prices, gains = super().prices(multipliers, plan), multipliers * (self._drifts.matrix @ (plan + self._passed))
        for row in np.flatnonzero(multipliers).tolist():
            app = self.owners[row]
            prices[app.reliability_key] = prices.get(app.reliability_key, 0) + gains.item(row) / app.reliability
        return prices

    def _append(self, app: ChainRequirement, rows: Any, modules: Any, x: Vector, drift: Vector) -> None:
        """Add the systems in which these modules, each in its row, have this x."""
        shape = rows.max(initial=-1) + 1, len(self._passed)
        # Every bad system passes an end-to-end run with probability R0 at most.
        whole = sparse.csr_array(np.ones((shape[0], 1))) @ sparse.csr_array([np.arange(shape[1]) == app.end_to_end])
        for cuts, values, of_a_run in ((self, x, app.system_hazard), (self._drifts, drift, 1.0)):
            own = sparse.csr_array((values * app.worth[modules], (rows, app.index[modules])), shape=shape)
            cuts.append(app, own + of_a_run * whole)


def bad_enough(app: ChainRequirement) -> tuple[float, float]:
    """Return the modules' 1 - R and -ln R that the checker will take for bad enough."""
    failure, total = float(unreliability(app.reliability).high), float(hazard(app.reliability).high)
    if app.hazard == app.system_hazard:
        return failure, total
    return app.unreliability + 2 * (failure - app.system_unreliability) + tol.CLOSE_CALL * failure, app.hazard
