"""The sentences and tables that the terminal and the pages share."""

import heapq
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from relopt.core import tolerances as tol
from relopt.core.words import at_most, counted, downward, figure, listed, reliability_at_least, upward
from relopt.documents.result import Result, label_of, on_whose_word, role_of, verified_word, what_ran

if TYPE_CHECKING:
    from relopt.studies.comparison import Comparison
    from relopt.studies.sweeps import Sweep

MAX_FAMILIES = 6  # side by side in one table
WORTH_A_SEARCH = 0.05  # of the cost, added by rounding up
LOWER_BOUNDS = ("bound", "least_risk", "least_residual", "equivalent_runs")  # among the checker's figures

IMPORTANCE = "A type's importance is the share of the system's unreliability that would go if it never failed."
CUT_SETS = "A minimal cut set is a least set of failures that stops the system. Its order is how many it takes."


def verdict(result: Result) -> str:
    if not result.has_answer:
        return f"No plan. Status: {result.status}."
    if result.verdict == "reject":
        return "Rejected." + (" The plan is sound, and the system failed it." if result.verified else "")
    if not result.verified:
        return "NOT verified."
    if result.status == "optimal":
        by_bound = result.optimal_by != "solver"
        is_rounded = (result.gap or 0) > tol.OPTIMALITY_GAP if by_bound else result.provenance.get("rounded", False)
        whose = " for this model" if result.changed or result.checked_against == "model" else ""
        whose += on_whose_word(result)
        return (
            f"{verified_word(result)}, and optimal{whose}{_but_for_rounding(result, by_bound) if is_rounded else ''}."
        )
    # A small gap does not say how much better: the bound may be only about plans that meet an approximation.
    return f"{verified_word(result)}." + (" A better plan may exist." if result.solver else "")


def _but_for_rounding(result: Result, by_bound: bool) -> str:
    if not by_bound or not result.bound or result.objective is None:
        return ", but for rounding"
    added = result.objective / result.bound - 1
    remedy = ". Try --set goal.rounding=best" if added > WORTH_A_SEARCH else ""
    return f" but for rounding, which adds at most {_percent(added)}{remedy}"


def safely_rounded(figure: str, proved: float | None) -> float | None:
    """Round one of the checker's figures, which is given by its name, to its safe side."""
    if proved is None:
        return None
    if figure in ("reliability", "demonstrated_reliability"):
        return float(reliability_at_least(proved))
    if figure == "cost":
        proved = _plain(proved)  # the upper end of the interval around 1074 is not to show as 1074.01
    return downward(proved, 6) if figure in LOWER_BOUNDS else upward(proved, 6)


def status_line(result: Result) -> str:
    gap = f" Gap to the bound: {_percent(result.gap or 0)} of the objective."
    return f"Status: {result.status}{on_whose_word(result)}." + (gap if round(result.gap or 0, 5) else "")


def _percent(share: float) -> str:
    return f"{at_most(100 * share, 2)}%"


def method(result: Result) -> str:
    rounds = (
        f" and {result.lp_solver}, {counted(result.rounds or len(result.history), 'round')}" if result.lp_solver else ""
    )
    start = (f", from a {result.start} start" if result.start != "informed" else "") + (
        f" (seed {result.seed})" if result.seed is not None else ""
    )
    solved = f"Solver {result.solver}{rounds}{start}, {result.seconds:.2f} s."
    return f"{what_ran(result)} {solved} {status_line(result)}".lstrip()


def largest(amounts: Mapping[str, float], most: int) -> list[str]:
    """Return all the names in their own order if they are few enough, and otherwise the largest first."""
    return list(amounts) if len(amounts) <= most else heapq.nlargest(most, amounts, key=amounts.__getitem__)


