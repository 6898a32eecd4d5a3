"""The runs that one model needs: the main one, a relaxation before it, and others where those fall short."""

from dataclasses import replace
from typing import Any

from relopt.algorithms.conflicts import linear_conflict, whole_number_conflict
from relopt.core import tolerances as tol
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model
from relopt.engine.building.formulation import check_contract
from relopt.engine.candidate import Candidate, with_warnings
from relopt.engine.certificates import record_of_all_limits
from relopt.engine.job import Job
from relopt.engine.model_checks.model_check import ModelCheck
from relopt.engine.model_run import method_of, opened
from relopt.engine.pipeline import bounded, checked, is_met, judge, refuted
from relopt.engine.rescue import further_try, rescued
from relopt.kinds.planner import Planner
from relopt.proofs.search import Bound
from relopt.solvers.run import Runner


def solve_model(job: Job, planner: Planner[Any], model: Model) -> Candidate:
    check_contract(model, planner.problem, "the model")
    runner, warnings = opened(job, model, planner.problem.parts)
    if not runner.program.has_objective:
        raise InputError("the model has 0 active objectives. Give it one.")
    candidate = explained(_solved(runner, planner, job.clock))
    # A cautious model of relopt's own has a quicker remedy, which is to allow another failure.
    if (job.is_edited or not planner.caution) and _spoiled_by_rounding(candidate):
        candidate = explained(_searched_instead(job, planner, candidate))
    return with_warnings(candidate, *warnings)


def rescued_plan(job: Job, planner: Planner[Any], failed: Candidate) -> Candidate:
    return rescued(job, failed, lambda runner, clock: _solved(runner, planner, clock))


def explained(candidate: Candidate) -> Candidate:
    """Give a candidate with no verified plan the proof that there is none, if that can be found."""
    planner, model, attempt = candidate.planner, candidate.model, candidate.attempt
    if candidate.verified or planner.clock.expired:
        return candidate
    found = refuted(candidate, planner.conflicts(attempt))
    if found.infeasible or model is None:
        return found
    narrower = planner.within(model.limits.tangents(model.runner.start if attempt.point is None else attempt.point))
    if (
        narrower is not planner
        and (other := refuted(replace(found, planner=narrower), narrower.conflicts(attempt))).infeasible
    ):
        return other
    if planner.caution:
        return found  # the model's rows ask more than the problem does, so a conflict among them proves nothing
    whole_model = model.limits.over_all_variables()
    conflict = linear_conflict(whole_model) or whole_number_conflict(whole_model, planner.clock)
    return refuted(found, [conflict], record_of_all_limits(whole_model)) if conflict else found


def _solved(runner: Runner, planner: Planner[Any], clock: Clock) -> Candidate:
    model = ModelCheck(runner, planner)
    planner = planner.within(model.limits.rows, model.limits.whole)
    candidate = _in_whole_numbers(model, planner, clock) if runner.integer_plan else _once(model, planner, clock)
    return replace(candidate, method=method_of(runner))


def _once(
    model: ModelCheck, planner: Planner[Any], clock: Clock, relaxed: bool = False, bound: Bound | None = None
) -> Candidate:
    runner, size = model.runner, model.program.plan_size
    start = model.program.current()
    attempt = runner.run(clock, relaxed=relaxed)
    candidate = judge(planner, attempt, model, bound)
    if attempt.stop is Stop.LIMIT:
        for point in (*attempt.spares, start):
            spare = judge(planner, replace(attempt, plan=point[:size], point=point), model, bound)
            candidate = spare if spare.is_better_than(candidate) else candidate
        return candidate
    if not candidate.verified and attempt.stop is Stop.CONVERGED and model.program.discrete.any() and not relaxed:
        # A solver takes 1e-9 for 0, which a big-M makes matter. So its choices are held, and the rest solved again.
        again = runner.run(clock, pinned=attempt.point)
        polished = judge(planner, replace(again, is_global=False), model, bound)
        return polished if polished.verified else candidate
    if not attempt.first_order and candidate.verified and not candidate.own_objective and candidate.plan is not None:
        stationary = candidate.planner.local_prices(candidate.plan) is not None
        candidate = replace(candidate, attempt=replace(attempt, first_order=stationary))
    continuous = not runner.oracles and not runner.program.integer[size if relaxed else 0 :].any()
    lacks_duals = continuous and planner.wants_duals and not attempt.duals and model.has_the_problems_objective
    plan = candidate.unrounded
    if lacks_duals and candidate.verified and plan is not None and not is_met(candidate.bound, planner.objective(plan)):
        # This solver gives no multipliers. Ipopt, started from its answer, supplies them for the bound alone.
        helper = runner.run(clock, relaxed=relaxed, solver=runner.solver_with_duals())
        return checked(bounded(replace(candidate, planner=planner), helper))
    return candidate


def _in_whole_numbers(model: ModelCheck, planner: Planner[Any], clock: Clock) -> Candidate:
    """Solve the relaxation, for a bound and a plan to fall back on, and then search only if that leaves room."""
    relaxed = _once(model, planner, clock, relaxed=True)
    verdict = relaxed.verdict
    if relaxed.attempt.stop in (Stop.LIMIT, Stop.UNBOUNDED, Stop.INFEASIBLE):
        return relaxed
    if relaxed.verified and verdict is not None and verdict.bound is not None:
        if verdict.best_in_whole_numbers:
            return replace(relaxed, as_found=True)
        if relaxed.meets_bound and relaxed.objective - verdict.bound <= tol.FINEST_GAP * relaxed.objective:
            return relaxed
    bound = relaxed.bound
    if bound is not None and relaxed.unrounded is not None:
        bound = replace(bound, priced=is_met(bound, planner.objective(relaxed.unrounded)))
    searched = _once(model, relaxed.planner, clock, bound=bound)
    if not relaxed.is_better_than(searched):
        return searched
    # The search has not matched the rounded plan, so its word is not about that plan.
    return replace(relaxed, attempt=searched.attempt, as_found=False)


def _spoiled_by_rounding(candidate: Candidate) -> bool:
    if candidate.model is None or candidate.unrounded is None or candidate.verified or not candidate.was_rounded:
        return False
    return candidate.attempt.stop is Stop.CONVERGED and candidate.planner.seems_feasible(candidate.unrounded)


def _searched_instead(job: Job, planner: Planner[Any], rounded: Candidate) -> Candidate:
    """Search the whole model in whole numbers, where rounding, which knows only linear limits, has failed."""
    assert rounded.model is not None
    first = rounded.model.runner
    # A solver that the user named stays, even if that means no plan.
    main, named = (first.lp_solver, job.choice.lp_solver) if first.lp_solver else (first.solver, job.choice.solver)
    if named and not main.abilities.integer:
        return rounded
    runner = Runner(first.model, planner.problem.parts, job.solvers, job.choice, whole_plan=True)
    found = further_try(
        job, job.solvers.defaults["search_time_limit"], runner, lambda r, clock: _solved(r, planner, clock)
    )
    note = "Rounding the best plan broke a limit, so this one is from a search in whole numbers."
    return with_warnings(found, note) if found.verified else rounded
