"""The proved risk of test plans, under exact binomial acceptance."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.reliability import Vector
from relopt.reliability.boundary import to_boundary
from relopt.reliability.chain import System
from relopt.reliability.worst_case import WorstCase, demonstrated_hazard, worst_case

# Past this many modules the search stops at the first certificate that meets the goal, tight or not.
TIGHTEN_UP_TO = 20_000


class Risks:
    def __init__(self, problem: TestPlanProblem) -> None:
        self.problem = problem
        self._known: dict[bytes, list[WorstCase]] = {}

    def tests(self, application: Application, plan: Vector) -> Vector:
        return (plan + self.problem.passed.array)[application.index]

    def worst_cases(self, plan: Vector) -> list[WorstCase]:
        """One for each application. They depend on the plan alone, so `check` repeats what `solve` found."""
        key = plan.tobytes()
        if key not in self._known:
            if len(self._known) > 8:
                del self._known[next(iter(self._known))]
            self._known[key] = [self._search(app, plan) for app in self.problem.applications]
        return self._known[key]

    def each(self, plan: Vector) -> Iterator[tuple[Application, WorstCase]]:
        return zip(self.problem.applications, self.worst_cases(plan), strict=True)

    def cover(self, plan: Vector) -> float:
        """The share of the required exposure that is proved, for the application with the least."""
        return min(worst.proved / app.exposure for app, worst in self.each(plan))

    def safe(self, plan: Vector) -> bool:
        return all(risk_of(worst) <= app.risk for app, worst in self.each(plan))

    def demonstrated(self, application: Application, plan: Vector, worst: WorstCase) -> float:
        """The highest reliability that the plan is proved to demonstrate at the application's risk."""
        chain, large = application.chain, application.chain.size > TIGHTEN_UP_TO
        hints = [chain.at(worst.certificate)]
        return math.exp(
            -demonstrated_hazard(chain, self.tests(application, plan), application.exposure, hints, not large)
        )

    @cached_property
    def _hints(self) -> dict[str, list[System]]:
        """Where the certificate of a closed-form plan is exact."""
        return {
            app.name: list(filter(None, [to_boundary(app.chain, self.problem.cost.array[app.index], app.hazard)]))
            if app.poisson or app.untestable.any()
            else [app.balanced_system]
            for app in self.problem.applications
        }

    def _search(self, application: Application, plan: Vector) -> WorstCase:
        enough = application.exposure * (1 + 1e-12) if application.chain.size > TIGHTEN_UP_TO else np.inf
        tests, hints = self.tests(application, plan), self._hints[application.name]
        return worst_case(application.chain, tests, application.hazard, hints=hints, enough=enough)


def risk_of(worst: WorstCase) -> float:
    return math.exp(-worst.proved)
