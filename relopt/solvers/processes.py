"""Starts, watches and stops the processes of solvers and of batches, each with all that it has started in turn."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import psutil

from relopt.core.clock import Clock

# How long a solver that was asked to stop has to hand over its best point.
GRACE_SECONDS = 1.0
Answer = TypeVar("Answer")


class Child(subprocess.Popen[bytes]):
    """A process that can always be stopped."""

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        # A session of its own keeps the terminal's Ctrl-C from it; it is passed on once, when the parent is ready.
        super().__init__(command, start_new_session=True, **options)

    def send(self, message: object) -> None:
        assert self.stdin is not None
        pickle.dump(message, self.stdin)
        self.stdin.flush()

    def watch(self, wait: Callable[..., Answer], clock: Clock) -> Answer | None:
        """Return the answer of `wait(timeout=...)`, which is a process's `wait` or a queue's `get`.

        When the clock runs out, interrupt the process. If it still gives no answer, stop it and return None.
        """
        deadline = None
        try:
            while True:
                with contextlib.suppress(subprocess.TimeoutExpired, queue.Empty):
                    return wait(timeout=0.05)
                if deadline is None and clock.expired:
                    deadline = time.monotonic() + GRACE_SECONDS
                    self._signal_group("SIGINT")
                elif deadline is not None and time.monotonic() > deadline:
                    self.stop()
                    return None
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """Kill the process with all that it has started, and wait for its end."""
        if self.returncode is not None:
            return  # its number may be another's by now
        descendants = family_of(self.pid)[1:]
        # Its group also holds a process that it has just forked, or one that has outlived it.
        self._signal_group("SIGKILL")
        self.kill()
        kill_all(descendants)
        self.wait()

    def _signal_group(self, name: str) -> None:
        """Signal the whole group, since an executable may be a script that starts the solver. Windows can only kill."""
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.killpg(self.pid, signal.Signals[name])


def family_of(pid: int, children: bool = True) -> list[psutil.Process]:
    """Return a process and then, with `children`, all its descendants. The list is empty if it has gone."""
    try:
        return [psutil.Process(pid), *(psutil.Process(pid).children(recursive=True) if children else ())]
    except psutil.Error:
        return []


def kill_all(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
