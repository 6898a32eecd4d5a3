"""`relopt compare` and `relopt sweep`."""

import itertools
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from relopt.cli import common
from relopt.core.errors import InputError
from relopt.core.words import did_you_mean, listed

COMPARISON_PLOTS, SWEEP_PLOTS = ("profile", "convergence", "scaling"), ("lines", "heat-map", "bars")
_PLOT = "The picture for a .png, .svg or .pdf file."

Jobs = Annotated[int | None, typer.Option(metavar="N", help="Runs at a time; 1 by default.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="For each run; 60 by default.")]
MemoryLimit = Annotated[float | None, typer.Option(metavar="MB", help="For each run; 4096 by default.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Out = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="DIR|FILE",
        help="A folder to resume in; or a file: .html, .xlsx, .csv, .json, .tex, .png, .svg or .pdf. Repeatable.",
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
    lp_solvers: Annotated[
        str | None, typer.Option(metavar="A,B", help="Solvers of the cutting-plane masters, or all.")
    ] = None,
    formulations: Annotated[str | None, typer.Option(metavar="X,Y", help="Names or .py files.")] = None,
    extend: common.Extend = None,
    start: common.Start = None,
    seed: common.Seed = None,
    repeat: Annotated[int | None, typer.Option(metavar="N", help="Times to run each; 1 by default.")] = None,
    jobs: Jobs = None,
    time_limit: TimeLimit = None,
    memory_limit: MemoryLimit = None,
    scheduler: Scheduler = None,
    settings: common.Settings = None,
    solvers_file: Annotated[Path | None, typer.Option(metavar="FILE", help=common.PROFILES_HELP)] = None,
    out: Out = None,
    plot: Annotated[str | None, typer.Option(metavar="|".join(COMPARISON_PLOTS), help=_PLOT)] = None,
    as_json: common.AsJson = False,
) -> None:
    """Solvers and formulations side by side."""
    from relopt.files.overrides import parse_settings
    from relopt.files.problem import load
    from relopt.report import save, terminal
    from relopt.studies.comparison import compare
    from relopt.studies.study_file import read_study

    arguments: dict[str, Any] = read_study(study) if study else {"problems": {}, "overrides": {}}
    sources = arguments.pop("problems") | {path.as_posix(): path for path in common.expanded(problems or [])}
    overrides = arguments.pop("overrides") | parse_settings(settings or [])
    if start is not None and start != arguments.get("start"):
        arguments.pop("seed", None)  # the study's was for its own start
    arguments |= _given(
        lp_solvers=_comma_separated(lp_solvers),
        start=start,
        seed=seed,
        solvers=_comma_separated(solvers),
        formulations=_comma_separated(formulations),
        extend=extend,
        repeat=repeat,
        jobs=jobs,
        time_limit=time_limit,
        memory_limit=memory_limit,
    )
    loaded = {label: load(source, overrides) for label, source in sources.items()}
    inputs = [path for problem in loaded.values() for path in problem.inputs]
    folder, files = _destinations(out, [*inputs, *filter(None, [study, solvers_file])], "sweep.csv")
    _check_plot(plot, COMPARISON_PLOTS, files)
    with _progress(folder) as progress:
        comparison = compare(
            loaded,
            **arguments,
            out=folder,
            scheduler=scheduler,
            solvers_file=solvers_file,
            progress=progress,
        )
    with _then_filling(folder, comparison, "summary.tex"), common.then_saving(comparison, files, plot):
        common.warn(comparison.warnings)
        print(save.as_json(comparison), end="") if as_json else terminal.show_comparison(comparison)
    raise typer.Exit(0 if any(row["verified"] for row in comparison.rows) else common.EXIT_NO_RESULT)


def sweep(
    problem_file: common.ProblemFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES", help="A --set key with 1,2,5 or FIRST:LAST:COUNT[:log]. Several make a grid."
        ),
    ] = None,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with a name, and a column for each --set key.")
    ] = None,
    metric: Annotated[
        str, typer.Option(metavar="NAME", help="A metric or a value of the model, to show and to plot.")
    ] = "objective",
    formulation: common.Formulation = None,
    extend: common.Extend = None,
    solver: common.Solver = None,
    lp_solver: common.LpSolver = None,
    start: common.Start = None,
    seed: common.Seed = None,
    jobs: Jobs = None,
    time_limit: TimeLimit = None,
    memory_limit: MemoryLimit = None,
    scheduler: Scheduler = None,
    settings: common.Settings = None,
    solvers: common.SolversFile = None,
    out: Out = None,
    plot: Annotated[str | None, typer.Option(metavar="|".join(SWEEP_PLOTS), help=_PLOT)] = None,
    as_json: common.AsJson = False,
) -> None:
    """A problem over a range, a grid or scenarios, as a table and a plot."""
    from relopt.files.overrides import parse_settings
    from relopt.report import save, terminal
    from relopt.studies.ranges import parse_ranges
    from relopt.studies.sweeps import sweep

    problem, ranges = common.load_problem(problem_file, settings), parse_ranges(vary or [])
    folder, files = _destinations(out, [*problem.inputs, *filter(None, [scenarios, solvers])], "summary.csv")
    common.warn(
        f"--set {key} is not used, since it is varied." for key in parse_settings(settings or []) if key in ranges
    )
    axes = len(ranges) + bool(scenarios)
    _check_plot(plot, ["bars"] if axes and not ranges else SWEEP_PLOTS[: 1 + (axes == 2)], files)
    options = _given(
        formulation=formulation,
        extend=extend,
        solver=solver,
        lp_solver=lp_solver,
        start=start,
        seed=seed,
        jobs=jobs,
        time_limit=time_limit,
        memory_limit=memory_limit,
    )
    with _progress(folder) as progress:
        swept = sweep(
            problem,
            ranges,
            scenarios=scenarios,
            metric=metric,
            **options,
            out=folder,
            scheduler=scheduler,
            solvers_file=solvers,
            progress=progress,
        )
    with _then_filling(folder, swept, "sweep.csv", "sweep.tex"), common.then_saving(swept, files, plot):
        common.warn(swept.warnings)
        print(save.as_json(swept), end="") if as_json else terminal.show_sweep(swept)
    raise typer.Exit(0 if any(row["verified"] for row in swept.rows) else common.EXIT_NO_RESULT)


