import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import EXAMPLES, example, seeds

import relopt
import relopt.modeling

CURVES = {
    "exponential": lambda t, p: np.exp(-p["decay"] * t),
    "pareto": lambda t, p: (1 + t / p["scale"]) ** -p["shape"],
    "weibull": lambda t, p: np.exp(-((t / p["scale"]) ** p["shape"])),
    "s-shaped": lambda t, p: (1 + p["decay"] * t) * np.exp(-p["decay"] * t),
    "1 / (1 + pace*t)": lambda t, p: 1 / (1 + p["pace"] * t),
}


def residual(row, effort, growth="exponential"):
    return (
        row["initial"]
        * (1 - row.get("coverage", 0))
        * CURVES[row.get("growth", growth)](row.get("elapsed", 0) + effort, row)
    )


def random_problem(seed, size, optimize, effort_unit=1.0, rate_unit=1.0):
    random, modules = np.random.default_rng(seed), []
    for number in range(size):
        pace = effort_unit * random.uniform(0.3, 3)
        curve = [
            {"decay": 1 / pace},
            {"growth": "pareto", "scale": pace, "shape": 2.5},
            {"growth": "weibull", "scale": pace, "shape": 0.7, "elapsed": pace * (seed % 2)},
            {"growth": "1 / (1 + pace*t)", "pace": 1 / pace, "coverage": 0.3},
        ][random.integers(4)]
        modules.append(
            {"name": f"M{number}", "initial": rate_unit * random.uniform(1, 9), "cost": random.uniform(1, 3), **curve}
        )
    applications = []
    for number in range(3):
        uses = {row["name"]: random.uniform(0.5, 2) for row in modules if random.random() < 0.6 or row is modules[0]}
        share = random.uniform(0.2, 0.6) * sum(residual(row, 0) * uses.get(row["name"], 0) for row in modules)
        limit = {"max_residual": share} if optimize == "effort" else {"max_effort": effort_unit * len(uses)}
        applications.append({"name": f"A{number}", "uses": uses, **limit})
    total = (
        {"max_residual": 0.5 * sum(residual(row, 0) for row in modules)}
        if optimize == "effort"
        else {"max_effort": effort_unit * size}
    )
    return {
        "kind": "allocation",
        "modules": modules,
        "applications": applications,
        "goal": {"optimize": optimize, **total},
    }


directions = st.sampled_from(["effort", "residual"])


@given(seeds, st.integers(1, 12), directions)
def test_the_pyomo_and_analytic_routes_agree(seed, size, optimize):
    data = random_problem(seed, size, optimize)
    model, analytic = relopt.solve(data), relopt.solve(data, solver="analytic")
    assert (model.status, analytic.status, model.verified, analytic.verified) == ("optimal", "optimal", True, True)
    assert model.objective == pytest.approx(analytic.objective, rel=1e-6)
    assert model.metrics["residual"] == pytest.approx(
        sum(residual(row, model.plan[row["name"]]) for row in data["modules"])
    )


@given(seeds, directions)
def test_the_plan_does_not_change_with_the_units(seed, optimize):
    plain, scaled = (relopt.solve(random_problem(seed, 5, optimize, *units)) for units in ((1, 1), (1e7, 1e-9)))
    assert scaled.status == "optimal"
    assert np.array(list(scaled.plan.values())) / 1e7 == pytest.approx(list(plain.plan.values()), abs=1e-5)


@pytest.mark.parametrize("solver", ["ipopt", "analytic"])
def test_interactions_coverage_bounds_and_side_limits_against_slsqp(solver):
    data = example("interactions") | {"constraints": [{"name": "team", "terms": {"M2": 1, "M1+M2": 2}, "max": 0.55}]}
    data["modules"][2] |= {"min": 0.4}
    rows = [*data["modules"], *data["interactions"]]

    def room(t):
        a, b, c, pair = (residual(row, effort) for row, effort in zip(rows, t, strict=True))
        return [6 - a - b - pair, 5 - b - c, 7 - a - b - c - pair, 0.55 - t[1] - 2 * t[3]]

    bounds = [(0, None), (0, None), (0.4, None), (0, None)]
    expected = minimize(
        np.sum, np.ones(4), bounds=bounds, constraints={"type": "ineq", "fun": room}, options={"ftol": 1e-12}
    )
    result = relopt.solve(data, solver=solver)
    assert result.verified
    assert result.plan == pytest.approx(dict(zip(["M1", "M2", "M3", "M1+M2"], expected.x, strict=True)), abs=1e-4)
    for limit in result.limits:
        above, below = (
            relopt.solve(relopt.load(data, {limit["key"]: limit["limit"] + step})).objective for step in (1e-4, -1e-4)
        )
        assert limit["shadow_price"] == pytest.approx((above - below) / 2e-4, abs=1e-3), limit["key"]


