"""`relopt verify`: a sound result passes, and a changed plan, certificate or claim does not."""

import copy
import dataclasses
import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import EXAMPLES, RADAR, Dense, edges, example, plan_problem, radar, random_transitions, run, seeds

import relopt
from relopt.verify import chain
from relopt.verify.untrusted.visits import returns_proof

BOTH = {"good_reliability": 0.99, "producer_risk": 0.1}
PROBLEMS = {
    "poisson": example("radar"),
    "binomial": radar(),
    "two-profiles": example("two-profiles"),
    "both-risks": radar(**BOTH),
    "two-failures": radar(allowed_failures=2),
    "allocation": example("lyu-applications"),
    "visits": example("lo-visits"),
    "s-shaped": example("slow-start"),
    "one-run": example("batch-cost"),
    "mission": example("service-cost"),
    "life": example("series-parallel"),
    "life-both": example("pumps"),
}
IMPOSSIBLE = {
    "cap": (RADAR, "modules.M1.max", 2000, 3000),
    "budget": (EXAMPLES / "lo-visits.toml", "goal.max_effort", 1000, 50_000),
    "floor": (EXAMPLES / "batch-cost.toml", "goal.max_cost", 900, 1500),
    "mission": (EXAMPLES / "service-cost.toml", "goal.max_effort", 1000, 2000),
    "life": (EXAMPLES / "series-parallel.toml", "modules.M3.max", 5, 30),
    "life-both": (EXAMPLES / "pumps.toml", "modules.valve.max", 1000, 1e6),
}


@cache
def _saved(name):
    return json.dumps(relopt.solve(PROBLEMS[name]).to_dict(), allow_nan=False)


def saved(name):
    return json.loads(_saved(name))


