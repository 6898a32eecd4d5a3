"""`relopt decide`."""

from pathlib import Path
from typing import Annotated

import typer

from relopt.cli import common


def decide(
    problem_file: common.ProblemFile,
    results: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RESULTS]...", help="All results so far: tables of name, tests and failures; JUnit XML; folders."
        ),
    ] = None,
    settings: common.Settings = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A summary (.md), a report (.html), .json, .xlsx or a chart. Repeatable."),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Accept, reject or continue, from the results so far. Only accept exits 0."""
    from relopt.campaign.decide import decision_on, require_a_rule
    from relopt.files.outcomes import Outcomes
    from relopt.report.save import as_json as json_text

    problem, outcomes = require_a_rule(common.load_problem(problem_file, settings)), Outcomes()
    outcomes.add(results or [])
    common.check_outputs(out or [], [*problem.inputs, *outcomes.paths])
    with common.output_to_stderr():
        decision = decision_on(problem, outcomes.batches)
    with common.then_saving(decision, out or [], problem=problem):
        common.warn(decision.warnings)
        if as_json:
            print(json_text(decision), end="")
        else:
            from relopt.report.terminal import show_decision

            show_decision(decision)
    raise typer.Exit(0 if decision.verdict == "accept" else common.EXIT_NO_RESULT)
