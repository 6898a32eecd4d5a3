"""From a record to what is confirmed of it. A record is a saved result or decision, and holds its own problem."""

import json
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from relopt.core.errors import InputError
from relopt.core.json_text import unique_keys
from relopt.core.result import FORMAT, Status, StoredResult
from relopt.verify.checker import MALFORMED, Certificate, Data, check, fault_of
from relopt.verify.conflict_claims import Refutation, verification_of_conflict
from relopt.verify.data import data_from, model_data, within_model
from relopt.verify.decision_claims import verification_of_decision
from relopt.verify.limits import nonnegative
from relopt.verify.plan_claims import PlanClaims
from relopt.verify.verification import Verification, subject_of

Record = Mapping[str, Any]
STANDALONE = (
    "NOT verified: this result is a standalone model's, and no certificate can show that it keeps that model's "
    "constraints. Solve again to have them evaluated."
)


@np.errstate(all="ignore")  # an undefined result is NaN, which fails every test
def verify_record(record: Record, data: Data | None = None, certificate: Certificate | None = None) -> Verification:
    """Return what the checker confirms of a record. Raise InputError for what is not one.

    An older result holds no problem, and needs the `data` of one. The oldest need a `certificate` too.
    """
    saved = None if is_decision(record) else read_result(record)
    spec, is_standalone = record.get("problem"), saved is not None and saved.checked_against == "model"
    if data is None and not spec and not is_standalone:
        raise InputError("it does not hold its problem, being from an older relopt. Name the problem's file before it.")
    at_fault = "Its `problem`"
    try:
        data = None if is_standalone else data or data_from(record["problem"])
        subject, at_fault = subject_of(spec, data.parts) if spec and data else "", "It"
        if data is None:
            found = _of_standalone(StoredResult.from_dict(record))
        elif saved is None:
            found = verification_of_decision(record, data)
        else:
            found = _of_result(saved, data, certificate or saved.certificate)
    except MALFORMED as error:
        why = f"{at_fault} is not as relopt writes it: {fault_of(error)}."
        return Verification(
            kind=str(record.get("kind")), message="NOT verified: the record cannot be read.", violations=[why]
        )
    return replace(found, subject=subject)


def read_record(path: Path) -> Record:
    """Return the JSON object in a file. Raise InputError with the remedy if there is none."""
    try:
        record = json.loads(path.read_bytes(), object_pairs_hook=unique_keys)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {str(error)[:200]}. Give a record saved with --out.") from None
    if not isinstance(record, dict) or not record.keys() & {"status", "rule"}:
        raise InputError("this is neither a result nor a decision. Give one that was saved with --out.")
    return record


def is_decision(record: Record) -> bool:
    """Tell whether a record is a campaign's decision, and not a result. Raise InputError if it is too old to check."""
    if "rule" not in record or "status" in record:
        return False
    if record.get("format") != FORMAT or "certificate" not in record:
        raise InputError("this decision holds no certificate that relopt can read. Run `relopt decide` again for one.")
    return True


def read_result(record: Record) -> StoredResult:
    """Return a record as a result, once each field that the checker reads has its proper form."""
    saved = StoredResult.from_dict(record)
    for fault in _faults_of_form(saved):
        raise InputError(f"{fault}. Give a file written by `relopt solve --out`.")
    return saved


def _of_result(saved: StoredResult, data: Data, certificate: Certificate) -> Verification:
    if not saved.plan and saved.status != "infeasible":
        message = f"This result has no plan to verify: its status is {saved.status}."
        return Verification(kind=saved.kind, arithmetic=data.arithmetic, message=message)
    if not certificate:
        raise KeyError("certificate")
    data = within_model(data, certificate)
    if not saved.plan:
        return verification_of_conflict(saved, Refutation(data, certificate))
    if saved.plan.keys() != set(data.parts):
        raise ValueError("its plan is not over its problem's parts")
    plan = nonnegative([saved.plan[part] for part in data.parts])
    return PlanClaims(saved, data, plan, certificate, check(data, plan, certificate)).verification()


def _of_standalone(saved: StoredResult) -> Verification:
    """Check a standalone model's result. Only a conflict among its linear constraints comes with a certificate."""
    if saved.status == "infeasible" and not saved.plan and "variables" in saved.certificate.get("model", {}):
        return verification_of_conflict(saved, Refutation(model_data(saved.certificate), saved.certificate))
    return Verification(kind=saved.kind, message=STANDALONE)


def _faults_of_form(saved: StoredResult) -> Iterator[str]:
    for key in ("problem", "plan", "metrics", "values", "duals", "details", "certificate", "provenance"):
        if not isinstance(getattr(saved, key), dict):
            yield f"`{key}` is not a table of keys and values"
    for key in ("objective", "bound", "gap"):
        if isinstance(value := getattr(saved, key), bool) or not isinstance(value, int | float | None):
            yield f"`{key}` is not a number"
    figures = [saved.objective, saved.bound, saved.gap, *saved.metrics.values()]
    if any(isinstance(each, int) and abs(each) > sys.float_info.max for each in figures):
        yield "one of its figures is too large for any number"
    for key in ("violations", "conflict", "changed"):
        if not isinstance(getattr(saved, key), list):
            yield f"`{key}` is not a list"
    for key, choices in (("status", get_args(Status)), ("checked_against", ("problem", "model"))):
        if getattr(saved, key) not in choices:
            yield f"`{key}` is not one of {', '.join(choices)}"
