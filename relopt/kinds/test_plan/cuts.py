"""Linear limits that every safe plan must meet: one for each system known to be unreliable."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from relopt.algorithms.chain_proofs import bad_system_proof
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Mask, Vector
from relopt.core.attempt import Attempt
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.reliability.boundary import hazard_from_failure
from relopt.reliability.chain import System
from relopt.verify.checker import Certificate
from relopt.verify.intervals import hazard, unreliability

# Step 0 takes a solve for each module.
STEP_0_UP_TO = 3_000


def suggestions(problem: TestPlanProblem, attempt: Attempt) -> list[tuple[Application, Vector]]:
    """Return the directions of an attempt's cuts, and of the multipliers of its constraints `enough`."""
    by_name, duals = {app.name: app for app in problem.applications}, attempt.duals.get("enough")
    found = [
        (by_name[name], weights[by_name[name].index] / by_name[name].worth.array.clip(tol.LEAST_WORTH))
        for name, weights in attempt.cuts
        if name in by_name
    ]
    for app in problem.applications if duals else ():
        found.append((app, np.abs([(duals or {}).get((app.name, name), 0.0) for name in app.modules])))
    return found


def _target(app: Application) -> tuple[float, float]:
    """Return the modules' 1 - R and -ln R that the checker will take for bad enough."""
    failure, total = float(unreliability(app.reliability).high), float(hazard(app.reliability).high)
    if app.hazard == app.system_hazard:
        return failure, total
    return app.unreliability + 2 * (failure - app.system_unreliability) + tol.CLOSE_CALL * failure, app.hazard


class Cuts:
    """Solvers only suggest directions. Each is followed to a system whose reliability is computed here."""

    def __init__(self, problem: TestPlanProblem, may_fail: Mask | None = None) -> None:
        """Begin with no cuts. Modules outside the mask `may_fail` are taken to be perfect."""
        self.problem = problem
        self._may_fail = np.ones(len(problem.parts), dtype=bool) if may_fail is None else may_fail
        self.cautious = bool(problem.applications[0].allowed_failures)
        self.owners: list[Application] = []
        self._modules: list[Indices] = []
        self._weights: list[Vector] = []
        self._drifts: list[Vector] = []  # the change in the weights per unit of -ln R

    def add(self, application: Application, direction: Vector) -> None:
        direction = np.maximum(np.nan_to_num(direction, nan=0, posinf=np.inf), 0)
        direction = np.where(self._may_fail[application.index], direction, 0)
        system = application.on_boundary(direction) if direction.any() or application.untestable.any() else None
        if system is not None:
            self._add_system(application, system)

    def _add_system(self, application: Application, system: System) -> None:
        x = np.where(application.untestable, 0, np.minimum(application.x_of(system), 1e3))
        rate = system.sensitivity / max(system.reliability, tol.TINY) if application.poisson else system.gradient
        moving = x * (system.works > 0)
        used = np.flatnonzero(x)
        self._append(application, used, x[used], moving[used] / (float(rate @ moving) or np.inf))

    def add_step_0(self, however_large: bool = False) -> None:
        for app in self.problem.applications:
            if app.chain.size > STEP_0_UP_TO and not however_large:
                continue
            failures, revisits = app.chain.sole_failures(app.unreliability), app.chain.visits_once_entered - 1
            for name, x in app.step_0.items():
                module = app.position[name]
                failure = failures[module]
                drift = app.reliability * (1 + failure * revisits[module]) ** 2 / app.chain.visits[module]
                drift = drift if app.poisson else drift / (1 - failure)
                self._append(app, np.array([module]), np.array([x]), np.array([drift]))

    def add_suggestions(self, attempt: Attempt) -> None:
        for app, direction in suggestions(self.problem, attempt):
            self.add(app, direction)

    def add_balanced(self) -> None:
        for app in self.problem.applications:
            if self._may_fail.all() and np.isfinite(app.balanced_system.hazard).all():
                self._add_system(app, app.balanced_system)
            else:
                self.add(app, app.x_of(app.balanced_system))

    def rows(self, margin: float = 0) -> Rows:
        matrix = self._matrix(self._weights)
        exposure = np.array([app.exposure for app in self.owners])
        return Rows(
            tuple(app.risk_key for app in self.owners),
            matrix,
            exposure * (1 + margin) - matrix @ self.problem.passed.array,
        )

    def proof(self, multipliers: Vector) -> Certificate:
        """Return the bad systems of the cuts that have these multipliers."""
        systems: list[tuple[Application, float, Vector]] = []
        matrix = self._matrix(self._weights)
        for app in self.problem.applications if not self.cautious else ():
            cuts = [cut for cut in np.flatnonzero(multipliers).tolist() if self.owners[cut] is app]
            points = (matrix[[cut]].toarray()[0, app.index] for cut in cuts)
            if app.poisson:
                systems += [
                    (app, multipliers[cut], hazard_from_failure(x)) for cut, x in zip(cuts, points, strict=True)
                ]
            elif cuts:
                # In hazards the bad systems form a convex set, so their weighted mean can stand for them all.
                total = multipliers[cuts].sum()
                systems.append((app, total, (multipliers[cuts] / total @ matrix[cuts])[app.index]))
        listed = []
        for app, weight, hazards in systems:
            if found := bad_system_proof(app.chain, np.where(app.untestable, np.inf, hazards), *_target(app)):
                # The weight shrinks as much as the system has grown, so that no test is worth more than it was.
                listed.append({"application": app.name, "weight": weight / found[1], "failure_from": found[0]})
        return {"bad_systems": listed}

    def prices(self, multipliers: Vector, plan: Vector) -> dict[str, float]:
        """Return the rise in cost per unit rise of each risk and each reliability target."""
        gains = self._matrix(self._drifts) @ (plan + self.problem.passed.array)
        prices: dict[str, float] = {}
        for cut in np.flatnonzero(multipliers):
            app, multiplier = self.owners[cut], float(multipliers[cut])
            prices[app.risk_key] = prices.get(app.risk_key, 0) - multiplier / app.fall_in_risk
            prices[app.reliability_key] = (
                prices.get(app.reliability_key, 0) + multiplier * gains.item(cut) / app.reliability
            )
        return prices

    def _append(self, application: Application, modules: Indices, weights: Vector, drift: Vector) -> None:
        worth, whole = (
            application.worth.array[modules],
            [self.problem.end_to_end] if self.problem.end_to_end is not None else [],
        )
        self.owners.append(application)
        # Every bad system passes an end-to-end run with probability R0 at most.
        self._modules.append(np.append(application.index[modules], np.array(whole, dtype=np.intp)))
        self._weights.append(np.append(weights * worth, [application.system_hazard] * len(whole)))
        self._drifts.append(np.append(drift * worth, [1.0] * len(whole)))

    def _matrix(self, values: Iterable[Vector]) -> sparse.csr_array:
        starts = np.cumsum([0, *map(len, self._modules)])
        parts = np.concatenate([np.zeros(0), *values]), np.concatenate([np.zeros(0, np.intp), *self._modules]), starts
        return sparse.csr_array(parts, shape=(len(self.owners), len(self.problem.parts)))
