"""The proof from the visits alone, by 1 - R <= sum_i mu_i f_i. Its rows are linear. See `relopt.verify.dependent`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from relopt.algorithms.chain_proofs import ample_visits, rounding_loss
from relopt.algorithms.conflicts import Conflict
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.proofs.cuts import Cuts
from relopt.proofs.method import ProofMethod, cannot_be_met
from relopt.proofs.requirement import ChainRequirement, needs_visits
from relopt.reliability.experiment import poisson_density
from relopt.verify.checker import Certificate
from relopt.verify.requirement import SampledVisits
from relopt.verify.untrusted.visits import visits_proof


def best_worth(tests: Vector, visits: Vector, unreliability: float) -> tuple[float, float]:
    """Return how many whole runs to take the tests for, and the failures that so unreliable a system then expects.

    Its faults go first to the modules that are tested least for their use, each up to failing always.
    """
    order = np.argsort(tests / visits.clip(tol.TINY))
    last = order[min(int(np.searchsorted(np.cumsum(visits[order]), unreliability)), len(order) - 1)]
    worth = float(tests[last] / max(visits[last], tol.TINY))
    return worth, max(worth * unreliability - float(np.maximum(worth * visits - tests, 0).sum()), 0.0)


def sampled_tests(exposure: float, unreliability: float, sample: SampledVisits, times: int = 1) -> Vector:
    """Return the tests L (S + L M / 2) / (epsilon n) that hold the risk over a sample too, or one so many times it."""
    return exposure * (times * sample.visits + exposure * sample.max_visits / 2) / (unreliability * times * sample.runs)


def tests_by_visits(app: ChainRequirement, more_traces: int = 1) -> Vector:
    """Return the tests that each part needs in this proof. With a sample, the fixed end-to-end runs count."""
    if app.sample is None:
        return app.spread(np.where(app.given_up, 0, app.structure.visits)) * app.exposure / app.room
    return sampled_tests(app.exposure_left(app.least_runs), app.room, app.sample, more_traces)


class Visits(ProofMethod[ChainRequirement]):
    name = "visits"
    why_no_cheaper = "only end-to-end runs can show the failures that module tests miss"

    def __init__(self, requirements: Sequence[ChainRequirement], clock: Clock) -> None:
        super().__init__(requirements, clock)
        # The visits of modules that are given up come off the target, which makes their rounding count for more.
        self.rounding_loss = max(
            4 * (rounding_loss(app.structure) + tol.CANCELLED) * (app.unreliability / app.room if app.room > 0 else 1)
            for app in requirements
        )

    @staticmethod
    def applies(requirements: Sequence[Any]) -> bool:
        first = requirements[0]
        return isinstance(first, ChainRequirement) and (bool(first.allowed_failures) or needs_visits(requirements))

    def formulations(self, cutting_planes: bool) -> list[tuple[str, str]]:
        if (first := self.requirements[0]).sample:
            return [("sampled", "the profile is a sample of runs")]
        if first.allowed_failures:
            return [("dependent", "the visits alone prove the cheaper plan")]
        return [("dependent", "failures may be dependent" if first.dependent else "only end-to-end runs can help")]

    def certificate(self, requirement: ChainRequirement, plans: Sequence[Vector]) -> Certificate:
        if requirement.sample:
            return {}  # the checker needs only the counts
        visits, left = (
            ample_visits(requirement.structure),
            requirement.system_unreliability - requirement.hidden_failure,
        )
        runs = [best_worth(requirement.totals(plan), visits, left)[0] for plan in plans]
        return {"visits": visits_proof(requirement.structure), "runs": runs}

    def fewest_failures(self, requirement: ChainRequirement, plan: Vector, hazard: float) -> float:
        left = -math.expm1(-hazard) - requirement.hidden_failure
        of_modules = best_worth(requirement.totals(plan), requirement.structure.visits, left)[1]
        return of_modules + requirement.end_to_end_runs(plan) * hazard

    def cuts(self, feasible: FeasibleSet, attempt: Attempt | None = None) -> Cuts:
        return self._rows

    def cover(self, plan: Vector, enough: float | None = None) -> float:
        return float((self._rows.matrix @ (plan + self.passed) / self._rows.needed).min(initial=np.inf))

    def raised(self, plan: Vector, cover: float, feasible: FeasibleSet, margin: float) -> list[Vector]:
        """Raise a plan until each row holds, by the row's own part: its first, since end-to-end runs come last."""
        rows, raised = self._rows.rows(margin), plan.copy()
        matrix = rows.matrix.sorted_indices()
        firsts, filled = matrix.indptr[:-1], np.diff(matrix.indptr) > 0
        parts, weights = matrix.indices[firsts[filled]], matrix.data[firsts[filled]]
        np.maximum.at(raised, parts, plan[parts] + (rows.rhs - matrix @ plan)[filled] / weights)
        return [feasible.clip(raised)]

    def cuts_for_conflict(self, feasible: FeasibleSet, attempt: Attempt | None) -> tuple[Cuts, Vector] | None:
        (plain,) = self.raised(feasible.lower, 0, feasible, tol.RISK_MARGIN)
        return None if feasible.allows(plain) and self.holds(plain) else super().cuts_for_conflict(feasible, attempt)

    def limits_behind(self, requirement: ChainRequirement, feasible: FeasibleSet) -> list[str]:
        if requirement.room > 0:
            return []
        given_up = [] if requirement.only_end_to_end else requirement.index[requirement.given_up].tolist()
        keys = [feasible.key_of(part, "max") for part in given_up]
        return ["goal.max_interface_failure", *keys] if requirement.hidden_failure else keys

    def conflict(
        self, owners: Sequence[ChainRequirement], goals: list[str], limits: list[str], share: float
    ) -> Conflict:
        may_help = any(app.room <= 0 and app.end_to_end is None and not app.allowed_failures for app in owners)
        advice = ", or add `end_to_end` tests" if may_help else ""
        return Conflict([*limits, *goals], f"{cannot_be_met(goals, limits)} Relax one of them{advice}.")

    @cached_property
    def _rows(self) -> "VisitRows":
        return VisitRows(self.requirements)


