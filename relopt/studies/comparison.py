"""Solvers and formulations side by side."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from relopt import kinds
from relopt.core.errors import InputError
from relopt.core.result import FORMAT, Result, json_ready
from relopt.core.tabular import Tabular
from relopt.core.words import did_you_mean, listed
from relopt.engine.catalogue import PathLike, SolversSource, chosen_formulation, formulations_of, load_solvers
from relopt.engine.scripts import Code, Script, scripts_of
from relopt.files.places import locating_errors
from relopt.files.problem import Source, load
from relopt.files.text import matching, read_document
from relopt.files.write import as_csv, write_atomically
from relopt.problems.fields import Count, Positive
from relopt.problems.schema import Strict, validated
from relopt.solvers.profiles import ANALYTIC
from relopt.studies import ranking
from relopt.studies.batch import Progress, rows_with_values, run_batch
from relopt.studies.task import Settings, Task

TIME_LIMIT, MEMORY_LIMIT = 60.0, 4096.0


@dataclass(frozen=True, kw_only=True)
class Comparison(Tabular):
    """`rows` are those of results.csv, and `results` the full result of each, or None."""

    rows: list[dict[str, Any]]
    summary: list[dict[str, Any]]
    profile: dict[str, list[tuple[float, float]]]
    warnings: list[str] = field(default_factory=list)
    results: list[Result | None] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **json_ready({key: value for key, value in vars(self).items() if key != "results"})}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        return {"runs": self.rows, "summary": self.summary}

    def headline(self) -> list[str]:
        said = [f"Every model was extended by {names}." for names in {row["extensions"] for row in self.rows} if names]
        if alone := dict.fromkeys(row["formulation"] for row in self.rows if row["checked_against"] == "model"):
            said.append(f"The answers of {listed(alone)} were checked against their model's own constraints alone.")
        return said


def compare(
    problems: Iterable[Source] | Mapping[str, Source],
    *,
    solvers: Sequence[str] = (),
    formulations: Sequence[Code] = (),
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
    """Run every problem with every formulation and solver, each in a process of its own.

    `problems` may map labels to problems. `solvers=["all"]` is every installed one. With `out`, a folder, rows are
    saved as they finish and the same call resumes. `memory_limit` is in MB.
    """
    settings = checked_settings(time_limit, memory_limit, extend, solvers_file)
    if repeat < 1:
        raise InputError(f"repeat is {repeat}. Give 1 or more.")
    loaded = {label: load(source, overrides) for label, source in _labelled(problems).items()}
    methods = _methods(solvers, _formulations(formulations), solvers_file)
    for problem in [] if formulations else loaded.values():
        if problem.kind and not problem.sets_a_task:
            raise InputError(f"{problem.source}: a {problem.kind} problem holds only data. Add --formulations FILE.py.")
    tasks = [
        Task.of(label, problem, formulation, solver, number, settings)
        for number in range(1, repeat + 1)
        for label, problem in loaded.items()
        for formulation, solver in methods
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
    warnings += ranking.unlike_objectives(runs)
    return Comparison(
        rows=rows_with_values(runs),
        results=[run.result for run in runs],
        summary=summary,
        profile=ranking.performance_profile(runs),
        warnings=list(dict.fromkeys(warnings)),
    )


def checked_settings(
    time_limit: float, memory_limit: float, extend: Code | Sequence[Code], solvers_file: SolversSource
) -> Settings:
    if not (0 < time_limit < 1e9 and 0 < memory_limit < 1e9):
        raise InputError("the limits on time and memory must be finite and above 0. Correct them.")
    load_solvers(solvers_file)
    return Settings.gather(float(time_limit), float(memory_limit), scripts_of(extend), solvers_file)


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
    solvers: Sequence[str], formulations: list[str | Script], solvers_file: SolversSource
) -> list[tuple[str | Script | None, str | None]]:
    profiles = load_solvers(solvers_file).all()
    known = [*(profile.name for profile in profiles), ANALYTIC]
    if list(solvers) == ["all"]:
        solvers = [*(profile.name for profile in profiles if profile.version), ANALYTIC]
    for name in solvers:
        if name not in known:
            raise InputError(f"there is no solver '{name}'. {did_you_mean(name, known)}")
    chosen: list[list[Any]] = [formulations or [None], list(dict.fromkeys(solvers)) or [None]]
    # The analytic solver uses no formulation, so it runs once.
    return [
        (None if solver == ANALYTIC else formulation, solver)
        for formulation, solver in itertools.product(*chosen)
        if solver != ANALYTIC or formulation is chosen[0][0]
    ]


class _Generated(Strict):
    kind: str
    sizes: list[Count]
    seeds: list[Count] = Field(default_factory=lambda: [0])
    graph: str = "banded"


class _Study(Strict):
    format: Count = FORMAT
    problems: list[str] = Field(default_factory=list)
    generate: list[_Generated] = Field(default_factory=list)
    solvers: list[str] = Field(default_factory=list)
    formulations: list[str] = Field(default_factory=list)
    extend: list[str] = Field(default_factory=list)
    set: dict[str, Any] = Field(default_factory=dict)
    repeat: Count = 1
    jobs: Count = 1
    time_limit: Positive = TIME_LIMIT
    memory_limit: Positive = MEMORY_LIMIT


def read_study(path: Path) -> dict[str, Any]:
    """The arguments of `compare` that a study file gives. Its paths are relative to it."""
    data = read_document(path, [])
    with locating_errors(str(path), data):
        study = validated(_Study, data)
        if study.format != FORMAT:
            raise InputError(f"this relopt reads format {FORMAT}. Upgrade it.", ("format",))
        problems: dict[str, Any] = {
            name: path.parent / name for pattern in study.problems for name in matching(pattern, path.parent)
        }
        for group in study.generate:
            for size, seed in itertools.product(group.sizes, group.seeds):
                problems[f"{group.kind}-{group.graph}-{size}-{seed}"] = kinds.generate(
                    group.kind, size, seed, group.graph
                )
    return study.model_dump(include={"solvers", "repeat", "jobs", "time_limit", "memory_limit"}) | {
        "problems": problems,
        "formulations": [
            str(path.parent / name) if name.lower().endswith(".py") else name for name in study.formulations
        ],
        "extend": [path.parent / name for name in study.extend],
        "overrides": _dotted(study.set),
    }


def _dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            {f"{key}.{rest}": inner for rest, inner in _dotted(value).items()}
            if isinstance(value, dict)
            else {key: value}
        )
    return flat
