"""`relopt analyze` and `relopt derive`."""

from pathlib import Path
from typing import Annotated

import typer

from relopt.cli import common
from relopt.core.errors import InputError

Application = Annotated[
    str | None, typer.Option(metavar="NAME", help="Which operational profile; by default the first.")
]


def analyze(
    problem_file: common.ProblemFile,
    application: Application = None,
    settings: common.Settings = None,
    as_json: common.AsJson = False,
    cut_sets: Annotated[
        int | None, typer.Option(metavar="N", help="How many of the smallest cut sets to list.")
    ] = None,
    out: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Save the analysis of blocks or groups. Repeatable.")
    ] = None,
    plot: Annotated[str | None, typer.Option(metavar="NAME", help="Which picture: importance or orders.")] = None,
) -> None:
    """System reliability and sensitivities, with visits or cut sets."""
    from relopt.analysis.architecture import Analysis, analyze
    from relopt.analysis.gate_facts import LISTED
    from relopt.report import save, terminal

    problem = common.load_problem(problem_file, settings)
    common.check_outputs(out or [], list(problem.inputs))
    analysis = analyze(problem, application, LISTED if cut_sets is None else cut_sets)
    if out and isinstance(analysis, Analysis):
        raise InputError("--out saves only the analysis of blocks or groups. For this one, use --json.")
    common.warn(analysis.warnings)
    with common.then_saving(analysis, out or [], plot, problem=problem):
        if as_json:
            print(save.as_json(analysis), end="")
        elif isinstance(analysis, Analysis):
            terminal.show_analysis(analysis)
        else:
            terminal.show_structure(analysis, cut_sets)


def derive(
    problem_file: common.ProblemFile,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    application: Application = None,
    settings: common.Settings = None,
    as_json: common.AsJson = False,
) -> None:
    """The exact closed form of the system reliability."""
    from relopt.analysis.architecture import derive
    from relopt.analysis.structure import has_structure
    from relopt.report import save

    if latex and as_json:
        raise InputError("--latex and --json each choose the output. Give one; the JSON has a `latex` key.")
    derivation = derive(problem := common.load_problem(problem_file, settings), application)
    common.warn(derivation.warnings)
    legend = [f"{symbol} = reliability of {name}" for symbol, name in derivation.legend.items()]
    if as_json:
        print(save.as_json(derivation), end="")
    elif latex:
        # Names appear only in comments, and a name is one line, so LaTeX never reads one.
        print(*(f"% {line}" for line in legend), rf"\[ {derivation.latex} \]", sep="\n")
    elif has_structure(problem):
        definitions = (f"{symbol} = {meaning}" for symbol, meaning in derivation.definitions.items())
        print(f"R = {derivation.numerator}", "", *legend, *definitions, sep="\n")
    else:
        print("R = N / D", f"N = {derivation.numerator}", f"D = {derivation.denominator}", "", *legend, sep="\n")
