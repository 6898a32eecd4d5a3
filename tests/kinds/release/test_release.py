import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import minimize
from support import EXAMPLES, Dense, edges, example, random_transitions, seeds

import relopt

NAMES = [f"M{number}" for number in range(1, 11)]
PRINTED = {
    "table 2, Ukimoto": [1.388, 0.819, 2.294, 1.800, 2.406, 2.044, 1.166, 1.281, 1.782, 1.202],
    "table 2, proposed": [6.654, 6.258, 10.994, 4.520, 7.266, 10.991, 8.877, 3.738, 4.381, 4.953],
    "table 4, Ukimoto": [11.456, 11.900, 12.129, 6.003, 9.459, 14.434, 4.743, 8.787, 7.961, 4.978],
    "table 4, proposed": [11.574, 13.871, 14.313, 6.492, 10.526, 8.035, 4.980, 6.483, 9.418, 6.453],
}


class Reference(Dense):
    """The paper's equations with dense matrices."""

    def __init__(self, data):
        super().__init__(data)
        rows = {row["name"]: data.get("defaults", {}) | row for row in data["modules"]}
        self.goal = data["goal"]
        self.faults, self.decay, self.trigger, self.mean_time, self.fixed = (
            np.array([rows[name].get(key, 0.0) for name in self.names])
            for key in ("faults", "decay", "trigger", "mean_time", "fixed_effort")
        )
        self.restarting = self.steps[:, :-1] + np.outer(self.steps[:, -1], self.start)

    def residual(self, plan):
        return self.faults * np.exp(-self.decay * (plan * self.goal["release_time"] + self.fixed))

    def works(self, plan):
        return (1 - self.trigger) ** self.residual(plan)

    def cost(self, plan):
        effort = (plan * self.goal["release_time"] + self.fixed).sum()
        return self.goal["fix_cost"] * (self.faults - self.residual(plan)).sum() + self.goal["effort_cost"] * effort

    def in_operation(self, plan):
        if "mission_time" not in self.goal:
            return self.reliability(self.works(plan))
        generator = (self.works(plan)[:, None] * self.restarting - np.eye(len(plan))) / self.mean_time[:, None]
        return self.start @ expm(generator * self.goal["mission_time"]).sum(axis=1)

    def simulate_missions(self, plan, count, random):
        at, time, survivors = random.choice(len(plan), count, p=self.start), np.zeros(count), 0
        works, cumulative = self.works(plan), self.restarting.cumsum(axis=1)
        while len(at):
            time = time + random.exponential(self.mean_time[at])
            over = time > self.goal["mission_time"]
            going = ~over & (random.random(len(at)) < works[at])
            survivors, at, time = survivors + over.sum(), at[going], time[going]
            at = (random.random(len(at))[:, None] > cumulative[at][:, :-1]).sum(axis=1)
        return survivors / count


def random_release(seed, size, **goal):
    random = np.random.default_rng(seed)
    modules = [
        {
            "name": f"M{n + 1}",
            "faults": random.uniform(1, 9),
            "decay": random.uniform(0.01, 0.05),
            "mean_time": random.uniform(0.1, 3),
            "fixed_effort": n % 3,
        }
        for n in range(size)
    ]
    goal = {"optimize": "cost", "release_time": 30, "fix_cost": 5, "effort_cost": 1, "min_reliability": 0.9} | goal
    return {
        "kind": "release",
        "start": "M1",
        "transitions": random_transitions(seed, size),
        "modules": modules,
        "defaults": {"trigger": 0.05},
        "goal": goal,
    }


@pytest.mark.parametrize(
    ("plan", "cost", "effort", "residual", "reliability"),
    [
        ("table 2, Ukimoto", 661.97, 485.47, "10.00", "0.04"),
        ("table 2, proposed", 2283.75, 2058.98, "0.35", "0.90"),
        ("table 4, Ukimoto", 2981.819, 2755.5, "0.036", "0.9882"),
        ("table 4, proposed", 2990.759, 2764.35, "0.018", "0.9946"),
    ],
)
def test_check_reproduces_tables_3_and_5(plan, cost, effort, residual, reliability):
    metrics = relopt.check(EXAMPLES / "service-lifecycle.toml", dict(zip(NAMES, PRINTED[plan], strict=True))).metrics
    assert (metrics["cost"], metrics["effort"]) == pytest.approx((cost, effort), abs=0.05)
    for key, printed in (("residual", residual), ("reliability", reliability)):
        assert round(metrics[key], len(printed.partition(".")[2])) == float(printed)
    if plan == "table 2, Ukimoto":
        assert metrics["field_cost"] == pytest.approx(1251.83, abs=0.1)


def test_analyze_reproduces_the_time_fractions_of_table_1():
    printed = [0.1297, 0.1177, 0.1181, 0.0543, 0.1751, 0.0326, 0.0798, 0.1133, 0.0497, 0.1297]
    assert list(relopt.analyze(EXAMPLES / "service-cost.toml").time_fraction.values()) == pytest.approx(
        printed, abs=5e-5
    )


