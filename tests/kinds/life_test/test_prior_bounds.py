"""More knowledge never costs more: a plan that is safe without a bound on a failure rate is safe with it."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from support import plan_problem, random_transitions, seeds

import relopt


def random_life_test(seed, most_blocks=3):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 4, random.integers(1, most_blocks + 1))
    blocks = [[f"{'ABCDEFGHIJKLMNOP'[block]}{n}" for n in range(size)] for block, size in enumerate(sizes)]
    goal = {"mission_time": 10.0 ** random.integers(0, 4), "reliability": 1 - 10 ** random.uniform(-4, -1), "risk": 0.1}
    modules = [{"name": name, "cost": 10 ** random.uniform(0, 2)} for block in blocks for name in block]
    return {"kind": "life-test", "blocks": blocks, "modules": modules, "goal": goal}


def random_test_plan(seed):
    size = 2 + seed % 4
    return plan_problem(random_transitions(seed, size)) | {"modules": [{"name": f"M{n + 1}"} for n in range(size)]}


def costs_as_bounds_are_added(data, seed, steps=2):
    random, goal = np.random.default_rng(seed + 1), data["goal"]
    results = [relopt.solve(data)]
    for part in random.permutation(len(data["modules"]))[:steps]:
        chance = (1 - goal["reliability"]) ** random.uniform(0.1, 1.2)
        data["modules"][part]["max_failure_rate"] = chance / goal.get("mission_time", 1)
        results.append(relopt.solve(data))
    assert all(result.verified for result in results)
    return [result.objective for result in results]


@pytest.mark.parametrize("generate", [random_life_test, random_test_plan])
@settings(max_examples=10)
@given(seed=seeds)
def test_a_further_bound_never_makes_the_plan_dearer(generate, seed):
    costs = costs_as_bounds_are_added(generate(seed), seed)
    assert all(later <= earlier * (1 + 1e-3) + 1e-9 for earlier, later in itertools.pairwise(costs))