def test_weights_from_how_often_applications_run():
    weights = relopt.load(EXAMPLES / "telephone.toml").weight
    assert dict(weights) == pytest.approx(
        {"basic": 1, "scheduling": 0.95, "call-processing": 0.2, "signalling-1": 0.85, "signalling-2": 0.65}
    )


def test_one_start_ends_at_the_wrong_answer_on_s_shaped_curves():
    data = example("slow-start")
    grid = np.linspace(0, 5, 501)
    first, second = np.meshgrid(grid, grid)
    efforts = first, second, np.maximum(5 - first - second, 0)
    totals = sum(residual(row, effort, "s-shaped") for row, effort in zip(data["modules"], efforts, strict=True))
    best = totals[first + second <= 5].min()

    model = relopt.build(data)
    relopt.modeling.multistart(model, [])
    assert relopt.solve(model).objective > best + 0.5
    local, exhaustive = relopt.solve(data), relopt.solve(data, solver="scip")
    assert (local.status, exhaustive.status) == ("locally-optimal", "optimal")
    assert (local.objective, exhaustive.objective) == pytest.approx((best, best), abs=1e-3)
    assert local.bound < best


def test_the_analytic_method_refuses_nonconvex_curves_by_name():
    with pytest.raises(relopt.InputError, match=r"kernel \(s-shaped\) and drivers \(s-shaped\)"):
        relopt.solve(EXAMPLES / "slow-start.toml", solver="analytic")
    past_the_turn = relopt.load(EXAMPLES / "slow-start.toml", {"defaults.elapsed": 4})
    assert relopt.solve(past_the_turn, solver="analytic").status == "optimal"


def test_check_judges_an_allocation():
    assert relopt.check(EXAMPLES / "lyu-single.toml", {"M1": 1, "M2": 0.5, "M3": 0.5}).verified
    short = relopt.check(EXAMPLES / "lyu-single.toml", {"M1": 1, "M2": 0, "M3": 0})
    assert (short.verified, short.metrics["residual"]) == (False, pytest.approx(10 + 5 / math.e))
    assert "goal.max_residual" in short.violations[0]


def one(**goal):
    return {
        "kind": "allocation",
        "modules": [{"name": "a", "initial": 10, "decay": 1}],
        "goal": {"optimize": "effort", **goal},
    }


@pytest.mark.parametrize(
    ("data", "changes", "conflict", "least"),
    [
        (one(max_residual=1, max_effort=2), {}, ["goal.max_residual", "goal.max_effort"], 10 * math.exp(-2)),
        (one(max_residual=1), {"modules.a.max": 1}, ["goal.max_residual", "modules.a.max"], 10 / math.e),
        (one(max_residual=0), {}, ["goal.max_residual"], 0),
        (one(max_residual=1), {"modules.a.growth": "0.2 + 0.8*exp(-decay*t)"}, ["goal.max_residual"], 2),
        (
            one(max_residual=1, max_effort=2),
            {"modules.a.growth": "s-shaped"},
            ["goal.max_residual", "goal.max_effort"],
            30 * math.exp(-2),
        ),
    ],
)
def test_an_unreachable_target_gives_the_best_that_can_be_reached(data, changes, conflict, least):
    result = relopt.solve(relopt.load(data, changes))
    assert (result.status, result.conflict) == ("infeasible", conflict)
    assert result.metrics["least_residual"] == pytest.approx(least, rel=1e-6)


