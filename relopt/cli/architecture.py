"""`relopt analyze` and `relopt derive`."""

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
) -> None:
    """System reliability, expected visits and sensitivities."""
    from relopt.analysis.architecture import analyze
    from relopt.report import save, terminal

    analysis = analyze(common.load_problem(problem_file, settings), application)
    common.warn(analysis.warnings)
    if as_json:
        print(save.as_json(analysis), end="")
    else:
        terminal.show_analysis(analysis)


def derive(
    problem_file: common.ProblemFile,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    application: Application = None,
    settings: common.Settings = None,
    as_json: common.AsJson = False,
) -> None:
    """The exact closed form of the system reliability."""
    from relopt.analysis.architecture import derive
    from relopt.report import save

    if latex and as_json:
        raise InputError("--latex and --json each choose the output. Give one; the JSON has a `latex` key.")
    derivation = derive(common.load_problem(problem_file, settings), application)
    common.warn(derivation.warnings)
    legend = [f"{symbol} = reliability of {name}" for symbol, name in derivation.legend.items()]
    if as_json:
        print(save.as_json(derivation), end="")
    elif latex:
        # Names appear only in comments, and a name is one line, so LaTeX never reads one.
        print(*(f"% {line}" for line in legend), rf"\[ {derivation.latex} \]", sep="\n")
    else:
        print("R = N / D", f"N = {derivation.numerator}", f"D = {derivation.denominator}", "", *legend, sep="\n")
