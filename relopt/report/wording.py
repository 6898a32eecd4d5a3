"""The sentences and tables that the terminal and the pages share."""

from typing import Any

from relopt.core import tolerances as tol
from relopt.core.result import Result
from relopt.core.words import counted, figure


def verdict(result: Result) -> str:
    if not result.plan:
        return f"No plan. Status: {result.status}."
    if result.verdict == "reject":
        return "Rejected." + " The plan is sound, and the system failed it." * result.verified
    gap = f" Gap to the bound: {result.gap:.2%}." if result.gap and round(result.gap, 4) else ""
    if gap and result.status == "optimal" and all(isinstance(amount, int) for amount in result.plan.values()):
        gap = f" Whole numbers leave a gap of {result.gap:.2%} to the bound."
    status = f" Status: {result.status}." if result.solver else ""
    return f"{'Verified' if result.verified else 'NOT verified'}.{status}{gap}"


def method(result: Result) -> str:
    reason = result.provenance.get("formulation_reason")
    formulation = f"Formulation {result.formulation}{f' ({reason})' if reason else ''}. " if result.formulation else ""
    rounds = f" and {result.lp_solver}, {counted(len(result.history), 'round')}" if result.lp_solver else ""
    return f"{formulation}Solver {result.solver}{rounds}, {result.seconds:.2f} s."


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
    rows = []
    for entry in (entry for entry in fit.fits if entry["growth"]):
        interval = entry["confidence_intervals"].get("faults")
        parameters = ", ".join(f"{key} {figure(entry[key], 4)}" for key in ("decay", "scale", "shape") if key in entry)
        rows.append(
            {
                "name": entry["name"],
                "growth": entry["growth"],
                "found": entry["failures"],
                "faults": float(f"{entry['faults']:.5g}"),
            }
            | {"95% interval": interval and " to ".join(figure(end, 3) for end in interval), "parameters": parameters}
            | {"trend p": float(f"{entry['trend']['p_value']:.2g}")}
        )
    return rows