def test_two_targets_that_only_conflict_together():
    data = one(max_effort=4) | {"applications": [{"name": name, "uses": [name], "max_residual": 1} for name in "ab"]}
    data["modules"].append({"name": "b", "initial": 10, "decay": 1})
    result = relopt.solve(data)
    assert set(result.conflict) == {"applications.a.max_residual", "applications.b.max_residual", "goal.max_effort"}
    assert result.metrics["least_residual"] == pytest.approx(100 * math.exp(-4), rel=1e-6)


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        (one(max_residual=1), {"modules.a.initial": -1}, r"\(a\), initial.*negative"),
        (one(max_residual=1), {"modules.a.decay": -1}, r"\(a\), decay.*rises"),
        (one(max_residual=1), {"modules.a.growth": "1 + decay*t"}, r"\(a\).*rises"),
        (one(max_residual=1), {"modules.a.growth": "1 - decay*t"}, "is negative"),
        (one(max_residual=1), {"modules.a.growth": "decay / t"}, "undefined at t = 0"),
        (one(max_residual=1), {"modules.a.growth": "paretto"}, "Did you mean 'pareto'"),
        (one(max_residual=1), {"modules.a.growth": "pareto"}, "needs scale and shape"),
        (one(max_residual=1), {"modules.a.decya": 2}, "Did you mean 'decay'"),
        (one(max_residual=1) | {"applications": [{"name": "x", "uses": ["b"]}]}, {}, r"\(x\), uses.*no module 'b'"),
        (
            one(max_residual=1) | {"interactions": [{"between": ["a", "a"], "initial": 1, "decay": 1}]},
            {},
            "two different",
        ),
        (one(), {}, "Add max_residual"),
        (one(optimize="residual"), {}, "nothing limits the effort on a"),
    ],
)
def test_bad_input(data, changes, words):
    with pytest.raises(relopt.InputError, match=words):
        relopt.load(data, changes)


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('pathlib').Path('ran').touch() or t",
        "open('ran', 'w') + t",
        "t.__class__",
        "(lambda: t)()",
        "[t][0]",
        "9^9^9^9 * t",
        "exp(exp(exp(99))) * t",
        "t^1000",
        "exp(-t) # * 2",
        "1/0 * t",
        "log(-1) * t",
        "(" * 140 + "t" + ")" * 139,
        "t+" * 200 + "t",
        "-" * 200 + "t",
    ],
    ids=range(14),
)
def test_a_formula_is_arithmetic_within_limits(formula):
    with pytest.raises(relopt.InputError, match="growth"):
        relopt.load(one(max_residual=1), {"modules.a.growth": formula})
    assert not Path("ran").exists()


def test_a_formula_with_its_parameters_in_columns_matches_the_built_in_curve():
    Path("m.csv").write_text(
        "name,initial,growth,lambda\nM1,5,exp(-lambda*t),1\nM2,5,2.718281828459045^(-lambda*t),2\nM3,5,exp(-3e0*t),\n"
    )
    Path("a.csv").write_text("name,uses,max_residual\nA1,M1;M2,6\nA2,M2;M3,5\nA3,M1;M2;M3,7\n")
    result = relopt.solve(example("lyu-applications") | {"modules": "m.csv", "applications": "a.csv"})
    assert (result.status, round(result.objective, 3)) == ("optimal", 1.207)


def test_a_drop_between_samples_is_not_taken_for_convex():
    steep = {"name": "a", "initial": 10, "growth": "exp(-t/100)*(1-0.45*(1+tanh(20*(t-30))))"}
    data = {
        "kind": "allocation",
        "modules": [steep, {"name": "b", "initial": 5, "decay": 0.2}],
        "goal": {"max_effort": 35},
    }
    result = relopt.solve(data)
    a = np.linspace(0, 35, 350_001)
    least = (10 * np.exp(-a / 100) * (1 - 0.45 * (1 + np.tanh(20 * (a - 30)))) + 5 * np.exp(-0.2 * (35 - a))).min()
    assert not relopt.load(data).convex
    assert result.bound <= least and result.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(
    "change", [{"goal": {"max_effort": 0}}, {"constraints": [{"name": "frozen", "terms": {"M1": 1}, "max": 0}]}]
)
def test_a_limit_of_zero(change):
    result = relopt.solve(example("lyu-budget") | change)
    assert (result.verified, result.plan["M1"]) == (True, 0)
