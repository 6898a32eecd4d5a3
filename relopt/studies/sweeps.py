"""A problem solved over a range, a grid or a table of scenarios."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from relopt.core.attempt import ANALYTIC
from relopt.core.errors import InputError
from relopt.core.result import FORMAT, json_ready
from relopt.core.start import INFORMED, Start
from relopt.core.words import listed
from relopt.documents.document import Document
from relopt.documents.result import UNCHANGED, Result, what_ran
from relopt.engine.building.catalogue import SolversSource, chosen_formulation, load_solvers
from relopt.engine.building.scripts import Code, Script
from relopt.files.problem import Source, load
from relopt.files.scenarios import Scenario, Scenarios, read_scenarios
from relopt.files.text import PathLike
from relopt.problems.base import Problem
from relopt.studies.batch import run_batch
from relopt.studies.metrics import column_among, require_metric, unknown_metric
from relopt.studies.progress import Progress
from relopt.studies.ranges import MAX_POINTS
from relopt.studies.runs import Run, lost_runs, own_columns
from relopt.studies.task import MEMORY_LIMIT, TIME_LIMIT, Task, checked_settings

SCENARIO = "name"


@dataclass(frozen=True, kw_only=True)
class Sweep(Document):
    """A row for each point, with the metrics and the columns `plan.NAME`, `values.NAME` and `duals.NAME`.

    `keys` are the columns that tell the points apart: those varied, and `name` for scenarios. `key` is the first.
    """

    key: str
    keys: list[str]
    title: str | None
    rows: list[dict[str, Any]]
    metric: str = "objective"  # the one that is drawn
    start: str = INFORMED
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
        """Return sentences that say which model was swept, and whose figures the metrics are."""
        results = [result for result in self.results if result]
        said = [what_ran(result) for result in results[:1] if result.extensions or result.changed or self.is_standalone]
        if self.is_standalone:
            said.append("Each answer was checked against the model's own constraints, which is not a proof.")
        if any(result.changed for result in results):
            metrics = dict.fromkeys(name for result in results for name in result.metrics)
            own = [name for name in metrics if f"values.{name}" in self.rows[0]]
            if others := [name for name in metrics if name not in own]:
                said.append(f"The figures {listed(others)} are those of the {UNCHANGED}.")
            said += [f"The {name} shown is the model's own, which a saved table has as values.{name}." for name in own]
        return said

    @property
    def is_standalone(self) -> bool:
        return any(result and result.checked_against == "model" for result in self.results)

    @property
    def settings(self) -> list[str]:
        """Return the columns that say what was solved: the keys, and what the scenarios set."""
        return list(itertools.takewhile(lambda name: name != "status", self.rows[0]))

    def column_of(self, metric: str | None = None) -> str:
        columns = [name for name in self.rows[0] if name not in (*self.settings, "status", "verified", "note")]
        # With no answer at all there are no values either.
        metric = metric or (self.metric if column_among(self.metric, columns) else "objective")
        if (column := column_among(metric, columns)) is None:
            raise unknown_metric(metric, columns)
        return column

    def label(self, row: Mapping[str, Any]) -> str:
        return _label({key: row[key] for key in self.keys})


def sweep(
    problem: Source,
    key: str | Mapping[str, Iterable[Any]] | None = None,
    values: Iterable[Any] | None = None,
    *,
    scenarios: Scenarios | None = None,
    metric: str = "objective",
    formulation: Code | None = None,
    extend: Code | Sequence[Code] = (),
    solver: str | None = None,
    lp_solver: str | None = None,
    start: str = INFORMED,
    seed: int | None = None,
    jobs: int = 1,
    time_limit: float = TIME_LIMIT,
    memory_limit: float = MEMORY_LIMIT,
    out: PathLike | None = None,
    scheduler: str | None = None,
    solvers_file: SolversSource = None,
    progress: Progress | None = None,
) -> Sweep:
    """Solve the problem for each value of a `--set` key, and return a `Sweep` with a row for each:

        relopt.sweep("examples/telephone.toml", "goal.max_effort", [16, 32, 64]).rows

    problem: a file, a dict or a loaded problem.
    key, values: the key and its values. One dict of keys and their values, in place of both, makes a grid.
    scenarios: a file, a data frame or a list of dicts, with a `name` and a column for each key. Each is solved at
        every point of the grid, if there is one.
    metric: the figure that is drawn, which is the objective, a metric or one of the model's own values.
    formulation, extend, solver, lp_solver, start, seed: as for `solve`.
    jobs, time_limit, memory_limit, out, scheduler, solvers_file, progress: as for `compare`.
    """
    settings, problem = checked_settings(time_limit, memory_limit, extend, solvers_file), load(problem)
    warnings, begin, ranges = list(problem.warnings), Start.of(start, seed), _ranges(key, values)
    table = None if scenarios is None else read_scenarios(scenarios, warnings)
    for name in {solver, lp_solver} - {None, ANALYTIC}:
        known = load_solvers(solvers_file)
        (known.named if scheduler else known.installed)(str(name))
    chosen = chosen_formulation(str(problem.kind), formulation)
    chosen = chosen.portable() if isinstance(chosen, Script) else chosen
    keys = [*ranges, *([SCENARIO] if table else [])]
    places, points = zip(*_points(problem, ranges, table), strict=True)
    tasks = [
        Task.of(_label({key: place[key] for key in keys}), point, chosen, solver, 1, settings, lp_solver, begin)
        for place, point in zip(places, points, strict=True)
    ]
    require_metric(metric, points, tasks)
    runs = run_batch(tasks, Path(out) if out else None, jobs, scheduler, progress)
    if all(run.row["status"] == "unsupported" for run in runs):
        raise InputError(runs[0].row["note"])

    rows = _rows(problem, places, runs)
    warnings += [warning for point in points for warning in point.warnings]
    warnings += [*_idle_keys(ranges, places, points, runs), *_warnings_of(runs), *lost_runs(runs)]
    if any(row["verified"] for row in rows) and not column_among(metric, rows[0]):
        warnings.append(f"No run has a figure for {metric}, so the objective is shown.")
    return Sweep(
        key=keys[0],
        keys=keys,
        title=problem.title,
        rows=rows,
        metric=metric,
        start=begin.name,
        results=[run.result for run in runs],
        warnings=list(dict.fromkeys(warnings)),
    )._made_from([*problem.inputs, *([Path(scenarios)] if isinstance(scenarios, str | os.PathLike) else [])])


def _ranges(key: str | Mapping[str, Iterable[Any]] | None, values: Iterable[Any] | None) -> dict[str, list[Any]]:
    if isinstance(key, str) != (values is not None):
        raise InputError("give a key and its values, or one dict of keys and their values.")
    ranges: Mapping[str, Any] = {key: values} if isinstance(key, str) else key or {}
    for name, each in ranges.items():
        if isinstance(each, str) or not isinstance(each, Iterable):
            raise InputError(f"the values of {name} are {each!r}. Give a list.")
    return {name: json_ready(list(each)) for name, each in ranges.items()}


def _points(
    problem: Problem, ranges: Mapping[str, list[Any]], table: Sequence[Scenario] | None
) -> list[tuple[dict[str, Any], Problem]]:
    """Return each point's columns, and its problem. All are checked before any is solved."""
    if not ranges and not table:
        raise InputError("there is nothing to sweep. Add --vary KEY=VALUES or --scenarios FILE.")
    count = math.prod(map(len, ranges.values())) * len(table or [None])
    if not 0 < count <= MAX_POINTS:
        raise InputError(f"a sweep takes 1 to {MAX_POINTS:,} values, not {count:,}. Correct the range.")
    if table and (both := ranges.keys() & table[0].changes.keys()):
        raise InputError(f"{min(both)} is both varied and set by the scenarios. Leave it out of one.")
    grid = [dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())]
    if not table:
        return [(place, load(problem, place)) for place in grid]
    points = []
    for scenario, place in itertools.product(table, grid):
        changes = {key: value for key, value in scenario.changes.items() if value is not None}
        try:
            points.append(({SCENARIO: scenario.name, **place, **scenario.changes}, load(problem, changes | place)))
        except InputError as error:
            raise InputError(f"{scenario.place}: {error}") from None
    return points


