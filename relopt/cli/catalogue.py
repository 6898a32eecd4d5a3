"""`relopt new` and `relopt list`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from relopt import kinds
from relopt.cli import common
from relopt.core.errors import InputError


def new(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=", ".join(kinds.NAMES))],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a new file; by default, print it.")] = None,
) -> None:
    """A commented problem file to start from."""
    from relopt.files.write import check_destination, write_atomically

    text = kinds.starter(kind)
    if out is None:
        print(text, end="")
        return
    check_destination(out)
    if out.exists():
        raise InputError(f"{out}: this file exists. Choose another name, or remove it first.")
    write_atomically(out, text)
    common.say(f"Wrote {out}. Next: relopt solve {out}")


def list_installed(solvers: common.SolversFile = None, as_json: common.AsJson = False) -> None:
    """Formulations and solvers, with what is installed."""
    from relopt.engine.catalogue import inventory

    with common.output_to_stderr():
        found = inventory(solvers)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    from relopt.report.terminal import console, table

    formulations = [(item["kind"], item["name"], item["summary"]) for item in found["formulations"]]
    profiles = [
        (item["name"], item["solves"], ", ".join(item["default_for"]), item["version"] or f"no: {item['install']}")
        for item in found["solvers"]
    ]
    console().print(
        table(["kind", "formulation", "what it is"], formulations),
        "",
        table(["solver", "solves", "default for", "installed"], profiles),
    )
