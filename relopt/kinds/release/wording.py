"""What a release plan achieves."""

import math
from collections.abc import Mapping

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.evidence import statements
from relopt.core.words import apart, at_most, figure, listed, reliability_at_least
from relopt.kinds.findings import Description, limit_row, linear_limit_rows, violations
from relopt.kinds.release.process import Process
from relopt.problems.column import by_name
from relopt.verify.checker import Verdict
from relopt.verify.limits import Breach

# Each limit of the goal, the metric that it is on, and whether it is a ceiling.
LIMITS = (("min_reliability", "reliability", False), ("max_cost", "cost", True), ("max_residual", "residual", True))


def metrics_of(outcome: Process) -> dict[str, float]:
    goal, (failure, success) = outcome.problem.goal, outcome.failure_and_success
    metrics = {name: math.fsum(getattr(outcome, name)) for name in ("cost", "effort", "residual")}
    metrics |= {"reliability": 1 - failure if failure < 0.5 else success, "unreliability": failure}
    has_field_cost = goal.field_fix_cost is not None and goal.mission_time is not None
    return metrics | ({"field_cost": math.fsum(outcome.field_cost)} if has_field_cost else {})


def _sentence(breach: Breach) -> str:
    value, limit = apart(breach.value, breach.limit)
    metric = breach.key.partition("_")[2]
    if math.isnan(breach.value):
        return f"The plan's {metric} cannot be computed."
    if value == limit or math.isclose(breach.value, breach.limit, rel_tol=tol.CLOSE_CALL):
        return f"{breach.key} is {limit}, and the plan's {metric} is too close to that to be proved."
    return f"{breach.key} is {limit}, and the plan's {metric} is {value}."


def describe(
    outcome: Process, feasible: FeasibleSet, verdict: Verdict, prices: Mapping[str, float] | None
) -> Description:
    problem, goal = outcome.problem, outcome.problem.goal
    metrics, broken = metrics_of(outcome), violations(feasible, verdict, _sentence)
    limits = [
        limit_row(f"goal.{key}", getattr(goal, key), metrics[metric], prices, at_most=at_most)
        for key, metric, at_most in LIMITS
        if getattr(goal, key) is not None
    ] + linear_limit_rows(feasible, outcome.plan, prices)
    for row in limits:
        if row["key"] == "goal.max_effort":
            row["limit"], row["value"] = goal.max_effort or 0, metrics["effort"]
    columns = {
        "effort per unit time": outcome.plan,
        "effort": outcome.effort,
        "faults left": outcome.residual,
        "cost": outcome.cost,
    }
    untested = [problem.modules[module] for module in np.flatnonzero((outcome.plan == 0) & (outcome.residual > 0))]
    span = f"over a mission of {figure(goal.mission_time)}" if goal.mission_time else "for one run"
    field = f", and {at_most(metrics['field_cost'], 5)} more in the field" if "field_cost" in metrics else ""
    reliability = reliability_at_least(metrics["reliability"], goal.min_reliability or 0)
    cost = at_most(metrics["cost"], 5, goal.max_cost or math.inf)
    summary = f"costs {cost}{field}, and gives reliability {reliability} {span}"
    method = f"the Markov model of {'the mission' if goal.mission_time else 'a run'}"
    warnings = []
    if goal.optimize == "reliability" and metrics["reliability"] < tol.PRACTICALLY_ZERO:
        warnings.append(
            "Within these limits the reliability is practically zero. Raise the budget, or shorten the mission."
        )
    if untested and goal.optimize == "lifecycle-cost":
        warnings.append(
            f"This plan leaves {listed(untested)} untested. In Ukimoto's model an untested module shows no faults "
            f"in the field either, which is not so: the reliability in operation is "
            f"{figure(metrics['reliability'], 3)}."
        )
    return Description(
        violations=broken,
        metrics=metrics,
        message=f"This plan {summary}, which does not meet the requirements."
        if broken
        else f"Test at the rates below. That {summary}.",
        spends_a_budget=goal.optimize == "reliability",
        evidence=statements(
            f"The reliability was worked out again from the problem's data, by {method}.",
            "Assumes that the growth curves and the profile are right, and that modules fail independently.",
        ),
        limits=limits,
        by_module={name: by_name(problem.modules, values) for name, values in columns.items()},
        details={"untested": untested},
        warnings=warnings,
    )
