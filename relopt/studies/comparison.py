"""Solvers and formulations side by side."""

import contextlib
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from relopt import kinds
from relopt.core.attempt import ANALYTIC
from relopt.core.errors import InputError
from relopt.core.result import FORMAT, json_ready
from relopt.core.start import COLD, INFORMED, RANDOM, Start
from relopt.core.words import did_you_mean, listed
from relopt.documents.document import Document
from relopt.documents.result import Result
from relopt.engine.building.catalogue import SolversSource, chosen_formulation, formulations_of, load_solvers
from relopt.engine.building.scripts import Code, Script
from relopt.files.problem import Source, load
from relopt.files.text import PathLike
from relopt.files.write import as_csv, write_atomically
from relopt.studies import ranking
from relopt.studies.batch import run_batch
from relopt.studies.progress import Progress
from relopt.studies.runs import Run, lost_runs, rows_with_values
from relopt.studies.study_file import read_study as read_study  # released programs import it from here
from relopt.studies.task import MEMORY_LIMIT, TIME_LIMIT, Task, checked_settings

Method = tuple[str | Script | None, str | None, str | None]  # a formulation, a solver and the master's solver
_STARTS = {
    COLD: "Every run started cold.",
    RANDOM: "Every run started at random, from the same seed for each method.",
    INFORMED: "started at relopt's analytic answer or the model's own values, so this is no fair test of solvers.",
}


@dataclass(frozen=True, kw_only=True)
class Comparison(Document):
    """What `compare` found. `rows` are those of results.csv, and `results` has the full result of each, or None."""

    rows: list[dict[str, Any]]
    summary: list[dict[str, Any]]
    profile: dict[str, list[tuple[float, float]]]
    spread: list[dict[str, Any]] = field(default_factory=list)  # of each problem and method, over its repeats
    unsolved: list[dict[str, Any]] = field(default_factory=list)  # the runs that do not count, with the reasons
    warnings: list[str] = field(default_factory=list)
    results: list[Result | None] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **json_ready({key: value for key, value in vars(self).items() if key != "results"})}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        spread = self.spread if self.has_repeats else []
        return {"runs": self.rows, "summary": self.summary, "spread": spread, "unsolved": self.unsolved}

    @property
    def has_repeats(self) -> bool:
        return any(row["repeat"] > 1 for row in self.rows)

    def headline(self) -> list[str]:
        own = [row for row in self.rows if row["start"] in (INFORMED, None)]
        said = [_STARTS[start] for start in {row["start"] for row in self.rows} - {INFORMED, None}]
        if own:
            which = f"The runs of {listed(dict.fromkeys(row['method'] for row in own))}" if said else "Runs"
            said = [each.replace("Every run", "Every other run") for each in said]
            said.insert(0, f"{which} {_STARTS[INFORMED]}")
        said += [f"Every model was extended by {names}." for names in {row["extensions"] for row in self.rows} if names]
        if alone := dict.fromkeys(row["formulation"] for row in self.rows if row["checked_against"] == "model"):
            said.append(f"The answers of {listed(alone)} were checked against their model's own constraints alone.")
        if helped := dict.fromkeys(row["method"] for row in self.rows if row["helpers"]):
            helpers = listed(
                dict.fromkeys(name for row in self.rows for name in (row["helpers"] or "").split(", ") if name)
            )
            said.append(f"The times of {listed(helped)} include steps by {helpers}; see the column `helpers`.")
        return said


