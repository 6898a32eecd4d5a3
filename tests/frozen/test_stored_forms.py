"""Files stored with a release must open in every later one. Add samples here; never edit one."""

import csv
import hashlib
import json
import shutil
from pathlib import Path

import pytest

import relopt
from relopt.studies.batch import read_batch
from relopt.studies.comparison import read_study

FORMAT_1 = Path(__file__).parent / "format-1"
CERTIFICATES = Path(__file__).parent / "format-1-certificates"
REAL_WORLD = Path(__file__).parent / "format-1-real-world"
STUDIES = Path(__file__).parent / "format-1-studies"
CAMPAIGN = Path(__file__).parent / "format-1-campaign"
OWN = Path(__file__).parent / "format-1-own"
OBJECTIONS = Path(__file__).parent / "format-1-objections"
RECORDS = Path(__file__).parent / "format-1-records"
GROUPS = Path(__file__).parent / "format-1-groups"
ROLES = Path(__file__).parent / "format-1-roles"


@pytest.mark.parametrize("problem", sorted(FORMAT_1.glob("*.toml")), ids=lambda path: path.stem)
def test_stored_problems_results_and_plans_still_open_whole(problem):
    stored = problem.with_suffix(".result.json")
    result = relopt.read_result(stored)
    assert json.loads(stored.read_text()).items() <= result.to_dict().items()
    assert relopt.load(problem).fingerprint == result.provenance["problem_hash"]
    assert relopt.verify(problem, stored).verified
    for plan in (stored, problem.with_suffix(".plan.csv")):
        checked = relopt.check(problem, plan)
        assert checked.verified
        assert checked.objective == pytest.approx(result.objective)


@pytest.mark.parametrize(
    "stored",
    sorted(path for folder in (CERTIFICATES, REAL_WORLD, OBJECTIONS) for path in folder.glob("*.result.json")),
    ids=lambda path: path.stem,
)
def test_a_stored_certificate_still_proves_what_it_did(stored):
    result, found = relopt.read_result(stored), relopt.verify(stored.with_suffix("").with_suffix(".toml"), stored)
    assert json.loads(stored.read_text()).items() <= result.to_dict().items()
    assert (found.verified, found.warnings) == (result.verified, [])
    assert found.status == ("feasible" if result.status == "locally-optimal" else result.status)
    assert found.bound == pytest.approx(result.bound)


@pytest.mark.parametrize(("name", "flag"), [("setup_cost", "extend"), ("periods", "formulation")])
def test_stored_own_data_and_answers_open_and_solve_as_they_did(name, flag):
    stored, problem = OWN / f"{name}.result.json", relopt.load(OWN / f"{name}.toml")
    result = relopt.read_result(stored)
    assert json.loads(stored.read_text()).items() <= result.to_dict().items()
    assert problem.fingerprint == result.provenance["problem_hash"]
    assert relopt.solve(problem, **{flag: OWN / f"{name}.py"}).values == pytest.approx(result.values, abs=1e-4)


def test_a_stored_batch_of_an_own_model_opens():
    runs = read_batch(OWN / "batch")
    assert len(runs) == 2 and all(run.result.values and run.row["checked_against"] == "model" for run in runs)


def test_a_stored_batch_with_starts_and_counts_opens_and_so_do_its_study_and_scenarios():
    study, runs = read_study(STUDIES / "random.study"), read_batch(STUDIES / "batch")
    assert {(run.row["start"], run.result.seed) for run in runs} == {(study["start"], study["seed"])}
    assert all(run.row["iterations"] == run.result.iterations > 0 and run.row["rounds"] > 0 for run in runs)
    rows = relopt.sweep(FORMAT_1 / "allocation.toml", scenarios=STUDIES / "scenarios.csv").rows
    assert [(row["name"], row["verified"]) for row in rows] == [("as it is", True), ("stricter", True)]


def test_the_public_names_of_a_release_remain():
    released = {"Analysis", "Derivation", "InputError", "Problem", "Result"}
    released |= {"analyze", "build", "check", "derive", "load", "read_result", "solve"}
    released |= {"Comparison", "Fit", "ObservedProfile", "Sweep", "compare", "fit", "generate", "profile", "sweep"}
    released |= {"Verification", "verify", "Decision", "decide"}
    assert all(getattr(relopt, name) for name in released | set(relopt.__all__))


