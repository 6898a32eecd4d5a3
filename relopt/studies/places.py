"""Runs a batch on this machine, with the launchers of the batch before where they still serve."""

import atexit
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from relopt.studies.launcher_pool import Launchers
from relopt.studies.task import Finished, Task

SECONDS_KEPT = 60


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
