"""What a test plan proves, in figures and in sentences."""

from collections.abc import Mapping
from typing import Any

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core.arrays import Vector
from relopt.core.evidence import ColumnRole, statements
from relopt.core.words import at_most, counted, figure, reliability_at_least, upward
from relopt.kinds import acceptance
from relopt.kinds.findings import Description, LimitRow, limit_row, linear_limit_rows, violations
from relopt.kinds.test_plan import assumptions
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.problems.column import by_name
from relopt.proofs.corners import Corners
from relopt.proofs.requirement import PRODUCER, ChainRequirement
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Verdict
from relopt.verify.limits import Breach


def describe(
    problem: TestPlanProblem,
    feasible: FeasibleSet,
    plan: Vector,
    verdict: Verdict,
    prices: Mapping[str, float] | None,
    tested: Tested | None = None,
) -> Description:
    proved = verdict.findings.by_application if verdict.findings else {}
    unknown = {"risk": 1.0, "demonstrated_reliability": 0.0, "producer_risk": 1.0}
    findings: dict[str, dict[str, Any]] = {
        app.name: {key: proved.get(app.name, unknown)[key] for key in ("risk", "demonstrated_reliability")}
        for app in problem.requirements
    }
    for name, reliability in tested.demonstrated.items() if tested else ():
        findings[name]["demonstrated_reliability"] = reliability
    app = tightest(problem, findings)

    def sentence(breach: Breach) -> str:
        risk, limit = at_most(breach.value, 3), figure(breach.limit, 15)
        if breach.key == PRODUCER:
            return f"The producer's risk is up to {risk}, above the {limit} allowed by {PRODUCER}."
        owner = next(each for each in problem.requirements if findings[each.name]["risk"] == breach.value)
        up_to = "up to " if problem.dependent or problem.counts_failures or problem.groups else ""
        return f"The risk{under(problem, owner)} is {up_to}{risk}, above the {limit} allowed by {breach.key}."

    broken = violations(feasible, verdict, sentence)
    if problem.rounds_plans and any(breach.key == "whole" for breach in verdict.breaches):
        broken[-1] += ' Round them, or set rounding = "none".'
    metrics = {
        "risk": max(found["risk"] for found in findings.values()),
        "tests": count(plan.sum()),
        "cost": count(float(problem.cost.array @ plan)),
        "allowed_failures": app.allowed_failures,
        "demonstrated_reliability": findings[app.name]["demonstrated_reliability"],
    }
    if problem.good_hazard is not None:
        metrics["producer_risk"] = abs(proved.get(app.name, unknown)["producer_risk"])  # never -0.0
    by_module = {"tests": by_name(problem.parts, plan)}
    if problem.passed.array.any():
        by_module["already passed"] = dict(problem.passed)
    if (problem.cost.array != 1).any():
        by_module["cost"] = by_name(problem.parts, problem.cost.array * plan)
    roles: dict[str, ColumnRole] = {}
    for each in problem.requirements:
        if each.sample is not None and not problem.groups:
            heading = f"visits seen{' or possible' if problem.counts[each.name].failed else ''}{under(problem, each)}"
            by_module[heading] = by_name(problem.components, each.sample.visits[: len(problem.components)])
            roles[heading] = "aside"
    too_many = tested.failures if tested and tested.demonstrated else 0
    evidence = [_proof(problem, each, findings[each.name], too_many) for each in problem.requirements]
    evidence += acceptance.producer_sentences(problem.requirements[0], metrics)
    alternatives, details = _alternatives(problem)
    return Description(
        warnings=assumptions.doubts_about_counts(problem),
        violations=broken,
        metrics=metrics,
        message=_decision(problem, app, metrics, verdict if broken else None),
        evidence=statements(*evidence, assumptions.in_a_line(problem), *alternatives),
        column_roles=roles,
        limits=_goal_limits(problem, metrics, findings, prices) + linear_limit_rows(feasible, plan, prices),
        by_module=by_module,
        details={"applications": findings, **details},
    )


def tightest(problem: TestPlanProblem, findings: Mapping[str, Mapping[str, Any]]) -> ChainRequirement:
    return max(problem.requirements, key=lambda app: findings[app.name]["risk"] / app.risk)


def spending(figures: Mapping[str, Any]) -> str:
    cost = "" if figures["cost"] == figures["tests"] else f" at a cost of {at_most(figures['cost'], 6)}"
    return counted(upward(figures["tests"], 6), "test") + cost


def under(problem: TestPlanProblem, app: ChainRequirement) -> str:
    return f" for {app.name}" if len(problem.requirements) > 1 else ""


def count(value: float) -> float:
    return int(value) if value == round(value) and abs(value) < 2**53 else float(value)


