import tomllib

import pytest
from fastapi.testclient import TestClient
from support import EXAMPLES

import relopt
from relopt.web.app import create_app


@pytest.fixture(scope="module")
def client():
    with TestClient(create_app(), base_url="http://localhost:8000") as client:
        yield client


def test_other_hosts_and_origins_are_refused(client):
    assert client.get("/").status_code == 200
    assert client.get("/", headers={"host": "other.example"}).status_code == 400
    assert client.post("/api/solves", headers={"origin": "http://other.example"}).status_code == 403


def test_a_large_body_is_refused(client):
    assert client.post("/api/open", content=b" " * 9 * 2**20).status_code == 413


def test_a_request_names_no_file_or_program(client):
    form, table = client.get("/api/examples/radar").json(), EXAMPLES / "compiler/transitions.csv"
    for choice in ({"formulation": str(EXAMPLES / "extensions/deadline.py")}, {"solver": "./mine"}, {"extend": "a.py"}):
        assert client.post("/api/solves", json=form | choice).status_code == 422
    refused = client.post("/api/open", content=f"start = 'M1'\ntransitions = '{table}'")
    assert refused.status_code == 422 and "file" in refused.json()["message"]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_passes_through_the_form_unchanged(client, path, tmp_path):
    if not relopt.load(path).kind:
        assert client.get(f"/api/examples/{path.stem}").status_code == 404
        return
    (tmp_path / "p.toml").write_text(
        client.post("/api/problem", json=client.get(f"/api/examples/{path.stem}").json()).text
    )
    assert relopt.solve("p.toml").objective == pytest.approx(relopt.solve(path).objective, rel=1e-6)


OWN = {
    "extra_columns": ["setup", "team, or pair"],
    "modules": [
        {"name": "A", "initial": 5, "decay": 1, "setup": 0.5, "team, or pair": "12"},
        {"name": "B", "initial": 5, "decay": 2, "team, or pair": "[core]"},
    ],
    "parameters": {
        "price": 1e-7,
        "label": "true",
        "lines": "a\nb",
        "empty": "",
        "limits": {"crew": [1, 2], "on": False},
        "periods": [{"period": 1, "note": "007"}, {"period": 2, "budget": 2.5}],
    },
}


@pytest.mark.parametrize("kind", [{"kind": "allocation", "goal": {"max_residual": 7}}, {"kind": "custom"}])
def test_own_data_pass_through_the_form_and_can_be_edited(client, kind):
    def saved(form):
        return relopt.load(tomllib.loads(client.post("/api/problem", json=form).text))

    form = client.post("/api/open", json=OWN | kind).json()
    assert saved(form).fingerprint == relopt.load(OWN | kind).fingerprint
    form["tables"]["modules"][1]["setup"], form["tables"]["parameters.periods"][0]["budget"] = "20%", "9"
    assert (saved(form).columns["setup"]["B"], saved(form).parameters["periods"][0]["budget"]) == (0.2, 9)
    form["fields"]["extra_columns"] = "setup"
    assert client.post("/api/problem", json=form).json()["at"] == ["modules", 0, "team, or pair"]
