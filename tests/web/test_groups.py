"""A life test's groups in the page's form."""

import tomllib

import pytest
from fastapi.testclient import TestClient

import relopt
from relopt.core import bundled
from relopt.files.write import as_toml
from relopt.web.app import create_app

STATION = {
    "kind": "life-test",
    "top": "station",
    "groups": [
        {"name": "station", "of": ["pumps", "valves", "bus, main"]},
        {"name": "pumps", "of": ["pump"], "needs": 1, "copies": 2, "standby": True},
        {"name": "valves", "of": ["1", "2"], "needs": 1, "standby": False},
        {"name": "site", "of": ["station"]},
    ],
    "modules": [
        {"name": "pump", "cost": 1.125},
        {"name": "valve", "instances": ["1", "2"], "common_cause": 0.05},
        {"name": "bus, main"},
    ],
    "goal": {"mission_time": 1000, "reliability": 0.99, "risk": 0.1},
}


@pytest.fixture(scope="module")
def client():
    with TestClient(create_app(), base_url="http://localhost:8000") as client:
        yield client


@pytest.fixture
def form(client):
    return client.post("/api/open", content=as_toml(STATION)).json()


def downloaded(client, form):
    return tomllib.loads(client.post("/api/problem", json=form).text)


def test_groups_pass_through_the_form_unchanged(client, form):
    assert downloaded(client, form) == relopt.load(STATION).to_dict()


def test_an_example_may_have_groups(form, monkeypatch, tmp_path):
    (tmp_path / "station.toml").write_text(as_toml(STATION))
    monkeypatch.setattr(bundled, "EXAMPLES", tmp_path)
    with TestClient(create_app(), base_url="http://localhost:8000") as client:
        assert client.get("/api/examples/station").json() == form


def test_numbers_as_names_are_no_decimal_comma(client, form):
    form["tables"]["groups"][2]["of"] = form["tables"]["modules"][1]["instances"] = "1,2"
    assert downloaded(client, form) == relopt.load(STATION).to_dict()


@pytest.mark.parametrize("rows", [[], [{}], [{"parts": " ", "name": ""}]])
def test_an_empty_table_is_not_stated(client, form, rows):
    form["tables"]["blocks"] = rows
    assert "blocks" not in downloaded(client, form)
    pumps = client.get("/api/examples/pumps").json()
    pumps["tables"]["groups"] = rows
    assert "groups" not in downloaded(client, pumps)


@pytest.mark.parametrize(
    ("table", "row", "cells", "at"),
    [
        ("groups", 2, {"needs": "3"}, ["groups", 2]),
        ("groups", 2, {"copies": "0"}, ["groups", 2, "copies"]),
        ("groups", 2, {"standby": "perhaps"}, ["groups", 2, "standby"]),
        ("groups", 3, {"of": "1; 3"}, ["groups", 3]),
        ("groups", 3, {"of": "1, site"}, ["groups"]),
        ("modules", 2, {"common_cause": "-1"}, ["modules", 2, "common_cause"]),
        ("blocks", 0, {"parts": "pump"}, ["blocks"]),
    ],
)
def test_an_error_points_to_its_place_past_empty_rows(client, form, table, row, cells, at):
    form["tables"].setdefault(table, []).insert(0, {})
    form["tables"][table][row] |= cells
    assert client.post("/api/problem", json=form).json()["at"] == at


def test_an_unknown_top_points_to_its_field(client, form):
    form["fields"]["top"] = "stadion"
    assert client.post("/api/problem", json=form).json()["at"] == ["top"]


@pytest.mark.parametrize(
    "text",
    [
        "station\tpumps; valves; bus, main\npumps\tpump\t1\t2\tTRUE\nvalves\t1;2\t1\t\tFALSE\nsite\tstation",
        'Name,Needs,Copies,Standby,Of\nstation,,,,"pumps; valves; bus, main"\npumps,1,2,true,pump\n'
        "valves,1,,false,1;2\nsite,,,,station",
    ],
)
def test_groups_are_pasted_as_a_table(client, form, text):
    columns = client.get("/api/setup").json()["kinds"]["life-test"]["tables"]["groups"]
    pasted = client.post("/api/pastes", json={"table": "groups", "columns": columns, "first": 0, "text": text})
    form["tables"]["groups"] = pasted.json()["rows"]
    assert downloaded(client, form) == relopt.load(STATION).to_dict()