def leaves(value):
    """Each list or table that holds a number, with the number's key."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list):
            yield from leaves(item)
        elif isinstance(item, float):
            yield value, key


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_saved_result_verifies_with_no_search_and_no_solver(name, monkeypatch):
    result = saved(name)
    for search in ("scipy.optimize.linprog", "scipy.optimize.milp", "relopt.algorithms.knapsack._cheapest_on_hulls"):
        monkeypatch.setattr(search, None)
    problem = relopt.load(PROBLEMS[name])
    monkeypatch.setattr("relopt.reliability.chain.Chain.at", None)
    found = relopt.verify(problem, result)
    assert (found.verified, found.violations, found.warnings) == (True, [], [])
    assert found.arithmetic == ("double" if name == "mission" else "interval")
    assert (found.status == "optimal", found.bound) == (result["status"] == "optimal", result["bound"])
    assert any("double precision" in each for each in result["evidence"]) == (found.arithmetic == "double")


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_plan_that_misses_a_limit_is_refused(name):
    result = saved(name)
    largest = max(result["plan"], key=result["plan"].get)
    amount = result["plan"][largest]
    result["plan"][largest] = (
        amount - 5 if isinstance(amount, int) else amount * (1.001 if name == "s-shaped" else 0.999)
    )
    found = relopt.verify(PROBLEMS[name], result)
    assert (found.verified, found.status) == (False, "unproved")
    assert "does not show that this plan meets" in found.message


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("binomial", "objective", 3000),
        ("binomial", "bound", 3709.5),
        ("allocation", "bound", 1.21),
        ("one-run", "bound", 1000),
        ("poisson", "status", "optimal"),
        ("both-risks", "status", "optimal"),
        ("s-shaped", "status", "optimal"),
        ("binomial", "metrics", {"risk": 0.01}),
        ("binomial", "metrics", {"demonstrated_reliability": 0.99}),
        ("both-risks", "metrics", {"allowed_failures": 9}),
        ("life-both", "metrics", {"producer_risk": 0.01}),
        ("binomial", "verified", False),
        ("binomial", "gap", -1),
        ("binomial", "metrics", {"tests": 1}),
        ("life", "metrics", {"cost": 1}),
    ],
)
def test_a_claim_beyond_the_certificate_is_refused(name, key, value):
    found = relopt.verify(PROBLEMS[name], saved(name) | {key: value})
    assert not found.verified and "claims more" in found.message


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "mission"])
@given(seed=seeds)
def test_no_change_to_a_certificate_proves_more_than_is_true(name, seed):
    """The saved certificate is tight, so whatever passes for a plan 1% smaller, or bounds above the plan, is false."""
    result, random = saved(name), np.random.default_rng(seed)
    places = list(leaves(result["certificate"]))
    for holder, key in (places[n] for n in random.integers(len(places), size=random.choice([1, 3, len(places)]))):
        holder[key] *= random.choice([0, -1, 0.5, 0.99, 1.01, 2, 1e300, math.nan]).item()
    if name != "s-shaped":
        smaller = {part: type(amount)(amount * 0.99) for part, amount in result["plan"].items()}
        assert "does not show that this plan" in relopt.verify(PROBLEMS[name], result | {"plan": smaller}).message
    if name in ("binomial", "allocation"):
        wasteful = {part: amount * 1.1 for part, amount in result["plan"].items()}
        found = relopt.verify(PROBLEMS[name], result | {"plan": wasteful})
        assert found.bound is None or found.bound <= result["objective"]


@pytest.mark.parametrize("name", ["binomial", "both-risks", "visits", "one-run", "life-both"])
@pytest.mark.parametrize("junk", [None, "x", [], {}, [[]], -1])
def test_a_malformed_certificate_is_refused_without_a_traceback(name, junk):
    result = saved(name)
    for key in result["certificate"].keys() - {"format", "infeasible", "unrounded"}:
        spoiled = result | {"certificate": result["certificate"] | {key: junk}}
        assert not relopt.verify(PROBLEMS[name], spoiled).verified, key


def test_a_dear_plan_cannot_borrow_the_optimality_of_an_unrounded_one():
    problem = radar(rounding="up")
    result = relopt.solve(problem).to_dict()
    assert relopt.verify(problem, result).status == "optimal" and "unrounded" in result["certificate"]
    dear = {name: tests + 2 for name, tests in result["plan"].items()}
    claim = {"plan": dear, "objective": sum(dear.values()), "metrics": {}, "gap": None}
    assert relopt.verify(problem, result | claim).violations == [
        "Its status is optimal, and the certificate does not show that."
    ]


def test_a_plan_that_a_limit_makes_dearer_than_rounding_up_is_still_optimal_before_it():
    tie = {"name": "tie", "terms": {"M1": 1, "M3": -20}, "min": 0}
    result = relopt.solve(problem := radar(rounding="up") | {"constraints": [tie]})
    assert result.objective > result.bound + 3
    assert result.status == relopt.verify(problem, result).status == "optimal"


def test_a_bound_above_the_objective_is_refused_even_with_no_certificate():
    assert not relopt.verify(PROBLEMS["allocation"], saved("allocation") | {"certificate": {}, "bound": 1e6}).verified


@pytest.mark.parametrize(("key", "value"), [("bound", "185.4"), ("gap", [0]), ("status", "banana"), ("violations", 1)])
def test_a_field_of_the_wrong_form_is_bad_input(key, value):
    with pytest.raises(relopt.InputError, match=f"`{key}` is not"):
        relopt.verify(PROBLEMS["binomial"], saved("binomial") | {key: value})


def test_an_unreliability_below_rounding_error_verifies():
    problem = example("batch-cost") | {"goal": {"optimize": "reliability", "release_time": 2, "max_cost": 1e6}}
    result = relopt.solve(problem)
    assert result.metrics["unreliability"] < 1e-25 and relopt.verify(problem, result).verified


def test_a_proof_that_uses_a_models_limit_names_it():
    model = relopt.build(PROBLEMS["binomial"])
    model.cap = pyo.Constraint(expr=model.plan["M1"] <= 10)
    assert "within the model's limits (model.cap" in relopt.verify(PROBLEMS["binomial"], relopt.solve(model)).message


def test_too_few_visits_and_a_system_that_is_not_bad_are_each_refused():
    few, good = saved("binomial"), saved("binomial")
    for tangent in few["certificate"]["applications"]["system"]["tangents"]:
        tangent["visits"][2] *= 1 - 1e-9
    system = good["certificate"]["bounds"][0]["bad_systems"][0]
    system["failure_from"] = [value * (1 - 1e-7) for value in system["failure_from"]]
    assert "too few" in relopt.verify(radar(), few).violations[0]
    assert "not bad enough" in relopt.verify(radar(), good).violations[0]


@given(seeds, st.integers(1, 6))
def test_any_tangent_lies_above_and_any_bad_system_is_as_bad_as_it_says(seed, size):
    data, random = plan_problem(random_transitions(seed, size)), np.random.default_rng(seed)
    dense, graph, success = Dense(data), relopt.load(data).profiles[0].chain.graph, random.uniform(0.2, 1, size)
    tilted = dense.steps * np.append(success, 1)
    tilted /= tilted.sum(axis=1, keepdims=True)
    visits = np.linalg.solve(np.eye(size) - tilted[:, :size].T, dense.start + 1e-9)
    intercept, _ = chain.tangent(graph, {"success": success, "visits": visits})
    for x in random.exponential(0.3, (20, size)):
        assert -math.log(dense.reliability(np.exp(-x))) <= intercept.high + visits @ x
    hazards, failure = chain.bad_system(graph, random.uniform(0, 0.9, size))
    assert 1 - dense.reliability(np.exp(-hazards)) >= failure - 1e-14 > 0


@given(seeds, st.integers(1, 12))
def test_probes_bound_the_returns_to_each_module_tightly_and_no_change_to_them_claims_fewer(seed, size):
    data, random = plan_problem(random_transitions(seed, size)), np.random.default_rng(seed)
    dense, own = Dense(data), relopt.load(data).profiles[0].chain
    fundamental = np.linalg.inv(np.eye(size) - dense.steps[:, :size])
    proof = {**returns_proof(own.graph)}
    proof["probes"] = list(proof["probes"])
    with np.errstate(all="ignore"):
        visits, returns = chain.visits_and_returns(own.graph, proof)
        assert visits == pytest.approx(dense.start @ fundamental, rel=1e-9)
        assert returns + 1 == pytest.approx(fundamental.diagonal(), rel=1e-9)
        for _ in range(10):
            changed = [probe * random.choice([1, 1, 1, 0.9, 1.1], size) for probe in proof["probes"][1:]]
            try:
                returns = chain.visits_and_returns(own.graph, proof | {"probes": changed})[1]
            except ValueError:
                continue
            assert (returns + 1 >= fundamental.diagonal() * (1 - 1e-12)).all()


def test_modules_that_share_no_loop_share_a_probe():
    rows = [(f"{a}{n}", b, 1) for n in range(200) for a, b in (("a", f"b{n}"), ("b", f"a{n}"), ("b", f"a{n + 1}"))]
    data = plan_problem([{"from": i, "to": j, "count": count} for i, j, count in rows])
    assert len(list(returns_proof(relopt.load(data).profiles[0].chain.graph)["probes"])) == 2


@pytest.mark.parametrize("graph", ["banded", "hubs", "long-range"])
def test_a_large_mission_agrees_with_the_matrix_exponential_and_a_wrong_solver_is_caught(graph):
    data = relopt.generate("release", 700, graph=graph)
    data["goal"]["mission_time"] = 20
    mission, dense = relopt.load(data).mission, Dense(data)
    hazard = 10 ** np.random.default_rng(0).uniform(-8, -4, 700)
    restarting = dense.steps[:, :-1] + np.outer(dense.steps[:, -1], dense.start)
    rates = (np.exp(-hazard)[:, None] * restarting - np.eye(700)) / mission.mean_time[:, None]
    assert mission.outcome(hazard)[1] == pytest.approx(dense.start @ expm(20 * rates).sum(axis=1), rel=1e-9)

    def hopeful(equations):
        solve = mission.solver_for(equations)
        return lambda side: solve(side) * (1 - 1e-7)

    assert math.isnan(dataclasses.replace(mission, solver_for=hopeful).outcome(hazard)[0])


@pytest.mark.parametrize("name", IMPOSSIBLE)
def test_a_proof_that_no_plan_exists_holds_only_where_none_does(name):
    path, key, tight, loose = IMPOSSIBLE[name]
    problem, solvable = relopt.load(path, {key: tight}), relopt.load(path, {key: loose})
    result = json.loads(json.dumps(relopt.solve(problem).to_dict()))
    assert (result["status"], relopt.verify(problem, result).status) == ("infeasible", "infeasible")
    assert relopt.solve(solvable).verified
    assert relopt.verify(solvable, result).status == "unproved"
    random = np.random.default_rng(0)
    for _ in range(15):
        spoiled = copy.deepcopy(result)
        for holder, place in leaves(spoiled["certificate"]):
            holder[place] *= random.choice([1, 1, 1, 0, 0.1, 10])
        assert relopt.verify(solvable, spoiled).status == "unproved"


def test_whole_numbers_are_ruled_out_by_a_tree_that_is_checked():
    # With no tests of a to spare, 7 b + 11 c = 59 has no solution in whole numbers of 0 or more.
    data = plan_problem(edges(a={"b": 0.001, "c": 0.001, "exit": 0.998}), rounding="up")
    data["constraints"] = [{"name": "coins", "terms": {"b": 7, "c": 11}, "min": 59, "max": 59}]
    result = relopt.solve(data).to_dict()
    assert (result["status"], relopt.verify(data, result).status) == ("infeasible", "infeasible")
    tree = result["certificate"]["infeasible"][0]
    tree["above"] = tree["below"]
    assert relopt.verify(data, result).status == "unproved"


def test_the_stricter_of_a_typed_target_and_its_double_is_proved():
    data = plan_problem(edges(a={"exit": 1}), reliability=0.999999999)
    stricter, looser = (math.log(0.05) / math.log1p(-gap) for gap in (1 - 0.999999999, 1e-9))
    assert stricter > looser * (1 + 1e-8)
    assert relopt.check(data, {"a": stricter * (1 + 1e-10)}).verified
    assert not relopt.check(data, {"a": looser * (1 + 1e-10)}).verified


def test_a_loop_of_two_modules_with_a_billion_visits_is_still_proved():
    rows = [("a", "b", 1), ("b", "a", 10**9 - 1), ("b", "exit", 1)]
    data = plan_problem([{"from": i, "to": j, "count": count} for i, j, count in rows])
    result = relopt.solve(data, solver="analytic")
    assert relopt.verify(data, result).verified
    assert result.objective == pytest.approx(-2 * math.log(0.05) / math.log1p(1e-9 * (1 / 0.95 - 1)), rel=1e-4)


def test_the_command():
    assert run("solve", RADAR, "--set", "goal.risk=0.1", "--out", "result.json").returncode == 0
    same, other = (run("verify", RADAR, "result.json", *flags) for flags in (["--set", "goal.risk=0.1"], ["--json"]))
    assert (same.returncode, same.stderr) == (0, "") and "Verified in interval arithmetic" in same.stdout
    assert (other.returncode, json.loads(other.stdout)["verified"]) == (1, False) and "--set" in other.stderr
    Path("plan.csv").write_text("name,amount\nM1,1\n")
    for arguments, words in (
        ((RADAR, "plan.csv"), "relopt check"),
        ((EXAMPLES / "pumps.toml", "result.json"), "test-plan"),
    ):
        done = run("verify", *arguments)
        assert done.returncode == 2 and words in done.stderr


def test_the_manuals_example_of_one_module_that_repeats():
    problem = plan_problem(edges(a={"a": 0.5, "exit": 0.5}), reliability=0.9, risk=0.05, rounding="up")
    result = relopt.solve(problem).to_dict()
    assert result["plan"] == {"a": 56} and result["metrics"]["risk"] == pytest.approx((18 / 19) ** 56)
    (proof,) = result["certificate"]["applications"].values()
    proof["tangents"] = [{"success": [1], "visits": [2.000001]}]
    assert relopt.verify(problem, result).metrics["risk"] == pytest.approx(0.9**28, rel=1e-4)
