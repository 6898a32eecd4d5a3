"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import contextlib
import gc
import os
import sys
from typing import Any, NoReturn

import typer

from relopt.cli import architecture, campaign, catalogue, data, plans, serve, studies
from relopt.cli.common import EXIT_BAD_INPUT, say
from relopt.core.errors import NO_ROOM, InputError
from relopt.core.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
command: Any
for command in (plans.solve, plans.check, campaign.decide, plans.verify):
    app.command()(command)
for command in (architecture.analyze, architecture.derive, plans.export):
    app.command()(command)
for command in (studies.compare, studies.sweep, data.fit, data.profile, serve.serve, catalogue.new, catalogue.examples):
    app.command()(command)
app.command("list")(catalogue.list_installed)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"relopt {__version__}")
        raise typer.Exit


@app.callback()
def _relopt(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    """How much to test each part of a system so that the whole is reliable enough, at least cost, with a proof.

    Exit status: 0 a verified plan or a result, 1 none, 2 bad input, 130 interrupted.
    """


def _close_stdout() -> None:
    """Discard any further output. Gurobi's interfaces print as the program ends, which would spoil a JSON document."""
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _fail(message: str) -> NoReturn:
    with contextlib.suppress(OSError):
        say(f"Error: {message}")
    sys.exit(EXIT_BAD_INPUT)


def main() -> None:
    atexit.register(_close_stdout)
    gc.set_threshold(500_000)  # imports and large files make many objects, and no garbage
    for stream in (sys.stdout, sys.stderr):
        # A name that the console's code page lacks must not end the run.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        try:
            app(prog_name="relopt")
        finally:
            with contextlib.suppress(BrokenPipeError, ValueError):  # its reader has seen enough
                sys.stdout.flush()
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        _fail(
            f"{error.filename or 'the output'} cannot be written ({error.strerror}). Make room, or send it elsewhere."
        )
    finally:
        gc.freeze()  # spares the last collection, at exit
