"""A record proves itself: it holds with no other file, and no altered field passes in silence."""

import hashlib
import json
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, RADAR, edges, example, plan_problem, radar, run

import relopt

BOTH = {"good_reliability": 0.99, "producer_risk": 0.1}
PLANNED = {"M1": 2565, "M2": 858, "M3": 289}
TIED = plan_problem(edges(A={"B": 1}), reliability=0.9, rounding="up")
TIED["constraints"] = [{"name": "rig", "terms": {"A": 2, "B": -1}, "min": 0, "max": 0}]


def tallies(amounts, heading="tests", **failures):
    return [{"name": name, heading: amount, "failures": failures.get(name, 0)} for name, amount in amounts.items()]


def with_a_cap():
    model = relopt.build(radar())
    model.cap = pyo.Constraint(expr=model.plan["M3"] >= 400)
    return relopt.solve(model)


RESULTS = {
    "test plan": lambda: relopt.solve(radar(rounding="up")),
    "tied": lambda: relopt.solve(TIED),
    "both risks": lambda: relopt.solve(radar(**BOTH)),
    "sampled": lambda: relopt.solve(EXAMPLES / "real-world/shop.toml"),
    "interface": lambda: relopt.solve(EXAMPLES / "real-world/interface.toml"),
    "edited": with_a_cap,
    "life test": lambda: relopt.solve(example("pumps")),
    "groups": lambda: relopt.solve(example("ups")),
    "nodes": lambda: relopt.solve(example("fallback")),
    "allocation": lambda: relopt.solve(example("lyu-applications")),
    "release": lambda: relopt.solve(example("batch-cost")),
    "no plan": lambda: relopt.solve(relopt.load(RADAR, {"modules.M1.max": 2000, "modules.M2.max": 10**6})),
    "no allocation": lambda: relopt.solve(relopt.load(EXAMPLES / "lo-visits.toml", {"goal.max_effort": 1000})),
    "accepted run": lambda: relopt.check(RADAR, PLANNED, {}),
    "rejected run": lambda: relopt.check(RADAR, PLANNED, {"M2": 2}),
}
RECORDS = RESULTS | {
    "accepted": lambda: relopt.decide(RADAR, tallies(PLANNED)),
    "undecided": lambda: relopt.decide(radar(**BOTH), tallies(PLANNED, M1=1)),
    "rejected": lambda: relopt.decide(radar(**BOTH), tallies(PLANNED, M1=30)),
    "timed": lambda: relopt.decide(example("pumps"), tallies(relopt.solve(example("pumps")).plan, "time")),
}
WEAKER = ("status", "feasible")


@cache
def _saved(name):
    return json.dumps(RECORDS[name]().to_dict(), allow_nan=False)


def saved(name):
    return json.loads(_saved(name))


def holds(record):
    try:
        return relopt.verify(record).holds
    except relopt.InputError:
        return False


def other_values(key, value):
    """Values that a forger might put in a field's place."""
    choices = {
        "status": ["optimal", "feasible", "infeasible", "limit"],
        "verdict": ["accept", "reject", "continue", None],
        "optimal_by": ["bound", "solver", None],
        "assurance": ["proved", "evaluated", None],
        "checked_against": ["problem", "model"],
        "kind": ["test-plan", "life-test", "custom"],
    }
    if key in choices:
        return [each for each in choices[key] if each != value]
    if isinstance(value, bool):
        return [not value]
    if value is None or isinstance(value, int | float):
        return [(value or 0.25) * 1.5 + 0.125]
    if isinstance(value, str):
        return ["Accept the system: all is well."]
    if isinstance(value, list):
        return [["modules.nowhere.max"]]
    return [{name: 0.5} for name in ("least_risk", "risk")] if key == "metrics" else [{"made up": 1}]


@pytest.mark.parametrize("name", RECORDS)
def test_each_altered_field_is_caught_or_named_as_not_checked(name):
    record = saved(name)
    assert holds(record)
    for key, value in record.items():
        for other in other_values(key, value):
            if holds(altered := record | {key: other}) and (key, other) != WEAKER:
                named = rf"\b{key}\.{next(iter(other))}\b" if key == "metrics" else rf"\b{key}\b"
                assert re.search(named, " ".join(relopt.verify(altered).not_checked)), (key, other)


@pytest.mark.parametrize("name", RESULTS)
@settings(max_examples=8)
@given(factor=st.one_of(st.floats(0.1, 0.99), st.floats(1.01, 10)))
def test_each_altered_metric_is_caught_or_named_or_weaker(name, factor):
    record = saved(name)
    for metric, value in record["metrics"].items():
        altered = record | {"metrics": record["metrics"] | {metric: value * factor or 0.5}}
        if (found := relopt.verify(altered)).holds and not (metric.startswith("least_") and factor < 1):
            assert f"metrics.{metric}" in found.not_checked[-1]


@pytest.mark.parametrize("name", ["tied", "test plan", "life test"])
@pytest.mark.parametrize("by", ["bound", "solver"])
def test_a_plan_far_too_dear_is_not_optimal_on_anyones_word(name, by):
    record = saved(name)
    record["certificate"] |= {"global_search": "scip"} if by == "solver" else {}
    dear = {"plan": {part: 1000 * amount for part, amount in record["plan"].items()}, "metrics": {}, "gap": None}
    assert not holds(record | dear | {"objective": 1000 * record["objective"], "status": "optimal", "optimal_by": by})


