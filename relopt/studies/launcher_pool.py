"""Runs a batch on this machine: the batch's side of its launcher processes."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from relopt.studies.task import Finished, Task


def run_here(tasks: Sequence[Task], jobs: int) -> Iterator[tuple[Task, Finished]]:
    """Yield each task with its outcome as it finishes, with so many running at a time."""
    launchers, pool = Launchers(), ThreadPoolExecutor(jobs)
    try:
        futures = {pool.submit(launchers.run, task): task for task in tasks}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        launchers.close()


class Launchers:
    """Launcher processes, started as they are needed and used again."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._all: list[Any] = []
        self._closed = False

    def run(self, task: Task) -> Finished:
        try:
            launcher = self._idle.get_nowait()
        except queue.Empty:
            launcher = self._start()
        try:
            pickle.dump(task, launcher.stdin)
            launcher.stdin.flush()
            finished = pickle.load(launcher.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            _end(launcher)
            return Finished(note="the process that supervised this run was lost", lost=True)
        self._idle.put(launcher)
        return finished

    def close(self) -> None:
        self._closed = True
        for launcher in self._all:
            _end(launcher)

    def _start(self) -> Any:
        # Runs are timed, so each keeps to one thread.
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        command = [sys.executable, "-P", "-m", "relopt.studies.launcher", str(os.getpid())]
        self._all.append(
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | threads, start_new_session=True
            )
        )
        if self._closed:
            self.close()
        return self._all[-1]


def _end(launcher: Any) -> None:
    """Kill a launcher with all that it has started."""
    import psutil

    if launcher.returncode is not None:
        return  # its number may be another's by now
    family = []
    with contextlib.suppress(psutil.Error):
        family = psutil.Process(launcher.pid).children(recursive=True)
    if sys.platform != "win32":
        # Its group also holds a worker that it has just forked, or one that has outlived it.
        with contextlib.suppress(OSError):
            os.killpg(launcher.pid, signal.SIGKILL)
    launcher.kill()
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()
    launcher.wait()
