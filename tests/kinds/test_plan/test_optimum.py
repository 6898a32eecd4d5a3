"""The cheapest plan, against the paper, closed forms and brute force."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RADAR, Dense, edges, example, plan_problem, radar, random_transitions, seeds

import relopt

FORMULATIONS = ["polynomial", "lifted", "convex"]
ROUTES = [{"formulation": name} for name in FORMULATIONS] + [{"solver": "analytic"}]
L = -math.log(0.05)


def test_the_radar_plan_is_the_papers():
    result = relopt.solve(RADAR)
    assert result.plan == {"M1": 2565, "M2": 858, "M3": 289}
    assert (result.verified, result.formulation, result.status) == (True, "polynomial", "locally-optimal")
    # The first master is the paper's Step 0 vector.
    assert result.history[0]["bound"] == pytest.approx(2564.35 + 856.78 + 287.59, abs=0.02)


def test_highs_keeps_its_basis_between_rounds():
    data = plan_problem(random_transitions(3, 12), acceptance="poisson")
    later = [entry["lp_iterations"] for entry in relopt.solve(data, formulation="polynomial").history[5:]]
    assert len(later) > 5
    assert np.median(later) < 6  # a cold start pivots about once for each of the 12 modules


@settings(max_examples=12)
@given(seeds, st.integers(2, 7), st.sampled_from([0.5, 0.9, 0.999]), st.booleans())
def test_every_route_reaches_the_closed_form(seed, size, reliability, two_starts):
    cost = np.random.default_rng(seed).uniform(0.5, 8, size)
    data = plan_problem(
        random_transitions(seed, size), {"M1": 0.5, f"M{size}": 0.5} if two_starts else "M1", reliability=reliability
    )
    data["modules"] = [{"name": f"M{i + 1}", "cost": value} for i, value in enumerate(cost)]
    for route in ROUTES:
        result = relopt.solve(data, **route)
        assert (result.verified, result.status) == (True, "optimal"), route
        assert result.objective == pytest.approx(Dense(data).least_cost(cost, reliability, 0.05), rel=1e-5), route


@settings(max_examples=8)
@given(seeds, st.integers(3, 6))
def test_the_formulations_agree_under_limits_and_two_profiles(seed, size):
    data = plan_problem(random_transitions(seed, size), reliability=0.9)
    data["applications"] = [{"name": "other", "transitions": random_transitions(seed + 1, size), "risk": 0.02}]
    data["modules"] = [{"name": f"M{i + 1}", "passed": 30 * (i == 1), "cost": 1 + i % 3} for i in range(size)]
    data["constraints"] = [{"name": "ratio", "terms": {"M1": 1, "M3": -2}, "min": 0, "max": 0}]
    results = [relopt.solve(data, formulation=name) for name in FORMULATIONS]
    assert all(result.verified and result.status == "optimal" for result in results)
    assert [result.objective for result in results] == pytest.approx([results[0].objective] * 3, rel=1e-5)
    assert results[0].plan["M1"] == pytest.approx(2 * results[0].plan["M3"], rel=1e-9)


@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("reliability", ["0.5", "0.999999", "0.999999999"])
def test_extreme_targets(route, reliability):
    def shortfall(t):
        r = mpmath.exp(-t)
        below = (1 - 4 * r / 5) * (1 - 2 * r / 5) ** 2 - 2 * r**2 / 25 * (1 - 2 * r / 5) - 2 * r**3 / 125
        return r**3 / 125 / below - mpmath.mpf(reliability)

    with mpmath.workdps(50):
        expected = float(L / mpmath.findroot(shortfall, (0, (1 - float(reliability)) / 65)))
    result = relopt.solve(radar(reliability=float(reliability)), **route)
    assert (result.verified, result.status) == (True, "optimal")
    assert expected <= result.objective <= expected * (1 + 1e-5)


@pytest.mark.parametrize("formulation", ["polynomial", "lifted"])
def test_poisson_plans_in_series_test_every_module_like_the_system(formulation):
    data = plan_problem(edges(a={"b": 1}, b={"c": 1}, c={"exit": 1}), acceptance="poisson")
    assert relopt.solve(data, formulation=formulation).plan == pytest.approx(dict.fromkeys("abc", L / 0.05), rel=1e-6)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_module_too_rare_for_step_0(formulation):
    data = example("rare-module", rounding="none")
    expected = Dense(data).least_cost(np.ones(3), 0.95, 0.05)
    assert relopt.solve(data, formulation=formulation).objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_rare_module_that_cannot_be_tested_is_taken_to_fail(formulation):
    result = relopt.solve(
        relopt.load(example("rare-module", rounding="none"), {"modules.rare.max": 0}), formulation=formulation
    )
    each = L / -math.log(0.95 / 0.99)
    assert result.verified
    assert result.plan == pytest.approx({"main": each, "common": each, "rare": 0}, rel=1e-5)


@pytest.mark.parametrize("route", ROUTES, ids=str)
def test_a_near_certain_loop(route):
    data = plan_problem([{"from": "a", "to": "a", "count": 10**9 - 1}, {"from": "a", "to": "exit", "count": 1}])
    result = relopt.solve(data, **route)
    assert result.verified
    assert result.objective == pytest.approx(L / math.log1p(1e-9 * (1 / 0.95 - 1)), rel=1e-5)


@pytest.mark.parametrize("route", ROUTES, ids=str)
def test_tests_already_passed_count(route):
    free = Dense(radar()).least_cost(np.ones(3), 0.95, 0.05)
    assert relopt.solve(relopt.load(radar(), {"modules.M1.passed": 1000}), **route).objective == pytest.approx(
        free - 1000, rel=1e-5
    )
    enough = relopt.solve(radar(rounding="up") | {"defaults": {"passed": 3000}}, **route)
    assert (enough.verified, enough.objective, enough.status) == (True, 0, "optimal")


def test_the_unit_of_cost_does_not_change_the_plan():
    plans = [relopt.solve(radar() | {"defaults": {"cost": unit}}).plan for unit in (1, 1e-9, 1e9)]
    assert plans[1] == pytest.approx(plans[0], rel=1e-6)
    assert plans[2] == pytest.approx(plans[0], rel=1e-6)


@pytest.mark.parametrize(
    ("formulation", "solver"), [("convex", "bonmin"), ("lifted", "ipopt"), ("polynomial", "ipopt")]
)
def test_the_best_whole_plan_is_the_one_found_by_enumeration(formulation, solver):
    data = plan_problem(edges(a={"b": 0.5, "exit": 0.5}, b={"exit": 1}), reliability=0.6, risk=0.05, rounding="best")
    data["modules"] = [{"name": "a", "cost": 1}, {"name": "b", "cost": 7}]
    plans = sorted(itertools.product(range(5, 20), range(1, 5)), key=lambda plan: plan[0] + 7 * plan[1])
    best = next(plan for plan in plans if Dense(data).worst_risk(np.array(plan, dtype=float), 0.6) <= 0.05)
    result = relopt.solve(data, formulation=formulation, solver=solver)
    assert (result.objective, result.verified, result.status) == (best[0] + 7 * best[1], True, "optimal")
    assert result.objective < relopt.solve(relopt.load(data, {"goal.rounding": "up"})).objective
    assert result.gap == pytest.approx(
        1 - Dense(data).least_cost(np.array([1.0, 7]), 0.6, 0.05) / result.objective, rel=1e-4
    )


@pytest.mark.parametrize(("acceptance", "limit"), [("binomial", 185), ("poisson", 187)])
def test_rounding_does_not_break_a_side_limit(acceptance, limit):
    data = radar(acceptance=acceptance, reliability=0.5, rounding="up")
    free = relopt.solve(data).plan
    assert free["M1"] + free["M2"] > limit
    result = relopt.solve(data | {"constraints": [{"name": "rig", "terms": {"M1": 1, "M2": 1}, "max": limit}]})
    assert result.verified
    assert all(isinstance(tests, int) for tests in result.plan.values())
    assert result.plan["M1"] + result.plan["M2"] <= limit
    assert Dense(data).worst_risk(Dense(data).vector(result.plan), 0.5) <= 0.05


def test_shadow_prices_are_the_slopes_of_the_optimum():
    data = radar(reliability=0.7) | {"constraints": [{"name": "rig", "terms": {"M1": 1, "M2": 1}, "max": 446.2}]}
    problem = relopt.load(data, {"modules.M2.min": 130})
    limits = {limit["key"]: limit for limit in relopt.solve(problem).limits}
    assert set(limits) == {"goal.risk", "goal.reliability", "constraints.rig.max", "modules.M2.min"}
    assert all(limit["binding"] for limit in limits.values())
    for key, limit in limits.items():
        step = 1e-6 * limit["limit"]
        above, below = (
            relopt.solve(relopt.load(problem, {key: limit["limit"] + change})).objective for change in (step, -step)
        )
        assert limit["shadow_price"] == pytest.approx((above - below) / (2 * step), rel=1e-2, abs=1e-3), key


def test_a_large_system_takes_the_lifted_form_and_few_rounds():
    result = relopt.solve(plan_problem(random_transitions(2, 40), acceptance="poisson", reliability=0.999))
    assert (result.formulation, result.verified) == ("lifted", True)
    assert "polynomial would be large" in result.provenance["formulation_reason"]
    assert len(result.history) < 40
    assert result.gap < 2e-4


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"goal.acceptance": "poisson"}, "binomial"),
        ({"goal.rounding": "best"}, "whole"),
    ],
)
def test_the_closed_form_refuses_what_it_cannot_honour(change, word):
    with pytest.raises(relopt.InputError, match=word):
        relopt.solve(relopt.load(radar(), change), solver="analytic")


def test_the_best_whole_plan_is_exact_to_one_test_in_two_million():
    data = radar(reliability=0.9999, rounding="best")
    assert relopt.solve(data).objective == math.ceil(Dense(data).least_cost(np.ones(3), 0.9999, 0.05))


def test_a_very_cheap_module_gets_no_idle_tests():
    problem = relopt.load(radar(rounding="up"), {"modules.M1.cost": 1e-6, "modules.M3.cost": 1e6})
    assert relopt.solve(problem).plan["M1"] == pytest.approx(
        relopt.solve(problem, solver="analytic").plan["M1"], rel=0.02
    )
