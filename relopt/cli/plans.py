"""`relopt solve`, `check`, `verify` and `export`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from relopt.cli import common
from relopt.core.errors import InputError

if TYPE_CHECKING:
    from relopt.documents.result import Result
    from relopt.problems.base import Problem

Out = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A report (.html), the result (.json, .xlsx) or the plan (.csv). Repeatable."),
]
Explain = Annotated[
    bool, typer.Option("--explain", help="Also show the worst case, the bound, shadow prices and the usual practice.")
]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Stop after S seconds with the best plan so far.")]


def solve(
    problem_file: common.ProblemFile,
    formulation: common.Formulation = None,
    extend: common.Extend = None,
    solver: common.Solver = None,
    lp_solver: common.LpSolver = None,
    start: common.Start = None,
    seed: common.Seed = None,
    time_limit: TimeLimit = None,
    settings: common.Settings = None,
    solvers: common.SolversFile = None,
    out: Out = None,
    as_json: common.AsJson = False,
    explain: Explain = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solvers' logs.")] = False,
) -> None:
    """Find the best plan and verify it."""
    from relopt.documents.result import Interrupted
    from relopt.engine.solve import make_job, run_job
    from relopt.report.progress import showing_progress
    from relopt.solvers.profiles import Choice

    problem = common.load_problem(problem_file, settings)
    common.check_outputs(out or [], [*problem.inputs, *filter(None, [solvers])])
    try:
        with common.output_to_stderr():
            choice = Choice(solver, lp_solver)
            job = make_job(problem, formulation, extend or [], choice, time_limit, solvers, verbose, start, seed)
            with nullcontext() if verbose else showing_progress(job):
                result = run_job(job)
    except Interrupted as interruption:
        _present(problem, interruption.result, out, as_json, explain)
        raise typer.Exit(common.EXIT_INTERRUPTED) from None
    raise typer.Exit(_present(problem, result, out, as_json, explain))


def check(
    problem_file: common.ProblemFile,
    plan: Annotated[
        Path, typer.Argument(metavar="PLAN", help="A table of name, amount and maybe failures; or a saved result.")
    ],
    settings: common.Settings = None,
    out: Out = None,
    as_json: common.AsJson = False,
    explain: Explain = False,
) -> None:
    """Judge a plan that you already have."""
    from relopt.engine.check import check

    problem = common.load_problem(problem_file, settings)
    common.check_outputs(out or [], [*problem.inputs, plan])
    raise typer.Exit(_present(problem, check(problem, plan), out, as_json, explain))


def verify(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[PROBLEM] RECORD.json",
            help="A result or a decision, saved with --out. A problem before it must be the record's own.",
        ),
    ],
    settings: common.Settings = None,
    as_json: common.AsJson = False,
) -> None:
    """Check a saved result or decision from its certificate, with no solver."""
    from relopt.engine.verification import verify
    from relopt.report.save import as_json as json_text

    *problem_files, record = files
    if len(problem_files) > 1 or (settings and not problem_files):
        raise InputError("give one record, or a problem and then one record. Only a problem takes --set.")
    found = verify(common.load_problem(problem_files[0], settings) if problem_files else None, record)
    # Beside a problem, the question is whether that has a verified plan. A proof that it has none says no.
    is_success = found.verified if problem_files else found.holds
    common.warn(found.warnings)
    if as_json:
        print(json_text(found), end="")
        if not is_success:
            common.say(" ".join([found.message, *found.violations[:5]]))
    else:
        from relopt.report.terminal import show_verification

        show_verification(found)
    raise typer.Exit(0 if is_success else common.EXIT_NO_RESULT)


def _present(problem: "Problem", result: "Result", paths: list[Path] | None, as_json: bool, explain: bool) -> int:
    from relopt.report.save import as_json as json_text

    with common.then_saving(result, paths or [], problem=problem):
        common.warn(result.warnings)
        if as_json:
            print(json_text(result), end="")
        else:
            from relopt.report.terminal import show_result

            show_result(result, explain)
        # Scripts read the reason on standard error. Where that is the same screen, it has been said already.
        if not result.verified and (as_json or not (result.has_answer or common.streams_are_merged())):
            common.say(" ".join([result.message, *result.violations[:5]]))
    return 0 if result.verified and result.verdict != "reject" else common.EXIT_NO_RESULT


def export(
    problem_file: common.ProblemFile,
    out: Annotated[
        list[Path],
        typer.Option(metavar="FILE", help="A .nl, .lp, .mps, .gms, .tex, .dot, .prism or .xml file. Repeatable."),
    ],
    formulation: common.Formulation = None,
    extend: common.Extend = None,
    inner: Annotated[
        str | None, typer.Option(metavar="NAME", help="An inner problem, at the final plan, in place of the master.")
    ] = None,
    application: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which profile to draw; by default the first.")
    ] = None,
    solver: common.Solver = None,
    time_limit: TimeLimit = None,
    settings: common.Settings = None,
    solvers: common.SolversFile = None,
) -> None:
    """The model, the architecture or the fault tree, for other tools."""
    from relopt.export import export

    problem = common.load_problem(problem_file, settings)
    choices: dict[str, Any] = {
        "formulation": formulation,
        "extend": extend or [],
        "inner": inner,
        "application": application,
    }
    with common.output_to_stderr():
        written, warnings = export(problem, out, **choices, solver=solver, time_limit=time_limit, solvers=solvers)
    common.warn(warnings)
    for path in written:
        common.say(f"Wrote {path}.")
