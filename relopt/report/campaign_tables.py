"""A decision's tables, as they are shown."""

import math
from typing import Any

from relopt.campaign.decision import Decision

Rows = list[dict[str, Any]]


def amount_name(decision: Decision) -> str:
    return "time on test" if decision.kind == "life-test" else "tests"


def run_name(decision: Decision) -> str:
    return "missions" if decision.kind == "life-test" else "runs"


def has_results(decision: Decision) -> bool:
    return len(decision.path) > 1


def most_urgent(decision: Decision, most: int) -> list[str]:
    """Return all the modules' names, in the problem's order if there are at most `most`.

    Otherwise those with failures come first, and then those with most to do.
    """
    names = list(decision.tests)
    urgency = sorted(names, key=lambda name: (-decision.failures[name], -decision.remaining.get(name, 0)))
    return names if len(names) <= most else urgency


def module_rows(decision: Decision, most: int) -> Rows:
    def row(name: str) -> dict[str, Any]:
        tests, cells = decision.tests[name], dict[str, Any](module=name)
        if has_results(decision) or not decision.remaining:
            cells |= {amount_name(decision): tests, "failures": decision.failures[name]}
        if decision.verdict == "continue" and decision.remaining:
            left = cells["remaining"] = decision.remaining[name]
            if has_results(decision):
                cells["done (%)"] = math.floor(100 * tests / (tests + left)) if left else 100
        return cells

    return list(map(row, most_urgent(decision, most)))


def boundary_table(decision: Decision) -> tuple[Rows, str]:
    amount, runs = amount_name(decision).split()[0], run_name(decision)
    rows = [
        {
            "failures": row["failures"],
            f"accept from: {runs}": _rounded(row["accept_from_runs"], math.ceil),
            f"accept from: {amount}": row["accept_from_tests"],
            f"reject up to: {runs}": _rounded(row["reject_up_to_runs"], math.floor),
            f"reject up to: {amount}": row["reject_up_to_tests"],
        }
        for row in decision.boundaries
    ]
    note = f"In equivalent {runs} of the whole system, with the modules tested in proportion and no limits."
    return rows if decision.rule == "sequential" else [], note


def expected_table(decision: Decision) -> tuple[Rows, str]:
    amount = amount_name(decision)
    rows = [
        {
            "system": row["system"],
            "accepted (%)": None if row["accepted"] is None else round(100 * row["accepted"], 1),
            f"expected {amount}": "may not end" if row["tests"] is None else row["tests"],
            "fixed plan": "none found" if row["fixed_plan"] is None else row["fixed_plan"],
        }
        for row in decision.expected
    ]
    return rows, "Estimates, for a look after every test. Neither column counts limits or tests already passed."


def _rounded(value: float | None, whole: Any) -> float | None:
    return value and whole(10 * value) / 10
