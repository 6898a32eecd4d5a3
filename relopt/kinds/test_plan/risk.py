"""The search for a test plan's worst case, under exact binomial acceptance. It remembers what it has found."""

import math
from collections.abc import Iterator

import numpy as np

from relopt.algorithms.chain_proofs import rounding_loss
from relopt.algorithms.worst_case import Tangent, WorstCase, demonstrating_system, worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.kinds.test_plan.application import Application, exposure_needed
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.reliability.boundary import to_boundary
from relopt.reliability.chain import System

# Past this many modules, the search for a certificate stops at the first that meets the goal, tight or not.
TIGHTEN_UP_TO = 1_000


class Risks:
    def __init__(self, problem: TestPlanProblem, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        self.rounding_loss = max(rounding_loss(app.chain) for app in problem.applications)
        self._known: dict[tuple[bytes, float], list[WorstCase]] = {}
        self._hints: dict[str, list[System]] = {}

    def tests(self, application: Application, plan: Vector) -> Vector:
        return (plan + self.problem.passed.array)[application.index] * application.worth.array

    def tightens(self, application: Application) -> bool:
        chain = application.chain
        return chain.size <= (100 if self.clock.expired else TIGHTEN_UP_TO) and not chain.fills_in

    def suggest(self, application: Application, direction: Vector) -> None:
        """Note hazards near which a certificate may lie, which saves a search on a large system."""
        if (
            not self.tightens(application)
            and direction.any()
            and (system := to_boundary(application.chain, direction, application.hazard))
        ):
            self._hints_for(application).insert(0, system)

    def each(self, plan: Vector, enough: float | None = None) -> Iterator[tuple[Application, WorstCase]]:
        applications, enough = self.problem.applications, enough or 1 + 1.5 * (tol.RISK_MARGIN + self.rounding_loss)
        key = plan.tobytes(), math.inf if all(map(self.tightens, applications)) else enough
        if key not in self._known:
            if len(self._known) > 4:
                del self._known[next(iter(self._known))]
            self._known[key] = [self._search(app, plan, enough) for app in applications]
        return zip(applications, self._known[key], strict=True)

    def cover(self, plan: Vector, enough: float | None = None) -> float:
        """Return the share of the required exposure that the search can show, for the application with the least."""
        return min((worst.bound + self.credit(app, plan)) / app.exposure for app, worst in self.each(plan, enough))

    def credit(self, application: Application, plan: Vector) -> float:
        """Return the exposure of the end-to-end runs."""
        return self.problem.end_to_end_runs(plan) * application.system_hazard

    def safe(self, plan: Vector) -> bool:
        return self.cover(plan) >= 1

    def poisson_shortfalls(self, plan: Vector) -> list[Application]:
        """Return the applications whose worst case the Poisson approximation, which asks a little more, refuses."""
        return [
            app
            for app, worst in self.each(plan)
            if app.poisson
            and self.tests(app, plan) @ worst.system.fails + self.credit(app, plan)
            < app.exposure * (1 - tol.SOLVER_SLACK)
        ]

    def demonstration(self, application: Application, plan: Vector, worst: WorstCase) -> tuple[System, float | None]:
        """Return a system whose tangent shows the highest reliability that the plan demonstrates at the risk.

        A test's worth was found for the target, and is lower for less reliable systems. So where failures are
        allowed and the plan falls short, this also gives the -ln R at which the worth is to be taken.
        """
        chain, tests, level = application.chain, self.tests(application, plan), None
        exposure = self.problem.exposure_left(application, self.problem.end_to_end_runs(plan))
        if application.allowed_failures:
            exposure = float(exposure_needed(application.risk, application.allowed_failures))
        if application.allowed_failures and worst.bound < exposure:
            level = self._least_rejected_hazard(application, plan) * (1 + tol.ROUGH_FIGURE)
            tests = (plan + self.problem.passed.array)[application.index] * application.worth_at(level)
        hint = worst.certificate if level is None else chain.at(np.where(tests > 0, 0, np.inf))
        search = exposure > 0 and self.tightens(application) and (level is None or chain.size <= 100)
        return demonstrating_system(chain, tests, exposure, hint) if search else hint, level

    def least_exposure(self, application: Application, plan: Vector, hazard: float, hints: list[System]) -> float:
        """Return the least exposure of the module tests, over the systems with -ln R >= hazard."""
        chain = application.chain
        tests = (plan + self.problem.passed.array)[application.index] * application.worth_at(hazard)
        if chain.size <= 100 and not self.clock.expired:
            return worst_case(chain, tests, hazard, hints=hints, tolerance=tol.REPAIRABLE).bound
        return max(Tangent.at(hint, tests).least_exposure(hazard) for hint in hints)

    def _least_rejected_hazard(self, application: Application, plan: Vector) -> float:
        low, high, needed = application.hazard, 50.0, exposure_needed(application.risk, application.allowed_failures)
        for _ in range(22):
            middle = math.sqrt(low * high)
            enough = self.least_exposure(application, plan, middle, [application.chain.perfect]) >= needed
            low, high = (low, middle) if enough else (middle, high)
        return high

    def _hints_for(self, app: Application) -> list[System]:
        """Return the systems to search from: at first the one where a closed-form plan's certificate is exact."""
        if app.name not in self._hints:
            own = app.poisson or app.untestable.any()
            system = to_boundary(app.chain, app.price, app.hazard) if own else app.balanced_system
            self._hints[app.name] = [system] if system else []
        return self._hints[app.name]

    def _search(self, application: Application, plan: Vector, enough: float) -> WorstCase:
        tight, hints = self.tightens(application), self._hints_for(application)
        target = np.inf if tight else enough * application.exposure - self.credit(application, plan)
        worst = worst_case(
            application.chain, self.tests(application, plan), application.hazard, hints=hints, enough=target
        )
        if not tight and worst.bound > 0 and not any(worst.certificate is hint for hint in hints):
            hints[:] = [worst.certificate, *hints[-2:]]
        return worst
