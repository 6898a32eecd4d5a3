"""Before any test: where the rule decides, and how much testing to expect beside a fixed plan."""

import math
from typing import Any

import numpy as np

from relopt.campaign.forecast import forecast
from relopt.campaign.restated import without_limits
from relopt.campaign.rule import Rule, plan_of
from relopt.core.arrays import Vector
from relopt.core.words import figure
from relopt.engine.solve import solve
from relopt.problems.base import Problem

MAX_BOUNDARIES = 12
SECONDS_FOR_THE_FIXED_PLAN = 30


def boundary_rows(problem: Problem, rule: Rule) -> list[dict[str, Any]]:
    """Return, for each number of failures, the tests from which it accepts and those up to which it rejects."""
    lines, mix = rule.lines, rule.mix
    if mix is None:
        return []

    last = max(MAX_BOUNDARIES - 2, math.ceil(3 * lines.reject_failures)) if math.isfinite(lines.runs_per_failure) else 0
    rows = []
    for failures in range(0, last + 1, math.ceil((last + 1) / MAX_BOUNDARIES)):
        accepts = lines.runs_to_accept(failures)
        excess = failures - lines.reject_failures
        rejects = excess / lines.failures_per_run if excess > 0 and lines.failures_per_run else None
        rows.append(
            {
                "failures": failures,
                "accept_from_runs": accepts,
                "accept_from_tests": _tests_in(problem, accepts * mix),
                "reject_up_to_runs": rejects,
                "reject_up_to_tests": rejects and _tests_in(problem, rejects * mix, np.floor),
            }
        )
    return rows


def expected_rows(problem: Problem, rule: Rule, bad: float) -> list[dict[str, Any]]:
    """Return the tests to expect beside the fixed plan's. Both go without limits and credit, to do the same work."""
    if (mix := rule.mix) is None:
        return []
    systems = [(f"just bad ({figure(bad)})", rule.bad_rate)]
    fixed: float | None = _tests_in(problem, rule.lines.accept_runs * mix)
    if rule.good_rate is not None:
        systems.append((f"just good ({figure(problem.file.goal.good_reliability)})", rule.good_rate))
        result = solve(without_limits(problem, {}, keep_passed=False), time_limit=SECONDS_FOR_THE_FIXED_PLAN)
        fixed = None if (plan := plan_of(result)) is None else _tests_in(problem, plan)
    return [
        {
            "system": name,
            "accepted": found and found.accepted,
            "tests": found and _tests_in(problem, found.runs * mix),
            "fixed_plan": fixed,
        }
        for name, rate in [*systems, ("never fails", 0.0)]
        for found in [forecast(rule.lines, rate)]
    ]


def _tests_in(problem: Problem, amounts: Vector, whole: np.ufunc = np.ceil) -> float:
    # The product of a quotient and its divisor may be just past a whole number.
    return int(whole(np.round(amounts, 9)).sum()) if problem.kind == "test-plan" else math.fsum(amounts)