def plan_columns(result: Result, names: Sequence[str], explain: bool = True) -> dict[str, Mapping[str, float]]:
    """Return the columns for these modules, rounded. The plan comes first, rounded up unless it spends a budget."""
    (first, amounts), *others = result.by_module.items()
    # 3.0000000001 and 2.9999999999 are a solver's ways of writing 3. But a plan may need the first one's last digit.
    rounded = (
        (lambda amount, digits: downward(_plain(amount), digits)) if result.roles.get("spends_a_budget") else upward
    )
    shown = {name: amounts[name] and rounded(amounts[name], 5) for name in names}
    columns: dict[str, Mapping[str, float]] = {first: shown}
    for limit in result.limits:
        # Rounding must not take an amount past its own bound.
        table, _, rest = limit["key"].partition(".")
        name, _, side = rest.rpartition(".")
        is_bound = table in ("modules", "interactions", "interfaces") and side in ("min", "max")
        if is_bound and name in shown and limit["slack"] >= 0:
            shown[name] = (min if side == "max" else max)(shown[name], limit["limit"])
    for heading, whole_column in others:
        column = {name: whole_column[name] for name in names if name in whole_column}
        if (role := role_of(result, heading)) == "worst-case":
            # An interior-point search leaves a trace in every module.
            faint = tol.BINDING * max(filter(None, whole_column.values()), default=0)
            column = {name: value if value and value > faint else 0 for name, value in column.items()}
        if explain or role is None:
            columns[label_of(result, heading)] = {
                name: value and upward(_plain(value)) for name, value in column.items()
            }
    return columns


def _plain(value: float) -> float:
    return float(f"{value:.9g}")


def rounding_note(result: Result) -> str:
    if all(upward(amount, 5) == amount for amount in result.plan.values() if amount):
        return ""
    way = "down" if result.roles.get("spends_a_budget") else "up"
    return f"The amounts are rounded {way} here. The check is of the exact ones, which a .csv or .json file has."


def value_tables(result: Result) -> list[list[dict[str, Any]]]:
    """Return a table of the single values, and then one for each set of indices, with a column for each family."""
    rows = result.tables().get("values", [])
    if result.changed == ["constraints"] and result.objective is not None:
        # The problem's own objective is rounded to its safe side, as it is in the message.
        rounded = downward if result.provenance.get("maximise") else upward
        rows[0] = rows[0] | {"value": rounded(_plain(result.objective), 6)}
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


def dual_rows(result: Result, beside_limits: bool = True) -> list[dict[str, Any]]:
    """Return the duals of the constraints that bind, and are not among the limits already."""
    shown = {
        row["key"].rpartition(".")[0] for row in result.limits if beside_limits and row["shadow_price"] is not None
    }
    noise = tol.BINDING * max(map(abs, [*result.duals.values(), tol.FAR_OFF * (result.objective or 0)]))
    return [
        {"constraint": name, "dual": dual}
        for name, dual in result.duals.items()
        if abs(dual) > noise and f"model.{name}" not in shown
    ]


def limit_rows(result: Result) -> list[dict[str, Any]]:
    """Return the limits, the binding ones first, without the hair's breadth of slack that repair leaves."""
    priced, rows = any(limit["shadow_price"] is not None for limit in result.limits), []
    for limit in sorted(result.limits, key=lambda limit: not limit["binding"]):
        tight = 0 < limit["slack"] < tol.BINDING * min(abs(limit["limit"]), abs(1 - limit["limit"]) or 1)
        row = {
            "limit": limit["key"],
            "is": limit["limit"],
            "plan has": limit["limit"] if tight else _toward(limit["value"], limit["limit"], limit["slack"]),
            "slack": 0 if tight else limit["slack"] and downward(limit["slack"], 3),
        }
        rows.append(row | {"shadow price": limit["shadow_price"]} if priced else row)
    return rows


def _toward(value: float | None, limit: float, slack: float | None) -> float | None:
    """Round a value so as to show no more slack than there is."""
    if value is None or not slack or value == limit:
        return value
    digits = 6 if not 0.999 < value < 1 else 15
    return upward(value, digits) if (value < limit) == (slack > 0) else downward(value, digits)


def assumption_rows(result: Result) -> list[dict[str, Any]]:
    return [
        {"assumption": row["assumption"], "this plan makes it": row["assumed"]}
        | {"tests with it": round(row["tests_with"]), "without": round(row["tests_without"])}
        | {"saves": f"{1 - row['tests_with'] / row['tests_without']:z.1%}"}
        for row in result.details.get("assumptions", ())
    ]


def trace_rows(result: Result) -> list[dict[str, Any]]:
    rows = result.details.get("more_traces", ())
    return [{"traces": row["runs"], "tests": round(row["tests"]), "saved": round(row["saved"])} for row in rows]


