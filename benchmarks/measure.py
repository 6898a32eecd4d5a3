"""Times one job in a process of its own, on one thread."""

import gc
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

# A job takes a size and prepares its data. It returns the work to time, which returns a number to compare,
# or a function that gives one after the timing.
Work = Callable[[], float | Callable[[], float]]
Job = Callable[..., Work]
TIME_LIMIT = 180.0


@dataclass(frozen=True)
class Measured:
    seconds: float = TIME_LIMIT
    megabytes: float = 0.0
    answer: float | None = None
    note: str = ""
    stopped: bool = False

    def __str__(self) -> str:
        if self.answer is None:
            return f"stopped at {self.seconds:g} s" if self.stopped else self.note
        return f"{self.seconds:.3g} s, +{self.megabytes:.0f} MB"


def measure(job: Job, size: int, *arguments: Any) -> Measured:
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    process = context.Process(target=_run, args=(there, job, size, arguments))
    process.start()
    there.close()
    try:
        while (measured := here.recv()) is None:
            if not here.poll(TIME_LIMIT):
                return Measured(stopped=True)
        process.join(5)
        return measured
    except EOFError:
        return Measured(note="failed")
    finally:
        process.kill()
        process.join()


def _run(pipe: Any, job: Job, size: int, arguments: tuple[Any, ...]) -> None:
    try:
        job(3, *arguments)()  # so that no timing includes an import
    except ModuleNotFoundError as error:
        return pipe.send(Measured(note=f"{error.name} is not installed"))
    times: list[float] = []
    baseline = psutil.Process().memory_info().rss / 2**20
    with threadpool_limits(1):
        while len(times) < 3 and sum(times) < 3:
            work = job(size, *arguments)  # afresh, since a problem keeps what it has computed
            gc.collect()
            pipe.send(None)
            started = time.perf_counter()
            try:
                answer = work()
            except Exception as error:
                return pipe.send(Measured(note=f"failed after {time.perf_counter() - started:.3g} s: {error!r:.50}"))
            times.append(time.perf_counter() - started)
            del work
            gc.collect()
    pipe.send(Measured(min(times), max(_peak_megabytes() - baseline, 0), answer() if callable(answer) else answer))


def _peak_megabytes() -> float:
    """Of this process or of its largest child."""
    unit = 2**20 if sys.platform == "darwin" else 2**10
    own, children = (
        resource.getrusage(who).ru_maxrss / unit for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if sys.platform == "linux":
        # There, getrusage counts the parent's memory as well.
        own = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return max(own, children)
