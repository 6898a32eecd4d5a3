"""The steps around one run of a solver. Pyomo is imported late, so that a closed form does not wait for it."""

from dataclasses import replace
from typing import Any

from relopt.algorithms.conflicts import linear_conflict, whole_number_conflict
from relopt.core import tolerances as tol
from relopt.core.attempt import ANALYTIC, Stop
from relopt.engine.attempts.trial import Run, Trial
from relopt.engine.candidate import Candidate, Facts, Method
from relopt.engine.certificates import record_of_all_limits
from relopt.engine.pipeline import bounded, checked, is_met, refuted

# Repair works in double precision. If the checker finds its margin too thin, it is done again with these multiples.
ROOMS = (1, 30, 1000, 100_000)


def proof_of_no_answer(trial: Trial, run: Run) -> Facts:
    """Give an answer that is not verified the proof that there is none, if that can be found."""
    found = run(trial)
    if found.holds or (trial.runner and trial.clock.expired):
        return found
    if trial.planner:
        found = _refuted_as_a_problem(found)
    # A cautious model's rows ask more than the problem does, so a conflict among them proves nothing.
    if found.infeasible or not trial.runner or (trial.planner and trial.planner.caution):
        return found
    from relopt.engine.model_checks.model_limits import linear_rows, within_rows

    program = trial.runner.program
    limits = found.model.limits.over_all_variables() if trial.planner else within_rows(program, linear_rows(program)[0])
    conflict = linear_conflict(limits) or whole_number_conflict(limits, trial.clock)
    shown = refuted(found, [conflict], record_of_all_limits(limits)) if conflict else found
    return shown if trial.planner or shown.infeasible else found


def _refuted_as_a_problem(found: Candidate) -> Candidate:
    planner, model, attempt = found.planner, found.model, found.attempt
    if (found := refuted(found, planner.conflicts(attempt))).infeasible or model is None:
        return found
    narrower = planner.within(model.limits.tangents(model.runner.start if attempt.point is None else attempt.point))
    other = found if narrower is planner else refuted(replace(found, planner=narrower), narrower.conflicts(attempt))
    return other if other.infeasible else found


def reading_the_models_limits(trial: Trial, run: Run) -> Candidate:
    """Let the planner know the linear limits that the model adds to the problem's."""
    from relopt.engine.model_checks.model_check import ModelCheck

    check = ModelCheck(trial.runner, trial.planner)
    return run(replace(trial, check=check, planner=trial.planner.within(check.limits.rows, check.limits.whole)))


def relaxation_first(trial: Trial, run: Run) -> Candidate:
    """Solve the relaxation, for a bound and a plan to fall back on, and then search only if that leaves room."""
    if not trial.runner.integer_plan:
        return run(trial)
    relaxed = run(replace(trial, relaxed=True))
    verdict, bound = relaxed.verdict, relaxed.bound
    if relaxed.attempt.stop in (Stop.LIMIT, Stop.UNBOUNDED, Stop.INFEASIBLE):
        return relaxed
    if relaxed.verified and verdict.bound is not None:
        if verdict.best_in_whole_numbers:
            return replace(relaxed, as_found=True)
        if relaxed.meets_bound and relaxed.objective - verdict.bound <= tol.FINEST_GAP * relaxed.objective:
            return relaxed
    if bound is not None and relaxed.unrounded is not None:
        bound = replace(bound, priced=is_met(bound, trial.planner.objective(relaxed.unrounded)))
    searched = run(replace(trial, planner=relaxed.planner, bound=bound))
    # Where the search has not matched the rounded plan, its word is not about that plan.
    return replace(relaxed, attempt=searched.attempt, as_found=False) if relaxed.is_better_than(searched) else searched


def holding_discrete_choices(trial: Trial, run: Run) -> Facts:
    """Hold a search's choices and solve for the rest again, since it takes 1e-9 for 0, which a big-M makes matter."""
    found, runner, program = run(trial), trial.runner, trial.runner.program
    may_help = program.discrete.any() or not (trial.planner or runner.oracles)
    if found.verified or (first := found.attempt).stop is not Stop.CONVERGED or trial.relaxed or not may_help:
        return found
    if trial.planner:
        held = run(replace(trial, attempt=replace(runner.run(trial.clock, pinned=first.point), is_global=False)))
        return held if held.verified else found
    # With no repair to make up a small miss, a standalone model gets the most precise solver, and time to finish.
    from relopt.engine.model_checks.constraint_check import clock_for_checking

    precise = None if program.is_linear or runner.oracles else runner.solver_with_duals()
    again = runner.run(clock_for_checking(trial.clock), pinned=first.point, solver=precise)
    held = run(replace(trial, attempt=replace(first, point=again.point)))
    return replace(held, as_found=program.is_as_good(held.point, first.point)) if held.verified else found


def multipliers_from_a_helper(trial: Trial, run: Run) -> Candidate:
    """Supply what a solver without derivatives or multipliers leaves out: a test of stationarity, and a bound."""
    found, runner, planner = run(trial), trial.runner, trial.planner
    if (attempt := found.attempt).stop is Stop.LIMIT or not found.verified:
        return found
    if not attempt.first_order and not found.own_objective:
        stationary = found.planner.local_prices(found.plan) is not None
        found = replace(found, attempt=replace(attempt, first_order=stationary))
    continuous = not runner.oracles and not runner.program.integer[len(found.plan) if trial.relaxed else 0 :].any()
    lacks_duals = continuous and planner.wants_duals and not attempt.duals and trial.check.has_the_problems_objective
    if not lacks_duals or is_met(found.bound, planner.objective(found.unrounded)):
        return found
    # Ipopt, started from the solver's answer, supplies them for the bound alone.
    helper = runner.run(trial.clock, relaxed=trial.relaxed, solver=runner.solver_with_duals())
    return checked(bounded(replace(found, planner=planner), helper))


def spare_points(trial: Trial, run: Run) -> Facts:
    """Judge a stopped run's other points too, and its start."""
    start, found = trial.runner.program.current(), run(trial)
    for point in (*found.attempt.spares, start) if (attempt := found.attempt).stop is Stop.LIMIT else ():
        spare = run(replace(trial, attempt=replace(attempt, plan=point[: len(trial.runner.plan)], point=point)))
        found = spare if spare.is_better_than(found) else found
    return found


def solving(trial: Trial, run: Run) -> Any:
    """Run the solver, unless the trial has its answer already, and note which it was."""
    if not trial.runner:
        return replace(run(replace(trial, attempt=trial.planner.solve_analytic())), method=Method(solver=ANALYTIC))
    from relopt.engine.model_run import method_of

    attempt = trial.attempt or trial.runner.run(trial.clock, relaxed=trial.relaxed)
    return replace(run(replace(trial, attempt=attempt)), method=method_of(trial.runner))


def wider_margins(trial: Trial, run: Run) -> Candidate:
    """Repair with more room for as long as the checker refuses a plan that seems sound."""
    for room in ROOMS:
        found = run(replace(trial, room=room))
        if found.plan is None or found.verdict.verified or not trial.planner.seems_feasible(found.plan):
            break
        if any(breach.key == "whole" for breach in found.verdict.breaches):
            break
        trial = replace(trial, planner=found.planner, bound=found.bound)
    return found
