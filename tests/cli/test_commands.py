import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, RADAR, ROOT, edges, plan_problem, run, run_json

import relopt


def test_the_demo_prints_the_papers_plan_verified():
    done = run("solve", RADAR, "--explain")
    assert (done.returncode, done.stderr) == (0, "")
    assert all(
        word in done.stdout for word in ["2565", "858", "289", "Verified", "polynomial", "usual practice", "worst-case"]
    )


def test_json_is_alone_on_standard_output_whatever_the_solvers_print():
    done = run("solve", RADAR, "--json", "--verbose")
    assert json.loads(done.stdout)["plan"] == {"M1": 2565, "M2": 858, "M3": 289}
    assert "Number of Iterations" in done.stderr and "HiGHS" in done.stderr


def test_exit_status_1_is_no_plan():
    done = run("solve", RADAR, "--set", "modules.M1.max=100", "--out", "plan.csv")
    assert (done.returncode, Path("plan.csv").exists()) == (1, False)
    assert "modules.M1.max" in done.stderr
    assert run("check", RADAR, EXAMPLES / "radar-even.csv").returncode == 1


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["solve", "absent.toml"], "no such file"),
        (["solve", RADAR, "--set", "goal.risk"], "KEY=VALUE"),
        (["solve", RADAR, "--out", "plan.doc"], ".json"),
        (["solve", RADAR, "--out", "absent/plan.csv"], "does not exist"),
        (["solve", EXAMPLES / "cheung.toml"], "relopt analyze"),
        (["new", "testplan"], "test-plan"),
    ],
)
def test_exit_status_2_is_bad_input(arguments, word):
    done = run(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert word in done.stderr and "Traceback" not in done.stderr


def test_nothing_is_written_over_an_input():
    Path("t.csv").write_text(table := "from,to,count\na,exit,1\n")
    Path("p.json").write_text(json.dumps(plan_problem("t.csv", "a")))
    assert [run("solve", "p.json", "--out", name).returncode for name in ("p.json", "t.csv")] == [2, 2]
    assert run("new", "test-plan", "--out", "t.csv").returncode == 2
    assert Path("t.csv").read_text() == table


def test_awkward_names_stay_text_and_come_back_from_saved_plans():
    names = ["=1+1", "'=x", "[bold]b[/bold]", "a,b;c", "007", "-1", "Zürich", "# one"]
    chain = edges(**{name: {after: 1} for name, after in zip(names, [*names[1:], "exit"], strict=True)})
    Path("p.json").write_text(json.dumps(plan_problem(chain)))
    assert "[bold]b[/bold]" in run("solve", "p.json", "--out", "plan.csv", "--out", "result.json").stdout
    assert "\n'=1+1," in Path("plan.csv").read_text()
    for saved in ("plan.csv", "result.json"):
        checked = relopt.check("p.json", saved)
        assert (checked.verified, list(checked.plan)) == (True, names)


def test_list_shows_what_is_installed_and_how_to_get_the_rest():
    solvers = {solver["name"]: solver for solver in run_json("list")[1]["solvers"]}
    assert all(solvers[name]["installed"] for name in ["highs", "ipopt", "ipopt-casadi", "bonmin", "scip", "pounce"])
    assert "PATH" in solvers["minos"]["install"]
    assert "polynomial" in run("list").stdout


def test_analyze_and_derive():
    assert run_json("analyze", EXAMPLES / "cheung.toml")[1]["reliability"] == pytest.approx(0.8299, abs=5e-5)
    derived = run_json("derive", RADAR)[1]
    assert (derived["numerator"], derived["legend"]["r2"]) == ("0.008*r1*r2*r3", "M2")
    assert r"\frac{0.008 r_{1} r_{2} r_{3}}" in run("derive", RADAR, "--latex").stdout


def test_help_imports_nothing_heavy():
    code = "import sys, relopt.cli; sys.exit(any(name in sys.modules for name in ['numpy', 'pyomo', 'pydantic']))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_model_without_sympy_does_not_load_it_and_the_other_kinds_can_still_be_imported():
    code = (
        "import sys, relopt; assert relopt.solve(relopt.generate('test-plan', 3)).verified; "
        "assert 'sympy' not in sys.modules; "
        "from relopt.modeling import *; "
        "assert (AllocationProblem.kind, ReleaseProblem.kind) == ('allocation', 'release')"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "starter", sorted((ROOT / "relopt" / "kinds").glob("*/starter.toml")), ids=lambda path: path.parent.name
)
def test_every_starter_file_solves(starter):
    assert run("new", starter.parent.name.replace("_", "-"), "--out", "mine.toml").returncode == 0
    result = relopt.solve("mine.toml", formulation="template" if starter.parent.name == "custom" else None)
    assert (result.verified, result.warnings) == (True, [])


# Those with a model beside them have tests of their own.
@pytest.mark.parametrize(
    "path",
    [path for path in sorted(EXAMPLES.rglob("*.toml")) if not path.with_suffix(".py").exists()],
    ids=lambda path: str(path.relative_to(EXAMPLES)),
)
def test_every_example_runs(path):
    if "[goal]" in path.read_text():
        assert relopt.solve(path).verified
    else:
        assert relopt.derive(path).terms > 0
