"""Where a default solver has failed: another start, and then other solvers."""

from collections.abc import Callable
from dataclasses import replace

from relopt.core.attempt import GAVE_UP, Stop
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.engine.candidate import Known, is_finished, status_of, with_warnings
from relopt.engine.job import Job
from relopt.solvers.run import Runner
from relopt.solvers.starts import another_start

RESCUE_SECONDS = 10.0
RESCUE_SPREADS = (1.3, 4.0)  # the factors within which further starts lie
MAX_RESCUE_VARIABLES = 2_000  # for the dense and the global solvers


def rescued(job: Job, failed: Known, solve: Callable[[Runner, Clock], Known]) -> Known:
    gave_up = failed.attempt.stop in GAVE_UP
    first, name = failed.runner, failed.attempt.solver
    if first is None or is_finished(failed) or not gave_up or job.clock.expired:
        return failed
    in_master = first.lp_solver is not None and name == first.lp_solver.name
    named = job.choice.lp_solver if in_master else job.choice.solver or job.choice.lp_solver
    if named or (failed.attempt.is_global and failed.attempt.stop is Stop.INFEASIBLE):
        return failed
    program = first.program if in_master or not first.oracles else first.oracles[0].program
    others = job.solvers.rescuers(name, nonlinear=not program.is_linear, integer=bool(program.integer.any()))
    small = len(program.variables) <= MAX_RESCUE_VARIABLES
    tries = [(name, spread, f"{name} from another start") for spread in RESCUE_SPREADS]
    tries += [(each.name, 1.1, each.name) for each in others if small or each.abilities.duals]
    best, seconds = failed, max(RESCUE_SECONDS, job.clock.elapsed)
    said = f"{name} failed" + (f" ({failed.attempt.detail})" if failed.attempt.detail else "")
    for other, spread, label in tries:
        first.program.store(another_start(first.program, first.start, spread))
        choice = replace(job.choice, lp_solver=other) if in_master else replace(job.choice, solver=other)
        try:
            found = further_try(job, seconds, Runner(first.model, first.modules, job.solvers, choice), solve)
        except InputError:
            continue  # this solver lacks a function that the model uses
        if found.is_better_than(best) or (found.verified and is_finished(found)) or status_of(found) == "unbounded":
            found = replace(found, method=replace(found.method, kept_its_values=failed.method.kept_its_values))
            best = with_warnings(found, *failed.method.warnings, f"{said}, so this answer is from {label}.")
        if is_finished(found) or job.clock.expired:
            return best
    tried = listed(dict.fromkeys(label for *_, label in tries))
    return with_warnings(best, f"After {name} failed, relopt also tried {tried}. None of them finished.")


def further_try(job: Job, seconds: float, runner: Runner, solve: Callable[[Runner, Clock], Known]) -> Known:
    """Run one more solve under a time limit of its own, whose end does not count as the end of the run's."""
    found = solve(runner, job.clock.within(seconds))
    if found.attempt.stop is Stop.LIMIT and not job.clock.expired:
        return replace(found, attempt=replace(found.attempt, stop=Stop.FAILED, detail=f"no end in {seconds:.0f} s"))
    return found
