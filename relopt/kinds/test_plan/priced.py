"""The closed form under limits, through their prices.

At any prices for the tests, the closed form gives the cheapest safe plan. A mixture of safe plans is safe too. So a
linear program finds the cheapest plan within the limits that gives each module at least the tests of some mixture. Its
multipliers are the next prices (column generation). The closed form moves little with its prices, so a few rounds do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import LinearSolution, Rows, minimise
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.proofs.requirement import ChainRequirement

MAX_ROUNDS = 150
# Until some mixture keeps the limits, the program may leave a share of the risk uncovered, at this many times its cost.
PENALTY = 1e4


@dataclass(frozen=True)
class _SafePlan:
    prices: Vector
    tests: Vector  # of the application's modules, with those passed


def cheapest_within(problem: TestPlanProblem, feasible: FeasibleSet, clock: Clock) -> Attempt | None:
    """Find the cheapest safe plan within side limits by pricing them. Return None if the prices do not settle."""
    apps, size = problem.requirements, len(problem.parts)
    known = [[_SafePlan(problem.cost.array[app.index], app.tangent_plan(app.balanced_system))] for app in apps]
    for _ in range(MAX_ROUNDS):
        found = _mixture(problem, feasible, known)
        if found.point is None:
            return None
        plan, uncovered = feasible.clip(found.point[:size]), found.point[size : size + len(apps)].max()
        shares = np.split(
            found.multipliers[len(feasible.rows) :], np.cumsum([app.structure.size + 1 for app in apps])[:-1]
        )
        fresh = [_safe_plan(app, own[:-1]) for app, own in zip(apps, shares, strict=True)]
        gap = sum(max(own[-1] - each.prices @ each.tests, 0) for own, each in zip(shares, fresh, strict=True))
        spent = float(problem.cost.array @ (plan + problem.passed.array))
        if gap <= tol.DUAL_SOLVED * spent or clock.expired:
            break
        for plans, each in zip(known, fresh, strict=True):
            plans.append(each)
    if not clock.expired and (uncovered > tol.RISK_MARGIN or gap > tol.OPTIMALITY_GAP * spent):
        return None
    cuts = [(app.name, app.spread(each.prices)) for app, each in zip(apps, fresh, strict=True)]
    return Attempt(Stop.LIMIT if clock.expired else Stop.CONVERGED, plan, cuts=cuts)


def _safe_plan(app: ChainRequirement, prices: Vector) -> _SafePlan:
    """Return the cheapest safe plan at these prices. Modules with none get a trace of one, if the rest need it."""
    direction = prices / np.maximum(app.worth, tol.LEAST_WORTH)
    trace = tol.NEGLIGIBLE_PRICE * app.price
    system = app.on_boundary(direction) if direction.any() else None
    return _SafePlan(prices, app.tangent_plan(system or app.on_boundary(direction + trace) or app.balanced_system))


def _mixture(problem: TestPlanProblem, feasible: FeasibleSet, known: list[list[_SafePlan]]) -> LinearSolution:
    """Solve for the plan, each application's uncovered share, and the weights of its safe plans."""
    apps, size, passed = problem.requirements, len(problem.parts), problem.passed.array
    ends = np.cumsum([size + len(apps), *map(len, known)]).tolist()
    blocks = [sparse.hstack([feasible.rows.matrix, sparse.csr_array((len(feasible.rows), ends[-1] - size))])]
    sides = [feasible.rows.rhs]
    for number, (app, plans) in enumerate(zip(apps, known, strict=True)):
        before, after = (
            sparse.csr_array((app.structure.size, n)) for n in (ends[number] - size, ends[-1] - ends[number + 1])
        )
        mixed = sparse.csr_array(-np.column_stack([each.tests for each in plans]))
        whole = np.zeros(ends[-1])
        whole[size + number] = whole[ends[number] : ends[number + 1]] = 1
        if problem.end_to_end is not None:
            whole[problem.end_to_end] = app.system_hazard / app.exposure
        covers = sparse.hstack([sparse.eye_array(size, format="csr")[app.index], before, mixed, after])
        blocks += [covers, sparse.csr_array(whole[None, :])]
        sides += [-passed[app.index], np.array([1 - whole[:size] @ passed])]
    rhs, typical, extra = np.concatenate(sides), feasible.typical, ends[-1] - size
    cost = np.pad(problem.cost.array, (0, extra))
    cost[size : size + len(apps)] = PENALTY * float(problem.cost.array @ typical)
    # The uncovered shares are scaled to cost what a module does, or HiGHS would take the modules for free.
    scale = np.concatenate([typical, np.full(len(apps), 1 / PENALTY / size), np.ones(extra - len(apps))])
    rows = Rows(("",) * len(rhs), sparse.vstack(blocks, format="csr"), rhs)
    return minimise(cost, rows, np.pad(feasible.lower, (0, extra)), np.append(feasible.upper, [np.inf] * extra), scale)
