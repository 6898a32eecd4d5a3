"""The options and the output rules that commands share."""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relopt.core.streams import flush_all_output
from relopt.core.words import printable, wrapped

if TYPE_CHECKING:
    from relopt.problems.base import Problem

EXIT_NO_RESULT, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130

PROFILES_HELP = "Solver profiles to lay over the built-in ones."

ProblemFile = Annotated[Path, typer.Argument(metavar="PROBLEM", help="A problem file, in TOML or JSON.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change goal.KEY, parameters.NAME or modules.NAME.COLUMN. Repeatable."
    ),
]
Formulation = Annotated[
    str | None, typer.Option(metavar="NAME|FILE.py", help="By default, one that suits the problem.")
]
Extend = Annotated[
    list[Path] | None, typer.Option(metavar="FILE.py", help="Run its extend(model, problem). Repeatable.")
]
Solver = Annotated[
    str | None, typer.Option(metavar="NAME", help="A profile from `relopt list`, pyomo:NAME, or analytic.")
]
LpSolver = Annotated[str | None, typer.Option(metavar="NAME", help="The solver of a cutting-plane master.")]
Start = Annotated[
    str | None,
    typer.Option(
        metavar="informed|cold|random",
        help="Where solvers begin. `informed` may use relopt's analytic answer. compare starts cold by default.",
    ),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="For --start random; 0 by default.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
SolversFile = Annotated[Path | None, typer.Option("--solvers", "--solvers-file", metavar="FILE", help=PROFILES_HELP)]


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        said = f"Warning: {warning}"
        say(wrapped(said, shutil.get_terminal_size().columns) if sys.stderr.isatty() else said)


def streams_are_merged() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):  # one of them is no file
        return False


def load_problem(path: Path, settings: list[str] | None) -> "Problem":
    from relopt.files.overrides import parse_settings
    from relopt.files.problem import load

    return load(path, parse_settings(settings or []))


def expanded(patterns: Iterable[str]) -> list[Path]:
    from relopt.files.text import matching

    return [Path(name) for pattern in patterns for name in matching(pattern)]


def check_outputs(paths: Iterable[Path], inputs: list[Path]) -> None:
    from relopt.report.save import check_output

    for path in paths:
        check_output(path, inputs)


@contextmanager
def then_saving(document: Any, paths: Iterable[Path], plot: str | None = None, **context: Any) -> Iterator[None]:
    """Save the document to each path after the block, even if its printing fails, as in a pipe to `head`."""
    from relopt.report.save import save

    try:
        yield
    finally:
        for path, reason in [(path, save(document, path, plot, **context)) for path in paths]:
            say(f"Did not write {path}: {reason}." if reason else f"Wrote {path}.")


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Send what a native solver or a formulation prints to standard error. Standard output is for the result alone."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        flush_all_output()
        os.dup2(kept, 1)
        os.close(kept)
