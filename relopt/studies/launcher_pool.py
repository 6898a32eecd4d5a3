"""Runs a batch on this machine: the batch's side of its launcher processes."""

import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from relopt.solvers.processes import Child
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
        self._idle: queue.SimpleQueue[Child] = queue.SimpleQueue()
        self._all: list[Child] = []
        self._closed = False

    def run(self, task: Task) -> Finished:
        try:
            launcher = self._idle.get_nowait()
        except queue.Empty:
            launcher = self._start()
        try:
            launcher.send(task)
            finished = pickle.load(launcher.stdout)  # type: ignore[arg-type]
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            launcher.stop()
            return Finished(note="the process that supervised this run was lost", lost=True)
        self._idle.put(launcher)
        return finished

    def close(self) -> None:
        self._closed = True
        for launcher in self._all:
            launcher.stop()

    def _start(self) -> Child:
        # Runs are timed, so each keeps to one thread.
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        command = [sys.executable, "-P", "-m", "relopt.studies.launcher", str(os.getpid())]
        launcher = Child(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | threads)
        self._all.append(launcher)
        if self._closed:
            self.close()
        return launcher