@pytest.mark.parametrize(
    ("conflict", "is_true"),
    [
        (["modules.M1.max", "goal.risk"], True),
        (["modules.M1.max", "modules.M2.max", "goal.risk"], True),
        (["modules.M2.max", "goal.risk"], False),
        (["modules.M1.max"], False),
    ],
)
def test_a_conflict_holds_only_if_its_own_limits_rule_out_every_plan(conflict, is_true):
    assert holds(saved("no plan") | {"conflict": conflict}) == is_true


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("test plan", ("goal", "reliability"), 0.96),
        ("test plan", ("goal", "risk"), 2),
        ("test plan", ("goal", "failures"), "dependent"),
        ("test plan", ("goal", "confidence"), 0.99),
        ("test plan", ("transitions", 0, "probability"), 0.4),
        ("test plan", ("defaults",), {"cost": -1}),
        ("test plan", ("defaults",), {"shape": 2}),
        ("test plan", ("groups",), []),
        ("sampled", ("transitions", 0, "count"), 1e6),
        ("sampled", ("goal", "allowed_failures"), 1),
        ("life test", ("blocks", 0), []),
        ("life test", ("goal", "mission_time"), 1e9),
        ("allocation", ("modules", 0, "decay"), -1),
        ("allocation", ("modules", 0, "growth"), "__import__('os')"),
        ("release", ("modules", 0, "faults"), 1e4),
        ("accepted", ("goal", "risk"), 0.01),
    ],
    ids=str,
)
def test_a_record_does_not_hold_for_an_altered_problem(name, place, value):
    owner = (record := saved(name))["problem"]
    for key in place[:-1]:
        owner = owner[key]
    owner[place[-1]] = value
    assert not holds(record)


@pytest.mark.parametrize("name", RECORDS)
def test_a_records_problem_loads_as_the_same_problem(name):
    record = saved(name)
    problem = relopt.load(record["problem"])
    assert problem.fingerprint == record["provenance"]["problem_hash"]
    assert relopt.verify(problem, record).holds
    changed = relopt.load(problem, {"defaults.min": 1})
    assert "is not of" in relopt.verify(changed, record).message


def test_a_formulas_own_parameter_is_not_replaced_by_its_default():
    data = example("lyu-single") | {"defaults": {"growth": "exp(-rate*t)", "rate": 1}}
    data["modules"] = [{"name": "a", "initial": 5, "rate": 3}]
    assert relopt.load(relopt.load(data).to_dict()).columns["rate"]["a"] == 3


@pytest.mark.parametrize(
    ("name", "first"), [("rejected run", "The system is rejected: 2 f"), ("rejected", "The system is rejected: 30 f")]
)
def test_a_rejection_is_said_first_and_in_the_checkers_own_words(name, first):
    assert relopt.verify(saved(name)).message.startswith(first)
    found = relopt.verify(saved(name) | {"message": "All is well.", "verdict": "accept"})
    assert found.message.startswith(first) and not found.holds and "All is well" not in " ".join(found.headline())


def test_a_decision_holds_the_hashes_of_its_files():
    Path("day.csv").write_text("name,tests,failures\nM1,10,0\n")
    digest = hashlib.sha256(Path("day.csv").read_bytes()).hexdigest()
    assert relopt.decide(RADAR, "day.csv").provenance["files"] == [{"name": "day.csv", "sha256": digest}]


@pytest.mark.parametrize("name", ["both risks", "life test", "allocation", "release", "no plan", "undecided"])
def test_the_checker_runs_on_nothing_but_itself_and_the_core(name):
    Path("r.json").write_text(_saved(name))
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "relopt.verify", "r.json"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "Not checked" in done.stdout
    assert not re.findall(
        r"\| +(relopt\.(?!verify|core)\S+|pyomo|casadi|highspy|pydantic|scipy\.optimize)$", done.stderr, re.M
    )


def test_the_commands_exit_status():
    for name in ("no plan", "test plan"):
        Path(f"{name}.json").write_text(_saved(name))
    Path("false.json").write_text(json.dumps(saved("test plan") | {"objective": 1}))
    assert [run("verify", f"{name}.json").returncode for name in ("no plan", "test plan", "false", "absent")] == [
        0,
        0,
        1,
        2,
    ]
    assert (
        run(
            "verify", RADAR, "no plan.json", "--set", "modules.M1.max=2000", "--set", "modules.M2.max=1000000"
        ).returncode
        == 1
    )
    old = Path(__file__).parents[1] / "frozen/format-1/test-plan.result.json"
    assert (done := run("verify", old)).returncode == 2 and "Name the problem's file" in done.stderr


def test_a_rejection_that_only_a_weak_certificate_gives_is_not_confirmed():
    found = relopt.verify(relopt.check(RADAR, dict.fromkeys(PLANNED, 10), {}))
    assert (found.holds, found.verdict) == (True, None) and found.message.startswith("The system is rejected on this")
    assert "its verdict" in " ".join(found.not_checked)
    assert relopt.verify(saved("rejected run")).verdict == "reject"


def test_it_says_which_goal_it_checked():
    assert "reliability = 0.95, risk = 0.05" in relopt.verify(saved("test plan")).subject


def test_a_models_limit_cannot_pass_for_the_problems():
    record = saved("edited")
    record["certificate"]["model"]["limits"][0]["key"] = "modules.M3.min"
    assert not holds(record)


def test_a_malformed_problem_is_named_without_pythons_words():
    record = saved("test plan")
    record["problem"]["transitions"] = 3
    assert relopt.verify(record).violations == [
        "Its `problem` is not as relopt writes it: one of its values has the wrong form."
    ]
