"""The one list of attempts, for problems and standalone models alike.

Each step has its trial run by the steps below it. If that falls short it has other trials run, and returns the best.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from relopt.core.attempt import ANALYTIC
from relopt.engine import pipeline
from relopt.engine.attempts import models, rescue, runs, variants
from relopt.engine.attempts.trial import Run, Trial
from relopt.engine.candidate import Facts, is_finished

# What a step needs of a trial. It is passed over where that is lacking.
PROBLEM, MODEL, NO_RETRY = "a problem, with its checker", "a Pyomo model", "no earlier failure of the same model"
Step = tuple[Callable[[Trial, Run], Facts], set[str]]

ATTEMPTS: Sequence[Step] = (
    # Another instance, or another model.
    (variants.other_numbers_of_failures, {PROBLEM}),  # the problem leaves it open, and another may be cheaper
    (models.conflict_before_solving, {PROBLEM}),  # limits that plainly conflict need no model
    (models.no_model, {PROBLEM, MODEL}),  # the proof method's own cuts are far quicker, or the model has failed
    (models.other_formulations, {PROBLEM, MODEL}),  # the solver failed on the first
    (models.finer_constants, {PROBLEM, MODEL}),  # the answer shows that the model's were too coarse
    (models.building, {PROBLEM, MODEL}),
    (models.preparing, {MODEL}),
    # Another run of the same model.
    (rescue.other_starts_and_solvers, {MODEL}),  # a default solver gave up
    (rescue.search_in_whole_numbers, {PROBLEM, MODEL, NO_RETRY}),  # rounding broke a limit
    (runs.proof_of_no_answer, {NO_RETRY}),  # nothing was verified, so perhaps nothing can be
    (runs.reading_the_models_limits, {PROBLEM, MODEL}),
    (runs.relaxation_first, {PROBLEM, MODEL}),  # it gives a bound, and often makes the search needless
    (runs.holding_discrete_choices, {MODEL}),  # the solver's tolerance on them broke a constraint
    (runs.multipliers_from_a_helper, {PROBLEM, MODEL}),  # the solver gave none for the bound
    (runs.spare_points, {MODEL}),  # a stopped run may have passed a better point than its last
    (runs.solving, set()),  # from each start of the formulation's, at scales that fit, and with a second opinion
    # Another repair of the same answer.
    (runs.wider_margins, {PROBLEM}),  # the checker's outward rounding took all the room
)


def best_of_attempts(trial: Trial) -> Any:
    """Return the `Facts` of the best answer that the attempts find: a `Candidate`, or for a model alone an `Answer`."""
    found = _run(ATTEMPTS, trial)
    has_more_to_try = not is_finished(found) or bool(trial.planner and trial.planner.leaves_a_choice)
    return replace(found, out_of_time=trial.clock.expired and has_more_to_try)


def _run(steps: Sequence[Step], trial: Trial) -> Facts:
    if not steps:
        return _judged(trial)
    (step, needs), *below = steps
    has = {PROBLEM: trial.planner, MODEL: trial.job.choice.solver != ANALYTIC, NO_RETRY: not trial.is_retry}
    return step(trial, partial(_run, below)) if all(has[need] for need in needs) else _run(below, trial)


def _judged(trial: Trial) -> Facts:
    if trial.planner:
        return pipeline.judge(trial.planner, trial.attempt, trial.check, trial.bound, trial.room)
    from relopt.engine import standalone

    return standalone.judge(trial.runner, trial.attempt, trial.clock)
