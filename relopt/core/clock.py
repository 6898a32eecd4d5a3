"""The time limit of a run, and Ctrl-C as a way of reaching it early."""

import logging
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class OutOfTime(Exception):
    """Raised by work that has nothing to hand back when the clock runs out."""


class Clock:
    def __init__(self, limit: float = math.inf, parent: "Clock | None" = None) -> None:
        self._started = time.monotonic()
        self._parent = parent
        self._interrupted = False
        self.limit = limit

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def interrupted(self) -> bool:
        return self._parent.interrupted if self._parent else self._interrupted

    @property
    def remaining(self) -> float:
        own = 0.0 if self.interrupted else max(0.0, self.limit - self.elapsed)
        return min(own, self._parent.remaining) if self._parent else own

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def within(self, seconds: float) -> "Clock":
        """Return a clock for one step, which also stops when this one does."""
        return Clock(seconds, parent=self)

    def interrupt(self) -> None:
        if self._parent:
            self._parent.interrupt()
        self._interrupted = True

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    @contextmanager
    def running(self) -> Iterator[None]:
        """Make this the clock of the run. Ctrl-C runs it out, which keeps the best plan so far; a second one raises."""
        token = _running.set(self)
        try:
            with self._stopping_on_ctrl_c():
                yield
        finally:
            _running.reset(token)

    @contextmanager
    def _stopping_on_ctrl_c(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupt()
            logging.getLogger("relopt").warning(
                "Stopping, and verifying the best plan so far. Ctrl-C again stops at once."
            )

        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler if previous is None else previous)


_running: ContextVar[Clock | None] = ContextVar("clock", default=None)


def running_clock() -> Clock:
    """Return the run's clock, for long work that a formulation calls, since formulations are not handed one."""
    return _running.get() or Clock()
