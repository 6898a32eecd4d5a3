"""What a test plan proves, in figures and in sentences."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from relopt.core.words import apart, counted, figure, listed
from relopt.kinds.common import acceptance
from relopt.kinds.common.column import by_name
from relopt.kinds.common.referee import Assessment
from relopt.kinds.common.region import PRODUCER, Region, limit_row
from relopt.kinds.test_plan import producer
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.risk import Risks
from relopt.reliability import Vector
from relopt.reliability.chain import System
from relopt.reliability.worst_case import WorstCase, exposure_of, worst_case


def violations(risks: Risks, region: Region, plan: Vector) -> list[str]:
    found, goal = region.violations(plan, derived=False), risks.problem.goal
    if (
        goal.producer_risk is not None
        and not (rejected := _producer_risk(risks, np.maximum(plan, 0))) <= goal.producer_risk
    ):
        risk, limit = apart(rejected, goal.producer_risk)
        found.append(f"The producer's risk is up to {risk}, above the {limit} allowed by {PRODUCER}.")
    for app, worst in risks.each(np.maximum(plan, 0)):
        if app.acceptance_at(worst.proved) > app.risk:
            risk, limit = apart(app.acceptance_at(worst.proved), app.risk)
            found.append(f"The risk{_under(risks, app)} is {risk}, above the {limit} allowed by {app.risk_key}.")
    return found


def assess(risks: Risks, region: Region, plan: Vector, prices: Mapping[str, float] | None) -> Assessment:
    problem, broken = risks.problem, violations(risks, region, plan)
    if problem.goal.rounding != "none" and len(partial := np.flatnonzero(plan != np.round(plan))):
        names = listed(problem.modules[module] for module in partial)
        broken.append(f'The tests of {names} are not whole numbers. Round them, or set rounding = "none".')
    plan = np.maximum(plan, 0)
    findings = {app.name: _findings(risks, app, plan, worst) for app, worst in risks.each(plan)}
    app, worst = max(risks.each(plan), key=lambda pair: pair[0].acceptance_at(pair[1].proved) / pair[0].risk)
    usual = _even_split(risks)
    metrics = {
        "risk": max(found["risk"] for found in findings.values()),
        "tests": _count(plan.sum()),
        "cost": _count(problem.cost.array @ plan),
        "allowed_failures": app.allowed_failures,
        "demonstrated_reliability": findings[app.name]["demonstrated_reliability"],
    }
    if problem.good_hazard is not None:
        metrics["producer_risk"] = _producer_risk(risks, plan)
    by_module = {"tests": by_name(problem.modules, plan)}
    if problem.passed.array.any():
        by_module["already passed"] = dict(problem.passed)
    if (problem.cost.array != 1).any():
        by_module["cost"] = by_name(problem.modules, problem.cost.array * plan)
    by_module["worst-case failure probability"] = findings[app.name]["worst_case"]
    by_module["even split"] = usual["plan"]

    evidence = [_proof(risks, other, findings[other.name]) for other in problem.applications]
    evidence.append(
        f"The worst-case system{_under(risks, app)} has reliability {figure(worst.system.reliability)}, and is "
        f"accepted with probability {figure(findings[app.name]['worst_case_acceptance'])}."
    )
    band = findings[app.name]["operating_characteristic"]
    if app.allowed_failures:
        evidence.append(
            "Both risks are Poisson bounds on binomial counts. Where modules may fail often they are cautious, and "
            "a smaller plan may do."
        )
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
    return Assessment(
        warnings=["The plan is safe, but falls short of the Poisson approximation, which asks a little more."]
        * bool(approximate),
        violations=broken,
        metrics=metrics,
        message=_decision(risks, app, metrics, bool(broken)),
        evidence=evidence,
        limits=_goal_limits(risks, plan, findings, prices) + region.report(plan, prices),
        by_module=by_module,
        details={"applications": findings, "operating_characteristic": band, "even_split": usual},
    )


def _findings(risks: Risks, app: Application, plan: Vector, worst: WorstCase) -> dict[str, Any]:
    return {
        "risk": app.acceptance_at(worst.proved),
        "demonstrated_reliability": risks.demonstrated(app, plan, worst),
        "worst_case": by_name(app.modules, worst.system.fails),
        "worst_case_acceptance": _acceptance_of(risks, app, plan, worst.system),
        "operating_characteristic": _band(risks, app, plan, worst),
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


def _producer_risk(risks: Risks, plan: Vector) -> float:
    app = risks.problem.applications[0]
    return acceptance.rejection(producer.most_expected(app, plan, risks.problem.good_hazard or 0), app.allowed_failures)


def _band(risks: Risks, app: Application, plan: Vector, worst: WorstCase) -> list[dict[str, float | None]]:
    """Proved bounds on accepting a system of each reliability."""
    band, hints = [], [worst.certificate, app.chain.perfect]
    for hazard in acceptance.characteristic_hazards(app.hazard, risks.problem.good_hazard):
        known = (app.chain.size <= producer.POINTS_UP_TO and not app.chain.fills_in) or risks.problem.good_hazard
        at_least = (
            acceptance.acceptance(producer.most_expected(app, plan, hazard), app.allowed_failures) if known else None
        )
        at_most = (
            app.acceptance_at(worst.proved)
            if hazard == app.hazard
            else risks.accepted_at_most(app, plan, hazard, hints)
        )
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
                        app.chain, tests, app.hazard, hints=[app.chain.perfect], tolerance=1e-7, enough=enough
                    ).proved
                ),
                1e-300,
            )
        )
    return {
        "plan": by_name(problem.modules, plan),
        "tests": _count(plan.sum()),
        "cost": _count(problem.cost.array @ plan),
        "risk": max(risk),
        "safe": all(value <= app.risk for value, app in zip(risk, problem.applications, strict=True)),
    }


def _goal_limits(
    risks: Risks, plan: Vector, findings: Mapping[str, Any], prices: Mapping[str, float] | None
) -> list[dict[str, Any]]:
    rows: dict[str, dict[str, Any]] = {}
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
        rows[PRODUCER] = limit_row(PRODUCER, problem.goal.producer_risk, _producer_risk(risks, plan), own, at_most=True)
    return list(rows.values())


def _proof(risks: Risks, app: Application, found: Mapping[str, Any]) -> str:
    return (
        f"Proved{_under(risks, app)}: a system with reliability {figure(app.reliability)} or less is accepted "
        "with "
        f"probability at most {figure(found['risk'])}. At risk {figure(app.risk)} the plan demonstrates "
        f"reliability {figure(found['demonstrated_reliability'])}."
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


def _count(value: Any) -> float:
    return int(value) if value == round(value) and abs(value) < 2**53 else float(value)
