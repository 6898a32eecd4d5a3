"""A standalone model's answer as a result. It holds none of a problem's figures."""

from typing import cast

from relopt.core.evidence import Statement, statements
from relopt.core.words import counted
from relopt.documents.result import Result
from relopt.engine import results
from relopt.engine.building.formulation import origin_of
from relopt.engine.candidate import Facts, status_of
from relopt.engine.job import Job
from relopt.engine.model_run import plan_of
from relopt.engine.standalone import Answer

SCALE_ADVICE = "If a variable is far from 1 in size, tell the solvers with relopt.modeling.set_scale(variable, size)."


def standalone_result(found: Facts, job: Job) -> Result:
    has_values = isinstance(found, Answer) and found.point is not None
    fields = _with_values(cast(Answer, found), job) if has_values else results.without_answer(found, job)
    origin = origin_of(found.runner.model) if found.runner else None
    if origin and (settled := origin.problem.variant_name):
        note = f"A standalone model is solved once, and this one has {settled}. Set goal.allowed_failures for another."
        fields["warnings"] = [*fields.get("warnings", []), note]
    return results.assembled(found, job, fields | {"checked_against": "model"})


def _with_values(answer: Answer, job: Job) -> results.Fields:
    program, parts = answer.solved.program, plan_of(job, answer.solved.model)
    assert answer.point is not None
    amounts = zip(parts, answer.point.tolist(), program.integer.tolist(), strict=False)
    plan = {part: round(amount) if whole else amount + 0.0 for part, amount, whole in amounts}
    message = results.objective_sentence(answer) if program.has_objective else "The model has no objective."
    if not answer.verified:
        fault = "breaks constraints of the model" if answer.broken else "fails the model's own `verify`"
        message = f"This answer {fault}, so it is not verified. {message}"
    stopped = (
        [f"{results.why_stopped(answer, job)} This is the best answer so far."] if status_of(answer) == "limit" else []
    )
    return {
        "verified": answer.verified,
        "objective": results.as_reported(answer.objective),
        "plan": plan,
        "by_module": {"plan": plan} if plan else {},
        "values": dict(answer.own.values),
        "duals": dict(answer.own.duals),
        "message": message,
        "violations": [*answer.broken, *answer.objections],
        "evidence": _what_was_checked(answer, job) if answer.verified else [],
        "warnings": stopped + ([SCALE_ADVICE] if answer.broken else []),
    }


def _what_was_checked(answer: Answer, job: Job) -> list[Statement]:
    runner = answer.solved
    count = len(set(map(id, runner.program.constraints[1 : runner.program.stated_count])))
    said = [
        f"The model's bounds, domains and {counted(count, 'constraint')} were evaluated again at this answer, in "
        "double precision, and hold to a solver's tolerance. That is a check of the model as written, not a proof."
    ]
    if job.stated is not None and job.stated.sets_a_task:
        said.append(f"The model is standalone, so the {job.stated.kind} problem's own requirements were not checked.")
    if runner.oracles:
        how = (
            "globally"
            if all(each.is_global for each in runner.oracles)
            else "locally, and may have missed a worse case"
        )
        said.append(f"Its inner problems hold as far as {runner.solver.name} could find. It searched {how}.")
    status = results.solvers_word(answer) if runner.program.has_objective else []
    return statements(*said, *results.own_checks(answer)) + status
