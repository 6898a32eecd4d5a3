import math
from pathlib import Path

import pytest
from support import edges, plan_problem, radar

import relopt


def refusal(data, overrides=None):
    with pytest.raises(relopt.InputError) as caught:
        relopt.load(data, overrides)
    return str(caught.value)


@pytest.mark.parametrize(
    ("transitions", "words"),
    [
        (edges(a={"b": 1}, b={"a": 0.3, "exit": 0.4}), ["out of b", "0.7"]),
        (edges(a={"a": 0.5, "exit": 0.49}), ["out of a", "0.99"]),
        (edges(a={"a": 0.999, "exit": 0.0001}), ["out of a", "0.9991"]),
        (edges(a={"a": 80, "exit": 20}), ["out of a", "percentages"]),
        (edges(a={"a": 12, "exit": 5}), ["out of a", "count"]),
        (edges(a={"a": -0.2, "exit": 1.2}), ["row 1 (a to a)", "negative"]),
        (edges(a={"a": math.nan, "exit": 1}), ["row 1 (a to a)", "nan"]),
        (edges(a={"a": True, "exit": 0}), ["row 1 (a to a)", "true is not a number"]),
        (edges(a={"exit": 0.5}) * 2, ["row 2", "from a to exit is given twice"]),
        (edges(a={"b": 0.5, "exit": 0.5}, b={"c": 1}, c={"b": 1}), ["b or c", "never end"]),
        (edges(a={"a": 1, "exit": 0}), ["enters a", "never end"]),
        (edges(a={"a": 1, "exit": 1e-17}), ["loop through a"]),
        (edges(a={"exti": 1}), ["'exti'", "Did you mean 'exit'"]),
        (edges(main={"Parser": 1}, parser={"exit": 1}), ["'Parser'", "Did you mean 'parser'"]),
        (edges(main={"praser": 1}, parser={"exit": 1}), ["'praser'", "Did you mean 'parser'"]),
        (edges(a={"exit": 1}, exit={"a": 1}), ["nothing leaves"]),
        ([{"from": "a", "to": "a", "count": 3}, {"from": "a", "to": "exit", "probability": 0.5}], ["out of a", "mix"]),
        ([{"from": "a", "to": "exit", "count": 0}], ["out of a", "all 0"]),
        ([{"from": "a", "to": "exit"}], ["row 1 (a to exit)", "probability or a count"]),
        ([{"from": "a", "to": "exit", "probabilty": 1}], ["Did you mean 'probability'"]),
        ([{"from": "a\x1b[2J", "to": "exit", "probability": 1}], ["printable"]),
    ],
)
def test_bad_transitions(transitions, words):
    message = refusal(plan_problem(transitions, "main" if transitions[0]["from"] == "main" else "a"))
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start": "M11"}, ["start", "Did you mean 'M1'"]),
        ({"start": None}, ["'start' is missing"]),
        ({"start": {"M1": 0.5, "M2": 0.2}}, ["start", "0.7"]),
        ({"kind": "testplan"}, ["Did you mean 'test-plan'"]),
        ({"kind": None, "goal": {"speed": 1}}, ["needs a kind"]),
        ({"format": 2}, ["format 1, not 2"]),
        ({"gaol": {}}, ["Did you mean 'goal'"]),
        ({"risk": 0.1}, ["belongs under [goal]"]),
        ({"goal": {"reliability": 95, "risk": 0.05}}, ["goal.reliability", "write 0.95"]),
        ({"goal": {"reliability": 1, "risk": 0.05}}, ["goal.reliability", "between 0 and 1"]),
        ({"goal": {"reliability": 0.9}}, ["'risk' is missing"]),
        ({"goal": {"reliability": 0.9, "risk": 0.1, "rounding": "down"}}, ["up, none or best"]),
        ({"goal": {"reliability": 0.9, "risk": 0.1, "modules": []}}, ["above the first [section]"]),
        ({"modules": [{"name": "M1"}, {"name": "M2"}, {"name": "m3"}]}, ["no module 'M3'", "Did you mean 'm3'"]),
        ({"modules": [{"name": "M1"}, {"name": "M1"}]}, ["row 2", "listed twice"]),
        ({"modules": [{"name": "M1", "cost": -1}]}, ["(M1), cost", "not positive"]),
        ({"modules": [{"name": "M1", "min": 5, "max": 2}]}, ["(M1)", "above max"]),
        ({"defaults": {"cots": 2}}, ["defaults", "Did you mean 'cost'"]),
        ({"defaults": {"cost": "dear"}, "modules": [{"name": "M1"}]}, ["defaults.cost", "not a number"]),
        ({"constraints": [{"name": "c", "terms": {"M9": 1}, "max": 1}]}, ["(c), terms", "no module 'M9'"]),
        ({"constraints": [{"name": "c", "terms": {"M1": 1}}]}, ["(c)", "min or a max"]),
        ({"applications": [{"name": "x", "transitions": edges(M1={"exit": 0.5})}]}, ["applications row 1 (x)", "0.5"]),
        ({"transitions": 7}, ["transitions", "must be a list"]),
    ],
)
def test_bad_keys_and_values(change, words):
    message = refusal(radar() | change)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("key", "word"),
    [
        ("risk", "goal.risk"),
        ("goal.rsik", "'risk'"),
        ("modules.M7.cost", "not among the modules"),
        ("modules.M1.cots", "'cost'"),
    ],
)
def test_bad_overrides(key, word):
    assert word in refusal(radar(), {key: 0.5})


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (b"", "empty"),
        (b"kind = test-plan", "line 1"),
        (b'{"kind": "test-plan", "kind": "x"}', "twice"),
        (b"a = " + b"[" * 5000 + b"]" * 5000, "nested"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\xff\x12abcdefghijklmnop", "not a text file"),
        (b'kind = "test-plan"\ntransitions = "absent.csv"', "no such file"),
    ],
    ids=range(6),
)
def test_bad_files(content, word):
    Path("problem.toml").write_bytes(content)
    assert word in refusal("problem.toml")


@pytest.mark.parametrize("shares", [(0.333, 0.333, 0.333), (0.33, 0.33, 0.33), (0.667, 0.167, 0.167)])
def test_rounded_rows_are_rescaled_with_a_warning(shares):
    problem = relopt.load(plan_problem(edges(a=dict(zip(["a", "b", "exit"], shares, strict=True)), b={"exit": 1})))
    assert "out of a" in problem.warnings[0] and "rescaled" in problem.warnings[0]
    assert relopt.analyze(problem).visits["a"] == pytest.approx(1 / (1 - shares[0] / sum(shares)))


def test_an_unreachable_module_gets_a_warning_and_no_tests():
    result = relopt.solve(plan_problem(edges(main={"exit": 1}, spare={"spare": 1}), rounding="up"))
    assert result.plan == {"main": 59, "spare": 0}
    assert "spare" in result.warnings[0]


def test_a_dead_end_beside_explicit_exits_gets_a_warning():
    problem = relopt.load(plan_problem(edges(M1={"M2": 0.5, "M22": 0.5}, M2={"exit": 1})))
    assert "'M22' is a slip for 'M2'" in problem.warnings[0]
