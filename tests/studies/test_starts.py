"""A cold start owes nothing to a solve, and a run that hits a limit has not solved its problem."""

import cProfile
import json
import math
import pstats
from pathlib import Path

import pyomo.environ as pyo
import pytest
from support import EXAMPLES, RADAR, radar, run

import relopt

LYU = EXAMPLES / "lyu-applications.toml"
ONE_STEP = {
    "solvers": {
        "ipopt-1": {"like": "ipopt", "options": {"max_iter": 1}},
        "casadi-1": {"like": "ipopt-casadi", "options": {"max_iter": 1}},
        "slsqp-1": {"like": "slsqp", "options": {"maxiter": 1}},
        "simplex-1": {"like": "nelder-mead", "options": {"maxfev": 2}},
    }
}
PROBLEMS = [path for path in sorted(EXAMPLES.rglob("*.toml")) if relopt.load(path).kind]
MODELS = [
    (radar(), "convex"),
    (radar(), "lifted"),
    (RADAR, "polynomial"),
    (LYU, "growth"),
    (EXAMPLES / "slow-start.toml", "growth"),
    (EXAMPLES / "batch-cost.toml", "operational"),
    (EXAMPLES / "service-lifecycle.toml", "operational"),
    (EXAMPLES / "series-parallel.toml", "redundancy"),
]


def own_code(path):
    script = path.with_suffix(".py")
    return {"formulation" if "def build" in script.read_text() else "extend": script} if script.exists() else {}


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_every_example_reaches_the_same_answer_from_cold(path):
    informed, cold = (relopt.solve(path, start=start, **own_code(path)) for start in ("informed", "cold"))
    assert (cold.verified, cold.status, cold.start, cold.warnings) == (True, informed.status, "cold", informed.warnings)
    assert cold.objective == pytest.approx(informed.objective, rel=1e-5)


@pytest.mark.parametrize(("problem", "formulation"), MODELS)
def test_a_cold_model_holds_nothing_near_the_answer_and_random_ones_reach_it(problem, formulation):
    best = relopt.solve(problem, formulation=formulation)
    model = relopt.build(problem, formulation, start="cold")
    for name, amount in best.plan.items():
        starts = [model.plan[name].value, *(each["plan"][name] for each in getattr(model, "further_starts", ()))]
        assert not amount or all(abs(start / amount - 1) > 1e-3 for start in starts)
    first, again, other = (relopt.solve(problem, formulation=formulation, start="random", seed=n) for n in (1, 1, 2))
    assert (first.plan, first.iterations, first.seed) == (again.plan, again.iterations, 1)
    assert (first.path, first.iterations, first.plan) != (other.path, other.iterations, other.plan)
    assert first.verified and first.objective == pytest.approx(best.objective, rel=1e-2)


@pytest.mark.parametrize(("problem", "formulation"), [MODELS[n] for n in (0, 1, 2, 3, 4)])
def test_a_cold_model_is_built_and_started_with_no_analytic_solve(problem, formulation):

    def build_and_list_starts(start):
        with cProfile.Profile() as profile:
            model = relopt.build(problem, formulation, start=start)
            for block in model.block_data_objects(active=None):
                if hasattr(block, "separation"):
                    list(block.separation.starts(dict.fromkeys(model.plan, 100.0)))
        return {name for *_, name in pstats.Stats(profile).stats} & {"solve_dual", "worst_case", "on_boundary"}

    assert build_and_list_starts("informed") and not build_and_list_starts("cold")


# From the answer, SLSQP can converge within its one iteration, and then has not hit the limit.
@pytest.mark.parametrize(
    ("solver", "start"),
    [
        (name, start)
        for name in ONE_STEP["solvers"]
        for start in ("informed", "cold")
        if (name, start) != ("slsqp-1", "informed")
    ],
)
def test_one_iteration_is_a_limit_even_at_the_answer(solver, start):
    result = relopt.solve(LYU, solver=solver, solvers=ONE_STEP, start=start)
    assert result.status == "limit" and "limit of its own" in result.provenance["stopped"]


def test_one_iteration_solves_no_inner_problem():
    assert relopt.solve(RADAR, solver="ipopt-1", solvers=ONE_STEP, start="cold").status == "limit"


def test_a_default_solver_that_runs_out_of_iterations_is_still_rescued():
    result = relopt.solve(LYU, solvers=ONE_STEP | {"defaults": {"nlp": "ipopt-1"}}, start="cold")
    assert (result.status, result.solver) == ("optimal", "ipopt-casadi")


