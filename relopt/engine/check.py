"""Judge a plan that the user already has."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from relopt import kinds
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.core.result import Result
from relopt.engine import results
from relopt.engine.candidate import Candidate
from relopt.engine.pipeline import checked
from relopt.engine.runtime import tuned_runtime
from relopt.files.plan import PlanSource, read_plan
from relopt.files.problem import Source, load
from relopt.kinds.priors import refuted_priors, without_claims


def check(problem: Source, plan: PlanSource, failures: Mapping[str, int] | None = None) -> Result:
    """Verify a plan: a mapping of modules to amounts, a result, or a file that holds either.

    With the `failures` seen in running it, here or in a column of the file, the result has a `verdict` too.
    """
    problem, clock = load(problem), Clock()
    planner, warnings = kinds.planner_for(problem, clock), list(problem.warnings)
    amounts, observed = read_plan(plan, problem, warnings, failures)
    with tuned_runtime():
        planner = planner.for_plan(amounts)
        given = Candidate(
            planner=planner, attempt=Attempt(Stop.FAILED), plan=amounts, objective=planner.objective(amounts)
        )
        candidate = checked(given)
        assert candidate.verdict is not None
        if observed is None:
            description = planner.describe(amounts, candidate.verdict, None)
        else:
            description = planner.describe_after_testing(amounts, candidate.verdict, observed)
            if refuted := refuted_priors(problem, amounts, observed):
                description, candidate = without_claims(description, refuted), replace(candidate, objections=refuted)
    fields = results.plan_fields(candidate, description)
    result = Result(
        kind=str(problem.kind),
        title=problem.title,
        status="feasible" if candidate.verified else "infeasible",  # of this one plan
        seconds=clock.elapsed,
        warnings=warnings + fields.pop("warnings"),
        provenance=results.provenance(problem),
        **fields,
    )
    return result._made_from([*problem.inputs, *([Path(plan)] if isinstance(plan, str | os.PathLike) else [])], problem)
