"""Judge a plan that the user already has."""

from collections.abc import Mapping

from relopt import kinds
from relopt.core.clock import Clock
from relopt.core.result import Result
from relopt.core.words import counted
from relopt.engine import results
from relopt.engine.runtime import tuned_runtime
from relopt.files.plan import PlanSource, read_plan
from relopt.files.problem import Source, load


def check(problem: Source, plan: PlanSource, failures: Mapping[str, int] | None = None) -> Result:
    """Verify a plan: a mapping of modules to amounts, a result, or a file that holds either.

    With the `failures` seen in running it, here or in a column of the file, the result has a `verdict` too.
    """
    problem, clock = load(problem), Clock()
    referee, warnings = kinds.referee(problem, clock), list(problem.warnings)
    amounts, observed = read_plan(plan, problem, warnings, failures)
    with tuned_runtime():
        referee = referee.for_plan(amounts)
        fields = results.assessed(referee, amounts, referee.assess(amounts, None), referee.objective(amounts))
    if observed is not None:
        accepted, seen, allowed = (
            referee.accepts(amounts, observed),
            int(observed.sum()),
            fields["metrics"]["allowed_failures"],
        )
        reason = f"{counted(seen, 'failure')}, with {allowed} allowed"
        if not accepted and seen <= allowed:
            reason = "these tests are too few to demonstrate the target"
        fields |= {
            "verdict": "accept" if accepted else "reject",
            "message": f"{'Accept' if accepted else 'Reject'} the system: {reason}.",
        }
        fields["metrics"]["failures"] = seen
    return Result(
        kind=str(problem.kind),
        title=problem.title,
        status="feasible" if fields["verified"] else "infeasible",
        seconds=clock.elapsed,
        warnings=warnings + fields.pop("warnings"),
        provenance=results.provenance(problem),
        **fields,
    )