def _check_plot(plot: str | None, known: Sequence[str], files: list[Path]) -> None:
    if plot is not None and plot not in known:
        raise InputError(f"this study has no plot '{plot}'. {did_you_mean(plot, known)}")
    if plot is not None and not any(path.suffix.lower() in (".png", ".svg", ".pdf") for path in files):
        raise InputError(f"--plot chooses the picture for a file. Add --out {plot}.pdf.")


@contextmanager
def _then_filling(folder: Path | None, study: Any, *tables: str) -> Iterator[None]:
    """After the block, write a study's report, its tables, and each picture for screen and print to its folder."""
    from relopt.files.write import write_atomically
    from relopt.report.pages import page_of
    from relopt.report.save import save

    try:
        yield
    finally:
        if folder is not None:
            page, is_sweep = page_of(study), "sweep.csv" in tables
            stems = ["sweep" if is_sweep and not number else each.name for number, each in enumerate(page.charts)]
            for stem, ending in itertools.product(("sweep", *SWEEP_PLOTS, *COMPARISON_PLOTS), ("png", "pdf")):
                path = folder / f"{stem}.{ending}"
                if stem in stems:
                    write_atomically(path, page.charts[stems.index(stem)].render(ending))
                elif path.exists():
                    common.say(f"Warning: {path} is from an earlier command, and does not show these runs.")
            written = [name for name in tables if save(study, folder / name) is None]
            write_atomically(folder / "report.html", page.html())
            endings = " (.png, .pdf)" if stems else ""
            common.say(f"Wrote {listed(['report.html', *written, *stems])}{endings} in {folder}.")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and value != []}


def _comma_separated(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def _destinations(paths: list[Path] | None, inputs: list[Path], foreign: str) -> tuple[Path | None, list[Path]]:
    """Split the --out paths into a folder, if any, and files. `foreign` is a file in the other command's folders."""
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

    from relopt.report.terminal import SECONDS_BETWEEN_NOTES, console

    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    task, started, noted_at = bar.add_task("Solving", total=None), False, time.monotonic()

    def advance(done: int, total: int) -> None:
        nonlocal started, noted_at
        if done and not started:
            common.say(f"Resuming: {done} of {total} runs are already in {folder}.")
        elif bar.disable and done < total and time.monotonic() - noted_at > SECONDS_BETWEEN_NOTES:
            common.say(f"{done} of {total} runs are done.")
            noted_at = time.monotonic()
        started = True
        bar.update(task, completed=done, total=total)

    try:
        with bar:
            yield advance
    except KeyboardInterrupt:
        common.say("Interrupted." + (f" Finished runs are in {folder}; the same command resumes." if folder else ""))
        raise typer.Exit(common.EXIT_INTERRUPTED) from None
