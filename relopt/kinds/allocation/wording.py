"""What an allocation achieves, beside the papers' average policy."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.evidence import statements
from relopt.core.words import apart, at_most, figure, listed
from relopt.kinds.allocation.problem import AllocationProblem
from relopt.kinds.findings import Description, LimitRow, limit_row, linear_limit_rows, violations
from relopt.problems.column import by_name
from relopt.verify.checker import Verdict
from relopt.verify.limits import Breach


def describe(
    problem: AllocationProblem,
    feasible: FeasibleSet,
    plan: Vector,
    verdict: Verdict,
    prices: Mapping[str, float] | None,
) -> Description:
    def sentence(breach: Breach) -> str:
        if breach.part is not None:
            return (
                f"The growth curve of {problem.parts[breach.part]} is undefined or overflows at an effort of "
                f"{figure(breach.value)}. Rewrite its formula, or give it a `max`."
            )
        value, limit = apart(breach.value, breach.limit)
        leaves = (
            f"the plan leaves {value}" if math.isfinite(breach.value) else "what the plan leaves cannot be computed"
        )
        return f"{breach.key} is {limit}, and {leaves}."

    program, broken = problem.separable, violations(feasible, verdict, sentence)
    residual = problem.curves.residual(np.maximum(plan, 0))
    residual[[breach.part for breach in verdict.breaches if breach.key == "growth" and breach.part is not None]] = (
        np.nan
    )
    metrics = {"effort": float(problem.cost.array @ plan), "residual": float(problem.weight.array @ residual)}
    average = _average_policy(problem)
    sides = zip(
        program.residual_keys, program.limits.tolist(), (program.residual_rows @ residual).tolist(), strict=True
    )
    limits = [limit_row(key, limit, value, prices, at_most=True) for key, limit, value in sides]
    limits += linear_limit_rows(feasible, plan, prices)
    untested = [problem.parts[part] for part in np.flatnonzero(plan == 0)]
    by_module = {"effort": by_name(problem.parts, plan), "residual": by_name(problem.parts, residual)}
    if has_costs := bool((problem.cost.array != 1).any()):
        by_module["effort times cost"] = by_name(problem.parts, problem.cost.array * plan)
    if (problem.weight.array != 1).any():
        by_module["weight"] = by_name(problem.parts, problem.weight.array)
    by_module["average policy"] = average["plan"]
    totals = zip(
        (problem.usage @ residual).tolist(), (problem.usage @ (problem.cost.array * plan)).tolist(), strict=True
    )
    applications = {
        app.name: {"residual": left, "effort": used}
        for app, (left, used) in zip(problem.applications, totals, strict=True)
    }

    objective = str(problem.goal.optimize)
    average["saving"] = (
        1 - metrics[objective] / average[objective] if average["feasible"] and average[objective] else None
    )
    evidence = statements(
        "" if broken else "Proved: the plan keeps every limit, as worked out again from the growth curves.",
        "Assumes that the growth curves are right, and that fixing a fault adds none.",
    )
    if untested:
        evidence += statements(f"{listed(untested)} {'gets' if len(untested) == 1 else 'get'} no effort.", role="aside")
    evidence += statements(_beside_average(objective, average, bool(broken)), role="baseline")
    evidence += statements(*_what_a_unit_buys(objective, limits), role="aside")
    before = float(problem.weight.array @ problem.curves.residual(0 * plan))
    metrics["reduction"] = 1 - metrics["residual"] / before if before else 0.0
    spent = at_most(metrics["effort"], 5, problem.goal.max_effort or math.inf)
    after = (
        at_most(metrics["residual"], 5, problem.goal.max_residual or math.inf)
        if np.isfinite(residual).all()
        else "an unknown amount"
    )
    outcome = f"the residual from {figure(before, 4)} to {after}"
    return Description(
        violations=broken,
        metrics=metrics,
        message=f"This plan spends {spent} and takes {outcome}, which does not meet the requirements."
        if broken
        else f"Spend an effort of {spent}{', weighted by cost,' if has_costs else ''} as below. That takes {outcome}.",
        evidence=evidence,
        column_roles={"weight": "aside", "average policy": "baseline"},
        spends_a_budget=objective == "residual",
        limits=limits,
        by_module=by_module,
        details={
            "applications": applications,
            "untested": untested,
            "average_policy": average,
            "initial_residual": before,
        },
    )


def _average_policy(problem: AllocationProblem) -> dict[str, Any]:
    """Return Lyu et al.'s average policy: every module down to the same residual, or a budget shared equally."""
    program, curves = problem.separable, problem.curves
    if problem.goal.optimize == "effort":
        first = curves.residual(curves.lower)
        level = _largest(
            lambda level: bool((program.residual_rows @ np.clip(level, curves.least, first) <= program.limits).all())
        )
        plan = curves.effort_for(np.full(len(first), level * (1 - tol.SMOOTH_MARGIN)))
    else:
        budgets = program.linear.only(np.flatnonzero((program.linear.matrix > 0).sum(axis=1) == 0).tolist())
        share = _largest(
            lambda share: bool(
                (budgets.matrix @ problem.feasible_set.clip(np.full(len(curves.size), share)) >= budgets.rhs).all()
            )
        )
        plan = problem.feasible_set.clip(np.full(len(curves.size), share * (1 - tol.SMOOTH_MARGIN)))
    residual = curves.residual(plan)
    holds = problem.feasible_set.allows(plan) and bool((program.residual_rows @ residual <= program.limits).all())
    totals = {"effort": float(problem.cost.array @ plan), "residual": float(problem.weight.array @ residual)}
    return {"plan": by_name(problem.parts, plan), **totals, "feasible": holds}


def _largest(holds: Callable[[float], bool]) -> float:
    low, high = -250.0, 250.0
    for _ in range(54):
        low, high = (middle, high) if holds(np.exp(middle := (low + high) / 2)) else (low, middle)
    return float(np.exp(low))


def _beside_average(objective: str, average: Mapping[str, Any], broken: bool) -> str:
    policy = "the same residual for every module" if objective == "effort" else "the same effort for every module"
    if not average["feasible"]:
        return f"The average policy ({policy}) cannot meet the limits."
    measure = "an effort" if objective == "effort" else "a residual"
    said = f"The average policy ({policy}) has {measure} of {figure(average[objective])}"
    if broken or average["saving"] is None:
        return f"{said}."
    return f"{said}; this plan {'saves' if round(average['saving'], 3) >= 0 else 'adds'} {abs(average['saving']):.1%}."


def _what_a_unit_buys(objective: str, limits: list[LimitRow]) -> list[str]:
    own = [row for row in limits if row["key"].endswith(("max_effort", "max_residual"))]
    priced = sorted((price * row["limit"], price, row["key"]) for row in own if (price := row["shadow_price"]))
    return [
        f"At the margin, one more unit of {key} "
        + (
            f"buys {figure(-price, 4)} less residual."
            if objective == "residual"
            else f"saves {figure(-price, 4)} of effort."
        )
        for _, price, key in priced[:3]
    ]
