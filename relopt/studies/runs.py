"""A run's row in the table of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from relopt.core.words import counted
from relopt.documents.result import Result
from relopt.studies.task import Finished, Task

COLUMNS = (
    *("problem", "formulation", "solver", "status", "verified", "objective", "gap", "seconds", "build_seconds"),
    *("solve_seconds", "megabytes", "flagged", "method", "repeat", "note", "run", "checked_against", "extensions"),
    *("start", "seed", "iterations", "evaluations", "rounds", "lp_solver", "helpers", "modules", "optimal_by"),
)
Identity = tuple[object, ...]


@dataclass(frozen=True)
class Run:
    row: dict[str, Any]
    result: Result | None
    lost: bool = False


def rows_with_values(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """Return the runs' rows, all with the same columns, including one for each of the analyst's values."""
    own = own_columns(runs, "values")
    return [{column: run.row.get(column) for column in COLUMNS} | values for run, values in zip(runs, own, strict=True)]


def own_columns(runs: Sequence[Run], key: Literal["values", "duals"]) -> list[dict[str, Any]]:
    """Return each run's values or duals as columns, such as `values.days`. A run that lacks one has None."""
    each = [getattr(run.result, key, {}) for run in runs]
    names = dict.fromkeys(name for found in each for name in found)
    return [{f"{key}.{name}": found.get(name) for name in names} for found in each]


def row_of(task: Task, finished: Finished) -> dict[str, Any]:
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


def identity(row: dict[str, Any]) -> Identity:
    """Return what tells one row of a table from another, whatever their runs found."""
    return tuple(row.get(column) or None for column in ("problem", "method", "repeat", "start", "seed", "extensions"))


def _note(result: dict[str, Any]) -> str:
    if not result.get("verified"):
        return " ".join(result.get("violations") or [result.get("message", "")])
    return result["provenance"].get("stopped", "")


def lost_runs(runs: Sequence[Run]) -> list[str]:
    """Return a warning if any runs were lost to a fault of the machines."""
    if not (count := sum(run.lost for run in runs)):
        return []
    return [f"{counted(count, 'run')} could not finish for a fault of the machines. The same command tries again."]
