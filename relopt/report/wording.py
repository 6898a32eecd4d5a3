"""The sentences and tables that the terminal and the pages share."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from relopt.core import tolerances as tol
from relopt.core.result import Result, label_of, verified_word, what_ran
from relopt.core.words import counted, figure

if TYPE_CHECKING:
    from relopt.studies.comparison import Comparison
    from relopt.studies.sweeps import Sweep

MAX_FAMILIES = 6  # side by side in one table


def verdict(result: Result) -> str:
    if not result.has_answer:
        return f"No plan. Status: {result.status}."
    if result.verdict == "reject":
        return "Rejected." + " The plan is sound, and the system failed it." * result.verified
    gap = f" Gap to the bound: {result.gap:.2%}." if result.gap and round(result.gap, 4) else ""
    by_bound = result.status == "optimal" and "global_search" not in result.certificate
    if gap and by_bound and all(isinstance(amount, int) for amount in result.plan.values()):
        gap = f" Whole numbers leave a gap of {result.gap:.2%} to the bound."
    status = f" Status: {result.status}." if result.solver else ""
    return f"{verified_word(result) if result.verified else 'NOT verified'}.{status}{gap}"


def method(result: Result) -> str:
    rounds = f" and {result.lp_solver}, {counted(len(result.history), 'round')}" if result.lp_solver else ""
    return f"{what_ran(result)} Solver {result.solver}{rounds}, {result.seconds:.2f} s.".lstrip()


def plan_columns(result: Result) -> dict[str, Mapping[str, float]]:
    columns = enumerate(result.by_module.items())
    return {label_of(result, heading) if number else heading: column for number, (heading, column) in columns}


def value_tables(result: Result) -> list[list[dict[str, Any]]]:
    """The objective and the single values; then a table for each set of indices, with a column for each family."""
    rows = result.tables().get("values", [])
    single: list[dict[str, Any]] = []
    families: dict[str, dict[str, float]] = {}
    for row in rows:
        if member := re.fullmatch(r"([^[]+)\[((?:(?!\]\.).)*)\]", row["name"]):
            families.setdefault(member[1], {})[member[2]] = row["value"]
        else:
            single.append(row)
    by_indices: dict[tuple[str, ...], list[str]] = {}
    for family, members in families.items():
        by_indices.setdefault(tuple(members), []).append(family)
    tables = [
        [
            {"": index} | {family: families[family][index] for family in names[first:][:MAX_FAMILIES]}
            for index in indices
        ]
        for indices, names in by_indices.items()
        for first in range(0, len(names), MAX_FAMILIES)
    ]
    return [table for table in (single, *tables) if table]


def dual_rows(result: Result) -> list[dict[str, Any]]:
    """Of the constraints that bind, and are not among the limits already."""
    shown = {row["key"].rpartition(".")[0] for row in result.limits if row["shadow_price"] is not None}
    noise = tol.BINDING * max(map(abs, [*result.duals.values(), tol.FAR_OFF * (result.objective or 0)]))
    return [
        {"constraint": name, "dual": dual}
        for name, dual in result.duals.items()
        if abs(dual) > noise and f"model.{name}" not in shown
    ]


def limit_rows(result: Result) -> list[dict[str, Any]]:
    """Binding limits first, and without the hair's breadth of slack that repair leaves."""
    priced, rows = any(limit["shadow_price"] is not None for limit in result.limits), []
    for limit in sorted(result.limits, key=lambda limit: not limit["binding"]):
        tight = 0 < limit["slack"] < tol.BINDING * min(abs(limit["limit"]), abs(1 - limit["limit"]) or 1)
        row = {
            "limit": limit["key"],
            "is": limit["limit"],
            "plan has": limit["limit" if tight else "value"],
            "slack": 0 if tight else limit["slack"],
        }
        rows.append(row | {"shadow price": limit["shadow_price"]} if priced else row)
    return rows


def sweep_headings(sweep: "Sweep", metric: str, fit: Callable[[Sequence[str]], bool]) -> dict[str, str]:
    """The columns to show, with their headings: single values, the plan and other values, as far as they fit."""
    columns = list(dict.fromkeys([sweep.key, "status", "objective", sweep.column_of(metric)]))
    values = [name for name in sweep.rows[0] if name.startswith("values.")]
    groups = [[name] for name in values if "[" not in name]
    groups += [[name for name in sweep.rows[0] if name.startswith("plan.")]]
    groups += [list(family) for _, family in groupby(values, lambda name: name.partition("[")[0])]
    for group in groups:
        wider = list(dict.fromkeys([*columns, *group]))
        columns = wider if fit([name.removeprefix("values.") for name in wider]) else columns
    short = {name: name.partition(".")[2] if name.startswith(("plan.", "values.")) else name for name in columns}
    return {name: heading if list(short.values()).count(heading) == 1 else name for name, heading in short.items()}


def run_columns(comparison: "Comparison") -> list[str]:
    """With the first few of the analyst's single values."""
    columns = ["problem", "method", "status", "verified", "objective", "seconds"]
    own = [name for name in comparison.rows[0] if name.startswith("values.") and "[" not in name]
    return columns + [name for name in own if name.removeprefix("values.") not in columns][:3]


def summary_rows(comparison: Any) -> list[dict[str, Any]]:
    return [
        {
            "method": row["method"],
            "solved": row["solved"],
            "of": row["of"],
            "mean seconds": (mean := row["shifted_geometric_mean"]) and round(mean, 3),
        }
        | {key: row[key] for key in ("flagged", "infeasible", "unsupported")}
        for row in comparison.summary
    ]


def fit_rows(fit: Any) -> list[dict[str, Any]]:
    from relopt.analysis.fitting import range_in_words

    rows = []
    for entry in (entry for entry in fit.fits if entry["growth"]):
        parameters = ", ".join(f"{key} {figure(entry[key], 4)}" for key in ("decay", "scale", "shape") if key in entry)
        rows.append(
            {
                "name": entry["name"],
                "growth": entry["growth"],
                "found": entry["failures"],
                "faults": float(f"{entry['faults']:.5g}"),
            }
            | {
                "left": float(f"{entry['remaining']:.3g}"),
                "95% interval": range_in_words(entry["confidence_intervals"]["remaining"]),
            }
            | {"under any curve": range_in_words(entry["remaining_under_any_curve"]), "parameters": parameters}
            | {"trend p": float(f"{entry['trend']['p_value']:.2g}")}
        )
    return rows
