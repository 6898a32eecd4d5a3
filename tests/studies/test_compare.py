import csv
import dataclasses
import math
import shutil
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from support import COMMAND, EXAMPLES, RADAR, ROOT, run

import relopt
from relopt.engine.building.scripts import scripts_of
from relopt.studies import ranking
from relopt.studies.batch import Run
from relopt.studies.launcher_pool import Launchers
from relopt.studies.task import Task, checked_settings

LYU = EXAMPLES / "lyu-applications.toml"
GROWTH = (ROOT / "formulations/allocation/growth.py").read_text()


def rows_in(folder):
    path = Path(folder, "results.csv")
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())) if path.exists() else []


def wait_for_rows(folder, count):
    deadline = time.monotonic() + 90
    while len(rows_in(folder)) < count:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def formulation(name, last_step):
    Path(name).write_text(
        f"{GROWTH}\n\nplain = build\n\n\ndef build(problem):\n    model = plain(problem)\n"
        f"    {last_step}\n    return model\n"
    )
    return name


def test_a_crash_a_hang_and_a_wrong_model_become_rows():
    steps = {
        "good.py": "pass",
        "crash.py": "import os; os.abort()",
        "hang.py": "import time; time.sleep(600)",
        "greedy.py": "import time; held = b'x' * 900_000_000; time.sleep(600)",
        "raises.py": "1 / 0",
        "wrong.py": "[row.deactivate() for row in model.component_objects(pyo.Constraint)]",
    }
    names = [formulation(*item) for item in steps.items()]
    done = relopt.compare([LYU], formulations=[*names, "convex"], jobs=2, time_limit=2, memory_limit=700, out="batch")
    rows = dict(zip([*names, "convex"], done.rows, strict=True))
    statuses = ["optimal", "error", "limit", "limit", "error", "locally-optimal", "unsupported"]
    assert [row["status"] for row in done.rows] == statuses
    assert "memory" in rows["greedy.py"]["note"] and "raises.py" in rows["raises.py"]["note"]
    assert [name for name, row in rows.items() if row["flagged"]] == ["wrong.py"]
    assert [row["method"] for row in done.summary if row["solved"]] == ["good.py"]
    assert rows["good.py"]["objective"] == pytest.approx(1.207, abs=5e-4)
    assert len(rows_in("batch")) == len(list(Path("batch/runs").glob("*.log"))) == 7


def test_a_killed_batch_resumes_and_an_edited_formulation_runs_again():
    arguments = ["compare", LYU, "--formulations", "slow.py,growth", "--repeat", 4, "--out", "batch"]
    formulation("slow.py", "import time; time.sleep(0.3)")
    process = subprocess.Popen([*COMMAND, *map(str, arguments)])
    wait_for_rows("batch", 2)
    process.kill()
    process.wait()
    before = rows_in("batch")
    assert len(before) < 8
    assert "Resuming" in run(*arguments).stderr
    resumed = rows_in("batch")
    assert len({row["run"] for row in resumed}) == len(resumed) == 8 and all(row in resumed for row in before)
    formulation("slow.py", "pass")
    run(*arguments)
    assert [row["formulation"] for row in rows_in("batch") if row in resumed] == ["growth"] * 4


