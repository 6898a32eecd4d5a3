"""`relopt new`, `relopt examples` and `relopt list`."""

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
    formulation: Annotated[
        str | None, typer.Option(metavar="NAME", help="A copy of this built-in formulation, to edit.")
    ] = None,
    size: Annotated[int | None, typer.Option(metavar="N", help="A made-up problem with this many modules.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="For --size; 0 by default.")] = None,
    graph: Annotated[str | None, typer.Option(metavar="SHAPE", help="For --size: banded, hubs or long-range.")] = None,
) -> None:
    """A problem file to start from, or a formulation to edit."""
    from relopt.files.write import as_toml, check_destination, write_atomically

    text = kinds.starter(kind)
    if (formulation and size) or (size is None and (seed is not None or graph)):
        raise InputError("--seed and --graph go with --size, and --formulation with neither. Leave one out.")
    if formulation:
        from relopt.engine.building.catalogue import formulation_path
        from relopt.files.text import read_bytes

        text = read_bytes(formulation_path(kind, formulation)).decode()
    elif size is not None:
        text = as_toml(kinds.generate(kind, size, seed or 0, graph or "banded"))
    if out is None:
        print(text, end="")
        return
    check_destination(out)
    if out.exists():
        raise InputError(f"{out}: this file exists. Choose another name, or remove it first.")
    write_atomically(out, text)
    own_model = " --formulation template" if kind not in kinds.WITH_A_TASK else ""
    arguments = f"PROBLEM --formulation {out}" if formulation else f"{out}{own_model}"
    common.say(f"Wrote {out}. Next: relopt solve {arguments}")


def examples(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Copy them into this folder; by default, list them.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """The examples that the manual uses."""
    from relopt.files.examples import copy_examples, listing

    found = listing()
    if folder is not None:
        count = copy_examples(folder)
        common.say(f"Wrote {count} files in {folder}. Next: relopt solve {(folder / 'radar.toml').as_posix()}")
    if as_json:
        print(json.dumps({"format": 1, "examples": found}, indent=2))
    elif folder is None:
        from relopt.report.terminal import show_rows

        show_rows(found, ["file", "kind", "title"])
        common.say("To copy them here, with their data and code: relopt examples examples")


def list_installed(solvers: common.SolversFile = None, as_json: common.AsJson = False) -> None:
    """Formulations and solvers, with what is installed."""
    from relopt.engine.building.catalogue import inventory

    with common.output_to_stderr():
        found = inventory(solvers, with_pyomo=True)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    from relopt.report.terminal import show_table

    formulations = [(item["kind"], item["name"], item["summary"]) for item in found["formulations"]]
    profiles = [
        (item["name"], item["solves"], ", ".join(item["default_for"]), item["version"] or f"no: {item['install']}")
        for item in found["solvers"]
    ]
    show_table(["kind", "formulation", "what it is"], formulations)
    print()
    show_table(["solver", "solves", "default for", "installed"], profiles)
