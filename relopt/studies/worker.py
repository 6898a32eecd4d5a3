"""The process in which a batch's runs are solved, one after another."""

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

import psutil
import pyomo.environ as pyo

from relopt.core import bundled
from relopt.core.errors import InputError
from relopt.core.streams import flush_all_output
from relopt.engine.building.formulation import stands_alone
from relopt.engine.building.values import own_parts
from relopt.engine.job import Job
from relopt.engine.solve import first_model, make_job, run_job
from relopt.files.problem import load_data
from relopt.solvers.highs_threads import restart_pool
from relopt.solvers.profiles import Choice
from relopt.studies.task import Finished, Task


def work(pipe: Any, other_end: Any) -> None:
    other_end.close()  # so that the pipe ends when the launcher does
    with contextlib.suppress(EOFError, BrokenPipeError, ConnectionResetError):
        while True:
            pipe.send(_run(*pipe.recv()))


def megabytes_of(process: psutil.Process) -> float:
    try:
        return process.memory_info().rss / 2**20
    except psutil.Error:
        return 0.0


def _run(task: Task, folder: Path) -> Finished:
    log = os.open(folder / "log", os.O_WRONLY | os.O_CREAT)
    os.dup2(log, 1)
    os.dup2(log, 2)
    os.close(log)
    if sys.platform == "linux":
        import resource

        # The watcher looks 20 times a second. This stops one huge allocation between its looks.
        ceiling = psutil.Process().memory_info().vms + int((2 * task.settings.memory_limit + 2048) * 2**20)
        with contextlib.suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_AS, (ceiling, resource.getrlimit(resource.RLIMIT_AS)[1]))
    restart_pool(1)  # runs are timed
    try:
        finished = Finished(_solve(task, folder), megabytes=megabytes_of(psutil.Process()))
    except InputError as error:
        # With a cause, an analyst's own code raised it.
        status = "limit" if isinstance(error.__cause__, MemoryError) else "error" if error.__cause__ else "unsupported"
        finished = Finished(status=status, note=_without_folder(folder, str(error)))
    except MemoryError:
        finished = Finished(status="limit", note="out of memory")
    except OSError as error:
        finished = Finished(note=_without_folder(folder, str(error)))
    with contextlib.suppress(OSError):  # a log that finds no room does not spoil the answer
        flush_all_output()
    return finished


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
    return _column_names(job) if task.only_names else run_job(job).to_dict()


def _column_names(job: Job) -> dict[str, Any]:
    model = first_model(job)
    plan, columns = model.component("plan"), []
    for prefix, kind in (("values", pyo.Var), ("values", pyo.Expression), ("duals", pyo.Constraint)):
        columns += [f"{prefix}.{each.name}" for each in own_parts(model, kind)]
    columns += [f"plan.{part}" for part in plan] if isinstance(plan, pyo.Var) else []
    return {"standalone": stands_alone(model), "columns": columns}


def _without_folder(folder: Path, message: str) -> str:
    for place in folder.iterdir():
        message = message.replace(f"{place}{os.sep}", "")
    return message
