"""Judge a plan that the user already has."""

import os
from collections.abc import Mapping
from pathlib import Path

from relopt import kinds
from relopt.core.attempt import Attempt, Stop
from relopt.core.clock import Clock
from relopt.documents.result import Result
from relopt.engine import results
from relopt.engine.candidate import Candidate
from relopt.engine.runtime import tuned_runtime
from relopt.files.plan import PlanSource, read_plan
from relopt.files.problem import Source, load
from relopt.verify import checker
from relopt.verify.acceptance import AcceptanceData, after_testing


def check(problem: Source, plan: PlanSource, failures: Mapping[str, int] | None = None) -> Result:
    """Verify a plan: a mapping of modules to amounts, a result, or a file that holds either.

    With the `failures` seen in running it, here or in a column of the file, the result has a `verdict` too.
    """
    problem, clock = load(problem), Clock()
    planner, warnings = kinds.planner_for(problem, clock), list(problem.warnings)
    amounts, observed = read_plan(plan, problem, warnings, failures)
    with tuned_runtime():
        planner = planner.for_plan(amounts)
        certificate, data = {**planner.plan_certificate([amounts])}, problem.checker_data
        certificate |= {} if observed is None else planner.certificate_after(amounts, observed)
        verdict, tested = checker.check(data, amounts, certificate), None
        if observed is not None and isinstance(data, AcceptanceData) and verdict.findings is not None:
            tested = after_testing(data, amounts, certificate, verdict.findings)
        said = planner.describe(amounts, verdict, None, tested)
    candidate = Candidate(
        planner=planner,
        attempt=Attempt(Stop.FAILED),
        plan=amounts,
        objective=planner.objective(amounts),
        certificate=certificate,
        verdict=verdict,
        objections=tested.refuted if tested else (),
    )
    fields = results.with_roles(results.plan_fields(candidate, said))
    result = Result(
        kind=str(problem.kind),
        title=problem.title,
        status="feasible" if candidate.verified else "infeasible",  # of this one plan
        assurance="proved" if candidate.verified else None,
        problem=problem.spec(),
        seconds=clock.elapsed,
        warnings=warnings + fields.pop("warnings"),
        provenance=results.provenance(problem, fields),
        **fields,
    )
    inputs = [*problem.inputs, Path(plan)] if isinstance(plan, str | os.PathLike) else problem.inputs
    return results.audited(result, candidate, problem)._made_from(inputs, problem)
