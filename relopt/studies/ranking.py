"""Summaries of a comparison, in which only verified answers count."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

from relopt.core import tolerances as tol
from relopt.studies.runs import Run

SHIFT_SECONDS = 1.0


def reasons(runs: Sequence[Run]) -> list[str | None]:
    """Return, for each run, why it has not solved its problem, or None if it has."""
    best = _least_losses([run for run in runs if run.row["verified"]])
    # A stopped run's plan may happen to round better than the optimum does, which is no fault of the optimum.
    optima = _least_losses([run for run in runs if run.row["verified"] and run.row["status"] == "optimal"])

    def reason(run: Run) -> str | None:
        row = run.row
        if not row["verified"] or row["status"] == "limit" or run.result is None:
            return row.get("note") or row["status"]
        if other := run.result.provenance.get("answer_from"):
            return f"Its own answer was wrong, and this one is from {other}."
        if row["seconds"] > (limit := run.result.provenance.get("time_limit") or math.inf):
            return f"It ended after the time limit of {limit:g} s."
        is_rounded_optimum = row["status"] == "optimal" and "unrounded" in run.result.certificate
        target = (optima if is_rounded_optimum else best)[row["problem"]]
        if (excess := _loss(run) - target) > tol.SAME_OBJECTIVE * abs(target):
            by = f"{excess / abs(target):.2%} " if target else ""
            return f"Its answer is {by}worse than the best verified one."
        return None

    return [reason(run) for run in runs]


def unsolved(runs: Sequence[Run]) -> list[dict[str, Any]]:
    return [
        {key: run.row[key] for key in ("problem", "method", "repeat", "status")} | {"reason": reason}
        for run, reason in zip(runs, reasons(runs), strict=True)
        if reason
    ]


def solved_times(runs: Sequence[Run], pick: Callable[[list[float]], float] = median) -> dict[str, dict[str, float]]:
    """Return the median time over the repeats, or another `pick`, by method and problem. Unsolved is infinite.

    Problems with no verified answer are left out. So are pairs that a method does not support, and lost runs.
    """
    answered = {run.row["problem"] for run in runs if run.row["verified"]}
    times: dict[str, dict[str, list[float]]] = {run.row["method"]: defaultdict(list) for run in runs}
    for run, reason in zip(runs, reasons(runs), strict=True):
        row = run.row
        if row["problem"] in answered and row["status"] != "unsupported" and not run.lost:
            times[row["method"]][row["problem"]].append(math.inf if reason else row["seconds"])
    return {
        method: {problem: pick(each) for problem, each in by_problem.items()} for method, by_problem in times.items()
    }


def summary(runs: Sequence[Run], time_limit: float) -> list[dict[str, Any]]:
    """Return a row for each method, with those that solved most first, and then the fastest.

    In the shifted geometric mean an unsolved problem counts as the time limit.
    """

    def mean(times: dict[str, float]) -> float | None:
        logs = [math.log((time if time < math.inf else time_limit) + SHIFT_SECONDS) for time in times.values()]
        return math.exp(sum(logs) / len(logs)) - SHIFT_SECONDS if logs else None

    rows, fastest, slowest = [], solved_times(runs, min), solved_times(runs, max)
    for method, times in solved_times(runs).items():
        own = [run.row for run in runs if run.row["method"] == method]
        rows.append(
            {
                "method": method,
                "solved": sum(time < math.inf for time in times.values()),
                "of": len(times),
                "shifted_geometric_mean": mean(times),
                "flagged": sum(row["flagged"] for row in own),
                "infeasible": sum(row["status"] == "infeasible" for row in own),
                "unsupported": sum(row["status"] == "unsupported" for row in own),
                "mean_of_fastest": mean(fastest[method]),
                "mean_of_slowest": mean(slowest[method]),
            }
        )
    return sorted(rows, key=lambda row: (-row["solved"], row["shifted_geometric_mean"] or math.inf))


def spread(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """Return a row for each problem and method, with the median, least and most of the repeats that solved it."""
    groups: dict[tuple[str, str], list[dict[str, Any] | None]] = defaultdict(list)
    for run, reason in zip(runs, reasons(runs), strict=True):
        if run.row["status"] != "unsupported" and not run.lost:
            groups[run.row["problem"], run.row["method"]].append(None if reason else run.row)
    rows = []
    for (problem, method), repeats in groups.items():
        solved = [row for row in repeats if row]
        row = {"problem": problem, "method": method, "solved": len(solved), "runs": len(repeats)}
        for column in ("seconds", "iterations", "rounds"):
            values = [each[column] for each in solved if each.get(column) is not None]
            picks: dict[str, Any] = {column: median, f"least_{column}": min, f"most_{column}": max}
            row |= {name: pick(values) if values else None for name, pick in picks.items()}
        rows.append(row)
    return rows


def performance_profile(runs: Sequence[Run]) -> dict[str, list[tuple[float, float]]]:
    """Return Dolan and More's profile: each method's share of problems solved within each ratio of the best time."""
    times, fastest = solved_times(runs), {}  # type: ignore[var-annotated]
    for by_problem in times.values():
        for problem, time in by_problem.items():
            fastest[problem] = min(time, fastest.get(problem, math.inf))
    profile = {}
    for method, by_problem in times.items():
        ratios = sorted(time / fastest[problem] for problem, time in by_problem.items() if time < math.inf)
        profile[method] = [(ratio, count / len(fastest)) for count, ratio in enumerate(ratios, 1)]
    return profile


def unlike_objectives(runs: Sequence[Run]) -> list[str]:
    """Return a warning for each problem whose runs do not all answer the same question."""
    questions: dict[str, set[object]] = defaultdict(set)
    for run in runs:
        if (result := run.result) is not None and result.verified:
            question = result.checked_against, "objective" in result.changed, result.provenance.get("maximise")
            questions[run.row["problem"]].add(question)
    return [
        f"The models of {problem} have different objectives or requirements, so their ranking there means little."
        for problem, asked in questions.items()
        if len(asked) > 1
    ]


def _least_losses(runs: Sequence[Run]) -> dict[str, float]:
    least: dict[str, float] = {}
    for run in runs:
        least[run.row["problem"]] = min(_loss(run), least.get(run.row["problem"], math.inf))
    return least


def _loss(run: Run) -> float:
    """Return a run's objective as a figure to minimise. A reliability is compared by what it falls short of 1."""
    assert run.result is not None and run.result.objective is not None
    if not run.result.provenance.get("maximise"):
        return run.result.objective
    own = run.result.objective != run.result.metrics.get("reliability")
    return -run.result.objective if own else run.result.metrics["unreliability"]
