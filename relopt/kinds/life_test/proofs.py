"""That no life test is cheaper, and that none exists: both by linear programs over bad and good systems."""

import math

import numpy as np
from scipy import sparse

from relopt.algorithms.conflicts import Conflict, by_key, linear_conflict, with_room
from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows, dual_bound, minimise, reduced_costs
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt
from relopt.core.clock import Clock
from relopt.core.words import listed
from relopt.kinds import acceptance
from relopt.kinds.findings import PRODUCER, Bound
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.kinds.life_test.systems import RISK, Systems
from relopt.verify.checker import Certificate

MAX_ROUNDS = 80
MAX_BOUND_ROUNDS = 25


def cost_bound(
    problem: LifeTestProblem, feasible: FeasibleSet, plan: Vector, attempt: Attempt, clock: Clock
) -> Bound | None:
    systems, cost, query, bound = Systems(problem), problem.cost.array, plan, None
    systems.add_suggestions(attempt)
    upper = np.minimum(feasible.upper, np.maximum(float(cost @ plan) / cost, feasible.lower))
    for _ in range(MAX_BOUND_ROUNDS):
        systems.add_worst_for(query)
        rows = Rows.stacked([feasible.rows, systems.rows()])
        found = minimise(cost, rows, feasible.lower, feasible.upper, feasible.typical)
        if found.point is None:
            break
        value, weights = (
            dual_bound(cost, rows, feasible.lower, upper, found.multipliers),
            by_key(rows.keys, found.multipliers),
        )
        prices = _prices(problem, feasible, rows, found.multipliers, plan)
        reason = "anything cheaper would break a limit, or too often misjudge a system that the certificate lists"
        bound = Bound(value, [_proof(feasible, systems, found.multipliers)], prices, reason, weights)
        if value >= float(cost @ plan) * (1 - tol.BOUND_MET) or clock.expired:
            break
        query = feasible.clip(plan + 0.2 * (found.point - plan))
    return bound


def find_conflict(problem: LifeTestProblem, feasible: FeasibleSet, clock: Clock) -> Conflict | None:
    """Look for a conflict by cutting planes, until a plan meets both risks or none can."""
    if contradiction := linear_conflict(feasible):
        return contradiction
    if problem.most_expected is None and np.isinf(feasible.upper).all() and not (feasible.rows.matrix < 0).sum():
        return None
    systems, plan = Systems(problem), feasible.clip(feasible.typical)
    for round_number in range(MAX_ROUNDS):
        fewest, most = systems.add_worst_for(plan)
        meets_both = fewest >= problem.least_expected and most <= (problem.most_expected or math.inf)
        if clock.expired or (round_number and meets_both):
            return None
        rows = Rows.stacked([feasible.rows, systems.rows()])
        elastic = np.where(np.arange(len(rows)) < len(feasible.rows), 0, np.abs(rows.rhs))
        found, multipliers = feasible.least_excess(rows, elastic, feasible.lower, -0.5)
        if found is None:
            return None
        multipliers = with_room(feasible, rows, multipliers)
        if keys := feasible.keys_in_conflict(rows, multipliers):
            untested = np.flatnonzero((abs(rows.matrix).T @ multipliers == 0) & (feasible.upper == 0)).tolist()
            keys = list(dict.fromkeys([*keys, *(problem.key_of(part, "max") for part in untested)]))
            return Conflict(
                [*keys, "goal.reliability"],
                f"{listed(keys)} cannot all hold. Relax one of them.",
                [_proof(feasible, systems, multipliers)],
                excess=feasible.excess(rows, multipliers),
                weights=by_key(rows.keys, multipliers),
            )
        plan = feasible.clip(found)
    return None


def least_ratio(problem: LifeTestProblem, clock: Clock) -> tuple[float, list[Certificate]]:
    """Return the least that a good system's expected failures can be as a share of a bad one's, with its proof."""
    systems, typical, testable = Systems(problem), problem.typical.array, problem.max.array > 0
    plan, ratio, proofs = typical * testable, 0.0, []
    for _ in range(MAX_ROUNDS):
        fewest, most = systems.add_worst_for(plan)
        if clock.expired or not systems.bad or (fewest and most <= fewest * ratio * (1 + tol.BOUND_MET)):
            break
        bad, good = systems.matrix(systems.bad), systems.matrix(systems.good)
        matrix = sparse.block_array([[bad, None], [-good, sparse.csr_array(np.ones((good.shape[0], 1)))]], format="csr")
        rows = Rows(("",) * matrix.shape[0], matrix, np.append(np.ones(bad.shape[0]), np.zeros(good.shape[0])))
        cost, upper = np.append(0 * typical, 1), np.append(np.where(testable, np.inf, 0), np.inf)
        found = minimise(cost, rows, 0 * cost, upper, np.append(typical, 1))
        if found.point is None:
            break
        # The mix of bad systems is scaled down until no part fails more in it than in the mix of good ones.
        on_bad, on_good = np.split(found.multipliers, [bad.shape[0]])
        in_bad, in_good = bad.T @ on_bad, good.T @ on_good
        on_bad = on_bad * (in_good[in_bad > 0] / in_bad[in_bad > 0]).min(initial=1) * (1 - tol.RAY_ROOM)
        plan = np.maximum(found.point[:-1], 0)
        if on_good.any() and on_bad.sum() > ratio * on_good.sum():
            ratio, proofs = float(on_bad.sum() / on_good.sum()), [systems.proof(np.append(on_bad, on_good))]
    return ratio, proofs


def _proof(feasible: FeasibleSet, systems: Systems, multipliers: Vector) -> Certificate:
    side, own = np.split(multipliers, [len(feasible.rows)])
    return {"limits": by_key(feasible.rows.keys, side), **systems.proof(own)}


def _prices(
    problem: LifeTestProblem, feasible: FeasibleSet, rows: Rows, multipliers: Vector, plan: Vector
) -> dict[str, float]:
    cost, weights = problem.cost.array, by_key(rows.keys, multipliers)
    reduced = reduced_costs(cost, rows, multipliers)
    prices = feasible.prices(multipliers[: len(feasible.rows)], feasible.binding_only(reduced, cost, plan))
    for key, expected in ((RISK, problem.least_expected), (PRODUCER, problem.most_expected)):
        if expected is not None:
            prices[key] = -weights.get(key, 0) / acceptance.density(expected, problem.allowed_failures)
    return prices
