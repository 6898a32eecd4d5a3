"""The keys of a test plan that relopt has no proof for together."""

from relopt.core.errors import InputError
from relopt.kinds.test_plan.schema import File


def refuse_unproved(file: File, applications: int) -> None:
    goal, whole = file.goal, file.end_to_end
    fewer_assumptions = {
        'goal.profile = "sampled"': goal.profile == "sampled",
        'goal.failures = "dependent"': goal.failures == "dependent",
        "end_to_end": whole is not None,
        "goal.max_interface_failure": bool(goal.max_interface_failure),
    }
    for key in (key for key in ("producer_risk", "good_reliability", "allowed_failures") if getattr(goal, key)):
        for other in filter(fewer_assumptions.get, fewer_assumptions):
            raise InputError(f"relopt has no proof for {key} together with {other}. Leave one out.", ("goal", key))
    if whole is not None and applications > 1:
        raise InputError(
            "an end-to-end run follows one profile, so it says nothing of the other applications. Keep one "
            "application, or remove this.",
            ("end_to_end",),
        )
    if whole is not None and goal.profile == "sampled" and whole.min != whole.max:
        raise InputError(
            'with goal.profile = "sampled", the proof fails if the number of end-to-end runs is chosen from the '
            "sample. Fix it beforehand, by giving end_to_end.min and end_to_end.max the same value. If there "
            "are only runs already passed, set end_to_end.max = 0.",
            ("end_to_end",),
        )
