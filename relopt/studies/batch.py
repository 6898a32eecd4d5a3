"""Run tasks, saving each as it finishes, and pass over those that a folder already holds."""

import json
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from relopt.core.errors import InputError
from relopt.core.result import FORMAT, Result
from relopt.core.words import counted
from relopt.files.text import read_document
from relopt.files.write import as_csv, write_atomically
from relopt.studies.cluster import run_on_cluster
from relopt.studies.places import run_here
from relopt.studies.progress import Progress, default_progress
from relopt.studies.task import Finished, Task

COLUMNS = (
    *("problem", "formulation", "solver", "status", "verified", "objective", "gap", "seconds", "build_seconds"),
    *("solve_seconds", "megabytes", "flagged", "method", "repeat", "note", "run", "checked_against", "extensions"),
    *("start", "seed", "iterations", "evaluations", "rounds", "lp_solver", "helpers", "modules", "optimal_by"),
)


@dataclass(frozen=True)
class Run:
    row: dict[str, Any]
    result: Result | None
    lost: bool = False


def run_batch(
    tasks: Sequence[Task], folder: Path | None, jobs: int, scheduler: str | None, progress: Progress | None
) -> list[Run]:
    if jobs < 1:
        raise InputError(f"jobs is {jobs}. Give 1 or more.")
    store, progress = _Store(folder) if folder else None, progress or default_progress()
    runs = {task.key: run for task in tasks if store and (run := store.find(task.key))}
    waiting = list({task.key: task for task in tasks if task.key not in runs}.values())
    total, saved_at = len(runs) + len(waiting), 0.0

    def report() -> None:
        nonlocal saved_at
        # The table is written whole, so a long one waits a moment; each run's own file never does.
        if store and (len(runs) < 300 or len(runs) == total or time.monotonic() - saved_at > 1):
            store.write_table(rows_with_values([runs[task.key] for task in tasks if task.key in runs]))
            saved_at = time.monotonic()
        if progress:
            progress(len(runs), total)

    report()
    if waiting:
        with closing(run_on_cluster(waiting, scheduler) if scheduler else run_here(waiting, jobs)) as answers:  # type: ignore[type-var]
            for task, finished in answers:
                result = Result.from_dict(finished.result) if finished.result else None
                runs[task.key] = Run(_row(task, finished), result, finished.lost)
                if store:
                    store.save(task.key, runs[task.key].row, finished)
                report()
    return [runs[task.key] for task in tasks]


def read_batch(folder: Path) -> list[Run]:
    """Every run that a batch folder holds."""
    store = _Store(folder, create=False)
    return [store.read(path.stem) for path in sorted((folder / "runs").glob("*.json"))]


def rows_with_values(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """All with the same columns, and one for each of the analyst's values."""
    own = own_columns(runs, "values")
    return [{column: run.row.get(column) for column in COLUMNS} | values for run, values in zip(runs, own, strict=True)]


def own_columns(runs: Sequence[Run], key: Literal["values", "duals"]) -> list[dict[str, Any]]:
    """For each run, such as `values.days`. A run that lacks one has None."""
    each = [getattr(run.result, key, {}) for run in runs]
    names = dict.fromkeys(name for found in each for name in found)
    return [{f"{key}.{name}": found.get(name) for name in names} for found in each]


def _row(task: Task, finished: Finished) -> dict[str, Any]:
    result = finished.result or {}
    seconds, building = result.get("seconds", finished.seconds), result.get("provenance", {}).get("build_seconds")
    status, verified = result.get("status", finished.status), result.get("verified", False)
    work = result.get("provenance", {}).get("work", {})
    return {
        "problem": task.label,
        "formulation": result.get("formulation") or task.formulation_name,
        "solver": task.solver or result.get("solver"),
        "status": status,
        "verified": verified,
        "objective": result.get("objective"),
        "gap": result.get("gap"),
        "seconds": seconds,
        "build_seconds": building,
        "solve_seconds": None if building is None else seconds - building,
        "megabytes": finished.megabytes and round(finished.megabytes),
        "flagged": (bool(result.get("plan")) or result.get("objective") is not None) and not verified,
        "method": " / ".join(filter(None, [task.formulation_name, task.solver, task.lp_solver])) or "default",
        "repeat": task.repeat,
        "note": finished.note or _note(result),
        "run": task.key,
        "checked_against": result.get("checked_against"),
        "extensions": ", ".join(script.name for script in task.settings.extensions),
        "start": result.get("start", task.start.name),
        "seed": result.get("seed", task.start.seed),
        **{count: result.get(count) for count in ("iterations", "evaluations", "rounds")},
        "lp_solver": task.lp_solver or result.get("lp_solver"),
        "helpers": ", ".join(name for name in work if name not in (result.get("solver"), result.get("lp_solver"))),
        "modules": task.modules,
        "optimal_by": result.get("optimal_by"),
    }


def _note(result: dict[str, Any]) -> str:
    if not result.get("verified"):
        return " ".join(result.get("violations") or [result.get("message", "")])
    return result["provenance"].get("stopped", "")


def lost_runs(runs: Sequence[Run]) -> list[str]:
    """A warning, if there are any."""
    count = sum(run.lost for run in runs)
    return [
        f"{counted(count, 'run')} could not finish for a fault of the machines. The same command tries again."
    ] * bool(count)


class _Store:
    def __init__(self, folder: Path, create: bool = True) -> None:
        self.folder, marker = folder, folder / "batch.json"
        try:
            if create and not marker.exists():
                if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
                    raise InputError(
                        f"{folder}: this folder holds other files. Name a new one, or that of an earlier batch."
                    )
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(marker, json.dumps({"format": FORMAT}) + "\n")
            if (version := read_document(marker, []).get("format")) != FORMAT:
                raise InputError(f"{marker}: this batch has format {version}. Upgrade relopt, or name a new folder.")
            (folder / "runs").mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: it cannot be used as a folder ({error.strerror}). Name another.") from None

    def read(self, key: str) -> Run:
        stored = json.loads((self.folder / "runs" / f"{key}.json").read_bytes())
        result = Result.from_dict(stored["result"]) if stored["result"] else None
        return Run(stored["row"], result, stored.get("lost", False))

    def find(self, key: str) -> Run | None:
        """A lost run is tried again. So is a refusal, which is quick: its solver may be installed by now."""
        try:
            run = self.read(key)
        except (OSError, ValueError, KeyError):
            return None
        return None if run.lost or run.row["status"] == "unsupported" else run

    def save(self, key: str, row: dict[str, Any], finished: Finished) -> None:
        write_atomically(self.folder / "runs" / f"{key}.log", finished.log + finished.note)
        stored = {"format": FORMAT, "row": row, "result": finished.result} | ({"lost": True} if finished.lost else {})
        write_atomically(self.folder / "runs" / f"{key}.json", json.dumps(stored))

    def write_table(self, rows: Sequence[dict[str, Any]]) -> None:
        columns = list(rows[0]) if rows else COLUMNS
        write_atomically(self.folder / "results.csv", as_csv([columns, *(list(row.values()) for row in rows)]))