def compare(
    problems: Iterable[Source] | Mapping[str, Source],
    *,
    solvers: Sequence[str] = (),
    lp_solvers: Sequence[str] = (),
    formulations: Sequence[Code] = (),
    start: str = COLD,
    seed: int | None = None,
    extend: Code | Sequence[Code] = (),
    overrides: Mapping[str, Any] | None = None,
    repeat: int = 1,
    jobs: int = 1,
    time_limit: float = TIME_LIMIT,
    memory_limit: float = MEMORY_LIMIT,
    out: PathLike | None = None,
    scheduler: str | None = None,
    solvers_file: SolversSource = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run every problem with every formulation and solver, in worker processes that are held to the limits.

    Return a `Comparison`, with a row for each run and a ranking of the methods in its `summary`:

        relopt.compare(["examples/lyu-single.toml"], solvers=["ipopt", "slsqp"]).summary

    problems: files, dicts or loaded problems, or a dict that maps labels to them.
    solvers, lp_solvers: names of solvers, the latter for cutting-plane masters. `["all"]` is every installed one.
    formulations: names of built-in formulations, or your own files or functions.
    start, seed: "cold", "random" or "informed", and the seed of the first repeat's random start.
    extend: files or functions that edit every model.
    overrides: values for `--set` keys, which change every problem.
    repeat, jobs: how many times each run is made, and how many run at once on this machine.
    time_limit, memory_limit: each run's limits, in seconds and in MB.
    out: a folder in which rows are saved as they finish, so that the same call resumes.
    scheduler: the address of a Dask scheduler, whose workers then make the runs.
    solvers_file: a solvers.toml, or a dict of its content, with further profiles.
    progress: a function that is called with the number of runs done and their total.
    """
    settings = checked_settings(time_limit, memory_limit, extend, solvers_file)
    if repeat < 1:
        raise InputError(f"repeat is {repeat}. Give 1 or more.")
    loaded = {label: load(source, overrides) for label, source in _labelled(problems).items()}
    methods, begin = _methods(solvers, lp_solvers, _formulations(formulations), solvers_file), Start.of(start, seed)
    for problem in [] if formulations else loaded.values():
        if problem.kind and not problem.sets_a_task:
            raise InputError(f"{problem.source}: a {problem.kind} problem holds only data. Add --formulations FILE.py.")
    tasks = [
        Task.of(label, problem, formulation, solver, number, settings, lp_solver, begin)
        for number in range(1, repeat + 1)
        for label, problem in loaded.items()
        for formulation, solver, lp_solver in methods
    ]
    runs = run_batch(tasks, Path(out) if out else None, jobs, scheduler, progress)
    summary = ranking.summary(runs, time_limit)
    if out:
        write_atomically(Path(out, "summary.csv"), as_csv([list(summary[0]), *(list(row.values()) for row in summary)]))
    warnings = [f"{label}: {warning}" for label, problem in loaded.items() for warning in problem.warnings]
    warnings += [
        f"{run.row['method']} claimed success on {run.row['problem']}, and its plan fails verification."
        for run in runs
        if run.row["flagged"]
    ]
    warnings += [
        f"{run.row['method']} on {run.row['problem']}: {warning}"
        for run in runs
        for warning in (run.result.provenance.get("doubts", ()) if run.result else ())
    ]
    warnings += ranking.unlike_objectives(runs) + lost_runs(runs) + _solver_warnings(runs, solvers_file)
    return Comparison(
        rows=rows_with_values(runs),
        results=[run.result for run in runs],
        summary=summary,
        profile=ranking.performance_profile(runs),
        spread=ranking.spread(runs),
        unsolved=ranking.unsolved(runs),
        warnings=list(dict.fromkeys(warnings)),
    )._made_from(path for problem in loaded.values() for path in problem.inputs)


def _solver_warnings(runs: Sequence[Run], solvers_file: SolversSource) -> list[str]:
    """Return the warnings about the solvers that ran, such as that one stands in for another."""
    known = load_solvers(solvers_file)
    for name in {run.row["solver"] for run in runs if run.result} - {None, ANALYTIC}:
        with contextlib.suppress(InputError):  # only a cluster's workers need have it
            known.installed(name)
    return known.warnings


def _labelled(problems: Any) -> dict[str, Source]:
    if isinstance(problems, Mapping):
        labelled = dict(problems)
    else:
        sources = [problems] if isinstance(problems, str | os.PathLike) else list(problems)
        labelled = {
            Path(source).as_posix() if isinstance(source, str | os.PathLike) else f"problem {number}": source
            for number, source in enumerate(sources, 1)
        }
    if not labelled:
        raise InputError("there are no problems to compare. Name some files, or a --study.")
    return labelled


def _formulations(given: Sequence[Code]) -> list[str | Script]:
    built_in = sorted({name for kind in kinds.NAMES for name in formulations_of(kind)})
    chosen: dict[str, str | Script] = {}
    for each in (chosen_formulation(None, each) for each in dict.fromkeys(given)):
        if isinstance(each, Script):
            # Two functions may have one name, and their rows must still be told apart.
            name = each.name if each.name not in chosen else f"{each.name} {len(chosen) + 1}"
            chosen[name] = replace(each.portable(), name=name)
        elif each in built_in:
            chosen[each] = each
        else:
            raise InputError(f"there is no formulation '{each}'. {did_you_mean(str(each), built_in)}")
    return list(chosen.values())


def _methods(
    solvers: Sequence[str], lp_solvers: Sequence[str], formulations: list[str | Script], solvers_file: SolversSource
) -> list[Method]:
    known = load_solvers(solvers_file)
    installed = [profile for profile in known.all() if known.usable(profile)]
    if list(solvers) == ["all"]:
        solvers = [*(profile.name for profile in installed), ANALYTIC]
    if list(lp_solvers) == ["all"]:
        lp_solvers = [profile.name for profile in (*installed, *known.from_pyomo()) if not profile.abilities.nonlinear]
    for name in [*(each for each in solvers if each != ANALYTIC), *lp_solvers]:
        known.named(name)
    axes: list[list[Any]] = [list(dict.fromkeys(axis)) or [None] for axis in (solvers, lp_solvers)]
    models: list[Any] = formulations or [None]
    methods = [method for method in itertools.product(models, *axes) if method[1] != ANALYTIC]
    # The analytic solver uses no model, so it runs once.
    place = min(axes[0].index(ANALYTIC) * len(axes[1]), len(methods)) if ANALYTIC in axes[0] else None
    return methods if place is None else [*methods[:place], (None, ANALYTIC, None), *methods[place:]]
