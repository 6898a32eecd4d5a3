"""Bad and good systems as linear limits on a life test, and what linear programs over them prove."""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from relopt.core.clock import Clock
from relopt.core.words import listed
from relopt.kinds.common import acceptance
from relopt.kinds.common.linear import Rows, dual_bound, minimise, reduced_costs
from relopt.kinds.common.referee import Attempt, Bound
from relopt.kinds.common.region import PRODUCER, Conflict
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.reliability import Vector
from relopt.reliability.redundancy import group_hazard

RISK = "goal.risk"
MOST_ROUNDS = 80


class Systems:
    """Each is held as the parts that fail at all, and their u."""

    def __init__(self, problem: LifeTestProblem) -> None:
        self.problem, self.size = problem, len(problem.modules)
        self.bad: list[tuple[np.ndarray, Vector]] = []
        self.good = [
            (np.array([problem.position[name] for name in system]), np.array(list(system.values())))
            for system in (problem.good_systems if problem.goal.producer_risk is not None else ())
        ]

    def add_worst_for(self, plan: Vector) -> tuple[float, float]:
        """Returns the proved fewest expected failures of a bad system, and the most of a good one."""
        problem = self.problem
        for number, u in problem.block_systems(plan):
            self.bad.append((problem.structure.groups[number], u))
        bad = problem.worst_bad(plan)
        if bad.system is not None and problem.needs_whole_system:
            self.bad.append((np.arange(self.size), bad.system))
        if problem.goal.producer_risk is None:
            return bad.proved, 0
        good = problem.worst_good(plan)
        if good.system is not None:
            self.good.append((np.arange(self.size), good.system))
        return bad.proved, good.proved

    def add_suggestions(self, attempt: Attempt) -> None:
        """A solver's cut counts only once it has been moved to the right side of the boundary."""
        problem = self.problem
        for _, weights in attempt.cuts:
            is_bad, u = bool((weights >= 0).all()), np.abs(weights) * problem.goal.mission_time
            moved = self._on_boundary(
                u, problem.hazard * (1 + 1e-12) if is_bad else (problem.good_hazard or 0) * (1 - 1e-12)
            )
            if moved is not None:
                (self.bad if is_bad else self.good).append((np.flatnonzero(moved), moved[moved > 0]))

    def matrix(self, systems: list[tuple[np.ndarray, Vector]]) -> sparse.csr_array:
        """The expected failures per unit of each part's test time."""
        starts = np.cumsum([0, *(len(parts) for parts, _ in systems)])
        parts = np.concatenate([np.zeros(0, np.intp), *(parts for parts, _ in systems)])
        u = np.concatenate([np.zeros(0), *(u for _, u in systems)])
        # A part that is as good as dead still only needs a large finite rate, and one never tested needs none.
        u = np.where(self.problem.max.array[parts] > 0, np.minimum(u, 50), 0)
        return sparse.csr_array((u / self.problem.goal.mission_time, parts, starts), shape=(len(systems), self.size))

    def rows(self) -> Rows:
        problem = self.problem
        parts = [
            problem.region.rows,
            Rows((RISK,) * len(self.bad), self.matrix(self.bad), np.full(len(self.bad), problem.least_expected)),
        ]
        if problem.most_expected is not None:
            parts.append(
                Rows(
                    (PRODUCER,) * len(self.good),
                    -self.matrix(self.good),
                    np.full(len(self.good), -problem.most_expected),
                )
            )
        return Rows.stacked(parts)

    def _on_boundary(self, u: Vector, hazard: float) -> Vector | None:
        structure = self.problem.structure
        groups = [group for group in structure.groups if u[group].all()]

        def excess(factor: float) -> float:
            scaled = np.minimum(factor * u, structure.ceiling)
            return math.fsum(group_hazard(scaled[group]) for group in groups) - hazard

        if excess(0.9) < 0 < excess(1.1):
            return np.minimum(brentq(excess, 0.9, 1.1, xtol=1e-15) * u, structure.ceiling)
        return None


