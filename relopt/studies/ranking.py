"""Summaries of a comparison, in which only verified answers count."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Any

from relopt.core import tolerances as tol
from relopt.studies.batch import Run

SHIFT_SECONDS = 1.0


def solved_times(runs: Sequence[Run]) -> dict[str, dict[str, float]]:
    """By method and then problem: the median time, infinite unless the run finished with the best verified objective.

    Problems that no method solved, and pairs that a method does not support, are left out.
    """
    best = _least_losses([run for run in runs if run.row["verified"]])
    # A stopped run's plan may happen to round better than the optimum does, which is no fault of the optimum.
    optima = _least_losses([run for run in runs if run.row["verified"] and run.row["status"] == "optimal"])
    times: dict[str, dict[str, list[float]]] = {run.row["method"]: defaultdict(list) for run in runs}
    for run in runs:
        row = run.row
        if row["problem"] in best and row["status"] != "unsupported":
            target = (optima if row["verified"] and row["status"] == "optimal" else best)[row["problem"]]
            solved = (
                row["verified"] and row["status"] != "limit" and _loss(run) <= target + tol.SAME_OBJECTIVE * abs(target)
            )
            times[row["method"]][row["problem"]].append(row["seconds"] if solved else math.inf)
    return {
        method: {problem: median(each) for problem, each in by_problem.items()} for method, by_problem in times.items()
    }


def summary(runs: Sequence[Run], time_limit: float) -> list[dict[str, Any]]:
    """Most solved first, then fastest. In the shifted geometric mean an unsolved problem counts as the time limit."""
    rows = []
    for method, times in solved_times(runs).items():
        own = [run.row for run in runs if run.row["method"] == method]
        logs = [math.log((time if time < math.inf else time_limit) + SHIFT_SECONDS) for time in times.values()]
        rows.append(
            {
                "method": method,
                "solved": sum(time < math.inf for time in times.values()),
                "of": len(times),
                "shifted_geometric_mean": math.exp(sum(logs) / len(logs)) - SHIFT_SECONDS if logs else None,
                "flagged": sum(row["flagged"] for row in own),
                "infeasible": sum(row["status"] == "infeasible" for row in own),
                "unsupported": sum(row["status"] == "unsupported" for row in own),
            }
        )
    return sorted(rows, key=lambda row: (-row["solved"], row["shifted_geometric_mean"] or math.inf))


def performance_profile(runs: Sequence[Run]) -> dict[str, list[tuple[float, float]]]:
    """Dolan and More's: for each method, the share of the problems solved within each ratio of the fastest time."""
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
    """A warning for each problem whose runs do not all answer the same question."""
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
    """To be minimised. A reliability is compared by what it falls short of 1."""
    assert run.result is not None and run.result.objective is not None
    if not run.result.provenance.get("maximise"):
        return run.result.objective
    own = run.result.objective != run.result.metrics.get("reliability")
    return -run.result.objective if own else run.result.metrics["unreliability"]
