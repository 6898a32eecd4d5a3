"""A process that loads the libraries once, and then starts each run in a fresh process of its own.

It reads pickled tasks on standard input and answers each on standard output. It enforces the hard limits, and takes
its run with it if the batch is killed.
"""

import contextlib
import gc
import importlib
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil
import pyomo.environ as pyo

from relopt import kinds
from relopt.core import bundled
from relopt.core.errors import InputError
from relopt.engine.formulation import stands_alone
from relopt.engine.job import Job
from relopt.engine.solve import first_model, make_job, run_job, solve
from relopt.engine.values import own_parts
from relopt.files.problem import load_data
from relopt.solvers.profiles import Choice
from relopt.studies.task import Finished, Task

MAX_LOG_BYTES = 2**20
# As by an administrator, a batch system or a machine that is short of memory. A crash has other signals.
_SENT_FROM_OUTSIDE = {getattr(signal, name, None) for name in ("SIGKILL", "SIGTERM", "SIGHUP")}
# Only on Linux is it safe to fork a process that has loaded the numerical libraries.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    parent, warmed = psutil.Process().parent(), set()
    for name in (
        "relopt.engine.model_search",
        "relopt.engine.standalone_results",
        "relopt.solvers.cutting_planes",
        "relopt.solvers.backends.highs",
        "sympy",
    ):
        importlib.import_module(name)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            task: Task = pickle.load(requests)
            # So that no run's time includes an import.
            if (kind := task.problem.get("kind")) not in warmed and kind and _CONTEXT.get_start_method() == "fork":
                warmed.add(kind)
                with contextlib.suppress(InputError):
                    small = kinds.generate(kind if kind in kinds.WITH_A_TASK else kinds.WITH_A_TASK[0], 3)
                    solve(small, solvers=bundled.SOLVERS, time_limit=10)
                gc.freeze()
            with tempfile.TemporaryDirectory(prefix="relopt-", ignore_cleanup_errors=True) as folder:
                pickle.dump(_supervise(task, Path(folder), parent), replies)
            replies.flush()


def _supervise(task: Task, folder: Path, parent: Any) -> Finished:
    started, peak, stopped, limits = time.monotonic(), 0.0, "", task.settings
    process = _CONTEXT.Process(target=_run, args=(task, folder))
    process.start()
    while not stopped and (process.join(0.05) or process.exitcode is None):
        family = _family(process.pid)
        peak = max(peak, sum(map(_megabytes, family)))
        if time.monotonic() - started > limits.hard_time_limit:
            stopped = f"killed after {limits.hard_time_limit:g} s"
        elif peak > limits.memory_limit:
            stopped = f"killed at the memory limit of {limits.memory_limit:g} MB"
        elif not parent.is_running() or parent.status() == psutil.STATUS_ZOMBIE:
            stopped = "the batch was stopped"
        for member in family if stopped else ():
            with contextlib.suppress(psutil.Error):
                member.kill()
    process.join()
    log = b""
    with contextlib.suppress(FileNotFoundError), (folder / "log").open("rb") as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - MAX_LOG_BYTES))
        log = stream.read()
    if stopped:
        finished = Finished(status="limit", note=stopped, seconds=time.monotonic() - started)
    elif -(process.exitcode or 0) in _SENT_FROM_OUTSIDE:
        note = f"the process was killed from outside, by signal {-process.exitcode}"
        finished = Finished(note=note, seconds=time.monotonic() - started, lost=True)
    elif process.exitcode or not (folder / "answer").exists():
        finished = Finished(
            note=f"the process crashed with exit code {process.exitcode}", seconds=time.monotonic() - started
        )
    else:
        finished = pickle.loads((folder / "answer").read_bytes())
    return replace(finished, megabytes=max(peak, finished.megabytes or 0), log=log.decode(errors="replace"))


def _family(pid: int) -> list[psutil.Process]:
    try:
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    except psutil.Error:
        return []


def _megabytes(process: psutil.Process) -> float:
    try:
        return process.memory_info().rss / 2**20
    except psutil.Error:
        return 0.0


def _run(task: Task, folder: Path) -> None:
    log = os.open(folder / "log", os.O_WRONLY | os.O_CREAT)
    os.dup2(log, 1)
    os.dup2(log, 2)
    if sys.platform == "linux":
        import resource

        # The watcher looks 20 times a second. This stops one huge allocation between its looks.
        ceiling = psutil.Process().memory_info().vms + int((2 * task.settings.memory_limit + 2048) * 2**20)
        with contextlib.suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_AS, (ceiling, resource.getrlimit(resource.RLIMIT_AS)[1]))
    try:
        finished = Finished(_solve(task, folder), megabytes=_megabytes(psutil.Process()))
    except InputError as error:
        # With a cause, an analyst's own code raised it.
        status = "limit" if isinstance(error.__cause__, MemoryError) else "error" if error.__cause__ else "unsupported"
        finished = Finished(status=status, note=_without(folder, str(error)))
    except MemoryError:
        finished = Finished(status="limit", note="out of memory")
    (folder / "answer").write_bytes(pickle.dumps(finished))


def _solve(task: Task, folder: Path) -> dict[str, Any]:
    def placed(place: str, name: str, content: bytes) -> Path:
        (folder / place).mkdir(exist_ok=True)
        (folder / place / name).write_bytes(content)
        return folder / place / name

    settings = task.settings
    # This process runs the formulations and profiles that came with the task, not those installed here.
    bundled.FORMULATIONS, bundled.SOLVERS = folder, placed("built-in", "solvers.toml", settings.built_in_profiles)
    paths = [placed(str(task.problem.get("kind")), *source) for source in task.formulations]
    if isinstance(task.formulation, str) and not paths:
        raise InputError(f"there is no {task.problem.get('kind')} formulation '{task.formulation}'.")
    problem, start = load_data(task.problem, task.label, None), task.start
    if task.batches is not None:
        from relopt.campaign.decide import decision_on

        return decision_on(problem, task.batches).to_dict()
    profiles = placed("profiles", *settings.profiles) if settings.profiles else bundled.SOLVERS
    choice = Choice(task.solver, task.lp_solver)
    job = make_job(
        problem,
        task.formulation,
        settings.extensions,
        choice,
        settings.time_limit,
        profiles,
        True,
        start.name,
        start.seed,
    )
    return _names(job) if task.only_names else run_job(job).to_dict()


def _names(job: Job) -> dict[str, Any]:
    model = first_model(job)
    plan, columns = model.component("plan"), []
    for prefix, kind in (("values", pyo.Var), ("values", pyo.Expression), ("duals", pyo.Constraint)):
        columns += [f"{prefix}.{each.name}" for each in own_parts(model, kind)]
    columns += [f"plan.{part}" for part in plan] if isinstance(plan, pyo.Var) else []
    return {"standalone": stands_alone(model), "columns": columns}


def _without(folder: Path, message: str) -> str:
    for place in folder.iterdir():
        message = message.replace(f"{place}{os.sep}", "")
    return message


if __name__ == "__main__":
    serve()
