"""Seeded starts for Ukimoto's model, in which each module is either left untested or tested well."""

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.kinds.release.data import Release
from relopt.kinds.release.process import Process

STARTS = 24
MAX_FLIPS = 30


def lifecycle_starts(problem: Release) -> list[Vector]:
    """Return starts, best first, from sets of untested modules that are improved one module at a time."""
    goal, lower, size = problem.goal, problem.min.array, len(problem.modules)
    efforts = np.linspace(0.4, 25, 124)[:, None] / (problem.decay.array * goal.release_time)
    grid = Process(problem, problem.feasible_set.clip(np.vstack([lower, lower + efforts])))
    cost = grid.cost + grid.field_cost
    # A price on the faults left stands for the limit on them.
    unit = cost.mean() / max(grid.residual[0].mean(), tol.TINY)
    prices = np.append(0, unit * np.logspace(-4, 4, 65) if goal.max_residual is not None else [])
    choice = np.array([(cost + price * grid.residual)[1:].argmin(axis=0) + 1 for price in prices])
    tested = cost[choice, np.arange(size)] + prices[:, None] * grid.residual[choice, np.arange(size)]
    saving = cost[0] + prices[:, None] * grid.residual[0] - tested
    base = tested.sum(axis=1) - prices * (goal.max_residual or 0)

    random, scores = np.random.default_rng(0), {}
    for untested in [*(saving[::6] < 0), *(random.random((STARTS, size)) < random.random((STARTS, 1)) / 2)]:
        for _ in range(MAX_FLIPS):
            totals = base + saving @ untested
            scores[untested.tobytes()] = (
                totals.max(),
                np.where(untested, lower, grid.plan[choice[totals.argmax()], np.arange(size)]),
            )
            flipped = (totals[:, None] + saving * np.where(untested, -1, 1)).max(axis=0)
            if flipped.min() >= totals.max():
                break
            untested = untested ^ (np.arange(size) == flipped.argmin())
    return [plan for _, plan in sorted(scores.values(), key=lambda scored: scored[0])[: STARTS if size <= 300 else 4]]
