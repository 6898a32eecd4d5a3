"""What a test plan proves, in figures and in sentences."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.worst_case import WorstCase, exposure_of, worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.words import apart, counted, figure
from relopt.kinds import acceptance
from relopt.kinds.findings import PRODUCER, Description, LimitRow, limit_row, linear_limit_rows, violations
from relopt.kinds.test_plan import producer
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.risk import Risks
from relopt.problems.column import by_name
from relopt.reliability.chain import System
from relopt.verify.checker import Verdict
from relopt.verify.limits import Breach


def describe(
    risks: Risks,
    feasible: FeasibleSet,
    plan: Vector,
    verdict: Verdict,
    prices: Mapping[str, float] | None,
    after: tuple[int, Mapping[str, float]] | None = None,
) -> Description:
    """`after` too many failures: their number, and the reliability that each application is then left with."""
    problem, plan = risks.problem, np.maximum(plan, 0)
    proved = verdict.findings.by_application if verdict.findings else {}
    unknown = {"risk": 1.0, "demonstrated_reliability": 0.0, "producer_risk": 1.0}
    findings = {
        app.name: _findings(risks, app, plan, worst, proved.get(app.name, unknown)) for app, worst in risks.each(plan)
    }
    for name, reliability in after[1].items() if after else ():
        findings[name]["demonstrated_reliability"] = reliability
    app, worst = max(risks.each(plan), key=lambda pair: findings[pair[0].name]["risk"] / pair[0].risk)

    def sentence(breach: Breach) -> str:
        risk, limit = apart(breach.value, breach.limit)
        if breach.key == PRODUCER:
            return f"The producer's risk is up to {risk}, above the {limit} allowed by {PRODUCER}."
        owner = next(each for each in problem.applications if findings[each.name]["risk"] == breach.value)
        return f"The risk{_under(risks, owner)} is {risk}, above the {limit} allowed by {breach.key}."

    broken, usual = violations(feasible, verdict, sentence), _even_split(risks)
    if problem.rounds_plans and any(breach.key == "whole" for breach in verdict.breaches):
        broken[-1] += ' Round them, or set rounding = "none".'
    metrics = {
        "risk": max(found["risk"] for found in findings.values()),
        "tests": _count(plan.sum()),
        "cost": _count(float(problem.cost.array @ plan)),
        "allowed_failures": app.allowed_failures,
        "demonstrated_reliability": findings[app.name]["demonstrated_reliability"],
    }
    if problem.good_hazard is not None:
        metrics["producer_risk"] = proved.get(app.name, unknown)["producer_risk"]
    by_module = {"tests": by_name(problem.modules, plan)}
    if problem.passed.array.any():
        by_module["already passed"] = dict(problem.passed)
    if (problem.cost.array != 1).any():
        by_module["cost"] = by_name(problem.modules, problem.cost.array * plan)
    by_module["worst-case failure probability"] = findings[app.name]["worst_case"]
    by_module["even split"] = usual["plan"]

    evidence = [_proof(risks, other, findings[other.name], after[0] if after else 0) for other in problem.applications]
    evidence.append(
        f"The worst-case system{_under(risks, app)} has reliability {figure(worst.system.reliability)}, and is "
        f"accepted with probability {figure(findings[app.name]['worst_case_acceptance'])}."
    )
    band = findings[app.name]["operating_characteristic"]
    evidence.append(acceptance.good_system_sentence(band, app.hazard, problem.good_hazard))
    evidence.append(
        f"The usual practice (split the target evenly, then demonstrate each module) takes {_spending(usual)}"
        + (
            f", and is safe: its risk is at most {figure(usual['risk'], 3)}."
            if usual["safe"]
            else ", and is not safe: its risk is "
            f"{'' if all(map(risks.tightens, problem.applications)) else 'up to '}{figure(usual['risk'], 3)}."
        )
    )
    approximate = risks.poisson_shortfalls(plan) if not broken else []
    return Description(
        warnings=["The plan is safe, but falls short of the Poisson approximation, which asks a little more."]
        * bool(approximate),
        violations=broken,
        metrics=metrics,
        message=_decision(risks, app, metrics, bool(broken)),
        evidence=evidence,
        baseline=evidence[-1],
        limits=_goal_limits(risks, metrics, findings, prices) + linear_limit_rows(feasible, plan, prices),
        by_module=by_module,
        details={"applications": findings, "operating_characteristic": band, "even_split": usual},
    )


def _findings(
    risks: Risks, app: Application, plan: Vector, worst: WorstCase, proved: Mapping[str, float]
) -> dict[str, Any]:
    return {
        "risk": proved["risk"],
        "demonstrated_reliability": proved["demonstrated_reliability"],
        "worst_case": by_name(app.modules, worst.system.fails),
        "worst_case_acceptance": _acceptance_of(risks, app, plan, worst.system),
        "operating_characteristic": _band(risks, app, plan, worst, proved["risk"]),
        "certificate": by_name(app.modules, worst.certificate.hazard),
    }


def _acceptance_of(risks: Risks, app: Application, plan: Vector, system: System) -> float:
    """Exactly, by convolving the modules' binomial counts."""
    tests = (plan + risks.problem.passed.array)[app.index]
    if not app.allowed_failures:
        return math.exp(-exposure_of(system, tests))
    from scipy.stats import binom

    counts, total = np.arange(app.allowed_failures + 1), np.ones(1)
    for module in np.flatnonzero(system.fails * tests):
        total = np.convolve(total, binom.pmf(counts, math.floor(tests[module]), system.fails[module]))[: len(counts)]
    return float(total.sum())