@pytest.mark.parametrize("name", ["service-cost", "service-reliability", "batch-cost", "batch-reliability"])
def test_the_four_problems_against_slsqp_on_the_papers_equations(name):
    data = example(name)
    reference, goal = Reference(data), data["goal"]

    def log_hazard(plan):
        return math.log(-math.log(reference.in_operation(plan)))

    if goal["optimize"] == "cost":
        objective, room = reference.cost, lambda plan: math.log(-math.log(goal["min_reliability"])) - log_hazard(plan)
    else:
        objective, room = log_hazard, lambda plan: goal["max_cost"] - reference.cost(plan)
    best = minimize(
        objective,
        np.full(10, 6.0),
        jac="3-point",
        bounds=[(0, 30)] * 10,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-9},
    )
    result = relopt.solve(data)
    assert (result.status, result.verified, result.bound) == ("locally-optimal", True, None)
    assert reference.vector(result.plan) == pytest.approx(best.x, abs=0.02)
    assert result.metrics["reliability"] == pytest.approx(
        reference.in_operation(reference.vector(result.plan)), abs=1e-11
    )


@pytest.mark.parametrize("solver", ["ipopt", "slsqp", "nelder-mead", "bonmin"])
def test_every_solver_beats_the_printed_plan(solver):
    result = relopt.solve(EXAMPLES / "service-cost.toml", solver=solver)
    assert result.verified and result.metrics["reliability"] >= 0.9
    assert result.objective == pytest.approx(1885.90, abs=0.02)


def test_ukimotos_model_is_searched_from_many_starts_and_warns():
    data = example("service-lifecycle")
    result, reference = relopt.solve(data), Reference(data)
    plan = reference.vector(result.plan)
    visits = np.linalg.solve((np.eye(10) - reference.steps[:, :-1]).T, reference.start)
    field = 1000 * reference.residual(plan) @ (1 - np.exp(-reference.decay * plan * visits / visits.sum() * 30))
    assert result.objective == pytest.approx(reference.cost(plan) + field)
    assert result.objective < 1273.92 and reference.residual(plan).sum() <= 10
    assert len({round(entry["objective"]) for entry in result.history if entry["objective"]}) > 5
    assert all(name in result.warnings[0] for name in result.details["untested"]) and result.details["untested"]
    assert result.metrics["reliability"] == pytest.approx(reference.in_operation(plan))
    assert relopt.solve(data).plan == result.plan


@pytest.mark.parametrize("goal", [{}, {"mission_time": 12}])
def test_both_reliabilities_agree_with_simulating_the_execution(goal):
    data = random_release(4, 6, min_reliability=0.7, **goal)
    result, reference, random = relopt.solve(data), Reference(data), np.random.default_rng(0)
    plan = reference.vector(result.plan)
    simulated = (
        reference.simulate_missions(plan, 100_000, random)
        if goal
        else reference.simulate_runs(reference.works(plan), 100_000, random)
    )
    assert result.metrics["reliability"] == pytest.approx(simulated, abs=0.005)


@settings(max_examples=10)
@given(seeds, st.integers(1, 8), st.sampled_from([0.5, 20, 1e4]))
def test_the_models_discretisation_agrees_with_the_matrix_exponential(seed, size, mission_time):
    data = random_release(seed, size, mission_time=mission_time, min_reliability=0.99)
    model, reference = relopt.build(data), Reference(data)
    result = relopt.solve(model)
    assert result.verified
    assert model.unreliability() == pytest.approx(1 - reference.in_operation(reference.vector(result.plan)), rel=3e-5)


def test_a_model_that_is_too_coarse_is_refined():
    problem = relopt.load(random_release(4, 6, mission_time=5))
    expected = relopt.solve(problem).objective
    coarse = relopt.load(problem.to_dict())
    coarse.steps = 1
    assert "too coarse" in relopt.solve(relopt.build(coarse)).warnings[0]
    assert relopt.solve(coarse).objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "transitions", [edges(a={"b": 1}, b={"a": 0.5, "exit": 0.5}), edges(a={"b": 1}, b={"a": 1})], ids=["exit", "none"]
)
def test_milliseconds_against_months(transitions):
    modules = [
        {"name": "a", "faults": 5, "decay": 0.02, "mean_time": 1e-3},
        {"name": "b", "faults": 3, "decay": 0.04, "mean_time": 4e-3},
    ]
    goal = {"optimize": "cost", "release_time": 30, "mission_time": 1.5e7, "min_reliability": 0.999}
    result = relopt.solve(
        {
            "kind": "release",
            "start": "a",
            "transitions": transitions,
            "modules": modules,
            "defaults": {"trigger": 0.01},
            "goal": goal,
        }
    )
    with mpmath.workdps(60):
        a, b = (
            mpmath.mpf("0.99")
            ** (row["faults"] * mpmath.exp(-row["decay"] * 30 * mpmath.mpf(result.plan[row["name"]])))
            for row in modules
        )
        exact = mpmath.expm(mpmath.matrix([[-1000, 1000 * a], [250 * b, -250]]) * goal["mission_time"])
        assert result.metrics["unreliability"] == pytest.approx(float(1 - exact[0, 0] - exact[0, 1]), rel=1e-9)
    assert (result.verified, result.status) == (True, "locally-optimal")
    # The two modules run equally often, so their faults left are inversely proportional to their decays.
    assert result.by_module["faults left"]["a"] == pytest.approx(2 * result.by_module["faults left"]["b"], rel=1e-4)


