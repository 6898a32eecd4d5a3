"""Plans with both risks beside the exact cheapest ones, on small random systems: python -m benchmarks.both_risks

The exact plan comes from enumeration, against a grid of the systems that are just bad and just good. A grid can miss
the worst system, which only makes that plan cheaper, and the comparison harder.
"""

import itertools
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.stats import binom

import relopt
from benchmarks.problems import Data
from relopt.core.arrays import Vector

COUNT, STEPS = 100, 14
MEDIAN, NINE_IN_TEN = 1.03, 1.25


def random_problem(seed: int) -> Data:
    """Two or three modules. In every second one, the last is used by so few runs that it cannot fail the target."""
    random, size = np.random.default_rng(seed), 2 + seed // 2 % 2
    unreliability = float(random.choice([0.05, 0.1]))
    steps = random.dirichlet(np.ones(size + 1), size) * 0.8
    steps[:, -1] += 0.2
    if seed % 2:
        steps[:, size - 1] = 0
        steps[0, size - 1] = unreliability * random.uniform(0.1, 0.9) * (1 - steps[0, 0] / steps[0].sum()) / 2
    goal = {"reliability": 1 - unreliability, "good_reliability": 1 - unreliability / random.uniform(3.5, 6)}
    return {
        "kind": "test-plan",
        "start": "M1",
        "transitions": steps / steps.sum(axis=1, keepdims=True),
        "goal": goal | {"risk": float(random.choice([0.05, 0.1])), "producer_risk": 0.1},
    }


def systems_at(steps: Vector, reliability: float) -> Vector:
    """Failure probabilities with this reliability, along rays on which each stops at 1."""
    size = len(steps)
    visits = np.linalg.solve(np.eye(size) - steps[:, :-1].T, np.eye(size)[0])
    shares = [each for each in itertools.product(range(STEPS + 1), repeat=size) if sum(each) == STEPS]
    rays = np.array(shares) / visits

    def at(lengths: Vector) -> tuple[Vector, Vector]:
        fails = np.minimum(rays * lengths[:, None], 1)
        works = (1 - fails)[:, :, None]
        return fails, np.linalg.solve(np.eye(size) - works * steps[:, :-1], works * steps[:, -1:])[:, 0, 0]

    low, high = np.zeros(len(rays)), np.ones(len(rays))
    for _ in range(50):
        better = at(middle := (low + high) / 2)[1] > reliability
        low, high = np.where(better, middle, low), np.where(better, high, middle)
    return at(high)[0]


def exact_total(data: Data, most: int, most_allowed: int) -> int:
    """The fewest tests of any plan; `most` if none has fewer."""
    goal, steps = data["goal"], data["transitions"]
    bad, good = (systems_at(steps, goal[key]) for key in ("reliability", "good_reliability"))
    # A ray that never gets as bad as the target ends at a good system, and at no bad one.
    works = (1 - bad)[:, :, None]
    reached = np.linalg.solve(np.eye(len(steps)) - works * steps[:, :-1], works * steps[:, -1:])[:, 0, 0]
    bad = bad[reached <= goal["reliability"] + 1e-9]
    for allowed in range(most_allowed + 2):
        most = _fewest_allowing(allowed, bad, good, goal, most)
    return most


def _fewest_allowing(allowed: int, bad: Vector, good: Vector, goal: Data, most: int) -> int:
    tests, counts = np.arange(most)[:, None, None], np.arange(allowed + 1)
    # By module, then tests, system and count of failures.
    tables = [[binom.pmf(counts, tests, fails[None, :, None]) for fails in systems.T] for systems in (bad, good)]
    firsts = [table[0].cumsum(axis=2)[:, :, ::-1] for table in tables]
    # Each module needs at least what it would with the others tested without end.
    alone = [(bad[:, n] > 0) & ((bad > 0).sum(axis=1) == 1) for n in range(bad.shape[1])]
    floors = [
        int((pmf[:, own].sum(axis=2) > goal["risk"]).any(axis=1).sum())
        for pmf, own in zip(tables[0], alone, strict=True)
    ]
    for third in range(floors[2], most) if len(floors) == 3 else [0]:
        if not len(second := np.arange(floors[1], most - third - floors[0])):
            break
        rest = [
            table[1][second] if len(table) == 2 else _convolved(table[1][second], table[2][third]) for table in tables
        ]
        low, high = np.full(len(second), floors[0]), np.full(len(second), len(tests))
        while (low < high).any():
            middle = np.minimum((low + high) // 2, len(tests) - 1)
            safe = (firsts[0][middle] * rest[0]).sum(axis=2).max(axis=1) <= goal["risk"]
            low, high = np.where(safe | (low >= high), low, middle + 1), np.where(safe & (low < high), middle, high)
        passes = (firsts[1][np.minimum(low, len(tests) - 1)] * rest[1]).sum(axis=2).min(axis=1)
        most = int((low + second + third)[passes >= 1 - goal["producer_risk"]].min(initial=most))
    return most


def _convolved(many: Vector, one: Vector) -> Vector:
    size = one.shape[-1]
    return np.stack([(many[..., : n + 1] * one[:, n::-1]).sum(axis=-1) for n in range(size)], axis=-1)


def ratio(seed: int, formulations: Sequence[str | None] = (None,)) -> float:
    """Infinite if relopt finds no plan."""
    data = random_problem(seed)
    results = [result for name in formulations if (result := relopt.solve(data, formulation=name)).verified]
    if not results:
        return np.inf
    result = min(results, key=lambda result: result.metrics["tests"])
    total = int(result.metrics["tests"])
    return total / exact_total(data, total, int(result.metrics["allowed_failures"]))


def main(count: int = COUNT) -> bool:
    with ProcessPoolExecutor() as pool:
        ratios = np.array(list(pool.map(ratio, range(count))))
        larger = np.array(list(pool.map(partial(ratio, formulations=("convex", "dependent")), range(count))))
    rows = {"all": ratios, "no rare module": ratios[::2], "a rare module": ratios[1::2], "all, with no corners": larger}
    for name, some in rows.items():
        middle, high = np.quantile(some, [0.5, 0.9], method="higher")
        print(f"{name}: median {middle:.3f}, nine in ten within {high:.3f}, worst {some.max():.3f}")
    return bool(np.median(ratios) <= MEDIAN and np.quantile(ratios, 0.9, method="higher") <= NINE_IN_TEN)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
