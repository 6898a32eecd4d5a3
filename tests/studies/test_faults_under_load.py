"""Batches on a machine that forks, fills up and kills, and beside one another."""

import csv
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import COMMAND, EXAMPLES, RADAR, run

import relopt

LYU = EXAMPLES / "lyu-applications.toml"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's forks, limits or /dev/full")
KNAPSACK = """
import pyomo.environ as pyo

def build(problem):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(40), domain=pyo.Binary)
    model.room = pyo.Constraint(expr=sum((20 + 37 * n % 61) * model.x[n] for n in model.x) <= 777)
    model.objective = pyo.Objective(expr=sum((25 + 37 * n % 61 + n % 7) * model.x[n] for n in model.x), sense=-1)
    return model
"""


def table(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def test_an_integer_model_runs_after_a_life_test_on_any_number_of_threads():
    Path("knapsack.py").write_text(KNAPSACK)
    profiles = {"solvers": {f"on-{n}": {"like": "highs", "options": {"threads": n}} for n in (1, 2)}}
    done = relopt.compare(
        [EXAMPLES / "series.toml", {"kind": "custom"}],
        formulations=["knapsack.py"],
        solvers=["highs", "on-2", "on-1"],
        solvers_file=profiles,
        time_limit=20,
    )
    assert [row["status"] for row in done.rows[3:]] == ["optimal"] * 3


@linux_only
def test_a_run_that_finds_no_room_is_tried_again():
    import resource

    def with_small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))

    sweep = "sweep", EXAMPLES / "telephone.toml", "--vary", "goal.max_effort=1,2", "--out", "batch"
    assert "Traceback" not in run(*sweep, preexec_fn=with_small_files).stderr
    assert all("no room" in row["note"] for row in table("batch/results.csv")) and table("batch/results.csv")
    run(*sweep)
    assert [row["status"] for row in table("batch/results.csv")] == ["optimal"] * 2


@linux_only
def test_an_analysts_own_write_to_a_full_disk_is_lost_and_not_final():
    Path("writes.py").write_text("def extend(model, problem):\n    open('/dev/full', 'wb', 0).write(b'x')\n")
    assert "fault of the machines" in relopt.compare([LYU], extend="writes.py").warnings[-1]


def test_a_batch_that_is_killed_as_it_starts_leaves_no_process():
    Path("hangs.py").write_text("import time\ndef extend(model, problem):\n    time.sleep(600)\n")
    batch = psutil.Popen([*COMMAND, "compare", str(LYU), "--extend", "hangs.py", "--time-limit", "500"])
    while not (launchers := [each for each in batch.children() if "relopt.studies.launcher" in each.cmdline()]):
        assert batch.poll() is None
        time.sleep(0.005)
    time.sleep(0.1)  # for the task to be sent, while the launcher still loads its libraries
    batch.kill()
    batch.wait()
    deadline = time.monotonic() + 90
    while left := [each for each in psutil.process_iter(["cwd"]) if each.info["cwd"] == str(Path.cwd())][1:]:
        assert time.monotonic() < deadline, (launchers, left)
        time.sleep(0.1)


def test_two_batches_in_one_folder_show_each_others_rows():
    def batch(problem):
        return [*COMMAND, "compare", str(problem), "--solvers", "ipopt", "--repeat", "4", "--out", "batch"]

    assert [each.wait() for each in [subprocess.Popen(batch(problem)) for problem in (LYU, RADAR)]] == [0, 0]
    assert len({row["run"] for row in table("batch/results.csv")}) == 8
    relopt.compare([RADAR], solvers=["ipopt"], overrides={"goal.risk": 0.01}, out="batch")
    assert len(table("batch/results.csv")) == 8
    assert [(row["repeat"], float(row["objective"])) for row in table("batch/replaced.csv")] == [("1", 3712)]


@linux_only
@pytest.mark.parametrize("arguments", [["solve", RADAR], ["solve", RADAR, "--json"], ["list"], ["--version"]], ids=str)
def test_a_full_standard_output_is_a_short_error(arguments):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, *map(str, arguments)], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and "No space left" in done.stderr and done.stderr.count("\n") == 1
