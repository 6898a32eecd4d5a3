"""`relopt.verify`: opens a record, and any problem that is given beside it, for the checker."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from relopt import kinds
from relopt.core.clock import Clock
from relopt.core.errors import InputError
from relopt.core.result import FORMAT, StoredResult
from relopt.documents.document import Document
from relopt.documents.result import Result
from relopt.engine.attempts.variants import refutation
from relopt.engine.runtime import tuned_runtime
from relopt.files.plan import read_plan
from relopt.files.problem import Source, load
from relopt.problems.base import Problem
from relopt.verify.checker import MALFORMED, Certificate
from relopt.verify.record import Record, is_decision, read_record, read_result, verify_record
from relopt.verify.verification import Verification

RecordSource = Document | Mapping[str, Any] | str | os.PathLike[str]


def verify(problem: Source | RecordSource | None = None, result: RecordSource | None = None) -> Verification:
    """Check a result or a decision from the problem and the certificate that it holds, with no search and no solver.

    `verify(record)` takes the object, its `to_dict()`, or the path of its JSON file. `verify(problem, record)` also
    shows that the record is of that problem, and takes an older result, which holds none. In what is returned, `holds`
    says whether all that the record claims was confirmed, or else is named in `not_checked`.

        assert relopt.verify(relopt.solve("radar.toml")).holds
    """
    given, source = (None, problem) if result is None else (problem, result)
    stated = None if given is None else load(given)  # type: ignore[arg-type]
    name, clock = _name_of(source), Clock()
    try:
        record = (
            source
            if isinstance(source, Mapping)
            else vars(source)
            if isinstance(source, Document)
            else read_record(Path(name))
        )
        with tuned_runtime():
            found = verify_record(record) if stated is None else _against(stated, name, record)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return replace(found, seconds=clock.elapsed)


def _name_of(source: Any) -> str:
    if isinstance(source, Document | Mapping):
        return "the record"
    if not isinstance(source, str | os.PathLike) or not os.fspath(source).lower().endswith(".json"):
        raise InputError(
            f"{str(source)[:200]}: only a result or a decision that is saved as .json has a certificate. Use `relopt "
            "check` for a bare plan."
        )
    return os.fspath(source)


def _against(problem: Problem, name: str, record: Record) -> Verification:
    """Check a record against a problem from outside it."""
    saved = None if is_decision(record) else read_result(record)
    if record.get("kind") != problem.kind:
        raise InputError(
            f"this is for a {record.get('kind')} problem, and {problem.source} is not one. Give its problem."
        )
    warnings, certificate = [], None
    if saved and saved.checked_against == "model":
        found = verify_record(record)
    else:
        if saved and not saved.certificate and (saved.plan or saved.status == "infeasible"):
            warnings.append("This result holds no certificate of today's form, so one was worked out for it first.")
            certificate = _certificate_of_old(problem, saved)
        found = verify_record(
            record, problem.checker_data, None if certificate is None else {"format": FORMAT, **certificate}
        )
    other = f"{name} was made for other data than {problem.source} has. Give the --set that the solve had, if any."
    if record.get("problem") and not _states(record["problem"], problem):
        message = f"NOT verified: the record is not of {problem.source}."
        return Verification(kind=found.kind, arithmetic=found.arithmetic, message=message, violations=[other])
    if saved and not saved.problem and saved.provenance.get("problem_hash") != problem.fingerprint:
        warnings.insert(0, other)
    return replace(found, warnings=warnings)


def _states(spec: Mapping[str, Any], problem: Problem) -> bool:
    """Tell whether a record's spec is this problem, whatever its title and the layout of its file."""
    try:
        return spec == problem.spec() or kinds.problem_class(spec)(spec).fingerprint == problem.fingerprint
    except MALFORMED:
        return False


def _certificate_of_old(problem: Problem, saved: StoredResult) -> Certificate | None:
    planner = kinds.planner_for(problem, Clock(math.inf))
    if not saved.plan:
        return refutation(planner).certificate
    plan = read_plan(replace(Result(**vars(saved)), verdict=None), problem, [], name="its plan")[0]
    try:
        return planner.certificate_of_old(saved, plan)
    except MALFORMED:
        return None
