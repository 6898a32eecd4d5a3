"""Runs in processes on this machine."""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from relopt.studies.task import Finished, Task

SECONDS_KEPT = 60


class Launchers:
    """Launcher processes, started as they are needed and used again."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._all: list[Any] = []
        self._closed = False

    @property
    def are_alive(self) -> bool:
        return all(launcher.poll() is None for launcher in self._all)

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
            return Finished(note="the process that supervised this run was lost", lost=True)
        self._idle.put(launcher)
        return finished

    def close(self) -> None:
        import psutil

        self._closed = True
        for launcher in self._all:
            with contextlib.suppress(psutil.Error):
                for process in [psutil.Process(launcher.pid), *psutil.Process(launcher.pid).children(recursive=True)]:
                    process.kill()
            launcher.wait()

    def _start(self) -> Any:
        # Runs are timed, so each keeps to one thread.
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        command = [sys.executable, "-P", "-m", "relopt.studies.launcher"]
        self._all.append(
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | threads, start_new_session=True
            )
        )
        if self._closed:
            self.close()
        return self._all[-1]


class _Spare:
    """The last batch's launchers, kept for a while: loading the libraries takes longer than many a sweep does."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: tuple[object, Launchers, threading.Timer] | None = None

    def take(self, surroundings: object = None) -> Launchers:
        """Those that were started in the same surroundings, or else new ones."""
        with self._lock:
            kept, self._kept = self._kept, None
        if kept is not None:
            kept[2].cancel()
            if kept[0] == surroundings and kept[1].are_alive:
                return kept[1]
            kept[1].close()
        return Launchers()

    def keep(self, surroundings: object, launchers: Launchers) -> None:
        timer = threading.Timer(SECONDS_KEPT, self.dismiss)
        timer.daemon = True
        with self._lock:
            older, self._kept = self._kept, (surroundings, launchers, timer)
        timer.start()
        if older is not None:  # from a batch in another thread
            older[2].cancel()
            older[1].close()

    def dismiss(self) -> None:
        self.take()


spare = _Spare()
atexit.register(spare.dismiss)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Spare.__init__(spare))  # the launchers stay their parent's


def run_here(tasks: Sequence[Task], jobs: int) -> Iterator[tuple[Task, Finished]]:
    surroundings = dict(os.environ), Path.cwd()
    launchers, pool, answered = spare.take(surroundings), ThreadPoolExecutor(jobs), 0
    try:
        futures = {pool.submit(launchers.run, task): task for task in tasks}
        for future in as_completed(futures):
            answered += future.result().result is not None
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        # After a refusal the user may install a solver, which a process that has looked for it would not find.
        # On Windows, a process that waits in a folder keeps it from being deleted.
        if answered == len(tasks) and sys.platform != "win32":
            spare.keep(surroundings, launchers)
        else:
            launchers.close()
