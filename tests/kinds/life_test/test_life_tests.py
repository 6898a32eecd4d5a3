import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq, minimize
from scipy.stats import chi2, poisson
from support import EXAMPLES, example, run, seeds

import relopt

BOTH = {"good_reliability": 0.95, "producer_risk": 0.1}


def life_test(blocks, modules=None, **goal):
    return {
        "kind": "life-test",
        "blocks": blocks,
        "modules": modules,
        "goal": {"mission_time": 1, "reliability": 0.9, "risk": 0.1} | goal,
    }


def reliability(data, rates):
    mission = data["goal"]["mission_time"]
    return math.prod(1 - math.prod(-math.expm1(-rates[name] * mission) for name in block) for block in data["blocks"])


def extreme_failures(data, plan, good):
    """By SLSQP from a start in each set of blocks."""
    names, sign = [row["name"] for row in data["modules"]], -1 if good else 1
    times, bounds = (
        np.array([plan[name] for name in names]),
        [(0, row.get("max_failure_rate", 20)) for row in data["modules"]],
    )
    target, found = data["goal"]["good_reliability" if good else "reliability"], []

    def room(rates):
        return sign * (target - reliability(data, dict(zip(names, rates, strict=True))))

    for start in itertools.product([0.002, 0.3], repeat=len(names)):
        best = minimize(
            lambda rates: sign * times @ rates / times.sum(),
            start,
            bounds=bounds,
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-13},
        )
        found += [sign * times @ best.x] if room(best.x) > -1e-10 else []
    return sign * min(found)


@pytest.mark.parametrize("solver", ["ipopt", "analytic"])
@pytest.mark.parametrize("goal", [{}, BOTH])
def test_series_times_are_equal_whatever_the_costs(goal, solver):
    one, three = (relopt.solve(data, solver=solver) for data in (life_test([["a"]], **goal), example("series", **goal)))
    assert (three.status, three.verified) == ("optimal", True)
    assert list(three.plan.values()) == pytest.approx([one.plan["a"]] * 3, rel=1e-7)


@pytest.mark.parametrize("good", [0.93, 0.95, 0.99])
def test_one_part_follows_the_chi_squared_formula(good):
    result = relopt.solve(life_test([["a"]], mission_time=500, good_reliability=good, producer_risk=0.05))
    ratio = math.log(good) / math.log(0.9)
    allowed = next(m for m in itertools.count() if chi2.ppf(0.05, 2 * m + 2) / chi2.ppf(0.9, 2 * m + 2) >= ratio)
    assert result.metrics["allowed_failures"] == allowed
    assert result.plan["a"] == pytest.approx(500 * chi2.ppf(0.9, 2 * allowed + 2) / 2 / -math.log(0.9), rel=1e-7)


@pytest.mark.parametrize(("nudge", "allowed"), [(1 - 1e-5, 0), (1 + 1e-5, 1)])
def test_the_boundary_between_zero_and_one_failure(nudge, allowed):
    # With none allowed, both risks hold just when ln R1 / ln R0 <= ln(1 - alpha) / ln(beta).
    good = 0.9 ** (nudge * math.log(0.9) / math.log(0.1))
    result = relopt.solve(life_test([["a"], ["b"]], good_reliability=good, producer_risk=0.1))
    assert (result.metrics["allowed_failures"], result.verified) == (allowed, True)


@pytest.mark.parametrize("solver", ["ipopt", "scip", "bonmin"])
def test_parts_in_parallel_follow_gals_closed_form(solver):
    cost = np.array([1, 2, 5])
    level = brentq(lambda level: np.prod(-np.expm1(-level * cost)) - 0.1, 1e-3, 10)
    result = relopt.solve(EXAMPLES / "parallel.toml", solver=solver)
    assert (result.status, result.verified) == ("optimal", True)
    assert result.objective == pytest.approx(-math.log(0.1) / level, rel=1e-5)


@settings(max_examples=8)
@given(seeds)
def test_the_proved_risks_are_the_true_extremes_under_prior_bounds(seed):
    random = np.random.default_rng(seed)
    modules = [
        {"name": name, "max_failure_rate": random.uniform(0.2, 0.5) if name != "e" else 0.04} for name in "abcde"
    ]
    data = life_test([["a", "b"], ["c", "d"], ["e"]], modules, good_reliability=0.97, allowed_failures=6)
    plan = dict(zip("abcde", random.uniform(2, 14, 5) * [1, random.random() < 0.7, 1, 1, 8], strict=True))
    metrics = relopt.check(data, plan).metrics
    assert metrics["risk"] == pytest.approx(poisson.cdf(6, extreme_failures(data, plan, good=False)), rel=1e-4)
    assert metrics["producer_risk"] == pytest.approx(poisson.sf(6, extreme_failures(data, plan, good=True)), rel=1e-4)


