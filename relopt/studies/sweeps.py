"""One parameter over a range."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from relopt.core.errors import InputError
from relopt.core.result import FORMAT, Result, json_ready
from relopt.core.tabular import Tabular
from relopt.engine.catalogue import PathLike, formulation_path, load_solvers
from relopt.files.overrides import parse_value
from relopt.files.problem import Source, load
from relopt.solvers.profiles import ANALYTIC
from relopt.studies.batch import Progress, run_batch
from relopt.studies.comparison import MEMORY_LIMIT, TIME_LIMIT, checked_settings
from relopt.studies.task import Task

MAX_POINTS = 10_000


@dataclass(frozen=True, kw_only=True)
class Sweep(Tabular):
    """A row for each value of `key`, with the metrics and a column `plan.NAME` for each module."""

    key: str
    title: str | None
    rows: list[dict[str, Any]]
    warnings: list[str] = field(default_factory=list)
    results: list[Result | None] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **json_ready({key: value for key, value in vars(self).items() if key != "results"})}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        return {"sweep": self.rows}


def sweep(
    problem: Source,
    key: str,
    values: Iterable[Any],
    *,
    formulation: PathLike | None = None,
    extend: PathLike | Sequence[PathLike] = (),
    solver: str | None = None,
    jobs: int = 1,
    time_limit: float = TIME_LIMIT,
    memory_limit: float = MEMORY_LIMIT,
    out: PathLike | None = None,
    scheduler: str | None = None,
    solvers_file: PathLike | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Solve the problem for each value of a `--set` key. The other arguments are as for `solve` and `compare`."""
    settings, problem = checked_settings(time_limit, memory_limit, extend, solvers_file), load(problem)
    values = json_ready(list(values))
    if not 0 < len(values) <= MAX_POINTS:
        raise InputError(f"a sweep takes 1 to {MAX_POINTS:,} values, not {len(values)}. Correct the range.")
    if solver not in (None, ANALYTIC):
        load_solvers(solvers_file).installed(str(solver))
    name = os.fspath(formulation) if formulation else None
    if name:
        formulation_path(str(problem.kind), name)
    points = [load(problem, {key: value}) for value in values]
    tasks = [
        Task.of(f"{key}={value}", point, name, solver, 1, settings) for value, point in zip(values, points, strict=True)
    ]
    runs = run_batch(tasks, Path(out) if out else None, jobs, scheduler, progress)
    if all(run.row["status"] == "unsupported" for run in runs):
        raise InputError(runs[0].row["note"])

    metrics = list(dict.fromkeys(metric for run in runs if run.result for metric in run.result.metrics))
    rows = []
    for value, run in zip(values, runs, strict=True):
        row = {key: value} | {column: run.row[column] for column in ("status", "verified", "objective")}
        row |= {metric: run.result.metrics.get(metric) if run.result else None for metric in metrics}
        row |= {f"plan.{part}": run.result.plan.get(part) if run.result else None for part in problem.parts}
        rows.append(row | {"note": run.row["note"]})
    warnings = [*problem.warnings, *(warning for point in points for warning in point.warnings)]
    if (
        len(set(map(str, values))) > 1
        and all(point.rows == points[0].rows for point in points)
        and key.startswith("defaults.")
    ):
        warnings.append(f"{key} changes nothing, since every module has its own value. Vary modules.NAME.COLUMN.")
    warnings += [f"At {run.row['problem']}: {warning}" for run in runs if run.result for warning in run.result.warnings]
    return Sweep(
        key=key,
        title=problem.title,
        rows=rows,
        results=[run.result for run in runs],
        warnings=list(dict.fromkeys(warnings)),
    )


def parse_range(text: str) -> tuple[str, list[Any]]:
    """`KEY=a,b,c`, `KEY=FIRST:LAST:COUNT`, or the latter with `:log`."""
    key, equals, values = text.rpartition("=")
    remedy = f"--vary {text}: write KEY=1,2,5 or KEY=FIRST:LAST:COUNT, with :log after it for equal ratios."
    if not equals or not values.strip():
        raise InputError(remedy)
    if ":" not in values:
        return key.strip(), [parse_value(value) for value in values.split(",")]
    parts = values.split(":")
    try:
        first, last, count = float(parts[0]), float(parts[1]), int(parts[2])
    except (ValueError, IndexError):
        raise InputError(remedy) from None
    if (
        parts[3:] not in ([], ["log"])
        or not 2 <= count <= MAX_POINTS
        or not math.isfinite(first + last)
        or (parts[3:] and min(first, last) <= 0)
    ):
        raise InputError(f"{remedy} The count is 2 to {MAX_POINTS:,}, and the ends of a log range are above 0.")
    points = (np.geomspace if parts[3:] else np.linspace)(first, last, count)
    return key.strip(), [float(f"{point:.12g}") for point in points]
