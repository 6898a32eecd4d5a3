"""Runs on the workers of a Dask cluster, once those are known to have this same relopt."""

import logging
import pickle
import queue
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.studies.launcher_pool import Launchers
from relopt.studies.task import Finished, Task

SECONDS_TO_ANSWER = 10
SECONDS_BETWEEN_NOTES = 30
Installed = dict[str, str | None]
_ON_THIS_WORKER = Launchers()
_LOG = logging.getLogger("relopt")

# What a machine has installed. It goes as text, since that needs neither relopt nor this Python at the other end.
_INSTALLED = """
import hashlib, importlib, importlib.util, pathlib, sys
installed = {"Python": "%d.%d" % sys.version_info[:2]}
for name, module in (("Dask", "distributed"), ("relopt", "relopt")):
    try:
        installed[name] = importlib.import_module(module).__version__
    except Exception:
        installed[name] = None
if installed["relopt"]:
    root, digest = pathlib.Path(importlib.import_module("relopt").__file__).parent, hashlib.sha256()
    for path in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        if not path.startswith("_bundled"):
            digest.update((root / path).read_bytes().replace(b"\\r\\n", b"\\n"))
    installed["relopt"] += " (code %s)" % digest.hexdigest()[:8]
"""
_ASK = f"(lambda names: exec({_INSTALLED!r}, names) or names['installed'])({{}})"


def run_on_cluster(tasks: Sequence[Task], address: str) -> Iterator[tuple[Task, Finished]]:
    """Run the tasks on a Dask cluster, and yield each with its outcome as it finishes.

    The scheduler gives a lost worker's tasks to another, and each task has one future, so one row.
    """
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=SECONDS_TO_ANSWER, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}). Check the address.") from None
    lost = InputError(f"the scheduler at {address} was lost. Start it again; the same command resumes.")
    with _without_dasks_tracebacks(), client:
        try:
            cluster = _Cluster(client, address)
            cluster.wait_for_a_worker()
            yield from _answers(cluster, tasks)
        except (OSError, distributed.client.FutureCancelledError):
            raise lost from None


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """Silence Dask's logs. Its client logs each lost connection at length, which relopt says in a line."""
    logs = [logging.getLogger(name) for name in ("distributed", "tornado.application", "asyncio")]
    logs += [logging.getLogger(f"distributed.{name}") for name in ("client", "core", "batched", "utils")]
    levels = [log.level for log in logs]
    try:
        for log in logs:
            log.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address, self.here = client, address, eval(_ASK)
        self._checked: set[str] = set()
        self._noted_at = -float("inf")
        self._require_same({f"the scheduler at {address}": self._answer(client.run_on_scheduler)})

    def has_workers(self) -> bool:
        """Tell whether the cluster has workers. They may join at any time, and each is checked when first seen."""
        workers = set(self.client.nthreads())
        if new := sorted(workers - self._checked):
            answers = self._answer(self.client.run, workers=new, on_error="return")
            gone = set(new) - set(self.client.nthreads())
            self._require_same({f"the worker at {name}": answers.get(name) for name in new if name not in gone})
            self._checked |= workers
        if not workers and time.monotonic() - self._noted_at > SECONDS_BETWEEN_NOTES:
            _LOG.warning("Waiting for workers. Start one with: dask worker %s --nthreads 1", self.address)
            self._noted_at = time.monotonic()
        return bool(workers)

    def wait_for_a_worker(self) -> None:
        while not self.has_workers():
            time.sleep(0.2)

    @staticmethod
    def _answer(ask: Callable[..., Any], **options: Any) -> Any:
        try:
            return ask(eval, _ASK, {}, **options)
        except OSError:
            raise
        except Exception:  # a Dask of another version may fail in any way
            return {}

    def _require_same(self, machines: Mapping[str, object]) -> None:
        by_fault: dict[str, list[str]] = {}
        for name, installed in machines.items():
            if fault := difference(self.here, installed):
                by_fault.setdefault(fault, []).append(name)
        if by_fault:
            faults = (f"{listed(names, 3)} {'have' if names[1:] else 'has'} {what}" for what, names in by_fault.items())
            raise InputError(f"{'; '.join(faults)}. Install the same there as here, and restart it.")


def difference(here: Installed, there: object) -> str:
    if not isinstance(there, dict) or not there:
        return f"a Dask that cannot answer this one, {here['Dask']}"
    return listed(
        f"{name} {there[name]}, where this has {version}" if there.get(name) else f"no {name}"
        for name, version in here.items()
        if there.get(name) != version
    )


def _answers(cluster: _Cluster, tasks: Sequence[Task]) -> Iterator[tuple[Task, Finished]]:
    import distributed

    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    run, futures = _remote_run(), {}
    for task in tasks:
        future = cluster.client.submit(run, pickle.dumps(task), cluster.here, pure=False)
        futures[future.key] = task, future
        future.add_done_callback(done.put)
    while futures:
        try:
            task, future = futures.pop(done.get(timeout=1).key)
        except queue.Empty:
            cluster.has_workers()
            continue
        try:
            answer = future.result()
        except distributed.client.FutureCancelledError:
            raise
        except Exception as error:  # the run's own failures are in its answer, so this is the cluster's
            answer = Finished(note=f"no worker could run this: {error}", lost=True)
        if isinstance(answer, dict):
            cluster.has_workers()
            answer = Finished(note=f"its worker has {difference(cluster.here, answer)}", lost=True)
        yield task, answer


def _remote_run() -> Callable[[bytes, Installed], Finished | Installed]:
    ask = _ASK

    # An inner function travels whole. So a worker that has just joined, and lacks this relopt, can still say so.
    def run(task: bytes, expected: dict[str, str | None]) -> Any:
        if (installed := eval(ask)) != expected:
            return installed
        from relopt.studies.cluster import run_on_worker

        return run_on_worker(task)

    return run


def run_on_worker(task: bytes) -> Finished:
    return _ON_THIS_WORKER.run(pickle.loads(task))
