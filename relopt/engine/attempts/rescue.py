"""The steps that give a model to a solver again, where the first run has failed."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from relopt.core.attempt import GAVE_UP, Stop
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.engine.attempts.trial import Run, Trial
from relopt.engine.candidate import Candidate, Facts, is_finished, status_of, with_warnings

if TYPE_CHECKING:
    from relopt.solvers.run import Runner

RESCUE_SECONDS = 10.0
RESCUE_SPREADS = (1.3, 4.0)  # the factors within which further starts lie
MAX_RESCUE_VARIABLES = 2_000  # for the dense and the global solvers
FROM_A_SEARCH = "Rounding the best plan broke a limit, so this one is from a search in whole numbers."


def other_starts_and_solvers(trial: Trial, run: Run) -> Facts:
    """Try other starts, and then other solvers, where a default solver has given up on the last formulation."""
    from relopt.solvers.starts import another_start

    failed, job, first = run(trial), trial.job, trial.runner
    attempt, name = failed.attempt, failed.attempt.solver
    if not trial.is_last_formulation or is_finished(failed) or attempt.stop not in GAVE_UP or job.clock.expired:
        return failed
    in_master = first.lp_solver is not None and name == first.lp_solver.name
    named = job.choice.lp_solver if in_master else job.choice.solver or job.choice.lp_solver
    if named or (attempt.is_global and attempt.stop is Stop.INFEASIBLE):
        return failed
    program = first.program if in_master or not first.oracles else first.oracles[0].program
    others = job.solvers.rescuers(name, nonlinear=not program.is_linear, integer=bool(program.integer.any()))
    small = len(program.variables) <= MAX_RESCUE_VARIABLES
    tries = [(name, spread, f"{name} from another start") for spread in RESCUE_SPREADS]
    tries += [(each.name, 1.1, each.name) for each in others if small or each.abilities.duals]
    best, seconds = failed, max(RESCUE_SECONDS, job.clock.elapsed)
    said = f"{name} failed ({attempt.detail})" if attempt.detail else f"{name} failed"
    for other, spread, label in tries:
        first.program.store(another_start(first.program, first.start, spread))
        choice = replace(job.choice, lp_solver=other) if in_master else replace(job.choice, solver=other)
        try:
            found = _retried(trial, run, first.anew(choice), seconds)
        except InputError:
            continue  # this solver lacks a function that the model uses
        if found.is_better_than(best) or (found.verified and is_finished(found)) or status_of(found) == "unbounded":
            best = with_warnings(found, f"{said}, so this answer is from {label}.")
        if is_finished(found) or job.clock.expired:
            return best
    tried = listed(dict.fromkeys(label for *_, label in tries))
    return with_warnings(best, f"After {name} failed, relopt also tried {tried}. None of them finished.")


def search_in_whole_numbers(trial: Trial, run: Run) -> Candidate:
    """Search the whole model in whole numbers, where rounding, which knows only linear limits, has failed."""
    rounded, job, first = run(trial), trial.job, trial.runner
    # A cautious model of relopt's own has a quicker remedy, which is to allow another failure.
    if rounded.verified or not rounded.was_rounded or (trial.planner.caution and not job.is_edited):
        return rounded
    if rounded.attempt.stop is not Stop.CONVERGED or not rounded.planner.seems_feasible(rounded.unrounded):
        return rounded
    # A solver that the user named stays, even if that means no plan.
    main, named = (first.lp_solver, job.choice.lp_solver) if first.lp_solver else (first.solver, job.choice.solver)
    if named and not main.abilities.integer:
        return rounded
    found = _retried(trial, run, first.anew(job.choice, whole_plan=True), job.solvers.defaults["search_time_limit"])
    return with_warnings(found, FROM_A_SEARCH) if found.verified else rounded


def _retried(trial: Trial, run: Run, runner: "Runner", seconds: float) -> Any:
    """Run one more solve under a time limit of its own, whose end does not count as the end of the run's."""
    found = run(replace(trial, runner=runner, clock=trial.clock.within(seconds), is_retry=True))
    if found.attempt.stop is Stop.LIMIT and not trial.clock.expired:
        return replace(found, attempt=replace(found.attempt, stop=Stop.FAILED, detail=f"no end in {seconds:.0f} s"))
    return found