def test_a_released_formulation_still_runs():
    for formulation in sorted(FORMAT_1.glob("formulations/*/*.py")):
        assert relopt.solve(FORMAT_1 / f"{formulation.parent.name}.toml", formulation=formulation).verified


def test_a_stored_study_runs_in_its_stored_batch_folder_and_loses_nothing():
    folder = Path(shutil.copytree(FORMAT_1 / "batch", "batch"))
    table, stored = (folder / "results.csv").read_text(encoding="utf-8-sig"), read_batch(folder)
    assert sorted(row["run"] for row in csv.DictReader(table.splitlines())) == [run.row["run"] for run in stored]
    again = relopt.compare(**read_study(FORMAT_1 / "small.study"), out=folder)
    assert sorted(row["objective"] for row in again.rows) == pytest.approx(sorted(r.result.objective for r in stored))
    assert all(run in read_batch(folder) for run in stored)


def test_a_stored_campaign_is_decided_as_it_was_with_every_key():
    stored = json.loads((CAMPAIGN / "decision.json").read_text())
    now = relopt.decide(CAMPAIGN / "problem.toml", CAMPAIGN / "results").to_dict()
    assert stored.keys() <= now.keys() and now["provenance"]["problem_hash"] == stored["provenance"]["problem_hash"]
    assert all(now[key] == stored[key] for key in ("verdict", "tests", "failures", "remaining", "set_aside"))


def test_a_stored_decision_with_objections_is_made_again():
    stored = json.loads((OBJECTIONS / "decision.json").read_text())
    now = relopt.decide(OBJECTIONS / "failed-runs.toml", OBJECTIONS / "results").to_dict()
    assert stored.keys() <= now.keys() and now["provenance"]["problem_hash"] == stored["provenance"]["problem_hash"]
    assert (now["verdict"], now["tests"], now["merged"]) == ("continue", {"web": 2, "db": 1}, 1)
    assert len(now["objections"]) == len(stored["objections"]) == 1


def test_a_stored_batch_with_replaced_runs_opens_whole():
    tables = [(OBJECTIONS / "batch" / name).read_text(encoding="utf-8-sig") for name in ("results.csv", "replaced.csv")]
    listed = [row["run"] for table in tables for row in csv.DictReader(table.splitlines())]
    assert sorted(listed) == [run.row["run"] for run in read_batch(OBJECTIONS / "batch")]


@pytest.mark.parametrize(
    ("stored", "rests_on"),
    [(CERTIFICATES / "allocation", "bound"), (OWN / "setup_cost", "solver"), (CERTIFICATES / "no-whole-plan", None)],
    ids=["bound", "solver", "neither"],
)
def test_a_result_from_before_optimal_by_is_given_one(stored, rests_on):
    assert relopt.read_result(f"{stored}.result.json").optimal_by == rests_on


@pytest.mark.parametrize(
    "stored",
    sorted(path for folder in (RECORDS, ROLES, GROUPS) for path in folder.glob("*.json")),
    ids=lambda path: path.stem,
)
def test_a_stored_record_still_proves_itself(stored):
    record, found = json.loads(stored.read_text()), relopt.verify(stored)
    assert found.holds and found.verdict == record["verdict"]
    assert relopt.load(record["problem"]).fingerprint == record["provenance"]["problem_hash"]
    if "status" in record:
        assert record.items() <= relopt.read_result(stored).to_dict().items()


def test_the_hash_of_a_long_table_is_that_of_its_rows_written_one_by_one():
    data = relopt.generate("test-plan", 2000)
    data["transitions"] += [{"from": "M1", "to": name, "count": zero} for name, zero in (("M50", 0), ("M60", -0.0))]
    rest = {"kind": "test-plan", "start": {"M1": 1.0}, "goal": data["goal"]}
    text = json.dumps(rest, sort_keys=True)
    text += "".join(f"'{row['from']}''{row['to']}'None,{float(row['count'])}" for row in data["transitions"])
    problem = relopt.load(rest | {"transitions": data["transitions"]})
    assert problem.fingerprint == hashlib.sha256(text.encode()).hexdigest()
