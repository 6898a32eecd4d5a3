"""`relopt compare` and `relopt sweep`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from relopt.cli import common
from relopt.core.errors import InputError
from relopt.core.words import listed

Jobs = Annotated[int | None, typer.Option(metavar="N", help="Runs at a time; 1 by default.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="For each run; 60 by default.")]
MemoryLimit = Annotated[float | None, typer.Option(metavar="MB", help="For each run; 4096 by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Out = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="DIR|FILE",
        help="A folder to save and resume in, or a .html, .xlsx, .csv, .json, .png or .svg file. Repeatable.",
    ),
]


def compare(
    problems: Annotated[
        list[str] | None, typer.Argument(metavar="PROBLEMS...", help="Problem files or patterns.")
    ] = None,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the problems and options from a study file.")
    ] = None,
    solvers: Annotated[
        str | None, typer.Option(metavar="A,B", help="Profiles, or all that are installed: all.")
    ] = None,
    formulations: Annotated[str | None, typer.Option(metavar="X,Y", help="Names or .py files.")] = None,
    extend: common.Extend = None,
    repeat: Annotated[int | None, typer.Option(metavar="N", help="Times to run each; 1 by default.")] = None,
    jobs: Jobs = None,
    time_limit: TimeLimit = None,
    memory_limit: MemoryLimit = None,
    scheduler: Scheduler = None,
    settings: common.Settings = None,
    solvers_file: common.SolversFile = None,
    out: Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Solvers and formulations side by side."""
    from relopt.files.overrides import parse_settings
    from relopt.files.problem import load
    from relopt.report import save, terminal
    from relopt.studies.comparison import compare, read_study

    arguments: dict[str, Any] = read_study(study) if study else {"problems": {}, "overrides": {}}
    sources = arguments.pop("problems") | {path.as_posix(): path for path in common.expanded(problems or [])}
    overrides = arguments.pop("overrides") | parse_settings(settings or [])
    arguments |= _given(
        solvers=_items(solvers),
        formulations=_items(formulations),
        extend=extend,
        repeat=repeat,
        jobs=jobs,
        time_limit=time_limit,
        memory_limit=memory_limit,
    )
    loaded = {label: load(source, overrides) for label, source in sources.items()}
    inputs = [path for problem in loaded.values() for path in problem.inputs]
    folder, files = _destinations(out, [*inputs, study] if study else inputs, "sweep.csv")
    with _progress(folder) as progress:
        comparison = compare(
            loaded,
            **arguments,
            out=folder,
            scheduler=scheduler,
            solvers_file=solvers_file,
            progress=progress,
        )
    with common.then_saving(comparison, files + [folder / name for name in ("profile.png", "report.html") if folder]):
        common.warn(comparison.warnings)
        print(save.as_json(comparison), end="") if as_json else terminal.show_comparison(comparison)
    raise typer.Exit(0 if any(row["verified"] for row in comparison.rows) else common.EXIT_NO_RESULT)


def sweep(
    problem_file: common.ProblemFile,
    vary: Annotated[str, typer.Option(metavar="KEY=VALUES", help="A --set key with 1,2,5 or FIRST:LAST:COUNT[:log].")],
    metric: Annotated[
        str, typer.Option(metavar="NAME", help="A metric or a value of the model, to show and to plot.")
    ] = "objective",
    formulation: common.Formulation = None,
    extend: common.Extend = None,
    solver: common.Solver = None,
    jobs: Jobs = None,
    time_limit: TimeLimit = None,
    memory_limit: MemoryLimit = None,
    scheduler: Scheduler = None,
    settings: common.Settings = None,
    solvers: common.SolversFile = None,
    out: Out = None,
    as_json: common.AsJson = False,
) -> None:
    """One parameter over a range, as a table and a plot."""
    from relopt.report import save, terminal
    from relopt.studies.sweeps import parse_range, sweep

    problem = common.load_problem(problem_file, settings)
    folder, files = _destinations(out, list(problem.inputs), "summary.csv")
    options = _given(
        formulation=formulation,
        extend=extend,
        solver=solver,
        jobs=jobs,
        time_limit=time_limit,
        memory_limit=memory_limit,
    )
    with _progress(folder) as progress:
        swept = sweep(
            problem,
            *parse_range(vary),
            **options,
            out=folder,
            scheduler=scheduler,
            solvers_file=solvers,
            progress=progress,
        )
    # With no answer at all there are no values either, so the name cannot be judged.
    metric = swept.column_of(metric) if any(row["verified"] for row in swept.rows) else "objective"
    files += [folder / name for name in ("sweep.csv", "sweep.png", "report.html") if folder]
    with common.then_saving(swept, files, metric=metric):
        common.warn(swept.warnings)
        print(save.as_json(swept), end="") if as_json else terminal.show_sweep(swept, metric)
    raise typer.Exit(0 if any(row["verified"] for row in swept.rows) else common.EXIT_NO_RESULT)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and value != []}


def _items(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def _destinations(paths: list[Path] | None, inputs: list[Path], foreign: str) -> tuple[Path | None, list[Path]]:
    """`foreign` is a file that marks a folder as the other command's."""
    from relopt.report.save import ENDINGS

    files = [path for path in paths or [] if path.suffix.lower() in ENDINGS]
    folders = [path for path in paths or [] if path not in files]
    if len(folders) > 1:
        raise InputError(f"--out names two folders, {folders[0]} and {folders[1]}. Give one.")
    for folder in folders:
        if folder.suffix[1:].isalpha() and not folder.is_dir():
            raise InputError(
                f"{folder}: name a folder with no ending, or a file that ends in {listed(ENDINGS, last='or')}."
            )
        if (folder / foreign).exists():
            raise InputError(f"{folder}: this folder holds another kind of study. Name a new one.")
    common.check_outputs([path for path in files if path.parent.exists() or path.parent not in folders], inputs)
    return folders[0] if folders else None, files


@contextmanager
def _progress(folder: Path | None) -> Iterator[Any]:
    from rich.progress import MofNCompleteColumn, Progress

    from relopt.report.terminal import console

    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    task, started = bar.add_task("Solving", total=None), False

    def advance(done: int, total: int) -> None:
        nonlocal started
        if done and not started:
            common.say(f"Resuming: {done} of {total} runs are already in {folder}.")
        started = True
        bar.update(task, completed=done, total=total)

    try:
        with bar:
            yield advance
    except KeyboardInterrupt:
        common.say("Interrupted." + (f" Finished runs are in {folder}; the same command resumes." if folder else ""))
        raise typer.Exit(common.EXIT_INTERRUPTED) from None