def test_both_risks_by_simulating_lives_at_the_worst_case_systems():
    data, random = example("pumps"), np.random.default_rng(0)
    result = relopt.solve(data)
    assert (result.status, result.verified) == ("optimal", True)
    for case, target, claimed in (
        ("worst_case", 0.9, result.metrics["risk"]),
        ("worst_good_case", 0.99, 1 - result.metrics["producer_risk"]),
    ):
        rates = result.details[case]
        assert reliability(data, rates) == pytest.approx(target)
        lives = {
            name: random.exponential(1 / rate, (30_000, 80)).cumsum(axis=1) for name, rate in rates.items() if rate
        }
        failures = sum((ends <= result.plan[name]).sum(axis=1) for name, ends in lives.items())
        assert (failures <= result.metrics["allowed_failures"]).mean() == pytest.approx(claimed, abs=0.006)


def test_no_other_number_of_failures_is_cheaper():
    best = relopt.solve(example("pumps"))
    allowed = best.metrics["allowed_failures"]
    for other in (allowed - 2, allowed - 1, allowed + 1, allowed + 2):
        result = relopt.solve(example("pumps", allowed_failures=other))
        assert result.status == "infeasible" or result.objective > best.objective


def test_the_operating_characteristic_of_a_series_system():
    result = relopt.solve(example("series", **BOTH))
    band = result.details["operating_characteristic"]
    expected = [poisson.cdf(13, -math.log(row["reliability"]) * result.plan["M1"]) for row in band]
    assert [row["accepted_at_least"] for row in band] == pytest.approx(expected, rel=1e-6)
    assert [row["accepted_at_most"] for row in band] == pytest.approx(expected, rel=1e-6)


def test_bounds_side_limits_and_the_unit_of_time():
    def plan(unit):
        data = example("series-parallel", mission_time=unit) | {
            "constraints": [{"name": "rig", "terms": {"M1": 1}, "max": 3 * unit}]
        }
        result = relopt.solve(relopt.load(data, {"modules.M3.min": 30 * unit}))
        assert (result.status, result.verified) == ("optimal", True)
        return np.array(list(result.plan.values())) / unit

    assert plan(1)[[0, 2]] == pytest.approx([3, 30])
    assert plan(3.6e7) == pytest.approx(plan(1), rel=1e-5)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (life_test([["a", "b"]], **BOTH), "Give a and b a max_failure_rate"),
        (
            life_test([["a", "b"]], **BOTH) | {"defaults": {"max_failure_rate": 5}},
            "Lower the redundant parts' max_failure_rate",
        ),
        (
            life_test([["a"]], good_reliability=0.9001, producer_risk=0.01),
            "10,000 failures would have to be allowed. Widen the gap",
        ),
        (life_test([["a"]], [{"name": "a", "max": 100}], **BOTH), "modules.a.max"),
        (life_test([["a"]], [{"name": "a", "max": 10}]), "modules.a.max"),
    ],
)
def test_when_no_plan_exists_it_says_why_and_what_would_help(data, words):
    result = relopt.solve(data)
    assert result.status == ("limit" if "10,000 failures would" in words else "infeasible")
    assert words in result.message


@pytest.mark.parametrize(("failures", "time", "verdict"), [(13, 180, "accept"), (14, 180, "reject"), (0, 10, "reject")])
def test_check_gives_the_verdict_after_testing(failures, time, verdict):
    Path("run.csv").write_text(f"name,amount,failures\nM1,{time},{failures}\nM2,{time},0\nM3,{time},0\n")
    done = run(
        "check",
        EXAMPLES / "series.toml",
        "run.csv",
        "--set",
        "goal.good_reliability=0.95",
        "--set",
        "goal.producer_risk=0.1",
    )
    assert (done.returncode, f"{verdict.title()} the system" in done.stdout) == (int(verdict == "reject"), True)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (life_test([["a"], ["a"]]), "a is listed twice"),
        (life_test([["a"], []]), "empty"),
        (life_test([["a"]], [{"name": "a"}, {"name": "b"}]), "no block holds b"),
        (life_test([["a"]], producer_risk=0.1), "needs good_reliability"),
        (life_test([["a"]], good_reliability=0.8), "Raise it above 0.9"),
        (life_test([["a"]], allowed_failures=1.5), "whole number"),
    ],
)
def test_bad_input(data, words):
    with pytest.raises(relopt.InputError, match=words):
        relopt.load(data)
