"""Holds what a decision claims against what the checker finds from its tallies."""

from collections.abc import Mapping
from typing import Any

from relopt.core.words import counted, figure, reliability_at_least
from relopt.verify.acceptance import AcceptanceData
from relopt.verify.campaign import concluded, rule_of
from relopt.verify.checker import Data
from relopt.verify.limits import nonnegative
from relopt.verify.plan_claims import differs
from relopt.verify.verification import PRECISION, Verification, false_labels, other_fields

CHECKED = {"format", "kind", "title", "problem", "certificate", "verdict", "rule", "tests", "failures", "objections"}
CHECKED |= {"demonstrated_reliability", "equivalent_runs"}
_OPENINGS = {"accept": "The system is accepted", "reject": "The system is rejected", "continue": "Nothing is decided"}


def verification_of_decision(saved: Mapping[str, Any], data: Data) -> Verification:
    """Return what is confirmed of a decision, from the tests and the failures that it records."""
    rule = rule_of(data, certificate := saved["certificate"])
    assert isinstance(data, AcceptanceData)
    if not saved["tests"].keys() == saved["failures"].keys() == set(data.parts):
        raise ValueError("its tallies are not of its problem's parts")
    tests = nonnegative([saved["tests"][part] for part in data.parts])
    failures = data.failures_in(tests, [saved["failures"][part] for part in data.parts])
    standing = rule.standing(tests, seen := int(failures.sum()), certificate)
    standing, objections = concluded(data, standing, tests, failures, saved["objections"])
    figures = {"demonstrated_reliability": standing.demonstrated, "equivalent_runs": standing.runs}
    false = list(false_labels(saved))
    for key, found in (("verdict", standing.verdict), ("rule", rule.name), ("objections", objections)):
        if saved[key] != found:
            false.append(f"Its tallies give `{key}` as {found}, and it says {saved[key]}.")
    for key, proved in figures.items():
        if differs(saved[key], proved):
            false.append(f"Its {key} is {saved[key]}, and the certificate shows {figure(proved, 10)}.")

    amount = f"a total time on test of {figure(tests.sum())}" if data.is_timed else counted(tests.sum(), "test")
    said = f"{_OPENINGS[standing.verdict]}: {counted(seen, 'failure')} in {amount}, under the {rule.name} rule."
    if false:
        first = f"{said} " if standing.verdict == "reject" else ""
        said = f"{first}NOT verified: the decision claims more than is shown."
    else:
        shown = (
            f"reliability {reliability_at_least(standing.demonstrated)}" if standing.demonstrated else "no reliability"
        )
        said += " It records objections to an acceptance." if objections else ""
        said += f" Verified in {PRECISION[data.arithmetic]}: the results demonstrate {shown}."
    beforehand = "that its problem, and the rule's ratio, were" if "ratio" in certificate else "that its problem was"
    return Verification(
        kind=str(saved["kind"]),
        holds=not false,
        verified=not false,
        status="unproved" if false else None,
        verdict=None if false else standing.verdict,
        arithmetic=data.arithmetic,
        metrics=figures,
        message=said,
        violations=false,
        not_checked=[
            *(["its verdict, since a stronger certificate might decide."] if standing.verdict == "continue" else []),
            "that its tests, failures and objections are those of the files whose hashes its provenance has.",
            f"{beforehand} fixed before testing began.",
            other_fields(saved, CHECKED),
        ],
    )
