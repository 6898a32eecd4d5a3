"""A problem's model and architecture in the formats of other tools. Users' names stay text in each."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.export import graphs
from relopt.files.text import PathLike
from relopt.files.write import check_destination, write_atomically
from relopt.problems.base import Problem

_GRAPHS = {".dot": graphs.graphviz, ".gv": graphs.graphviz, ".prism": graphs.prism, ".pm": graphs.prism}
_FAULT_TREE = ".xml"
ENDINGS = (".nl", ".lp", ".mps", ".gms", ".tex", *_GRAPHS, _FAULT_TREE)


def export(
    problem: Problem,
    paths: Sequence[Path],
    *,
    formulation: PathLike | None = None,
    extend: Sequence[Path] = (),
    inner: str | None = None,
    application: str | None = None,
    **options: Any,
) -> tuple[list[Path], list[str]]:
    """Write each path in the format of its ending, and return the files written and any warnings.

    `options` are for the solve that finds a master's cuts.
    """
    for path in paths:
        if path.suffix.lower() not in ENDINGS:
            raise InputError(f"{path}: the ending chooses the format. Use {listed(ENDINGS, 12, 'or')}.")
        for ending in (path.suffix, ".row", ".col") if path.suffix.lower() == ".nl" else (path.suffix,):
            check_destination(path.with_suffix(ending), problem.inputs)
    files: dict[Path, str] = {}
    warnings = list(problem.warnings)
    models = [path for path in paths if path.suffix.lower() not in (*_GRAPHS, _FAULT_TREE)]
    for path in paths:
        if path.suffix.lower() == _FAULT_TREE:
            from relopt.analysis.structure import has_structure
            from relopt.export.fault_tree import open_psa

            if not has_structure(problem):
                raise InputError(f"{path}: a fault tree is made of `blocks` or `groups`. Give a life test with them.")
            files[path] = open_psa(problem, warnings)
        elif path not in models:
            from relopt.analysis.architecture import choose_profile

            if not problem.profiles:
                raise InputError(f"{path}: this format draws `transitions`, and there are none. For groups, use .xml.")
            profile, warnings = choose_profile(chain := problem.as_a_chain(), application)
            files[path] = _GRAPHS[path.suffix.lower()](chain, profile)
    if models:
        from relopt.export.models import model_files

        files |= model_files(problem, models, formulation, extend, inner, options, warnings)
    for path, text in files.items():
        write_atomically(path, text)
    return list(files), warnings
