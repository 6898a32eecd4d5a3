"""What an allocation achieves, beside the papers' average policy."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from relopt.core.words import apart, figure, listed
from relopt.kinds.allocation.problem import AllocationProblem
from relopt.kinds.common.column import by_name
from relopt.kinds.common.referee import Assessment
from relopt.kinds.common.region import limit_row
from relopt.reliability import Vector


def violations(problem: AllocationProblem, plan: Vector) -> list[str]:
    program, found = problem.separable, problem.region.violations(plan)
    values = program.curved @ problem.curves.residual(np.maximum(plan, 0))
    for row in np.flatnonzero(~(values <= program.limits)):
        value, limit = apart(values[row], program.limits[row])
        found.append(f"{program.curved_keys[row]} is {limit}, and the plan leaves {value}.")
    return found


def assess(problem: AllocationProblem, plan: Vector, prices: Mapping[str, float] | None) -> Assessment:
    program, broken = problem.separable, violations(problem, plan)
    residual = problem.curves.residual(np.maximum(plan, 0))
    metrics, average = _totals(problem, plan), _average_policy(problem)
    sides = zip(program.curved_keys, program.limits.tolist(), (program.curved @ residual).tolist(), strict=True)
    limits = [
        limit_row(key, limit, value, prices, at_most=True) for key, limit, value in sides
    ] + problem.region.report(plan, prices)
    untested = [problem.parts[part] for part in np.flatnonzero(plan == 0)]
    by_module = {"effort": by_name(problem.parts, plan), "residual": by_name(problem.parts, residual)}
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
    evidence = [] if broken else ["Every limit was evaluated again from the growth curves, and holds."]
    evidence += [f"{listed(untested)} {'gets' if len(untested) == 1 else 'get'} no effort."] * bool(untested)
    evidence += [_beside_average(objective, average, bool(broken)), *_what_a_unit_buys(objective, limits)]
    before = float(problem.weight.array @ problem.curves.residual(0 * plan))
    metrics["reduction"] = 1 - metrics["residual"] / before if before else 0.0
    spent = figure(metrics["effort"], probability=False)
    outcome = f"the residual from {figure(before)} to {figure(metrics['residual'], probability=False)}"
    return Assessment(
        violations=broken,
        metrics=metrics,
        message=f"This plan spends {spent} and takes {outcome}, which does not meet the requirements."
        if broken
        else f"Spend an effort of {spent} as below. That takes {outcome}.",
        evidence=evidence,
        limits=limits,
        by_module=by_module,
        details={
            "applications": applications,
            "untested": untested,
            "average_policy": average,
            "initial_residual": before,
        },
    )


def _totals(problem: AllocationProblem, plan: Vector) -> dict[str, float]:
    return {
        "effort": float(problem.cost.array @ plan),
        "residual": float(problem.weight.array @ problem.curves.residual(np.maximum(plan, 0))),
    }


def _average_policy(problem: AllocationProblem) -> dict[str, Any]:
    """Lyu et al.'s: bring every module down to the same residual, or share a budget equally."""
    program, curves = problem.separable, problem.curves
    if problem.goal.optimize == "effort":
        first = curves.residual(curves.lower)
        level = _largest(
            lambda level: bool((program.curved @ np.clip(level, curves.least, first) <= program.limits).all())
        )
        plan = curves.effort_for(np.full(len(first), level * (1 - 1e-11)))
    else:
        budgets = program.linear.only(np.flatnonzero((program.linear.matrix > 0).sum(axis=1) == 0).tolist())
        share = _largest(
            lambda share: bool(
                (budgets.matrix @ problem.region.clip(np.full(len(curves.size), share)) >= budgets.floor).all()
            )
        )
        plan = problem.region.clip(np.full(len(curves.size), share * (1 - 1e-11)))
    return {"plan": by_name(problem.parts, plan), **_totals(problem, plan), "feasible": not violations(problem, plan)}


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
    return f"{said}; this plan {'saves' if average['saving'] > -5e-4 else 'adds'} {abs(average['saving']):.1%}."


def _what_a_unit_buys(objective: str, limits: list[dict[str, Any]]) -> list[str]:
    priced = [row for row in limits if row["shadow_price"] and row["key"].endswith(("max_effort", "max_residual"))]
    priced.sort(key=lambda row: row["shadow_price"] * row["limit"])
    return [
        f"At the margin, one more unit of {row['key']} "
        + (
            f"buys {figure(-row['shadow_price'], 4)} less residual."
            if objective == "residual"
            else f"saves {figure(-row['shadow_price'], 4)} of effort."
        )
        for row in priced[:3]
    ]
