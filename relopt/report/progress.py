"""How a long solve is getting on, on standard error. A quick one shows nothing."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from relopt.core.words import counted, figure
from relopt.engine.job import Job

# In seconds: the wait before the first line, and between lines. A terminal's line is written over the last.
ON_A_TERMINAL, IN_A_LOG = (3.0, 0.5), (10.0, 10.0)


@contextmanager
def showing_progress(job: Job) -> Iterator[None]:
    done, stream = threading.Event(), sys.stderr
    is_terminal = stream.isatty()

    def show() -> None:
        (wait, between), width = ON_A_TERMINAL if is_terminal else IN_A_LOG, 0
        while not done.wait(wait):
            line, wait = _line(job), between
            width = max(width, len(line))
            print(line.ljust(width), end="\r" if is_terminal else "\n", file=stream, flush=True)
        if is_terminal and width:
            print(" " * width, end="\r", file=stream, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _line(job: Job) -> str:
    limit, counts = job.clock.limit, list(job.work.by_solver.values())
    said = [f"Solving: {job.clock.elapsed:.0f} s" + (f" of at most {figure(limit)}" if limit < math.inf else "")]
    for key, noun in (("rounds", "round"), ("iterations", "iteration")):
        if total := sum(each[key] for each in counts):
            said.append(counted(total, noun))
    return f"{', '.join(said)}. Ctrl-C keeps the best plan so far."
