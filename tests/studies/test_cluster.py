"""A cluster is checked before it is used, and what it loses is tried again."""

import logging
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT

import relopt

distributed = pytest.importorskip("distributed")
LYU = EXAMPLES / "lyu-applications.toml"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask():
    """Starts a scheduler or a worker, in a folder that may hide the installed relopt."""
    with ExitStack() as running:

        def start(role, *arguments, folder="."):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
            command += ["--nthreads", "1", "--no-nanny"] * (role == "worker")
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            running.callback(process.wait)
            running.callback(process.kill)

        yield start


def scheduler(dask, folder="."):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    dask("scheduler", "--port", str(port), folder=folder)
    distributed.Client(address := f"tcp://127.0.0.1:{port}", timeout=60, set_as_default=False).close()
    return address


def without_relopt():
    Path("bare").mkdir()
    Path("bare/relopt.py").write_text("raise ModuleNotFoundError('relopt')")
    return "bare"


def with_edited_relopt():
    shutil.copytree(ROOT / "relopt", "edited/relopt", ignore=shutil.ignore_patterns("__pycache__"))
    with Path("edited/relopt/core/tolerances.py").open("a") as stream:
        stream.write("OPTIMALITY_GAP = 0.5\n")
    return "edited"


def test_a_scheduler_without_relopt_is_named(dask):
    address = scheduler(dask, without_relopt())
    with pytest.raises(relopt.InputError, match=f"the scheduler at {address} has no relopt"):
        relopt.compare([LYU], scheduler=address)


def test_each_unfit_worker_is_named_before_any_run(dask):
    address = scheduler(dask)
    dask("worker", address, folder=without_relopt())
    dask("worker", address, folder=with_edited_relopt())
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
    with pytest.raises(relopt.InputError, match="the worker at tcp") as refusal:
        relopt.compare([LYU], scheduler=address, out="batch")
    assert "has no relopt" in str(refusal.value) and ", where this has" in str(refusal.value)
    assert not list(Path("batch/runs").iterdir())


def test_it_says_that_it_waits_for_a_worker(dask, caplog):
    address = scheduler(dask)

    def start_one_when_asked():
        deadline = time.monotonic() + 60
        while "Waiting for workers" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.05)
        dask("worker", address)

    with caplog.at_level(logging.WARNING, "relopt"):
        threading.Thread(target=start_one_when_asked).start()
        assert relopt.compare([LYU], scheduler=address).rows[0]["verified"]
    assert f"dask worker {address}" in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="it sends signals")
@pytest.mark.parametrize("victim", ["os.getpid()", "os.getppid()"])
def test_a_run_that_is_killed_from_outside_is_tried_again(victim):
    mark = os.fspath(Path("killed").absolute())
    Path("once.py").write_text(
        f"import os, signal\ndef extend(model, problem):\n    if not os.path.exists({mark!r}):\n"
        f"        open({mark!r}, 'w').close()\n        os.kill({victim}, signal.SIGKILL)\n"
    )
    first, second = (relopt.compare([LYU], extend="once.py", out="batch") for _ in range(2))
    assert first.rows[0]["status"] == "error" and "The same command tries again" in first.warnings[0]
    assert second.rows[0]["status"] == "optimal" and not second.warnings
