"""Plans that are proved from the visits alone, by 1 - R <= sum_i mu_i f_i. Their requirements are linear."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from relopt.algorithms.chain_proofs import ample_visits, rounding_loss
from relopt.algorithms.conflicts import Conflict, by_key, linear_conflict, with_room
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows, closest_point, minimise, reduced_costs
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.words import listed
from relopt.kinds.findings import Bound
from relopt.kinds.planner import Repair, rounded_up
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.verify.checker import Certificate
from relopt.verify.untrusted.visits import visits_proof

SECONDS_TO_ROUND = 10.0


def best_worth(tests: Vector, visits: Vector, unreliability: float) -> tuple[float, float]:
    """Return how many whole runs to take the tests for, and the failures that so unreliable a system then expects.

    Its faults go first to the modules that are tested least for their use, each up to failing always.
    """
    order = np.argsort(tests / visits.clip(tol.TINY))
    last = order[min(int(np.searchsorted(np.cumsum(visits[order]), unreliability)), len(order) - 1)]
    worth = float(tests[last] / max(visits[last], tol.TINY))
    return worth, max(worth * unreliability - float(np.maximum(worth * visits - tests, 0).sum()), 0.0)


def visits_certificate(app: Application, totals: Sequence[Vector], unreliability: float) -> Certificate:
    """Return the proof from the visits alone for the `totals` of each plan, which include the tests passed."""
    visits = ample_visits(app.chain)
    runs = [best_worth(tests[app.index], visits, unreliability)[0] for tests in totals]
    return {"visits": visits_proof(app.chain), "runs": runs}


class VisitRows:
    """For each application and part: its tests, and its share of the end-to-end runs, come to what it needs."""

    def __init__(self, problem: TestPlanProblem) -> None:
        self.problem, size = problem, len(problem.parts)
        blocks, needs, self.owners = [], [], list[Application]()
        for app in problem.applications:
            whole = np.zeros(size) if problem.end_to_end is None else 1.0 * (np.arange(size) == problem.end_to_end)
            if app.room <= 0:  # no module test can show the target
                needed, matrix = np.array([app.exposure]), sparse.csr_array(app.system_hazard * whole[None, :])
            else:
                tests = problem.tests_by_visits(app)
                needed, matrix = tests[tests > 0], sparse.eye_array(size, format="csr")[np.flatnonzero(tests)]
                if app.sample is None:
                    share = sparse.csr_array(needed[:, None] * app.system_hazard / app.exposure)
                    matrix = matrix + share @ sparse.csr_array(whole[None, :])
            blocks.append(matrix)
            needs.append(needed)
            self.owners += [app] * len(needed)
        self._matrix, self._needed = sparse.vstack(blocks, format="csr"), np.concatenate(needs)

    @cached_property
    def _margin(self) -> float:
        """Return the share that the checker's rounding takes. The visits of modules given up come off the target."""
        loss = (
            (4 * rounding_loss(app.chain) + 4 * tol.CANCELLED) * (app.unreliability / app.room if app.room > 0 else 1)
            for app in self.problem.applications
        )
        return max(loss)

    def rows(self, margin: float = 0) -> Rows:
        rhs = self._needed * (1 + margin) - self._matrix @ self.problem.passed.array
        return Rows(tuple(app.risk_key for app in self.owners), self._matrix, rhs)

    def cover(self, plan: Vector) -> float:
        return float((self._matrix @ (plan + self.problem.passed.array) / self._needed).min(initial=np.inf))

    def cheapest(self, feasible: FeasibleSet, whole: bool = False, seconds: float = 60) -> Vector | None:
        rows = Rows.stacked([feasible.rows, self.rows(self._margin * whole)])
        cost = self.problem.cost.array
        return minimise(
            cost, rows, feasible.lower, feasible.upper, feasible.typical, whole=whole, seconds=seconds
        ).point

    def repaired(self, plan: Vector, terms: Repair) -> Vector:
        feasible, margin = terms.feasible, terms.room * tol.RISK_MARGIN + self._margin
        start = feasible.snapped(feasible.clip(plan), tol.CANCELLED * feasible.typical)
        far = (np.abs(start - plan) > tol.REPAIRABLE * feasible.typical).any() or self.cover(start) < 1 - tol.REPAIRABLE
        if (far or (feasible.rows.shortfall(start) > tol.REPAIRABLE).any()) and not terms.unfinished:
            return plan
        if (
            feasible.allows(raised := feasible.clip(self._raised(start, 2 * margin)))
            and self.cover(raised) >= 1 + margin
        ):
            return raised
        for thinner in (2 * margin, self._margin):
            step = max(tol.SOLVER_SLACK, 1 - self.cover(start)) * feasible.typical
            if (found := self._closest(start, feasible, thinner, step)) is not None:
                return found
        return start

    def rounded(self, plan: Vector, terms: Repair) -> Vector:
        feasible, margin = terms.feasible, (terms.room - 1) * tol.RISK_MARGIN + self._margin
        for whole in (rounded_up(plan), np.ceil(plan)):
            if feasible.allows(whole) and self.cover(whole) >= 1 + margin:
                return whole
        sound = feasible.allows(plan) and self.cover(plan) >= 1
        found = self._closest(whole, feasible, margin, None) if sound else None
        return whole if found is None else found

    def bound(self, feasible: FeasibleSet, plan: Vector) -> Bound | None:
        """Return the linear program's bound and prices. It is about all plans only if no module test can help."""
        cost, rows = self.problem.cost.array, Rows.stacked([feasible.rows, self.rows()])
        found = minimise(cost, rows, feasible.lower, feasible.upper, feasible.typical)
        if found.point is None:
            return None
        (side, own), reduced = (
            np.split(found.multipliers, [len(feasible.rows)]),
            reduced_costs(cost, rows, found.multipliers),
        )
        prices = feasible.prices(side, np.where(np.abs(reduced) > tol.BINDING * cost, reduced, 0))
        # Each weight is for a unit of exposure, as in the other proofs.
        weights = by_key(feasible.rows.keys, side) | by_key(self.rows().keys, own * self._needed / self._exposures)
        reason = "its limits alone cost that much"
        if own.any():
            reason = "only end-to-end runs can show the failures that module tests miss"
        return Bound(
            float(cost @ found.point),
            self._proofs(feasible, found.multipliers),
            prices | self._goal_prices(own, plan),
            reason,
            weights,
        )

    def conflict(self, feasible: FeasibleSet) -> Conflict | None:
        if contradiction := linear_conflict(feasible):
            return contradiction
        if (
            feasible.allows(raised := feasible.clip(self._raised(feasible.lower, tol.RISK_MARGIN)))
            and self.cover(raised) >= 1
        ):
            return None
        rows, elastic = (
            Rows.stacked([feasible.rows, self.rows()]),
            np.append(np.zeros(len(feasible.rows)), self._needed),
        )
        multipliers = with_room(feasible, rows, feasible.least_excess(rows, elastic, feasible.lower, 0)[1])
        if not (keys := feasible.keys_in_conflict(rows, multipliers)):
            return None
        own = multipliers[len(feasible.rows) :]
        owners = list(dict.fromkeys(self.owners[row] for row in np.flatnonzero(own)))
        goals = list(dict.fromkeys(key for app in owners for key in (app.reliability_key, app.risk_key)))
        hopeless, problem = [app for app in owners if app.room <= 0], self.problem
        limits = ["goal.max_interface_failure"] if hopeless and problem.hidden_failure else []
        limits += [
            problem.key_of(part, "max")
            for app in hopeless
            if not app.only_end_to_end
            for part in app.index[app.given_up]
        ]
        limits = list(dict.fromkeys([*limits, *(key for key in keys if key not in goals)]))
        advice = (
            ", or add `end_to_end` tests"
            if hopeless and problem.end_to_end is None and not problem.counts_failures
            else ""
        )
        reason = f"{listed(goals)} cannot be met within {listed(limits)}. Relax one of them{advice}."
        weights = by_key(feasible.rows.keys, multipliers[: len(feasible.rows)])
        weights |= by_key(self.rows().keys, own * self._needed / self._exposures)
        excess = feasible.excess(rows, multipliers)
        return Conflict([*limits, *goals], reason, self._proofs(feasible, multipliers), excess=excess, weights=weights)

    @property
    def _exposures(self) -> Vector:
        return np.array([app.exposure for app in self.owners])

    def _raised(self, plan: Vector, margin: float) -> Vector:
        """Raise a plan until each row holds, by the row's own part: its first, since end-to-end runs come last."""
        rows, raised = self.rows(margin), plan.copy()
        matrix = rows.matrix.sorted_indices()
        firsts, filled = matrix.indptr[:-1], np.diff(matrix.indptr) > 0
        parts, weights = matrix.indices[firsts[filled]], matrix.data[firsts[filled]]
        np.maximum.at(raised, parts, plan[parts] + (rows.rhs - matrix @ plan)[filled] / weights)
        return raised

    def _closest(self, anchor: Vector, feasible: FeasibleSet, margin: float, step: Vector | None) -> Vector | None:
        side = feasible.inset_rows(anchor, 0 if step is None else tol.CLOSE_CALL)
        rows, bounds = Rows.stacked([side, self.rows(margin)]), (feasible.lower, feasible.upper)
        found = closest_point(anchor, self.problem.cost.array, rows, *bounds, step, step is None, SECONDS_TO_ROUND)
        return found if found is not None and feasible.allows(found) and self.cover(found) >= 1 else None

    def _proofs(self, feasible: FeasibleSet, multipliers: Vector) -> list[Certificate]:
        """Return a proof from the bad system whose modules are perfect, and which fails where no module test sees."""
        side, own = np.split(multipliers, [len(feasible.rows)])
        used = [(self.owners[row], own.item(row)) for row in np.flatnonzero(own)]
        if not all(app.only_end_to_end for app, _ in used) or not all(a.only_end_to_end for a in self.owners):
            return []
        systems = [{"application": app.name, "weight": w, "failure_from": np.zeros(app.chain.size)} for app, w in used]
        return [{"limits": by_key(feasible.rows.keys, side), "bad_systems": systems}]

    def _goal_prices(self, multipliers: Vector, plan: Vector) -> dict[str, float]:
        """Return the rise in cost per unit rise of each risk and each reliability target."""
        problem, prices = self.problem, dict[str, float]()
        for app in problem.applications:
            mine = np.array([owner is app for owner in self.owners], dtype=bool)
            runs, paid = problem.end_to_end_runs(plan), float(multipliers[mine] @ self._needed[mine])
            left = problem.exposure_left(app, runs)
            if app.sample is not None and app.room > 0:
                most = problem.max_visits.array[problem.tests_by_visits(app) > 0]
                per_exposure = paid / (left or 1) + float(multipliers[mine] @ most) * left / (
                    2 * app.room * app.sample.runs
                )
                per_room = paid / app.room
            else:
                per_exposure = paid / app.exposure
                per_room = per_exposure * left / app.room if app.room > 0 else 0.0
            for key, price in (
                (app.risk_key, -per_exposure / app.fall_in_risk),
                (app.reliability_key, per_room + per_exposure * runs / app.reliability),
            ):
                prices[key] = prices.get(key, 0) + price
        return prices
