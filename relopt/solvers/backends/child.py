"""Solvers in a process of their own, which can always be stopped."""

import contextlib
import os
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any

from relopt.core.clock import Clock

# How long a solver that was asked to stop has to hand over its best point.
GRACE_SECONDS = 1.0


def start(command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    # A session of its own keeps the terminal's Ctrl-C from it; it is passed on once, when the parent is ready.
    return subprocess.Popen(command, start_new_session=True, **options)


def wait(child: "subprocess.Popen[bytes]", finished: Callable[[float], bool], clock: Clock) -> bool:
    """Poll `finished(timeout)` until it holds. When the clock runs out, interrupt the child and then kill it."""
    deadline = None
    try:
        while not finished(0.05):
            if deadline is None and clock.expired:
                deadline = time.monotonic() + GRACE_SECONDS
                _signal(child, signal.SIGINT)
            elif deadline is not None and time.monotonic() > deadline:
                kill(child)
                return False
    except BaseException:
        kill(child)
        raise
    return True


def kill(child: "subprocess.Popen[bytes]") -> None:
    if child.poll() is None:
        _signal(child, getattr(signal, "SIGKILL", signal.SIGTERM))
        child.kill()
    child.wait()


def _signal(child: "subprocess.Popen[bytes]", number: int) -> None:
    """To the whole group, since an executable may be a script that starts the solver. Windows can only kill."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, number)
