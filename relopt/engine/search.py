"""The runs that one model needs: the main one, a relaxation before it, and one for multipliers after it."""

from dataclasses import replace

from relopt.core.clock import Clock
from relopt.engine.build import origin_of
from relopt.engine.candidate import Candidate, apply_bound, judge, relative_gap, status_of
from relopt.engine.model_check import ModelCheck
from relopt.kinds.common.referee import Referee, Stop
from relopt.solvers.run import Runner


def solve_model(runner: Runner, referee: Referee, clock: Clock) -> Candidate:
    runner.convex = _is_convex(runner)
    candidate = _in_whole_numbers(runner, referee, clock) if runner.integer_plan else _once(runner, referee, clock)
    if candidate.point is not None:
        runner.latest.store(candidate.point)
    return candidate


def _once(runner: Runner, referee: Referee, clock: Clock, relaxed: bool = False) -> Candidate:
    first = runner.latest.current()[: len(runner.plan)]
    attempt = runner.run(clock, relaxed=relaxed)
    integer = bool(runner.latest.integer.any())
    # Branch and bound is exact on a convex model.
    attempt.exhaustive |= integer and not runner.oracles and runner.convex
    model = ModelCheck(runner.latest, referee.region, runner.solvers)
    candidate = judge(referee, attempt, model)
    if attempt.stop is Stop.LIMIT:
        spares = [judge(referee, replace(attempt, plan=plan), model) for plan in (*attempt.spares, first)]
        verified = [each for each in (candidate, *spares) if each.verified]
        return min(verified, key=lambda each: runner.program.sign * each.objective, default=candidate)
    if candidate.verified and not (
        candidate.meets_bound
        or candidate.own_objective
        or attempt.duals
        or not referee.wants_duals
        or runner.oracles
        or integer
    ):
        # This solver gives no multipliers. Ipopt, started from its answer, supplies them for the bound alone.
        helper = runner.solver_with_duals()
        if helper.abilities.duals:
            apply_bound(candidate, referee, runner.run(clock, relaxed=relaxed, solver=helper))
            candidate.status = status_of(candidate)
    return candidate


def _in_whole_numbers(runner: Runner, referee: Referee, clock: Clock) -> Candidate:
    """The relaxation gives a bound and a plan to fall back on. The search follows only if that leaves room."""
    relaxed = _once(runner, referee, clock, relaxed=True)
    if relaxed.attempt.stop is not Stop.CONVERGED and not relaxed.meets_bound:
        return relaxed
    best, bound, priced = relaxed, relaxed.bound, relaxed.meets_bound

    def settled() -> bool:
        return (
            best.verified and best.plan is not None and bound is not None and referee.cannot_improve(best.plan, bound)
        )

    if (
        not settled()
        and best.verified
        and bound
        and bound.conclusive
        and relative_gap(best.objective, bound.value, False) < 1e-8
    ):
        best.evidence.append("The plan is within 1e-8 of the bound, which is as fine as the solvers can search.")
        return best
    if not settled():
        searched = _once(runner, referee, clock)
        sign = runner.program.sign
        at_least_as_good = searched.verified and not (
            relaxed.verified and sign * searched.objective > sign * relaxed.objective
        )
        best = searched if at_least_as_good or not relaxed.verified else relaxed
        # Where verification is the model's own requirement, the master's search is all that a proof needs.
        searched.attempt.exhaustive |= bool(runner.oracles and runner.latest.is_linear and bound and bound.conclusive)
        best.bound, best.meets_bound, best.attempt = bound, False, searched.attempt
        best.status, best.relaxation_met_bound = status_of(best), priced
        as_found = (
            searched.attempt.plan is not None and best is searched and (searched.attempt.plan == searched.plan).all()
        )
        if best.status in ("optimal", "locally-optimal", "infeasible") and best.verified and not as_found:
            best.status = "feasible"
        if not best.verified and best.status != "infeasible":
            best.status = "limit" if best.status == "limit" else "error"
        if not settled():
            return best
    best.status = (
        "optimal" if relaxed.status == "optimal" or (bound is not None and bound.conclusive) else "locally-optimal"
    )
    best.evidence.append("No plan in whole numbers fits between the bound and this one.")
    return best


def _is_convex(runner: Runner) -> bool:
    """As the formulation declared, provided that whatever was added to it since is linear."""
    program, model = runner.latest, runner.model
    origin = origin_of(model)
    rows = zip(program.constraints, program.rows, strict=True)
    return getattr(model, "convex", False) is True and all(
        program.row_is_linear(row) or not origin.added_later(part) for part, row in rows
    )
