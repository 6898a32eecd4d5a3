"""Judge a plan that the user already has."""

from relopt import kinds
from relopt.core.clock import Clock
from relopt.core.result import Result
from relopt.engine import results
from relopt.engine.threads import single_threaded
from relopt.files.plan import PlanSource, read_plan
from relopt.files.problem import Source, load


def check(problem: Source, plan: PlanSource) -> Result:
    """Verify a plan: a mapping of modules to amounts, a result, or a file that holds either."""
    problem, clock = load(problem), Clock()
    referee, warnings = kinds.referee(problem, clock), list(problem.warnings)
    amounts = read_plan(plan, problem, warnings)
    with single_threaded():
        fields = results.assessed(referee, amounts, referee.assess(amounts, None), referee.objective(amounts))
    return Result(
        kind=str(problem.kind),
        title=problem.title,
        status="feasible" if fields["verified"] else "infeasible",
        seconds=clock.elapsed,
        warnings=warnings + fields.pop("warnings"),
        provenance=results.provenance(problem),
        **fields,
    )
