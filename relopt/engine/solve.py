"""Find a plan and verify it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from relopt import kinds
from relopt.core.clock import Clock, OutOfTime
from relopt.core.errors import InputError
from relopt.core.result import Interrupted, Result
from relopt.core.words import figure
from relopt.engine import results
from relopt.engine.candidate import Candidate, judge
from relopt.engine.catalogue import PathLike, formulation_path, load_solvers
from relopt.engine.runtime import tuned_runtime
from relopt.files.problem import load
from relopt.kinds.common.failure_search import FailureSearch
from relopt.kinds.common.problem import Problem
from relopt.kinds.common.referee import Attempt, NoWholePlan, Stop
from relopt.kinds.common.region import PRODUCER
from relopt.solvers.profiles import ANALYTIC, Choice, Solvers


def solve(
    problem: Any,
    *,
    formulation: PathLike | None = None,
    extend: PathLike | Sequence[PathLike] = (),
    solver: str | None = None,
    lp_solver: str | None = None,
    time_limit: float | None = None,
    solvers: PathLike | None = None,
    verbose: bool = False,
) -> Result:
    """Find the best plan for a problem, or for a model from `build`, and verify it apart from the solver.

    A problem with no plan gives a result too. Bad input raises `InputError`. Ctrl-C raises a KeyboardInterrupt
    whose `result` has the best verified plan so far.
    """
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit is {time_limit}. Give a number of seconds above 0.")
    model = problem if hasattr(problem, "component_objects") else None
    if model is not None:
        from relopt.engine.build import origin_of

        problem = origin_of(model).problem
        if formulation or extend:
            raise InputError("a model already has its formulation and extensions. Give them to `build`.")
    if solver == ANALYTIC and (formulation or extend or lp_solver or model is not None):
        raise InputError(
            "the analytic solver uses no model, so it cannot honour a formulation, an extension or an LP solver. "
            "Leave one out."
        )

    job = _Job(load(problem), load_solvers(solvers, verbose), Choice(solver, lp_solver), time_limit)
    with job.clock.running(), tuned_runtime():
        result = job.result(job.find_plan(model, formulation, extend))
    if job.clock.interrupted:
        raise Interrupted(result)
    return result


class _Job:
    def __init__(self, problem: Problem, solvers: Solvers, choice: Choice, time_limit: float | None) -> None:
        self.problem, self.solvers, self.choice, self.time_limit = problem, solvers, choice, time_limit
        self.original = problem
        self.clock = Clock(time_limit or math.inf)
        self.referee = kinds.referee(problem, self.clock)
        self.names: dict[str, Any] = {"solver": choice.solver}
        self.notes: dict[str, Any] = {"time_limit": time_limit, "maximise": self.referee.maximise}
        self.warnings: list[str] = []
        if any(getattr(row, "reliability", None) is not None for row in problem.rows):
            self.warnings.append("The modules' reliability column is for `relopt analyze`. No plan depends on it.")
        self.build_seconds = 0.0

    def find_plan(self, model: Any, formulation: PathLike | None, extend: Any) -> results.Fields:
        for name in {self.choice.solver, self.choice.lp_solver} - {None, ANALYTIC}:
            self.solvers.installed(str(name))
        if formulation:
            formulation_path(str(self.problem.kind), formulation)
        search = self.referee.search() if model is None else None
        return (
            self._plan_for_one(model, formulation, extend)
            if search is None
            else self._best_of(search, formulation, extend)
        )

    def _best_of(self, search: FailureSearch, formulation: PathLike | None, extend: Any) -> results.Fields:
        if contradiction := self.referee.region.conflict():
            return results.of_conflict(
                replace(contradiction, message=f"{contradiction.message} {self.problem.prior_advice}".strip())
            )
        best: results.Fields | None = None
        while variant := search.next(math.inf if best is None else best["objective"]):
            self.problem, self.referee = variant, kinds.referee(variant, self.clock)
            fields = self._plan_for_one(None, formulation, extend)
            search.record(fields)
            if fields.get("verified") and (best is None or fields["objective"] < best["objective"]):
                best = fields
            # A wrong formulation is as wrong with any number.
            if self.clock.expired or (best is None and fields.get("plan") and (formulation or extend)):
                return results.over_all_failures(best, search.bound) | {"status": "limit"} if best else fields
        return results.of_conflict(search.conflict()) if best is None else results.over_all_failures(best, search.bound)

    def _plan_for_one(self, model: Any, formulation: PathLike | None, extend: Any) -> results.Fields:
        if conflict := self.referee.refute(None):
            return results.of_conflict(conflict)
        try:
            if self.choice.solver == ANALYTIC:
                candidate = judge(self.referee, self.referee.solve_analytic())
            elif model is not None or formulation:
                candidate = self._run(model, formulation, extend)
            else:
                candidate = self._run_default(extend)
        except NoWholePlan as refusal:
            return results.of_conflict(refusal.conflict)
        if not candidate.verified and not self.clock.expired and (conflict := self.referee.refute(candidate.attempt)):
            return results.of_conflict(conflict)
        return results.of_candidate(self.referee, candidate, self.names["solver"], self._why_stopped(candidate))

    def result(self, fields: results.Fields) -> Result:
        fields.pop("proof", None)
        if PRODUCER in fields.get("conflict", ()) and getattr(self.original, "most_expected", None) is not None:
            fields["conflict"].append("goal.allowed_failures")
            fields["message"] += " Or leave out goal.allowed_failures, for relopt to choose it."
        warnings = [*self.original.warnings, *self.solvers.warnings, *self.warnings, *fields.pop("warnings", [])]
        provenance = results.provenance(self.original, ["pyomo", "sympy"] if "formulation" in self.names else [])
        return Result(
            kind=str(self.problem.kind),
            title=self.problem.title,
            seconds=self.clock.elapsed,
            warnings=list(dict.fromkeys(warnings)),
            provenance=provenance | self.notes | {"build_seconds": self.build_seconds},
            **self.names,
            **fields,
        )

    def _run_default(self, extend: Any) -> Candidate:
        """The formulation that suits the problem, and then the next if that one's solver fails."""
        best: tuple[Candidate, dict[str, Any], dict[str, Any]] | None = None
        for name, reason in self.referee.formulations(cutting_planes=self.choice.lp_solver is not None):
            if best is not None:
                reason = f"the {self.names['formulation']} formulation gave no proved answer"
            self.notes["formulation_reason"] = reason
            candidate = self._run(None, name, extend)
            if (
                best is None
                or candidate.verified > best[0].verified
                or (candidate.verified and candidate.status == "optimal")
            ):
                best = candidate, dict(self.names), dict(self.notes)
            finished = candidate.verified and candidate.attempt.stop is Stop.CONVERGED
            # An extension is written for one formulation's variables.
            if finished or extend or self.clock.expired or candidate.status in ("optimal", "infeasible"):
                break
            if (
                not candidate.verified
                and (refuted := self.referee.refute(candidate.attempt))
                and refuted.status == "infeasible"
            ):
                break
        assert best is not None
        candidate, self.names, self.notes = best
        return candidate

    def _run(self, model: Any, formulation: PathLike | None, extend: Any) -> Candidate:
        from relopt.engine.build import build, origin_of
        from relopt.engine.search import solve_model
        from relopt.solvers.run import Runner

        started, given = self.clock.elapsed, model is not None
        self.names["formulation"] = str(formulation)
        try:
            model = build(self.problem, formulation, extend=extend) if model is None else model
        except OutOfTime:
            return judge(self.referee, Attempt(Stop.LIMIT))
        origin, runner = origin_of(model), Runner(model, self.referee.region.names, self.solvers, self.choice)
        self.build_seconds += self.clock.elapsed - started
        self.warnings += origin.warnings
        profiles = [profile for profile in (runner.solver, runner.lp_solver) if profile]
        self.names = {
            "formulation": origin.formulation,
            "solver": runner.solver.name,
            "lp_solver": runner.lp_solver and runner.lp_solver.name,
        }
        self.notes |= {
            "formulation_hashes": origin.hashes,
            "solvers": {
                profile.name: {"version": profile.version, "options": dict(profile.options)} for profile in profiles
            },
        }
        self.notes["maximise"] = runner.program.sign < 0
        if self.time_limit is None and runner.searches:
            self.clock.limit = self.notes["time_limit"] = self.solvers.defaults["search_time_limit"]
        candidate = solve_model(runner, self.referee, self.clock)
        finer = (
            self.referee.refined(candidate.plan)
            if candidate.plan is not None and candidate.attempt.stop is Stop.CONVERGED
            else None
        )
        if finer is None:
            return candidate
        if given:
            self.warnings.append(
                "The model's discretisation is too coarse at this plan. The figures are exact, but a better plan "
                "may exist."
            )
            return candidate
        self.problem = finer
        return self._run(None, formulation, extend)

    def _why_stopped(self, candidate: Candidate) -> str:
        if self.clock.interrupted:
            return "The run was interrupted."
        if self.clock.remaining > 0.1 * self.clock.limit or self.clock.limit == math.inf:
            return f"The solver stopped at a limit of its own ({candidate.attempt.detail})."
        return f"The run stopped at its time limit of {figure(self.clock.limit)} s, which --time-limit sets."
