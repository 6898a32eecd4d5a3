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