def _alternatives(problem: TestPlanProblem) -> tuple[list[str], dict[str, Any]]:
    """Return what a user might do instead: run the whole system, or gather more traces."""
    if problem.requirements[0].allowed_failures:
        return [], {}
    alone = assumptions.end_to_end_alone(problem)
    over = " over the applications" if len(problem.requirements) > 1 else ""
    passed = 0 if problem.end_to_end is None else problem.passed.array.item(problem.end_to_end)
    if 0 < passed < alone:
        over += f", counting the {figure(passed, 15)} that have passed"
    said = [
        f"End-to-end tests alone would take {counted(alone, 'run')}{over}, and assume only that they are like real use."
    ]
    if problem.groups:
        return said, {"end_to_end_alone": alone}
    details: dict[str, Any] = {"end_to_end_alone": alone, "assumptions": assumptions.savings(problem)}
    if traces := assumptions.more_traces(problem):
        details["more_traces"] = traces
        twice, tenfold = (round(row["saved"]) for row in traces[1:3])
        said.append(
            f"Twice as many traces would save about {counted(twice, 'test')}, and ten times as many about {tenfold}."
            if twice
            else "Twice as many traces would save no tests."
        )
    return said, details


def _goal_limits(
    problem: TestPlanProblem,
    metrics: Mapping[str, float],
    findings: Mapping[str, Any],
    prices: Mapping[str, float] | None,
) -> list[LimitRow]:
    rows: dict[str, LimitRow] = {}
    for app in problem.requirements:
        found = findings[app.name]
        for key, limit, value, is_ceiling in (
            (app.reliability_key, app.reliability, found["demonstrated_reliability"], False),
            (app.risk_key, app.risk, found["risk"], True),
        ):
            # The corners move with the target, so their multipliers do not price it.
            is_priced = is_ceiling or problem.tuning.method != Corners.name
            row = limit_row(key, limit, value, prices if is_priced else None, at_most=is_ceiling)
            if key not in rows or row["slack"] < rows[key]["slack"]:
                rows[key] = row
    return [*rows.values(), *acceptance.producer_rows(problem.requirements[0], metrics, prices)]


def _proof(problem: TestPlanProblem, app: ChainRequirement, found: Mapping[str, float], too_many_failures: int) -> str:
    shown = f"reliability {reliability_at_least(found['demonstrated_reliability'], app.reliability)}"
    # A plan that is just enough demonstrates its target, which has been said.
    is_just_enough = 0.95 < (1 - found["demonstrated_reliability"]) / (1 - app.reliability) <= 1
    demonstrates = "" if is_just_enough else f"At risk {figure(app.risk)} the plan demonstrates {shown}."
    if too_many_failures:
        seen = counted(too_many_failures, "failure")
        demonstrates = f"With {seen}, these tests show {shown} at risk {figure(app.risk)}."
        if not found["demonstrated_reliability"]:
            demonstrates = f"After {seen}, relopt has no bound on the reliability."
    if app.sample is not None and found["risk"] > app.risk:
        return f"For {counted(app.sample.runs, 'trace')}{under(problem, app)}, these tests are too few. {demonstrates}"
    over = f", over the {counted(app.sample.runs, 'trace')} and the tests together" if app.sample else ""
    return (
        f"Proved{under(problem, app)}: a system with reliability {figure(app.reliability)} or less is accepted with "
        f"probability at most {at_most(found['risk'], 3, app.risk)}{over}. {demonstrates}"
    ).rstrip()


def _decision(
    problem: TestPlanProblem, app: ChainRequirement, metrics: Mapping[str, float], failed: Verdict | None
) -> str:
    if failed:
        # Where the risks are only bounded, a plan that the bounds do not pass may still be safe.
        risk_keys = {PRODUCER, *(each.risk_key for each in problem.requirements)}
        is_cautious = problem.dependent or problem.counts_failures or problem.groups
        in_doubt = is_cautious and all(breach.key in risk_keys for breach in failed.breaches)
        shown = reliability_at_least(metrics["demonstrated_reliability"], app.reliability)
        meets = "is not proved to meet" if in_doubt else "does not meet"
        return (
            f"This plan of {spending(metrics)} {meets} the requirements. At risk {figure(app.risk)} it "
            f"demonstrates reliability {shown}{under(problem, app)}; the target "
            f"is {figure(app.reliability)}."
        )
    several = len(problem.requirements) > 1
    target = (
        "every application's reliability target"
        if several
        else f"reliability {figure(app.reliability)} at risk {figure(app.risk)}"
    )
    if not metrics["tests"]:
        return f"No new tests are needed: those already passed demonstrate {target}."
    rule = acceptance.rule(app.allowed_failures)
    return f"Run {spending(metrics)} and accept the system if {rule}. That demonstrates {target}."