class VisitRows(Cuts):
    """These linear limits ask that each part's tests, with any end-to-end runs, are enough for each requirement."""

    def __init__(self, requirements: Sequence[ChainRequirement]) -> None:
        super().__init__(requirements)
        self._apps, size = requirements, len(self._passed)
        for app in requirements:
            of_a_run = sparse.csr_array([app.of_a_whole_run])
            if app.room <= 0:  # no module test can show the target
                self.append(app, of_a_run)
                continue
            parts = np.flatnonzero(tests := tests_by_visits(app))
            own = sparse.csr_array((app.exposure / tests[parts], (np.arange(len(parts)), parts)), (len(parts), size))
            self.append(app, own if app.sample else own + sparse.csr_array(np.ones((len(parts), 1))) @ of_a_run)

    def proof(self, multipliers: Vector) -> Certificate | None:
        """Return the bad system whose modules are perfect, if it can fail the target where no module test sees."""
        if not all(app.only_end_to_end for app in self.owners):
            return None
        used = ((self.owners[row], multipliers.item(row)) for row in np.flatnonzero(multipliers))
        systems = [{"application": a.name, "weight": w, "failure_from": np.zeros(a.structure.size)} for a, w in used]
        return {"bad_systems": systems}

    def prices(self, multipliers: Vector, plan: Vector) -> dict[str, float]:
        prices: dict[str, float] = {}
        for app in self._apps:
            own = multipliers * [owner is app for owner in self.owners]
            runs, per_exposure = app.end_to_end_runs(plan), float(own.sum())
            left = app.exposure_left(runs)
            per_room = per_exposure * (app.exposure if app.sample else left) / app.room if app.room > 0 else 0.0
            if app.sample and app.room > 0:
                growth = float(own @ (self.matrix @ app.sample.max_visits)) * left / (2 * app.room * app.sample.runs)
                per_exposure = per_exposure * app.exposure / (left or 1) + growth
            for key, price in (
                (app.risk_key, -per_exposure / poisson_density(app.exposure, app.allowed_failures)),
                (app.reliability_key, per_room + per_exposure * runs / app.reliability),
            ):
                prices[key] = prices.get(key, 0) + price
        return prices