def test_a_cluster_that_loses_a_worker_loses_no_row():
    distributed = pytest.importorskip("distributed")
    formulation("slow.py", "import pause; pause.briefly()")
    Path("pause.py").write_text("import time\ndef briefly(): time.sleep(0.3)\n")
    Path("elsewhere").mkdir()
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=True) as at:
        worker = [*COMMAND[:2], "distributed.cli.dask_worker", at.scheduler_address, "--host", "127.0.0.1"]
        worker += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(worker, cwd="elsewhere", stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            at.wait_for_workers(2, timeout=60)

            def kill_one_midway(done, total):
                if done == 3:
                    workers[0].kill()

            options = {"scheduler": at.scheduler_address, "progress": kill_one_midway}
            done = relopt.compare([LYU], formulations=["slow.py"], repeat=10, out="batch", **options)
            assert workers[0].poll() is not None
        finally:
            for process in workers:
                process.kill()
    assert sorted(int(row["repeat"]) for row in rows_in("batch")) == list(range(1, 11))
    assert all(row["verified"] for row in done.rows)


def test_a_study_file_generates_problems():
    shutil.copy(RADAR, "radar.toml")
    Path("a.study").write_text(
        'problems = ["*.toml"]\nsolvers = ["ipopt"]\n[[generate]]\nkind = "allocation"\nsizes = [3, 5]\nseeds = '
        "[1, 2]\n"
    )
    assert run("compare", "--study", "a.study", "--out", "batch").returncode == 0
    assert [row["verified"].lower() for row in rows_in("batch")] == ["true"] * 5
    assert {"profile.png", "report.html", "summary.csv"} <= {path.name for path in Path("batch").iterdir()}


def test_summaries_follow_their_definitions():
    result = relopt.solve(LYU, solver="ipopt")
    times = {("p", "a"): 1, ("p", "b"): 3, ("q", "a"): 7, ("q", "b"): None}
    common = {"status": "optimal", "flagged": False}
    runs = [
        Run(common | {"problem": problem, "method": method, "seconds": seconds, "verified": bool(seconds)}, result)
        for (problem, method), seconds in times.items()
    ]
    means = [row["shifted_geometric_mean"] for row in ranking.summary(runs, 15)]
    assert means == pytest.approx([math.sqrt(2 * 8) - 1, math.sqrt(4 * 16) - 1])
    assert ranking.performance_profile(runs) == {"a": [(1, 0.5), (1, 1)], "b": [(3, 0.5)]}


def test_an_optimum_is_not_beaten_by_a_stopped_runs_luckier_rounding():
    result, common = relopt.solve(RADAR), {"problem": "p", "verified": True, "seconds": 1, "flagged": False}
    runs = [
        Run(common | {"method": status, "status": status}, dataclasses.replace(result, objective=objective))
        for status, objective in (("optimal", 100), ("limit", 99), ("locally-optimal", 100))
    ]
    assert [row["method"] for row in ranking.summary(runs, 5) if row["solved"]] == ["optimal"]


def test_a_folder_of_other_files_is_left_alone():
    Path("mine").mkdir()
    Path("mine/results.csv").write_text("mine")
    assert run("compare", LYU, "--out", "mine").returncode == 2
    assert Path("mine/results.csv").read_text() == "mine"


def test_a_sweep_keeps_infeasible_points():
    problem = {
        "kind": "allocation",
        "modules": [{"name": "A", "initial": 10, "decay": 2, "max": 1}],
        "goal": {"optimize": "effort", "max_residual": 5},
    }
    rows = relopt.sweep(problem, "goal.max_residual", [1, 2, 4]).rows
    assert [row["status"] for row in rows] == ["infeasible", "optimal", "optimal"]
    assert [row["plan.A"] for row in rows[1:]] == pytest.approx([math.log(5) / 2, math.log(2.5) / 2], rel=1e-6)


@pytest.mark.parametrize("text", ["goal.risk", "goal.risk=1:2", "goal.risk=0:1:5:log", "goal.rsk=0.1", "goal.risk=2"])
def test_a_bad_range_is_refused(text):
    done = run("sweep", RADAR, "--vary", text)
    assert done.returncode == 2 and "Traceback" not in done.stderr


@pytest.mark.parametrize("out", ["data/modules.csv", "table.xslx"])
def test_a_problems_table_is_never_written_over_and_a_mistyped_file_is_no_folder(out):
    shutil.copytree(EXAMPLES / "data", "data")
    assert run("compare", "data/next-round.toml", "--out", out).returncode == 2
    assert Path("data/modules.csv").read_bytes() == (EXAMPLES / "data/modules.csv").read_bytes()


def test_a_sweep_of_an_unused_default_says_so():
    assert "changes nothing" in relopt.sweep(LYU, "defaults.decay", [1, 2], solver="analytic").warnings[0]


def test_a_worker_takes_run_after_run_until_it_is_killed_or_runs_an_analysts_code():
    launchers, problem, settings = Launchers(), relopt.load(LYU), checked_settings(30, 4096, (), None)
    plain, own = (
        Task.of("p", problem, name, None, 1, settings) for name in (None, scripts_of(formulation("own.py", "pass"))[0])
    )

    def worker_after(task):
        assert launchers.run(task).result["status"] == "optimal"
        (worker,) = psutil.Process(launchers._all[0].pid).children()
        return worker

    try:
        first = worker_after(plain)
        assert worker_after(plain) == worker_after(own) == first
        second = worker_after(plain)
        assert second != first
        second.kill()
        while second.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
        assert worker_after(plain) != second
    finally:
        launchers.close()


def test_a_batch_leaves_no_process_behind():
    assert relopt.compare([LYU], solvers=["analytic"]).rows[0]["verified"]
    assert not [each for each in psutil.Process().children() if "relopt.studies.launcher" in each.cmdline()]
