"""Grids and scenarios, against the closed form for one module: effort = ln(initial / limit) / decay."""

import json
import math
from pathlib import Path

import pytest
from support import EXAMPLES, RADAR, run

import relopt

ONE = {
    "kind": "allocation",
    "modules": [{"name": "Aa", "initial": 10, "decay": 2, "max": 3}],
    "goal": {"optimize": "effort", "max_residual": 5},
}
LIMIT, DECAY = "goal.max_residual", "modules.Aa.decay"


@pytest.fixture(autouse=True)
def problem_file(in_an_empty_folder):
    Path("one.json").write_text(json.dumps(ONE))


def test_two_keys_make_a_grid_and_a_failed_point_says_why():
    arguments = ["sweep", "one.json", "--vary", f"{LIMIT}=1,2", "--vary", f"{DECAY}=0.6,1,4", "--out", "grid"]
    printed = " ".join(run(*arguments).stdout.split())
    assert f"{LIMIT}=1, {DECAY}=0.6: No plan exists" in printed
    rows = json.loads(run(*arguments, "--json").stdout)["rows"]
    efforts = {(limit, decay): math.log(10 / limit) / decay for limit in (1, 2) for decay in (0.6, 1, 4)}
    assert {(row[LIMIT], row[DECAY]): row["objective"] for row in rows} == {
        point: pytest.approx(effort) if effort <= 3 else None for point, effort in efforts.items()
    }
    assert {"sweep.pdf", "heat-map.png", "sweep.tex"} <= {path.name for path in Path("grid").iterdir()}


def test_the_pictures_of_a_grid_hold_its_figures():
    grid = relopt.sweep(ONE, {LIMIT: [4, 1, 2], DECAY: [1, 2]}, solver="analytic")
    efforts = [[math.log(10 / limit) / decay for limit in (1, 2, 4)] for decay in (1, 2)]
    assert [list(line.get_ydata()) for line in grid.plot().axes[0].lines] == [pytest.approx(row) for row in efforts]
    assert grid.plot("heat-map").axes[0].collections[0].get_array().tolist() == [pytest.approx(r) for r in efforts]


@pytest.mark.parametrize(
    "text",
    [
        f"name,{LIMIT},{DECAY}\nbase,,\n007,2.5,0.5\n",
        "\ufeffMy scenarios;;\r\nName;Goal.Max residual;modules.Aa.Decay\r\nbase;;\r\n007;2,5;50%\r\n",
    ],
)
def test_scenarios_keep_their_names_and_an_empty_cell_changes_nothing(text):
    Path("s.csv").write_text(text, encoding="utf-8", newline="")
    rows = relopt.sweep(ONE, scenarios="s.csv", solver="analytic").rows
    assert {row["name"]: row["objective"] for row in rows} == pytest.approx(
        {"base": math.log(2) / 2, "007": math.log(4) / 0.5}
    )


def test_scenarios_cross_with_a_range():
    scenarios = [{"name": "slow", DECAY: 1}, {"name": "fast", DECAY: 4}]
    rows = relopt.sweep(ONE, LIMIT, [1, 2], scenarios=scenarios, solver="analytic").rows
    assert [row["objective"] for row in rows] == pytest.approx([math.log(10 / r) / d for d in (1, 4) for r in (1, 2)])


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (f"{LIMIT}\n1\n", "no column is headed 'name'"),
        (f"name,{LIMIT}\na,1\na,2\n", "s.csv, line 3: a is given twice"),
        (f"name,{LIMIT}\na,1\n,2\n", "line 3: the name is missing"),
        (f"name,{LIMIT}\na,1\nb,-2\n", "s.csv, line 3"),
        (f"name,{LIMIT}\na,#REF!\n", "line 2"),
        (f"name,{LIMIT},{LIMIT}\na,1,2\n", "same heading"),
        ("name,goal.max_residul\na,1\n", "max_residual"),
        (f"name,{LIMIT}\n", "no scenarios"),
    ],
)
def test_bad_scenarios_are_refused_by_line(text, says):
    Path("s.csv").write_text(text)
    with pytest.raises(relopt.InputError, match=says):
        relopt.sweep(ONE, scenarios="s.csv")


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--vary", f"{LIMIT}=1", "--vary", f"{LIMIT}=2"],
        ["--vary", f"{LIMIT}=1:2:200", "--vary", f"{DECAY}=1:2:200"],
        ["--vary", f"{LIMIT}=1", "--plot", "heat-map", "--out", "a.png"],
        ["--vary", f"{LIMIT}=1", "--metric", "risk"],
        ["--vary", f"{LIMIT}=1", "--scenarios", "s.csv"],
        ["--scenarios", "s.csv", "--out", "s.csv"],
    ],
)
def test_a_sweep_is_refused_before_any_run(flags):
    Path("s.csv").write_text(f"name,{LIMIT}\na,1\n")
    done = run("sweep", "one.json", *flags, "--out", "batch")
    assert done.returncode == 2 and "Traceback" not in done.stderr and not Path("batch").exists()


def test_a_models_own_metric_is_known_before_any_run():
    deadline = EXAMPLES / "extensions/deadline"
    with pytest.raises(relopt.InputError, match="Did you mean 'days'"):
        relopt.sweep(f"{deadline}.toml", "goal.risk", [0.1], extend=f"{deadline}.py", metric="dayz", out="batch")
    assert not Path("batch").exists()


@pytest.mark.parametrize("name", ["radar", "pumps", "series", "telephone", "batch-cost", "service-lifecycle"])
def test_the_metrics_that_a_kind_announces_are_those_that_it_gives(name):
    problem = relopt.load(RADAR.with_stem(name))
    assert set(problem.metric_names) == set(relopt.solve(problem).metrics)
