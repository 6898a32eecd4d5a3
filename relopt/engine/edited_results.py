"""What a result adds where the analyst has changed a problem's model."""

from typing import Any

from relopt.core.attempt import Stop
from relopt.documents.result import UNCHANGED
from relopt.engine.building.scripts import Script
from relopt.engine.candidate import Candidate
from relopt.engine.job import Job

Fields = dict[str, Any]

OWN_LIMITS_HOLD = "The problem's own limits hold whatever the model leaves out. To loosen one, change the problem."
STANDALONE = (
    "If you mean the model to replace the problem's requirements, set model.standalone = True: those are then no "
    "longer checked."
)


def of_unchanged(sentence: str) -> str:
    return f"In the {UNCHANGED}, {sentence[0].lower()}{sentence[1:]}"


def with_own_answer(fields: Fields, candidate: Candidate) -> Fields:
    """Add the analyst's values and duals. Where the bound prices one of their constraints, that is its dual."""
    priced: dict[str, float] = {}
    for row in fields["limits"]:
        name = row["key"].removeprefix("model.").rpartition(".")[0]
        if name in candidate.own.duals and row["shadow_price"] is not None and row["key"].startswith("model."):
            priced[name] = priced.get(name, 0.0) + row["shadow_price"]
    return fields | {"values": dict(candidate.own.values), "duals": {**candidate.own.duals, **priced}}


def standalone_hint(candidate: Candidate, job: Job, fields: Fields) -> list[str]:
    """Return a warning that suggests a standalone model, where the problem and the model judge a plan differently."""
    if not job.runs_own_code and job.model is None:
        return []
    if candidate.infeasible:
        return [f"{OWN_LIMITS_HOLD} {STANDALONE}"] if "model" not in candidate.certificate else []
    if not fields.get("plan") or candidate.broken or candidate.attempt.stop is not Stop.CONVERGED:
        return []
    if not candidate.holds:
        return [f"The plan keeps the model's constraints, and not the problem's. {STANDALONE}"]
    rewritten, limits = isinstance(job.formulation, Script), fields["limits"]
    if rewritten and candidate.own_objective:
        return [f"The model and the problem put different objectives on this plan. {STANDALONE}"]
    # Other curves show as a nonlinear constraint of the model's that binds, where none of the problem's does.
    slack = limits and not any(row["binding"] for row in limits) and any(candidate.own.duals.values())
    return [f"The model's limits bind here, and none of the problem's. {STANDALONE}"] if rewritten and slack else []