def test_a_service_that_settles_in_one_of_two_loops():
    data = random_release(0, 4, mission_time=50) | {
        "transitions": edges(M1={"M2": 0.25, "M3": 0.75}, M2={"M2": 1}, M3={"M4": 1}, M4={"M3": 1})
    }
    third, fourth = (row["mean_time"] for row in data["modules"][2:])
    shares = [0, 0.25, 0.75 * third / (third + fourth), 0.75 * fourth / (third + fourth)]
    assert list(relopt.analyze(data).time_fraction.values()) == pytest.approx(shares)
    assert Reference(data).in_operation(Reference(data).vector(relopt.solve(data).plan)) == pytest.approx(0.9, abs=1e-5)


def test_a_large_service_is_verified_on_sparse_matrices():
    data = random_release(1, 320, mission_time=3000)
    plan = np.full(320, 9.0)
    checked = relopt.check(data, dict(zip(Reference(data).names, plan, strict=True)))
    assert checked.metrics["reliability"] == pytest.approx(Reference(data).in_operation(plan), rel=1e-8)


@pytest.mark.parametrize("name", ["service-cost", "batch-reliability"])
def test_shadow_prices_under_bounds_and_side_limits(name):
    data = example(name) | {"constraints": [{"name": "team", "terms": {"M1": 1, "M3": 1}, "max": 14.5}]}
    problem = relopt.load(data, {"modules.M7.min": 8})
    result = relopt.solve(problem)
    assert result.verified and sum(limit["binding"] for limit in result.limits) == 3
    for limit in result.limits:
        step = 1e-3 * limit["limit"]
        above, below = (
            relopt.solve(relopt.load(problem, {limit["key"]: limit["limit"] + change})).objective
            for change in (step, -step)
        )
        assert limit["shadow_price"] == pytest.approx((above - below) / (2 * step), rel=0.01, abs=1e-12), limit["key"]


@pytest.mark.parametrize(("name", "limit"), [("service-cost", {"max_effort": 1000}), ("batch-cost", {"max_cost": 900})])
def test_an_unreachable_floor_gives_the_best_reliability_within_the_limits(name, limit):
    result, data = relopt.solve(example(name, **limit)), example(name, optimize="reliability", **limit)
    del data["goal"]["min_reliability"]
    assert (result.status, set(result.conflict)) == (
        "infeasible",
        {"goal.min_reliability", f"goal.{next(iter(limit))}"},
    )
    assert result.metrics["best_reliability"] == pytest.approx(relopt.solve(data).objective, abs=1e-4)


def test_a_floor_that_is_only_just_out_of_reach_is_not_claimed_infeasible():
    problem = relopt.load(example("batch-cost", min_reliability=0.6, fix_cost=0), {"defaults.trigger": 0.1})
    result = relopt.solve(relopt.load(problem, {"goal.max_effort": relopt.solve(problem).metrics["effort"] - 0.5}))
    assert (result.status, result.verified) == ("error", False)
    assert 0.59 < result.metrics["best_reliability"] < 0.6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"modules.M3.faults": -1}, r"\(M3\), faults.*negative"),
        ({"modules.M3.decay": 0}, r"\(M3\), decay.*not positive"),
        ({"modules.M3.trigger": 5}, r"\(M3\), trigger.*above 1"),
        ({"modules.M3.trigger": 1}, r"\(M3\), trigger.*below 1"),
        ({"modules.M3.mean_time": None}, r"\(M3\).*'mean_time' is missing"),
        ({"goal.min_reliability": None}, "Add min_reliability"),
        ({"goal.optimize": "reliability", "goal.max_effort": None}, "nothing limits the effort"),
        ({"goal.optimize": "lifecycle-cost"}, "field_fix_cost"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(relopt.InputError, match=words):
        relopt.load(EXAMPLES / "service-cost.toml", changes)


def test_a_missing_column_names_the_module():
    data = example("batch-cost")
    del data["modules"][4]["decay"]
    with pytest.raises(relopt.InputError, match=r"\(M5\): 'decay' is missing"):
        relopt.load(data)


def test_a_hopeless_budget_is_still_spent_and_gets_a_warning():
    result = relopt.solve(example("service-reliability", max_cost=300, mission_time=3000))
    assert result.metrics["cost"] == pytest.approx(300, rel=0.02) and "practically zero" in result.warnings[0]