def _band(risks: Risks, app: Application, plan: Vector, worst: WorstCase, risk: float) -> list[dict[str, float | None]]:
    """Bounds on accepting a system of each reliability. Only the `risk` at the target is the checker's."""
    band, hints = [], [worst.certificate, app.chain.perfect]
    for hazard in acceptance.characteristic_hazards(app.hazard, risks.problem.good_hazard):
        known = (app.chain.size <= producer.POINTS_UP_TO and not app.chain.fills_in) or risks.problem.good_hazard
        at_least = (
            acceptance.acceptance(producer.most_expected(app, plan, hazard), app.allowed_failures) if known else None
        )
        at_most = risk if hazard == app.hazard else risks.accepted_at_most(app, plan, hazard, hints)
        # The lower edge is for the new tests alone, so with tests already passed it can be the higher.
        band.append(acceptance.band_row(hazard, at_least and min(at_least, at_most), at_most))
    return band


def _even_split(risks: Risks) -> dict[str, Any]:
    """Each of n modules is given the target R0^(1/n), and demonstrates it alone at the full risk."""
    problem, size = risks.problem, len(risks.problem.modules)
    each = [
        app.spread(np.full(app.chain.size, -app.chain.size * math.log(app.risk) / app.hazard), size)
        for app in problem.applications
    ]
    plan = np.maximum(np.ceil(np.max(each, axis=0) - problem.passed.array), 0)
    risk = []
    for app in problem.applications:
        tests = (plan + problem.passed.array)[app.index]
        enough = math.inf if risks.tightens(app) else 0.0
        risk.append(
            max(
                math.exp(
                    -worst_case(
                        app.chain,
                        tests,
                        app.hazard,
                        hints=[app.chain.perfect],
                        tolerance=tol.ROUGH_WORST_CASE / 10,
                        enough=enough,
                    ).bound
                ),
                tol.TINY,
            )
        )
    return {
        "plan": by_name(problem.modules, plan),
        "tests": _count(plan.sum()),
        "cost": _count(float(problem.cost.array @ plan)),
        "risk": max(risk),
        "safe": all(value <= app.risk for value, app in zip(risk, problem.applications, strict=True)),
    }


def _goal_limits(
    risks: Risks, metrics: Mapping[str, float], findings: Mapping[str, Any], prices: Mapping[str, float] | None
) -> list[LimitRow]:
    rows: dict[str, LimitRow] = {}
    for app in risks.problem.applications:
        found = findings[app.name]
        for key, limit, value, at_most in (
            (app.reliability_key, app.reliability, found["demonstrated_reliability"], False),
            (app.risk_key, app.risk, found["risk"], True),
        ):
            row = limit_row(key, limit, value, prices, at_most=at_most)
            if key not in rows or row["slack"] < rows[key]["slack"]:
                rows[key] = row
    problem = risks.problem
    if problem.goal.producer_risk is not None and problem.most_expected is not None:
        per_unit = acceptance.density(problem.most_expected, problem.applications[0].allowed_failures)
        own = prices and {PRODUCER: prices.get(PRODUCER, 0) / per_unit}
        rows[PRODUCER] = limit_row(PRODUCER, problem.goal.producer_risk, metrics["producer_risk"], own, at_most=True)
    return list(rows.values())


def _proof(risks: Risks, app: Application, found: Mapping[str, float], too_many_failures: int) -> str:
    shown = f"reliability {figure(found['demonstrated_reliability'])}"
    demonstrates = f"At risk {figure(app.risk)} the plan demonstrates {shown}."
    if too_many_failures:
        seen = counted(too_many_failures, "failure")
        demonstrates = f"With {seen}, these tests show {shown} at risk {figure(app.risk)}."
    return (
        f"Proved{_under(risks, app)}: a system with reliability {figure(app.reliability)} or less is accepted with "
        f"probability at most {figure(found['risk'])}. {demonstrates}"
    )


def _decision(risks: Risks, app: Application, metrics: Mapping[str, float], broken: bool) -> str:
    if broken:
        return (
            f"This plan of {_spending(metrics)} does not meet the requirements. At risk {figure(app.risk)} it "
            "demonstrates "
            f"reliability {figure(metrics['demonstrated_reliability'])}{_under(risks, app)}; the target is "
            f"{figure(app.reliability)}."
        )
    several = len(risks.problem.applications) > 1
    target = (
        "every application's reliability target"
        if several
        else f"reliability {figure(app.reliability)} at risk {figure(app.risk)}"
    )
    if not metrics["tests"]:
        return f"No new tests are needed: those already passed demonstrate {target}."
    rule = acceptance.rule(app.allowed_failures)
    return f"Run {_spending(metrics)} and accept the system if {rule}. That demonstrates {target}."


def _spending(figures: Mapping[str, Any]) -> str:
    cost = "" if figures["cost"] == figures["tests"] else f" at a cost of {figure(figures['cost'])}"
    return counted(figures["tests"], "test") + cost


def _under(risks: Risks, app: Application) -> str:
    return f" for {app.name}" if len(risks.problem.applications) > 1 else ""


def _count(value: float) -> float:
    return int(value) if value == round(value) and abs(value) < 2**53 else float(value)
