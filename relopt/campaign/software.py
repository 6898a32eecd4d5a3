"""The sequential rule for a test plan. The tests are worth as many runs as the module with the fewest for its use."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from relopt.algorithms.chain_proofs import ample_visits, still_to_come_proof, visits_proof
from relopt.algorithms.linear import Rows, minimise
from relopt.campaign.restated import without_limits
from relopt.campaign.rule import SEARCH_UP_TO, SequentialRule
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.kinds.test_plan import producer
from relopt.kinds.test_plan.by_visits import SECONDS_TO_ROUND, best_worth
from relopt.kinds.test_plan.independent_planner import IndependentPlanner
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.problems.base import Problem
from relopt.problems.fields import complement
from relopt.verify.sequential import Boundaries, SoftwareBounds


class SoftwareRule(SequentialRule):
    def __init__(self, problem: TestPlanProblem, good_reliability: float, producer_risk: float) -> None:
        self._problem = problem = without_limits(problem, {"allowed_failures": None})
        self._app = app = problem.applications[0]
        ratio = app.unreliability / complement(good_reliability)
        super().__init__(Boundaries(ratio, app.risk, producer_risk), app.unreliability)
        data = IndependentPlanner(problem, Clock()).data_within(problem.feasible_set.limits)
        self._bounds = bounds = SoftwareBounds(data, visits_proof(app.chain))
        self._failing_visits = bounds.most_failing_visits(still_to_come_proof(app.chain, bounds.largest))
        self._points = producer.good_points(app, problem.good_hazard or 0)
        self._visits = np.maximum(ample_visits(app.chain), tol.TINY)
        self._draw_lines(self._most(app.chain.visits))

    @property
    def mix(self) -> Vector:
        return self._app.spread(self._app.chain.visits, len(self._problem.parts))

    def expected_failures(self, tests: Vector) -> tuple[float, float]:
        own = self._own(tests)
        return self._bounds.fewest(own, best_worth(own, self._visits, self.bad_rate)[0]), self._most(own)

    def demonstrated(self, tests: Vector, failures: int) -> float:
        own, needed = self._own(tests), self.boundaries.needed(failures)
        # The best number of runs to claim is that of one of the modules. Those with fewer are taken always to fail.
        order = np.argsort(own / self._visits)
        runs = (own / self._visits)[order]
        lacking = runs * np.cumsum(self._visits[order]) - np.cumsum(own[order])
        best = runs.item(np.argmin(np.where(runs > 0, (needed + lacking) / runs, np.inf)))
        return max(math.nextafter(1 - self._bounds.ruled_out(own, best, needed), 0), 0.0) if best else 0.0

    def totals_to_accept(self, onward: Problem, failures: int) -> Iterator[Vector]:
        """A linear program in the tests, the runs that they are worth, and the tests that rare modules go without."""
        app, feasible, size = self._app, onward.feasible_set, len(onward.parts)
        rare = np.flatnonzero(self._visits < self.bad_rate)
        modules, needed = sparse.eye_array(app.chain.size, format="csr"), self.boundaries.needed(failures)
        own = sparse.eye_array(size, format="csr")[app.index]
        matrix = sparse.block_array(
            [
                [feasible.rows.matrix, sparse.csr_array((len(feasible.rows), 1)), None],
                [own, sparse.csr_array(-self._visits[:, None]), modules[:, rare]],
                [None, sparse.csr_array([[self.bad_rate]]), sparse.csr_array(-np.ones((1, len(rare))))],
            ],
            format="csr",
        )
        cost, runs = np.pad(self._problem.cost.array, (0, 1 + len(rare))), needed / self.bad_rate
        lower, upper = np.pad(feasible.lower, (0, 1 + len(rare))), np.append(feasible.upper, [np.inf] * (1 + len(rare)))
        scale = np.concatenate([np.maximum(runs * self.mix, 1), [runs], np.maximum(runs * self._visits[rare], 1)])

        def cheapest(margin: float, whole: bool) -> list[Vector]:
            rhs = np.concatenate([feasible.rows.rhs, -self._problem.passed.array[app.index], [needed * (1 + margin)]])
            rows, integer = Rows(("",) * len(rhs), matrix, rhs), whole & (np.arange(len(cost)) < size)
            point = minimise(cost, rows, lower, upper, scale, whole=integer, seconds=SECONDS_TO_ROUND).point
            return [] if point is None else [feasible.clip(np.ceil(point[:size] - tol.SOLVER_SLACK))]

        margins = (tol.RISK_MARGIN, 10 * tol.SOLVER_SLACK)
        for whole in (True, False) if onward.whole_numbers or size <= SEARCH_UP_TO else (False, True):
            for margin in margins:
                yield from cheapest(margin, whole)

    def _own(self, tests: Vector) -> Vector:
        return (tests + self._problem.passed.array)[self._app.index]

    def _most(self, own: Vector) -> float:
        # A module with more tests than this many runs would give it adds the rest at its worst rate.
        order = np.argsort(-own / self._visits)
        beyond = np.cumsum((self._visits * self._bounds.largest)[order]) >= self._failing_visits
        runs = (own / self._visits).item(order[beyond.argmax()]) if beyond.any() else 0.0
        return self._bounds.most(own, producer.worst_hazards(own, self._points)[1], runs, self._failing_visits)
