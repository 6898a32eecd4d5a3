"""Structures against enumeration and differences, and experiments against exact distributions."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from support import Dense, plan_problem, random_transitions

import relopt
from relopt.reliability.blocks import Blocks
from relopt.reliability.experiment import PassFail, PoissonApproximation, Timed
from relopt.reliability.groups import Groups
from relopt.verify.groups import system_of

GROUPS = [[0], [1, 2], [3, 4, 5]]


def blocks_reliability(works):
    states = (state for state in itertools.product((0, 1), repeat=6) if all(any(state[i] for i in g) for g in GROUPS))
    return sum(np.where(state, works, 1 - works).prod() for state in states)


def groups_and_their_reliability():
    rows = [{"name": "vote", "needs": 2, "of": ["a", "b", "left"]}, {"name": "left", "of": ["c", "d"]}]
    rows += [{"name": "right", "needs": 1, "of": ["e", "d"]}, {"name": "all", "of": ["vote", "right", "f"]}]
    data = {"groups": rows, "modules": [{"name": name} for name in "abcdef"]}

    def reliability(works):
        a, b, c, d, e, f = works
        return f * (d * (a * b + c * (a + b - 2 * a * b)) + (1 - d) * e * a * b)

    return Groups(system_of(rows, data["modules"], None), 6), reliability


def chain_and_its_reliability():
    data = plan_problem(random_transitions(3, 6))
    chain, dense = relopt.load(data).profile.chain, Dense(data)
    return chain, lambda works: dense.reliability(dense.vector(dict(zip(chain.names, works, strict=True))))


STRUCTURES = {"blocks": lambda: (Blocks(list(map(np.array, GROUPS))), blocks_reliability)}
STRUCTURES["groups"] = groups_and_their_reliability
STRUCTURES["chain"] = chain_and_its_reliability


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("perfect", [[], [1], [0, 3, 4, 5]])
def test_a_structures_hazard_and_gradient_are_those_of_its_reliability(name, perfect):
    (structure, reliability), hazard = STRUCTURES[name](), np.random.default_rng(0).uniform(0.05, 0.6, 6)
    hazard[perfect] = 0
    system, steps = structure.at(hazard), 1e-6 * np.eye(6)
    assert system.total_hazard == pytest.approx(-math.log(reliability(np.exp(-hazard))), rel=1e-12)
    rises = [math.log(reliability(np.exp(step - hazard)) / reliability(np.exp(-step - hazard))) for step in steps]
    assert system.gradient == pytest.approx(np.array(rises) / 2e-6, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("scale", [None, PoissonApproximation()])
def test_a_ray_ends_just_past_the_target_or_nowhere(name, scale):
    (structure, reliability), ray = STRUCTURES[name](), np.array([0.02, 0.3, 0.1, 0.5, 0.2, 0.4])
    system = structure.on_boundary(ray, 0.1, scale)
    assert system.total_hazard >= 0.1 and reliability(np.exp(-system.hazard)) == pytest.approx(
        math.exp(-0.1), rel=1e-12
    )
    x = -np.expm1(-system.hazard) if scale else system.hazard
    assert x / x[0] == pytest.approx(ray / ray[0])
    assert structure.on_boundary(ray, 0.1, scale, ceiling=np.full(6, 1e-4)) is None


@pytest.mark.parametrize("allowed", [0, 1, 7])
def test_the_means_at_which_the_risks_are_met_are_the_distributions_own(allowed):
    timed, counted = Timed(100.0), PassFail()
    assert stats.poisson.cdf(allowed, timed.min_expected_failures(0.1, allowed)) == pytest.approx(0.1)
    assert stats.poisson.sf(allowed, timed.max_expected_failures(0.2, allowed)) == pytest.approx(0.2)
    assert timed.worth(np.array([250.0])) == 2.5
    if allowed:
        fewest, most = (
            counted.min_expected_failures(0.1, allowed, 40, True),
            counted.max_expected_failures(0.2, allowed, 40, True),
        )
        assert stats.binom.cdf(allowed, 40, fewest / 40) == pytest.approx(0.1)
        assert stats.binom.sf(allowed, 40, most / 40) == pytest.approx(0.2)
        assert counted.accepted(fewest, allowed, np.array([40.0])) == pytest.approx(0.1)
        assert counted.rejected(most, allowed, np.array([40.0])) == pytest.approx(0.2)
