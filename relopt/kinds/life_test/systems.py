"""Bad and good systems as linear limits on a life test."""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from relopt.algorithms.linear import Rows
from relopt.algorithms.smooth import NonlinearConstraints
from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.core.attempt import Attempt
from relopt.kinds.findings import PRODUCER
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.verify.checker import Certificate
from relopt.verify.life_test import group_hazard

RISK = "goal.risk"
DEAD = 50.0  # a u at which a part fails in every mission, to the last digit

# The parts that fail at all, and their u.
System = tuple[Indices, Vector]


class Systems:
    def __init__(self, problem: LifeTestProblem) -> None:
        self.problem, self.size = problem, len(problem.modules)
        self.bad: list[System] = []
        self.good = [
            (np.array([problem.position[name] for name in system]), np.array(list(system.values())))
            for system in (problem.good_systems if problem.goal.producer_risk is not None else ())
        ]

    def add_weak_blocks(self, plan: Vector) -> None:
        self.bad += [(self.problem.structure.groups[number], u) for number, u in self.problem.block_systems(plan)]

    def add_worst_for(self, plan: Vector) -> tuple[float, float]:
        """Add the plan's worst systems, and return bounds on a bad one's fewest failures and a good one's most."""
        problem = self.problem
        self.add_weak_blocks(plan)
        bad = problem.worst_bad(plan)
        if bad.system is not None and problem.needs_whole_system:
            self.bad.append((np.arange(self.size), bad.system))
        if problem.goal.producer_risk is None:
            return bad.bound, 0
        good = problem.worst_good(plan)
        if good.system is not None:
            self.good.append((np.arange(self.size), good.system))
        return bad.bound, good.bound

    def add_suggestions(self, attempt: Attempt) -> None:
        """Add the systems of a solver's cuts, each moved to the right side of the boundary first."""
        problem = self.problem
        for _, weights in attempt.cuts:
            is_bad, u = bool((weights >= 0).all()), np.abs(weights) * problem.goal.mission_time
            moved = self._on_boundary(
                u,
                problem.hazard * (1 + tol.PAST_BOUNDARY)
                if is_bad
                else (problem.good_hazard or 0) * (1 - tol.PAST_BOUNDARY),
            )
            if moved is not None:
                (self.bad if is_bad else self.good).append((np.flatnonzero(moved), moved[moved > 0]))

    def matrix(self, systems: list[System], as_in_models: bool = False) -> sparse.csr_array:
        """Return the expected failures per unit of each part's test time."""
        starts = np.cumsum([0, *(len(parts) for parts, _ in systems)])
        parts = np.concatenate([np.zeros(0, np.intp), *(parts for parts, _ in systems)])
        u = np.concatenate([np.zeros(0), *(u for _, u in systems)])
        # A part that is as good as dead still only needs a large finite rate, and one never tested needs none.
        u = u if as_in_models else np.where(self.problem.max.array[parts] > 0, np.minimum(u, DEAD), 0)
        return sparse.csr_array((u / self.problem.goal.mission_time, parts, starts), shape=(len(systems), self.size))

    def rows(self, as_in_models: bool = False) -> Rows:
        """Return the rows of the bad systems, and then of the good ones if there is a limit on them."""
        problem, bad, good = self.problem, len(self.bad), len(self.good)
        rows = [Rows((RISK,) * bad, self.matrix(self.bad, as_in_models), np.full(bad, problem.least_expected))]
        if problem.most_expected is not None:
            rows.append(
                Rows((PRODUCER,) * good, -self.matrix(self.good, as_in_models), np.full(good, -problem.most_expected))
            )
        return Rows.stacked(rows)

    def constraints_at(self, plan: Vector) -> NonlinearConstraints:
        """Return the same rows for repair. On each side the worst system gets the search's bound, which is worse."""
        fewest, most = self.add_worst_for(plan)
        rows, bad = self.rows(), len(self.bad)
        values = -(rows.matrix @ plan)
        if bad:
            values[values[:bad].argmax()] = -fewest
        if len(values) > bad:
            values[bad + values[bad:].argmax()] = most
        return NonlinearConstraints(rows.keys, values, -rows.rhs, lambda: -rows.matrix)

    def proof(self, multipliers: Vector) -> Certificate:
        """Return the systems whose rows have these multipliers."""
        sides = zip(
            ("bad_systems", "good_systems"), (self.bad, self.good), np.split(multipliers, [len(self.bad)]), strict=True
        )
        return {
            key: [
                {"weight": weights[n], "parts": systems[n][0], "u": np.minimum(systems[n][1], DEAD)}
                for n in np.flatnonzero(weights)
            ]
            for key, systems, weights in sides
        }

    def _on_boundary(self, u: Vector, hazard: float) -> Vector | None:
        structure = self.problem.structure
        groups = [group for group in structure.groups if u[group].all()]

        def excess(factor: float) -> float:
            scaled = np.minimum(factor * u, structure.ceiling)
            return math.fsum(group_hazard(scaled[group]) for group in groups) - hazard

        if excess(0.9) < 0 < excess(1.1):
            return np.minimum(brentq(excess, 0.9, 1.1, xtol=tol.ROOT) * u, structure.ceiling)
        return None
