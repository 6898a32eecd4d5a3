"""The sequential rule for a test plan. The tests are worth as many runs as the module with the fewest for its use."""

from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import sparse

from relopt.algorithms.chain_proofs import ample_visits
from relopt.algorithms.linear import Rows, minimise
from relopt.campaign.restated import without_limits
from relopt.campaign.rule import SEARCH_UP_TO, SequentialRule
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.problems.base import Problem
from relopt.proofs.good_systems import worst_hazards
from relopt.proofs.repair import SECONDS_TO_ROUND
from relopt.proofs.visits import best_worth
from relopt.verify import sequential
from relopt.verify.checker import Certificate
from relopt.verify.test_plan import TestPlanData


class SoftwareRule(SequentialRule):
    judge: sequential.SoftwareRule

    def __init__(self, problem: TestPlanProblem) -> None:
        self.judge = sequential.SoftwareRule(cast(TestPlanData, problem.checker_data))
        self._problem = problem = without_limits(problem, {"allowed_failures": None})
        self._app = app = problem.applications[0]
        self._points = app.chain.sole_hazards(problem.good_hazard or 0)
        self._visits = np.maximum(ample_visits(app.chain), tol.TINY)
        self._draw_lines(self.judge.most_expected(app.chain.visits, self._proof_of_most(app.chain.visits)))

    @property
    def mix(self) -> Vector:
        return self._app.spread(self._app.chain.visits, len(self._problem.parts))

    def certificate(self, tests: Vector) -> Certificate:
        own = self.judge.totals(tests)
        return {"runs": best_worth(own, self._visits, self.bad_rate)[0], "most": self._proof_of_most(own)}

    def demonstration(self, tests: Vector, failures: int) -> Certificate:
        own, needed = self.judge.totals(tests), self.judge.needed(failures)
        # The best number of runs to claim is that of one of the modules. Those with fewer are taken always to fail.
        order = np.argsort(own / self._visits)
        runs = (own / self._visits)[order]
        lacking = runs * np.cumsum(self._visits[order]) - np.cumsum(own[order])
        return {"runs": runs.item(np.argmin(np.where(runs > 0, (needed + lacking) / runs, np.inf)))}

    def totals_to_accept(self, onward: Problem, failures: int) -> Iterator[Vector]:
        """Solve a linear program in the tests, the runs that they are worth, and those that rare modules go without."""
        app, feasible, size = self._app, onward.feasible_set, len(onward.parts)
        rare = np.flatnonzero(self._visits < self.bad_rate)
        modules, needed = sparse.eye_array(app.chain.size, format="csr"), self.judge.needed(failures)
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

    def _proof_of_most(self, own: Vector) -> Certificate:
        # A module with more tests than this many runs would give it adds the rest at its worst rate.
        order = np.argsort(-own / self._visits)
        beyond = np.cumsum((self._visits * self.judge.largest)[order]) >= self.judge.failing_visits
        runs = (own / self._visits).item(order[beyond.argmax()]) if beyond.any() else 0.0
        return {"price": worst_hazards(own, self._points)[1], "runs": runs}
