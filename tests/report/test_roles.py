"""What is shown follows a result's roles, and not its words."""

import json

import pytest
from support import RADAR, example

import relopt
from relopt.report.terminal import show_result

BUDGET = {"kind": "allocation", "modules": [{"name": "A", "initial": 5, "decay": 0.3}], "goal": {"max_effort": 10 / 3}}


def shown(result, capsys):
    show_result(result)
    return " ".join(capsys.readouterr().out.split())


def test_a_saved_result_is_shown_as_the_fresh_one_was(capsys):
    (result := relopt.solve(RADAR)).save("result.json")
    fresh = shown(result, capsys)
    assert fresh == shown(relopt.read_result("result.json"), capsys)
    assert "Proved" in fresh and "usual practice" not in fresh and "even split" not in fresh


def test_a_column_is_hidden_for_its_role_whatever_its_heading(capsys):
    stored = json.loads(json.dumps(relopt.solve(RADAR).to_dict()).replace("even split", "habit"))
    assert "habit" not in shown(relopt.Result.from_dict(stored), capsys)
    stored["roles"]["by_module"] = {}
    assert "habit" in shown(relopt.Result.from_dict(stored), capsys)


@pytest.mark.parametrize("problem", [RADAR, BUDGET, example("series-parallel"), example("batch-cost")])
def test_a_result_from_before_roles_gets_those_of_its_columns(problem):
    stored = relopt.solve(problem).to_dict()
    roles = stored.pop("roles")
    assert len(roles.pop("evidence")) == len(stored["evidence"]) and roles["spends_a_budget"] == (problem is BUDGET)
    assert relopt.Result.from_dict(stored).roles == roles
