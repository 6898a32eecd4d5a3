"""Figures that explain a plan for independent failures, and are no part of its proof."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from relopt.algorithms.worst_case import exposure_of, worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.evidence import statements
from relopt.core.words import at_most
from relopt.kinds import acceptance
from relopt.kinds.acceptance_planner import AcceptancePlanner
from relopt.kinds.findings import Description
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.kinds.test_plan.wording import count, spending, tightest, under
from relopt.problems.column import by_name
from relopt.proofs.requirement import ChainRequirement
from relopt.proofs.tangents import Tangents
from relopt.reliability.chain import ChainSystem


def illustrated(
    described: Description, planner: AcceptancePlanner[TestPlanProblem], method: Tangents, plan: Vector
) -> Description:
    """Add the worst-case system, the operating characteristic and the usual practice to a plan's description."""
    problem, proved, usual = planner.problem, described.details["applications"], _even_split(planner.problem, method)
    findings = {
        app.name: {
            **proved[app.name],
            "worst_case": by_name(app.structure.names, worst.system.fails),
            "worst_case_acceptance": _acceptance_of(app, plan, worst.system),
            "operating_characteristic": planner.operating_characteristic(app, plan, proved[app.name]["risk"]),
            "certificate": by_name(app.structure.names, worst.certificate.hazard),
        }
        for app, worst in method.worst(plan).items()
    }
    app = tightest(problem, findings)
    band, columns, asides = findings[app.name]["operating_characteristic"], {}, []
    good = acceptance.good_system_sentence(band, app)
    if problem.passed.array.any():
        good = _new_tests_sentence(planner, app, plan)
    # With end-to-end runs, hidden failures or failures allowed, the system that was found need not be the worst.
    if not (problem.end_to_end_runs(plan) or problem.hidden_failure or app.allowed_failures):
        columns["worst-case failure probability"] = findings[app.name]["worst_case"]
        asides.append(_worst_case_sentence(problem, app, findings[app.name]))
    # On a large system the bound on the risk may be loose, and then shows only one way.
    is_tight = all(map(method.tightens, problem.requirements))
    doubt = "is not safe: its risk is " if is_tight else "is not shown to be safe: its risk is up to "
    safety = "is safe: its risk is at most " if usual["safe"] else doubt
    baseline = (
        f"The usual practice (split the target evenly, then demonstrate each module) takes {spending(usual)}, and "
        f"{safety}{at_most(usual['risk'], 3)}."
    )
    approximate = "The plan is safe, although the Poisson approximation would ask for a few more tests."
    return replace(
        described,
        warnings=described.warnings
        + ([approximate] if not described.violations and method.poisson_shortfalls(plan) else []),
        evidence=described.evidence + statements(*asides, good, role="aside") + statements(baseline, role="baseline"),
        column_roles={
            **described.column_roles,
            "worst-case failure probability": "worst-case",
            "even split": "baseline",
        },
        by_module=described.by_module | columns | {"even split": usual["plan"]},
        details=described.details | {"applications": findings, "operating_characteristic": band, "even_split": usual},
    )


def _worst_case_sentence(problem: TestPlanProblem, app: ChainRequirement, found: Mapping[str, Any]) -> str:
    """Describe the system found. It is called the worst only if it passes as often as the proof allows any to."""
    passes, most = (at_most(found[key], 3, app.risk) for key in ("worst_case_acceptance", "risk"))
    said = f"Of the systems that must be rejected{under(problem, app)}, the one in the worst-case column"
    if found["worst_case_acceptance"] >= found["risk"] * (1 - tol.OPTIMALITY_GAP):
        return f"{said} is likeliest to pass, with probability {passes}."
    return f"{said} passes with probability {passes}. Another may be likelier to, but none more than {most}."


def _acceptance_of(app: ChainRequirement, plan: Vector, system: ChainSystem) -> float:
    """Return the exact probability that a system is accepted, by convolving the modules' binomial counts."""
    tests = app.totals(plan)
    if not app.allowed_failures:
        return math.exp(-exposure_of(system, tests) - app.credit(plan))
    from scipy.stats import binom

    counts, total = np.arange(app.allowed_failures + 1), np.ones(1)
    for module in np.flatnonzero(system.fails * tests):
        total = np.convolve(total, binom.pmf(counts, math.floor(tests[module]), system.fails[module]))[: len(counts)]
    return float(total.sum())


def _new_tests_sentence(planner: AcceptancePlanner[TestPlanProblem], app: ChainRequirement, plan: Vector) -> str:
    """Say how often the new tests reject a good system. Those that have passed can no longer do so."""
    hazard, system = acceptance.good_system(app)
    if (passes := planner.accepted_at_least(app, plan, hazard)) is None or not plan.any():
        return ""
    return f"{system} is rejected by the new tests with probability at most {at_most(1 - passes, 3)}."


def _even_split(problem: TestPlanProblem, method: Tangents) -> dict[str, Any]:
    """Return the plan in which each of n modules demonstrates R0^(1/n) alone, at the full risk."""
    apps, risk = problem.requirements, []
    each = [app.spread(np.full(size := len(app.index), -size * math.log(app.risk) / app.hazard)) for app in apps]
    plan = np.maximum(np.ceil(np.max(each, axis=0) - problem.passed.array), 0)
    for app in apps:
        chain, enough, tolerance = app.structure, math.inf if method.tightens(app) else 0.0, tol.ROUGH_WORST_CASE / 10
        worst = worst_case(
            chain, app.totals(plan), app.hazard, hints=[chain.perfect], tolerance=tolerance, enough=enough
        )
        risk.append(max(math.exp(-worst.bound), tol.TINY))
    return {
        "plan": by_name(problem.parts, plan),
        "tests": count(plan.sum()),
        "cost": count(float(problem.cost.array @ plan)),
        "risk": max(risk),
        "safe": all(value <= app.risk for value, app in zip(risk, problem.requirements, strict=True)),
    }
