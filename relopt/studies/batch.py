"""Run tasks, saving each as it finishes, and pass over those that a folder already holds."""

import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from relopt.core.errors import InputError
from relopt.documents.result import Result
from relopt.studies.batch_folder import BatchFolder
from relopt.studies.cluster import run_on_cluster
from relopt.studies.launcher_pool import run_here
from relopt.studies.progress import Progress, default_progress
from relopt.studies.runs import Run, identity, row_of
from relopt.studies.task import Finished, Task


def run_batch(
    tasks: Sequence[Task], folder: Path | None, jobs: int, scheduler: str | None, progress: Progress | None
) -> list[Run]:
    if jobs < 1:
        raise InputError(f"jobs is {jobs}. Give 1 or more.")
    store, progress = BatchFolder(folder) if folder else None, progress or default_progress()
    runs = {task.key: run for task in tasks if store and (run := store.find(task.key))}
    waiting = list({task.key: task for task in tasks if task.key not in runs}.values())
    total, saved_at = len(runs) + len(waiting), 0.0
    planned = {identity(row_of(task, Finished())) for task in tasks}

    def report() -> None:
        nonlocal saved_at
        # The table is written whole, so a long one waits a moment; each run's own file never does.
        if store and (len(runs) < 300 or len(runs) == total or time.monotonic() - saved_at > 1):
            store.write_tables({task.key: runs[task.key] for task in tasks if task.key in runs}, planned)
            saved_at = time.monotonic()
        if progress:
            progress(len(runs), total)

    report()
    if waiting:
        with closing(run_on_cluster(waiting, scheduler) if scheduler else run_here(waiting, jobs)) as answers:  # type: ignore[type-var]
            for task, finished in answers:
                result = Result.from_dict(finished.result) if finished.result else None
                runs[task.key] = Run(row_of(task, finished), result, finished.lost)
                if store:
                    store.save(task.key, runs[task.key].row, finished)
                report()
    return [runs[task.key] for task in tasks]


def read_batch(folder: Path) -> list[Run]:
    """Return every run that a batch folder holds."""
    store = BatchFolder(folder, create=False)
    return [store.read(path.stem) for path in sorted((folder / "runs").glob("*.json"))]
