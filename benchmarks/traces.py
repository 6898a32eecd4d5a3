"""`relopt profile` on a large table of spans, and a plain pass over the same file."""

import csv
import tempfile
from pathlib import Path

import numpy as np

import relopt
from benchmarks.measure import Work

SPANS_PER_TRACE, SERVICES, TRACES_AT_ONCE = 10, 30, 10_000
_FOLDER = tempfile.TemporaryDirectory(prefix="relopt-")


def profile(size: int) -> Work:
    path = _spans(size)
    return lambda: relopt.profile(path).requests * SPANS_PER_TRACE


def plain_pass(size: int) -> Work:
    path = _spans(size)

    def work() -> float:
        with path.open(newline="") as stream:
            return sum(1 for _ in csv.reader(stream)) - 1

    return work


def _spans(size: int) -> Path:
    """Random trees of calls, with the rows of many traces mingled as a collector writes them."""
    path, random, traces = Path(_FOLDER.name, f"{size}.csv"), np.random.default_rng(0), -(-size // SPANS_PER_TRACE)
    if path.exists():
        return path
    with path.open("w") as stream:
        stream.write("trace_id,span_id,parent_id,service,start_ms,duration_ms\n")
        for first in range(0, traces, TRACES_AT_ONCE):
            order = random.permutation(min(TRACES_AT_ONCE, traces - first) * SPANS_PER_TRACE)
            trace, span = first + order // SPANS_PER_TRACE, order % SPANS_PER_TRACE
            parent, service = (random.random(len(span)) * span).astype(int), random.integers(SERVICES, size=len(span))
            rows = zip(trace.tolist(), span.tolist(), parent.tolist(), service.tolist(), strict=True)
            stream.writelines(
                f"t{t},s{s},{f's{p}' if s else ''},svc{name},{10 * t + s},{100 - 9 * s}\n" for t, s, p, name in rows
            )
    return path
