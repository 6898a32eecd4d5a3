"""One parameter over a range."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from relopt.core.errors import InputError
from relopt.core.result import FORMAT, UNCHANGED, Result, json_ready, what_ran
from relopt.core.tabular import Tabular
from relopt.core.words import did_you_mean, listed
from relopt.engine.catalogue import PathLike, SolversSource, chosen_formulation, load_solvers
from relopt.engine.scripts import Code, Script
from relopt.files.overrides import parse_value, split_setting
from relopt.files.problem import Source, load
from relopt.solvers.profiles import ANALYTIC
from relopt.studies.batch import Progress, own_columns, run_batch
from relopt.studies.comparison import MEMORY_LIMIT, TIME_LIMIT, checked_settings
from relopt.studies.task import Task

MAX_POINTS = 10_000


@dataclass(frozen=True, kw_only=True)
class Sweep(Tabular):
    """A row for each value of `key`, with the metrics and the columns `plan.NAME`, `values.NAME` and `duals.NAME`."""

    key: str
    title: str | None
    rows: list[dict[str, Any]]
    warnings: list[str] = field(default_factory=list)
    results: list[Result | None] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key != "results"}
        ran = next((result for result in self.results if result and result.formulation), None)
        model = {key: getattr(ran, key, None) for key in ("formulation", "extensions", "checked_against")}
        return {"format": FORMAT, **json_ready(own | model)}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        return {"sweep": self.rows}

    def headline(self) -> list[str]:
        """Which model was swept, and whose figures the metrics are."""
        results = [result for result in self.results if result]
        said = [what_ran(result) for result in results[:1] if result.extensions or result.changed or self.is_standalone]
        said += [
            "Each answer was checked against the model's own constraints, which is not a proof."
        ] * self.is_standalone
        if any(result.changed and result.metrics for result in results):
            metrics = listed(dict.fromkeys(name for result in results for name in result.metrics))
            said.append(f"The figures {metrics} are those of the {UNCHANGED}.")
        return said

    @property
    def is_standalone(self) -> bool:
        return any(result and result.checked_against == "model" for result in self.results)

    def column_of(self, metric: str) -> str:
        """The analyst's `days` is in `values.days`. It comes before a metric of the problem's that has its name."""
        columns = [name for name in self.rows[0] if name not in (self.key, "status", "verified", "note")]
        for column in (f"values.{metric}", metric) if metric != "objective" else (metric,):
            if column in columns:
                return column
        known = [name.removeprefix("values.") for name in columns]
        raise InputError(f"these results have no metric '{metric}'. {did_you_mean(metric, known)}")


def sweep(
    problem: Source,
    key: str,
    values: Iterable[Any],
    *,
    formulation: Code | None = None,
    extend: Code | Sequence[Code] = (),
    solver: str | None = None,
    jobs: int = 1,
    time_limit: float = TIME_LIMIT,
    memory_limit: float = MEMORY_LIMIT,
    out: PathLike | None = None,
    scheduler: str | None = None,
    solvers_file: SolversSource = None,
    progress: Progress | None = None,
) -> Sweep:
    """Solve the problem for each value of a `--set` key. The other arguments are as for `solve` and `compare`."""
    settings, problem = checked_settings(time_limit, memory_limit, extend, solvers_file), load(problem)
    values = json_ready(list(values))
    if not 0 < len(values) <= MAX_POINTS:
        raise InputError(f"a sweep takes 1 to {MAX_POINTS:,} values, not {len(values)}. Correct the range.")
    if solver not in (None, ANALYTIC):
        load_solvers(solvers_file).installed(str(solver))
    chosen = chosen_formulation(str(problem.kind), formulation)
    chosen = chosen.portable() if isinstance(chosen, Script) else chosen
    points = [load(problem, {key: value}) for value in values]
    tasks = [
        Task.of(f"{key}={value}", point, chosen, solver, 1, settings)
        for value, point in zip(values, points, strict=True)
    ]
    runs = run_batch(tasks, Path(out) if out else None, jobs, scheduler, progress)
    if all(run.row["status"] == "unsupported" for run in runs):
        raise InputError(runs[0].row["note"])

    metrics = list(dict.fromkeys(metric for run in runs if run.result for metric in run.result.metrics))
    # A standalone model need not have a plan.
    answered = [run.result for run in runs if run.result and run.result.has_answer]
    parts = problem.parts if any(result.plan for result in answered) or (problem.sets_a_task and not answered) else ()
    rows = []
    for value, run, own, duals in zip(
        values, runs, own_columns(runs, "values"), own_columns(runs, "duals"), strict=True
    ):
        row = {key: value} | {column: run.row[column] for column in ("status", "verified", "objective")}
        row |= {metric: run.result.metrics.get(metric) if run.result else None for metric in metrics}
        row |= {f"plan.{part}": run.result.plan.get(part) if run.result else None for part in parts}
        rows.append(row | own | duals | {"note": run.row["note"]})
    warnings = [*problem.warnings, *(warning for point in points for warning in point.warnings)]
    if (
        len(set(map(str, values))) > 1
        and all(point.rows == points[0].rows for point in points)
        and key.startswith("defaults.")
    ):
        warnings.append(f"{key} changes nothing, since every module has its own value. Vary modules.NAME.COLUMN.")
    answers = {str((result.objective, result.plan, result.values)) for result in answered}
    if key.startswith("parameters.") and len(answered) == len(runs) > 1 and len(answers) == 1:
        warnings.append(f"{key} changes nothing in the answer. Check that the formulation or an extension reads it.")
    # What every run says is said once.
    shared = [each for each in (answered[0].warnings if answered else ()) if all(each in r.warnings for r in answered)]
    warnings += shared
    warnings += [
        f"At {run.row['problem']}: {warning}"
        for run in runs
        if run.result
        for warning in run.result.warnings
        if warning not in shared
    ]
    return Sweep(
        key=key,
        title=problem.title,
        rows=rows,
        results=[run.result for run in runs],
        warnings=list(dict.fromkeys(warnings)),
    )


def parse_range(text: str) -> tuple[str, list[Any]]:
    """`KEY=a,b,c`, `KEY=FIRST:LAST:COUNT`, or the latter with `:log`."""
    key, equals, values = split_setting(text)
    remedy = f"--vary {text}: write KEY=1,2,5 or KEY=FIRST:LAST:COUNT, with :log after it for equal ratios."
    if not equals or not values.strip():
        raise InputError(remedy)
    if isinstance(whole := parse_value(f"[{values}]"), list) and whole and values.strip()[0] in "[{\"'":
        return key.strip(), whole  # lists, tables or quoted texts, which may hold commas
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