def _label(place: Mapping[str, Any]) -> str:
    return ", ".join(value if key == SCENARIO else f"{key}={value}" for key, value in place.items())


def _rows(problem: Problem, places: Sequence[dict[str, Any]], runs: Sequence[Run]) -> list[dict[str, Any]]:
    metrics = list(dict.fromkeys(metric for run in runs if run.result for metric in run.result.metrics))
    # A standalone model need not have a plan.
    answered = _answered(runs)
    parts = problem.parts if any(result.plan for result in answered) or (problem.sets_a_task and not answered) else ()
    rows = []
    for place, run, own, duals in zip(
        places, runs, own_columns(runs, "values"), own_columns(runs, "duals"), strict=True
    ):
        row = place | {column: run.row[column] for column in ("status", "verified", "objective")}
        row |= {metric: run.result.metrics.get(metric) if run.result else None for metric in metrics}
        row |= {f"plan.{part}": run.result.plan.get(part) if run.result else None for part in parts}
        rows.append(row | own | duals | {"note": run.row["note"]})
    return rows


def _answered(runs: Sequence[Run]) -> list[Result]:
    return [run.result for run in runs if run.result and run.result.has_answer]


def _idle_keys(
    ranges: Mapping[str, list[Any]], places: Sequence[dict[str, Any]], points: Sequence[Problem], runs: Sequence[Run]
) -> list[str]:
    """Return warnings for the keys that change nothing, wherever the other keys stand."""

    def is_idle(key: str, outcomes: Iterable[object]) -> bool:
        first: dict[str, object] = {}
        others = (_label({name: value for name, value in place.items() if name != key}) for place in places)
        return all(first.setdefault(other, each) == each for other, each in zip(others, outcomes, strict=True))

    warnings, answers = [], [(result.objective, result.plan, result.values) for result in _answered(runs)]
    for key in (key for key, values in ranges.items() if len(set(map(str, values))) > 1):
        if key.startswith("defaults.") and is_idle(
            key, ((point.rows, {n: dict(c) for n, c in point.columns.items()}) for point in points)
        ):
            warnings.append(f"{key} changes nothing, since every module has its own value. Vary modules.NAME.COLUMN.")
        if key.startswith("parameters.") and len(answers) == len(runs) and is_idle(key, answers):
            warnings.append(
                f"{key} changes nothing in the answer. Check that the formulation or an extension reads it."
            )
    return warnings


def _warnings_of(runs: Sequence[Run]) -> list[str]:
    """Return the runs' warnings. What every run with an answer says is said once, and the rest with their points."""
    answered = _answered(runs)
    shared = [each for each in (answered[0].warnings if answered else ()) if all(each in r.warnings for r in answered)]
    return shared + [
        f"At {run.row['problem']}: {warning}"
        for run in runs
        if run.result
        for warning in run.result.warnings
        if warning not in shared
    ]