def cost_bound(problem: LifeTestProblem, plan: Vector, attempt: Attempt, clock: Clock) -> Bound | None:
    systems, region, cost = Systems(problem), problem.region, problem.cost.array
    systems.add_suggestions(attempt)
    upper, query, bound = np.minimum(region.upper, np.maximum(2 * float(cost @ plan) / cost, region.lower)), plan, None
    for _ in range(25):
        systems.add_worst_for(query)
        rows = systems.rows()
        found = minimise(cost, rows, region.lower, region.upper, problem.typical.array)
        if found.point is None:
            break
        value = dual_bound(cost, rows, region.lower, upper, found.multipliers)
        reason = "meeting the risks on just the systems that relopt evaluated costs that much"
        bound = Bound(value, _prices(problem, rows, found.multipliers, plan), reason)
        if value >= float(cost @ plan) * (1 - 1e-6) or clock.expired:
            break
        query = region.clip(plan + 0.2 * (found.point - plan))
    return bound


def _prices(problem: LifeTestProblem, rows: Rows, multipliers: Vector, plan: Vector) -> dict[str, float]:
    region, cost, keys = problem.region, problem.cost.array, np.array(rows.keys)
    reduced = reduced_costs(cost, rows, multipliers)
    held = np.isclose(plan, np.where(reduced > 0, region.lower, region.upper), rtol=1e-6, atol=0) & (
        np.abs(reduced) > 1e-6 * cost
    )
    prices = region.prices(multipliers[: len(region.rows)], np.where(held, reduced, 0))
    for key, expected in ((RISK, problem.least_expected), (PRODUCER, problem.most_expected)):
        if expected is not None:
            prices[key] = -float(multipliers[keys == key].sum()) / acceptance.density(
                expected, problem.allowed_failures
            )
    return prices


def find_conflict(problem: LifeTestProblem, clock: Clock) -> Conflict | None:
    """Cutting planes toward the plan that comes closest to both risks, until one meets them or none can."""
    region = problem.region
    if contradiction := region.conflict():
        return contradiction
    if problem.most_expected is None and np.isinf(region.upper).all() and not (region.rows.matrix < 0).sum():
        return None
    systems, plan = Systems(problem), region.clip(problem.typical.array)
    for round_number in range(MOST_ROUNDS):
        fewest, most = systems.add_worst_for(plan)
        if clock.expired or (
            round_number and fewest >= problem.least_expected and most <= (problem.most_expected or math.inf)
        ):
            return None
        rows = systems.rows()
        give = np.where(np.arange(len(rows)) < len(region.rows), 0, np.abs(rows.floor))
        found, multipliers = region.least_excess(rows, give, region.lower, -0.5)
        if found is None:
            return None
        if keys := region.refuted_by(rows, multipliers):
            failing = (abs(rows.matrix).T @ multipliers == 0) & (region.upper == 0)
            keys = list(
                dict.fromkeys([*keys, *(problem.key_of(part, "max") for part in np.flatnonzero(failing).tolist())])
            )
            return Conflict(
                [*keys, "goal.reliability"],
                f"No plan exists: {listed(keys)} cannot all hold. Relax one of them.",
                **region.proof_of(rows, multipliers),
            )
        plan = region.clip(found)
    return None


def least_ratio(problem: LifeTestProblem, clock: Clock) -> tuple[float, sparse.csr_array]:
    """The least that a good system's expected failures can be as a share of a bad one's; and some good systems."""
    systems, typical, testable = Systems(problem), problem.typical.array, problem.max.array > 0
    plan, ratio = typical * testable, 0.0
    for _ in range(MOST_ROUNDS):
        fewest, most = systems.add_worst_for(plan)
        if clock.expired or not systems.bad or (fewest and most <= fewest * ratio * (1 + 1e-6)):
            break
        bad, good = systems.matrix(systems.bad), systems.matrix(systems.good)
        matrix = sparse.block_array([[bad, None], [-good, sparse.csr_array(np.ones((good.shape[0], 1)))]], format="csr")
        rows = Rows(("",) * matrix.shape[0], matrix, np.append(np.ones(bad.shape[0]), np.zeros(good.shape[0])))
        cost, upper = np.append(0 * typical, 1), np.append(np.where(testable, np.inf, 0), np.inf)
        found = minimise(cost, rows, 0 * cost, upper, np.append(typical, 1))
        if found.point is None:
            return math.inf if found.infeasible else ratio, good
        plan, ratio = np.maximum(found.point[:-1], 0), float(found.point[-1]) * (1 - 1e-8)
    return ratio, systems.matrix(systems.good)
