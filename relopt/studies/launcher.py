"""A process that loads the libraries once, and hands each run to a worker process, which it watches.

It reads pickled tasks on standard input and answers each on standard output. It enforces the hard limits, and takes
its run with it if the batch is killed.
"""

import contextlib
import gc
import importlib
import math
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from relopt import kinds
from relopt.core import bundled
from relopt.core.errors import NO_ROOM, InputError
from relopt.engine.solve import solve
from relopt.solvers.processes import family_of, kill_all
from relopt.studies.task import Finished, Task
from relopt.studies.worker import megabytes_of, work

MAX_LOG_BYTES = 2**20
MAX_GROWTH_MEGABYTES = 50
SECONDS_OF_A_BRIEF_RUN = 0.2
# As by an administrator, a batch system or a machine that is short of memory. A crash has other signals.
_SENT_FROM_OUTSIDE = {getattr(signal, name, None) for name in ("SIGKILL", "SIGTERM", "SIGHUP")}
# Only on Linux is it safe to fork a process that has loaded the numerical libraries.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def serve(parent: psutil.Process) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    warmed = set()
    for name in (
        "relopt.engine.model_checks.model_check",
        "relopt.engine.standalone_results",
        "relopt.solvers.cutting_planes",
        "relopt.solvers.backends.highs",
        "sympy",
    ):
        importlib.import_module(name)
    worker: _Worker | None = None
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            task: Task = pickle.load(requests)
            is_new_kind = (kind := task.problem.get("kind")) not in warmed and _CONTEXT.get_start_method() == "fork"
            if worker and (is_new_kind or not worker.is_fit):
                worker.dismiss()
                worker = None
            # So that no run's time includes an import.
            if is_new_kind:
                warmed.add(kind)
                # HiGHS's pools of threads would be dead in a fork. They end with the thread that started them.
                with ThreadPoolExecutor(1) as aside:
                    aside.submit(_warm_up, kind).result()
                gc.freeze()
            worker = worker or _Worker()
            try:
                with tempfile.TemporaryDirectory(prefix="relopt-", ignore_cleanup_errors=True) as folder:
                    finished = _lost_if_out_of_room(_supervise(worker, task, Path(folder), parent), Path(folder))
            except OSError as error:
                finished = Finished(note=f"there was no folder for its scratch files ({error.strerror})", lost=True)
            pickle.dump(finished, replies)
            replies.flush()
    if worker:
        worker.dismiss()


def _warm_up(kind: object) -> None:
    with contextlib.suppress(InputError, OSError):
        small = kinds.generate(str(kind if kind in kinds.WITH_A_TASK else kinds.WITH_A_TASK[0]), 3)
        solve(small, solvers=bundled.SOLVERS, time_limit=10)


def _lost_if_out_of_room(finished: Finished, folder: Path) -> Finished:
    """Mark a failed run as lost if it says that a write found no room, or if one finds none now."""
    result = finished.result or {"status": finished.status}
    if result.get("status") != "error":
        return finished
    said = f"{finished.note} {result.get('message')} {finished.log}"
    try:
        (folder / "probe").write_bytes(bytes(MAX_LOG_BYTES))
    except OSError as error:  # a solver may fail on a file that was cut short, and not say so
        said += str(error)
    reason = next((words for words in map(os.strerror, NO_ROOM) if words in said), None)
    if reason is None:
        return finished
    return replace(finished, result=None, note=f"it found no room for its scratch files ({reason})", lost=True)


class _Worker:
    """A process that takes run after run, since starting one costs as much as a small solve."""

    def __init__(self) -> None:
        self.pipe, its_end = _CONTEXT.Pipe()
        self.process = _CONTEXT.Process(target=work, args=(its_end, self.pipe))
        self.process.start()
        its_end.close()
        self.is_clean, self._megabytes_at_first = True, megabytes_of(psutil.Process())

    @property
    def is_fit(self) -> bool:
        return self.is_clean and self.process.is_alive()

    def answer(self, task: Task) -> Finished | None:
        """Receive the outcome of the task, or None if the process has died, and note whether it can take another.

        What an analyst's code or a large run leaves behind must not count against the next.
        """
        try:
            finished: Finished = self.pipe.recv()
        except (EOFError, OSError):
            return None
        has_grown = (finished.megabytes or math.inf) > self._megabytes_at_first + MAX_GROWTH_MEGABYTES
        self.is_clean = not (task.runs_own_code or has_grown)
        return finished

    def dismiss(self) -> None:
        if self.process.is_alive():
            kill_all(family_of(self.process.pid))
        self.process.join()


def _supervise(worker: _Worker, task: Task, folder: Path, parent: Any) -> Finished:
    started, peak, stopped, limits, process = time.monotonic(), 0.0, "", task.settings, worker.process
    with contextlib.suppress(OSError):  # it has died, which shows below
        worker.pipe.send((task, folder))
    while not stopped and not worker.pipe.poll(0.05) and process.is_alive():
        # Finding a process's children is slow, and a run that has any is not among the quickest.
        is_brief = time.monotonic() - started < SECONDS_OF_A_BRIEF_RUN
        peak = max(peak, sum(map(megabytes_of, family_of(process.pid, children=not is_brief))))
        if time.monotonic() - started > limits.hard_time_limit:
            stopped = f"killed after {limits.hard_time_limit:g} s"
        elif peak > limits.memory_limit:
            stopped = f"killed at the memory limit of {limits.memory_limit:g} MB"
        elif not parent.is_running() or parent.status() == psutil.STATUS_ZOMBIE:
            stopped = "the batch was stopped"
    if (finished := worker.answer(task) if not stopped and worker.pipe.poll() else None) is None:
        process.join(0 if stopped else 5)  # for its own exit code
        worker.dismiss()
    log = b""
    with contextlib.suppress(FileNotFoundError), (folder / "log").open("rb") as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - MAX_LOG_BYTES))
        log = stream.read()
    seconds = time.monotonic() - started
    if stopped:
        finished = Finished(status="limit", note=stopped, seconds=seconds)
    elif -(process.exitcode or 0) in _SENT_FROM_OUTSIDE:
        note = f"the process was killed from outside, by signal {-process.exitcode}"
        finished = Finished(note=note, seconds=seconds, lost=True)
    elif finished is None:
        finished = Finished(note=f"the process crashed with exit code {process.exitcode}", seconds=seconds)
    return replace(finished, megabytes=max(peak, finished.megabytes or 0), log=log.decode(errors="replace"))


if __name__ == "__main__":
    # The batch names itself, since by now it may be gone, and this process another's child.
    with contextlib.suppress(psutil.NoSuchProcess):
        serve(psutil.Process(int(sys.argv[1])))