def sweep_headings(sweep: "Sweep", metric: str | None, fit: Callable[[Sequence[str]], bool]) -> dict[str, str]:
    """Return the columns to show, with their headings: single values, the plan and the rest, as far as they fit."""
    keys = [name for name in sweep.settings if name in sweep.keys]
    is_doubtful = any(row["objective"] is not None and not row["verified"] for row in sweep.rows)
    columns = list(
        dict.fromkeys([*keys, "status", *(["verified"] if is_doubtful else []), "objective", sweep.column_of(metric)])
    )
    if fit(with_settings := list(dict.fromkeys([*sweep.settings, *columns]))):
        columns = with_settings
    values = [name for name in sweep.rows[0] if name.startswith("values.")]
    groups = [[name] for name in values if "[" not in name]
    groups += [[name for name in sweep.rows[0] if name.startswith("plan.")]]
    groups += [list(family) for _, family in groupby(values, lambda name: name.partition("[")[0])]
    for group in groups:
        wider = list(dict.fromkeys([*columns, *group]))
        columns = wider if fit([name.removeprefix("values.") for name in wider]) else columns
    short = {name: name.partition(".")[2] if name.startswith(("plan.", "values.")) else name for name in columns}
    return {name: heading if list(short.values()).count(heading) == 1 else name for name, heading in short.items()}


def run_rows(comparison: "Comparison") -> list[dict[str, Any]]:
    """Return a row for each run, with the counts that some run has and the first of the analyst's single values."""
    rows, columns = comparison.rows, ["problem", "method", *(["repeat"] if comparison.has_repeats else [])]
    columns += ["status", "verified", "objective", "seconds"]
    columns += [count for count in ("iterations", "rounds") if any(row[count] is not None for row in rows)]
    own = [name for name in rows[0] if name.startswith("values.") and "[" not in name]
    columns += [name for name in own if name.removeprefix("values.") not in columns][:3]
    return [
        {name.removeprefix("values."): row[name] for name in columns} | {"seconds": _seconds(row["seconds"])}
        for row in rows
    ]


def spread_rows(comparison: "Comparison") -> list[dict[str, Any]]:
    """Return the median and the range of each method's repeats, or no rows without repeats."""
    rows = comparison.spread if comparison.has_repeats else []
    counts = [count for count in ("iterations", "rounds") if any(row[count] is not None for row in rows)]

    def count_of(row: Mapping[str, Any], count: str) -> object:
        least, most = row[f"least_{count}"], row[f"most_{count}"]
        return row[count] if least == most else f"{figure(row[count])} ({least} to {most})"

    return [
        {"problem": row["problem"], "method": row["method"], "solved": f"{row['solved']} of {row['runs']}"}
        | {
            name: _seconds(row[f"{end}seconds"])
            for name, end in (("seconds", ""), ("least", "least_"), ("most", "most_"))
        }
        | {count: count_of(row, count) for count in counts}
        for row in rows
    ]


def summary_rows(comparison: "Comparison") -> list[dict[str, Any]]:
    means = {"shifted geometric mean, s": "shifted_geometric_mean"}
    means |= {"at best": "mean_of_fastest", "at worst": "mean_of_slowest"} if comparison.has_repeats else {}
    return [
        {key: row[key] for key in ("method", "solved", "of")}
        | {heading: _seconds(row[key]) for heading, key in means.items()}
        | {key: row[key] for key in ("flagged", "infeasible", "unsupported")}
        for row in comparison.summary
    ]


def unsolved_lines(comparison: "Comparison", most: int) -> list[str]:
    """Return why runs did not solve, each reason once. Failures come before pairs that cannot run."""
    problems: dict[tuple[str, str], dict[str, None]] = {}
    for row in sorted(comparison.unsolved, key=lambda row: row["status"] == "unsupported"):
        reason = row["reason"].removeprefix(f"{row['problem']}: ")
        problems.setdefault((row["method"], reason), {})[row["problem"]] = None
    return _some([f"{method} on {listed(names, 3)}: {why}" for (method, why), names in problems.items()], most)


def failed_points(sweep: "Sweep", most: int) -> list[str]:
    return _some([f"{sweep.label(row)}: {row['note']}" for row in sweep.rows if row["note"]], most)


def _some(lines: list[str], most: int) -> list[str]:
    return lines[:most] + ([f"And {len(lines) - most:,} more, which --json lists."] if len(lines) > most else [])


def _seconds(seconds: float | None) -> float | None:
    return seconds and round(seconds, 3)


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
