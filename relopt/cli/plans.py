"""`relopt solve` and `relopt check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from relopt.cli import common

if TYPE_CHECKING:
    from relopt.core.result import Result

Out = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Save the result (.json) or the plan (.csv). Repeatable.")
]


def solve(
    problem_file: common.ProblemFile,
    formulation: Annotated[
        str | None, typer.Option(metavar="NAME|FILE.py", help="By default, one that suits the problem.")
    ] = None,
    extend: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.py", help="Run its extend(model, problem). Repeatable.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="A profile from `relopt list`, or analytic.")
    ] = None,
    lp_solver: Annotated[str | None, typer.Option(metavar="NAME", help="The solver of a cutting-plane master.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after S seconds with the best plan so far.")
    ] = None,
    settings: common.Settings = None,
    solvers: common.SolversFile = None,
    out: Out = None,
    as_json: common.AsJson = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solvers' logs.")] = False,
) -> None:
    """Find the best plan and verify it."""
    from relopt.core.result import Interrupted
    from relopt.engine.solve import solve

    problem = common.load_problem(problem_file, settings)
    _check_outputs(out, [*problem.inputs, *filter(None, [solvers])])
    try:
        with common.output_to_stderr():
            result = solve(
                problem,
                formulation=formulation,
                extend=extend or [],
                solver=solver,
                lp_solver=lp_solver,
                time_limit=time_limit,
                solvers=solvers,
                verbose=verbose,
            )
    except Interrupted as interruption:
        _deliver(interruption.result, out, as_json)
        raise typer.Exit(common.EXIT_INTERRUPTED) from None
    raise typer.Exit(_deliver(result, out, as_json))


def check(
    problem_file: common.ProblemFile,
    plan: Annotated[
        Path, typer.Argument(metavar="PLAN", help="A table of name, amount and maybe failures; or a saved result.")
    ],
    settings: common.Settings = None,
    out: Out = None,
    as_json: common.AsJson = False,
) -> None:
    """Judge a plan that you already have."""
    from relopt.engine.check import check

    problem = common.load_problem(problem_file, settings)
    _check_outputs(out, [*problem.inputs, plan])
    raise typer.Exit(_deliver(check(problem, plan), out, as_json))


def _check_outputs(paths: list[Path] | None, inputs: list[Path]) -> None:
    from relopt.report.save import check_output

    for path in paths or []:
        check_output(path, inputs)


def _deliver(result: "Result", paths: list[Path] | None, as_json: bool) -> int:
    from relopt.report.save import as_json as json_text
    from relopt.report.save import save

    common.warn(result.warnings)
    if not result.plan or (as_json and not result.verified):
        common.say(" ".join([result.message, *result.violations[:5]]))
    if as_json:
        print(json_text(result), end="")
    else:
        from relopt.report.terminal import show_result

        show_result(result)
    for path in paths or []:
        common.say(f"Wrote {path}." if save(result, path) else f"Did not write {path}: there is no verified plan.")
    return 0 if result.verified and result.verdict != "reject" else common.EXIT_NO_RESULT