def test_a_comparison_starts_cold_and_says_why_a_run_does_not_count():
    Path("solvers.json").write_text(json.dumps(ONE_STEP))
    arguments = ["compare", LYU, "--solvers", "ipopt,ipopt-1", "--solvers-file", "solvers.json", "--out", "batch"]
    printed = " ".join(run(*arguments).stdout.split())
    assert "ipopt-1 stopped at a limit of its own (Maximum number of iterations" in printed
    done = json.loads(run(*arguments, "--json").stdout)
    assert {row["method"]: row["solved"] for row in done["summary"]} == {"ipopt": 1, "ipopt-1": 0}
    assert [(row["start"], row["iterations"] > 4) for row in done["rows"]] == [("cold", True), ("cold", False)]
    informed = json.loads(run(*arguments, "--start", "informed", "--json").stdout)
    assert [row["start"] for row in informed["rows"]] == ["informed"] * 2 and informed["summary"][1]["solved"] == 0


def test_repeats_get_their_own_seeds_which_methods_share():
    done = relopt.compare([LYU], solvers=["ipopt", "slsqp"], start="random", seed=5, repeat=3)
    assert [row["seed"] for row in done.rows] == [5, 5, 6, 6, 7, 7]
    assert done.results[0].path[0] == pytest.approx(done.results[1].path[0], rel=1e-3)
    assert done.results[0].path[0] != pytest.approx(done.results[2].path[0], rel=1e-3)
    for spread in done.spread:
        times = sorted(row["seconds"] for row in done.rows if row["method"] == spread["method"])
        assert [spread[key] for key in ("least_seconds", "seconds", "most_seconds")] == times
    assert all(row["mean_of_fastest"] < row["mean_of_slowest"] for row in done.summary)


def test_the_counts_are_those_in_ipopts_own_log():
    done = run("solve", LYU, "--start", "cold", "--verbose", "--json")
    result, log = json.loads(done.stdout), " ".join(done.stderr.split())
    assert f"Number of Iterations....: {result['iterations']} " in log
    assert f"objective function evaluations = {result['evaluations']} " in log
    assert len(result["path"]) == result["iterations"] + 1
    assert result["path"][-1] == pytest.approx(1.207, abs=5e-4)


def parabola(initial):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10), initialize=initial)
    model.objective = pyo.Objective(expr=(model.x - 3) ** 2 + 1)
    return model


def test_an_analysts_initial_values_are_no_cold_start():
    assert relopt.solve(parabola(3), start="cold").path[0] == pytest.approx((0.5 - 3) ** 2 + 1)

    def at_the_answer(model, problem):
        model.plan.set_values(relopt.solve(LYU).plan)

    plain, helped = (relopt.solve(LYU, extend=extend, start="cold") for extend in ((), at_the_answer))
    assert helped.path == plain.path


def test_a_model_that_is_undefined_at_the_cold_start_says_so():
    model = parabola(6)
    model.objective.set_value(model.x - pyo.log(model.x - 5))
    result = relopt.solve(model, start="cold")
    assert result.objective == pytest.approx(6) and "its own initial values" in result.warnings[0]
    assert result.start == "informed"


def test_a_built_model_keeps_its_start_however_often_it_is_solved():
    model = relopt.build(radar(), start="random", seed=4)
    built, direct = model.plan["M1"].value, relopt.solve(radar(), start="random", seed=4)
    first, second = relopt.solve(model), relopt.solve(model)
    assert (second.start, second.path) == ("random", first.path) == (direct.start, direct.path)
    assert built != relopt.build(radar(), start="cold").plan["M1"].value
    with pytest.raises(relopt.InputError, match="to `build` too"):
        relopt.solve(relopt.build(LYU), start="cold")


def test_a_cold_first_guess_is_ample_for_a_big_m():
    def extend(model, problem):
        costs.append(math.fsum(problem.cost[i] * problem.first_guess[i] for i in problem.parts))

    for problem in (LYU, RADAR, EXAMPLES / "lo-visits.toml"):
        costs = []
        assert relopt.solve(problem, extend=extend, start="cold").objective <= costs[0]


@pytest.mark.parametrize("flags", [["--start", "warm"], ["--seed", "3"], ["--start", "random", "--seed", "-1"]])
def test_a_wrong_start_is_refused(flags):
    done = run("solve", LYU, *flags)
    assert done.returncode == 2 and "Traceback" not in done.stderr
