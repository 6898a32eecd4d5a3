"""The formulations and the solver profiles that there are."""

import ast
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from relopt import kinds
from relopt.core import bundled
from relopt.core.attempt import ANALYTIC
from relopt.core.errors import InputError
from relopt.core.result import FORMAT
from relopt.core.words import did_you_mean
from relopt.engine.building.scripts import Code, Script
from relopt.files.places import locating_errors
from relopt.files.text import PathLike, read_document
from relopt.solvers.profiles import Solvers

# A solvers file, or a dict of the same structure.
SolversSource = PathLike | Mapping[str, Any] | None


def formulations_of(kind: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled.FORMULATIONS / kind).glob("[!_]*.py"))}


def formulation_path(kind: str, name: PathLike) -> Path:
    """Return the path of a built-in formulation by its name, or of a user's file."""
    if not isinstance(name, str) or name.lower().endswith(".py"):
        return Path(name)
    known = formulations_of(kind)
    if name not in known:
        raise InputError(
            f"there is no {kind} formulation '{name}'. {did_you_mean(name, known)} A file's name ends in .py."
        )
    return known[name]


def chosen_formulation(kind: str | None, given: Code | None) -> str | Script | None:
    """Return the name of a built-in formulation, or the analyst's own as it now stands."""
    if isinstance(given, str) and not given.lower().endswith(".py"):
        if given and kind:
            formulation_path(kind, given)
        return given or None
    return None if given is None else Script.of(given)


def summary_of(path: Path) -> str:
    try:
        return (ast.get_docstring(ast.parse(path.read_bytes())) or "").partition("\n")[0]
    except SyntaxError as error:
        return f"(a syntax error in line {error.lineno})"


def solver_files(path: PathLike | None) -> list[Path]:
    local = Path("solvers.toml")
    if path is not None:
        return [bundled.SOLVERS, Path(path)]
    return [bundled.SOLVERS, local] if local.is_file() and not local.samefile(bundled.SOLVERS) else [bundled.SOLVERS]


def load_solvers(source: SolversSource = None, verbose: bool = False) -> Solvers:
    solvers = Solvers(verbose)
    layers: Sequence[Path | Mapping[str, Any]]
    layers = [bundled.SOLVERS, source] if isinstance(source, Mapping) else solver_files(source)
    for each in layers:
        if isinstance(each, Mapping):
            name, data = "the solvers", each
        else:
            name = "the built-in solvers.toml" if each == bundled.SOLVERS else str(each)
            data = read_document(each, solvers.warnings)
        with locating_errors(name, data):
            solvers.update(data, name)
    return solvers


def inventory(solvers_file: PathLike | None = None, with_pyomo: bool = False) -> dict[str, Any]:
    solvers = load_solvers(solvers_file)
    formulations = [
        {"kind": kind, "name": name, "summary": summary_of(path), "path": str(path)}
        for kind in kinds.NAMES
        for name, path in formulations_of(kind).items()
    ]
    profiles = [
        {
            "name": profile.name,
            "solves": profile.abilities.summary,
            "default_for": [role for role, name in solvers.defaults.items() if name == profile.name],
            "installed": (usable := solvers.usable(profile)) is not None,
            "version": usable and usable.version,
            "install": profile.how_to_install,
        }
        for profile in [*solvers.all(), *(solvers.from_pyomo() if with_pyomo else ())]
    ]
    analytic = {
        "name": ANALYTIC,
        "solves": "closed forms",
        "default_for": [],
        "installed": True,
        "version": "built in",
        "install": "",
    }
    return {"format": FORMAT, "formulations": formulations, "solvers": [*profiles, analytic]}
