"""Figures that explain a plan for independent failures, and are no part of its proof."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from relopt.algorithms.worst_case import WorstCase, exposure_of, worst_case
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.words import Aside, at_most
from relopt.kinds import acceptance
from relopt.kinds.findings import Description
from relopt.kinds.test_plan import counting, producer
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.by_corners import Box
from relopt.kinds.test_plan.by_visits import best_worth
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.kinds.test_plan.risk import Risks
from relopt.kinds.test_plan.wording import count, spending, tightest, under
from relopt.problems.column import by_name
from relopt.reliability.chain import System


def illustrated(described: Description, risks: Risks, plan: Vector) -> Description:
    """Add the worst-case system, the operating characteristic and the usual practice to a plan's description."""
    problem, proved, usual = risks.problem, described.details["applications"], _even_split(risks)
    worst = dict(risks.each(plan))
    findings = {app.name: _findings(risks, app, plan, worst[app], proved[app.name]) for app in worst}
    app = tightest(problem, findings)
    band, columns, asides = findings[app.name]["operating_characteristic"], {}, []
    good = acceptance.good_system_sentence(band, app.system_hazard, problem.good_hazard)
    if problem.passed.array.any():
        good = _new_tests_sentence(problem, app, plan)
    # With end-to-end runs, hidden failures or failures allowed, the system that was found need not be the worst.
    if not (problem.end_to_end_runs(plan) or problem.hidden_failure or app.allowed_failures):
        columns["worst-case failure probability"] = findings[app.name]["worst_case"]
        asides.append(_worst_case_sentence(problem, app, findings[app.name]))
    # On a large system the bound on the risk may be loose, and then shows only one way.
    is_tight = all(map(risks.tightens, problem.applications))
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
        + ([approximate] if not described.violations and risks.poisson_shortfalls(plan) else []),
        evidence=[*described.evidence, *map(Aside, filter(None, [*asides, good, baseline]))],
        baseline=baseline,
        by_module=described.by_module | columns | {"even split": usual["plan"]},
        details=described.details | {"applications": findings, "operating_characteristic": band, "even_split": usual},
    )


def _worst_case_sentence(problem: TestPlanProblem, app: Application, found: Mapping[str, Any]) -> str:
    """Describe the system found. It is called the worst only if it passes as often as the proof allows any to."""
    passes, most = (at_most(found[key], 3, app.risk) for key in ("worst_case_acceptance", "risk"))
    said = f"Of the systems that must be rejected{under(problem, app)}, the one in the worst-case column"
    if found["worst_case_acceptance"] >= found["risk"] * (1 - tol.OPTIMALITY_GAP):
        return f"{said} is likeliest to pass, with probability {passes}."
    return f"{said} passes with probability {passes}. Another may be likelier to, but none more than {most}."


def _findings(
    risks: Risks, app: Application, plan: Vector, worst: WorstCase, proved: Mapping[str, float]
) -> dict[str, Any]:
    return {
        **proved,
        "worst_case": by_name(app.modules, worst.system.fails),
        "worst_case_acceptance": _acceptance_of(risks, app, plan, worst.system),
        "operating_characteristic": _band(risks, app, plan, worst, proved["risk"]),
        "certificate": by_name(app.modules, worst.certificate.hazard),
    }


def _acceptance_of(risks: Risks, app: Application, plan: Vector, system: System) -> float:
    """Return the exact probability that a system is accepted, by convolving the modules' binomial counts."""
    tests = (plan + risks.problem.passed.array)[app.index]
    if not app.allowed_failures:
        return math.exp(-exposure_of(system, tests) - risks.credit(app, plan))
    from scipy.stats import binom

    counts, total = np.arange(app.allowed_failures + 1), np.ones(1)
    for module in np.flatnonzero(system.fails * tests):
        total = np.convolve(total, binom.pmf(counts, math.floor(tests[module]), system.fails[module]))[: len(counts)]
    return float(total.sum())


def _band(risks: Risks, app: Application, plan: Vector, worst: WorstCase, risk: float) -> list[dict[str, float | None]]:
    """Bound the acceptance of a system of each reliability. Only the `risk` at the target is the checker's."""
    problem, band, hints = risks.problem, [], [worst.certificate, app.chain.perfect]
    total, hidden = (plan + problem.passed.array)[app.index], app.system_hazard - app.hazard
    for hazard in acceptance.characteristic_hazards(app.system_hazard, problem.good_hazard):
        box = _box(problem, app, hazard)
        least = _passes_new_tests(problem, app, plan, hazard, box)
        most = risk
        if hazard != app.system_hazard:
            mean = risks.least_exposure(app, plan, hazard - hidden, hints) if hazard > hidden else 0.0
            if app.allowed_failures:
                mean = max(
                    mean,
                    best_worth(total, app.chain.visits, -math.expm1(-hazard))[1],
                    box.bound(total, -1)[0] if box else 0,
                )
            most = app.acceptance_at(mean + problem.end_to_end_runs(plan) * hazard, total)
        # The lower edge is for the new tests alone, so with tests already passed it can be the higher.
        band.append(acceptance.band_row(hazard, least and min(least, most), most))
    return band


def _box(problem: TestPlanProblem, app: Application, hazard: float) -> Box | None:
    return Box.of(app, math.exp(-hazard)) if app.allowed_failures and problem.is_small else None


def _passes_new_tests(
    problem: TestPlanProblem, app: Application, plan: Vector, hazard: float, box: Box | None
) -> float | None:
    """Return at least how often a system with -ln R = hazard passes the new tests, or None if it is too large."""
    if not ((app.chain.size <= producer.POINTS_UP_TO and not app.chain.fills_in) or problem.good_hazard):
        return None
    new, new_runs = plan[app.index], 0 if problem.end_to_end is None else plan[problem.end_to_end]
    at_least = producer.accepted_at_least(app, new, hazard) * math.exp(-new_runs * hazard)
    return max(at_least, 1 - counting.rejected(new, box.bound(new, 1)[0], app.allowed_failures) if box else 0)


def _new_tests_sentence(problem: TestPlanProblem, app: Application, plan: Vector) -> str:
    """Say how often the new tests reject a good system. Those that have passed can no longer do so."""
    hazard = acceptance.good_hazard(app.system_hazard, problem.good_hazard)
    passes = _passes_new_tests(problem, app, plan, hazard, _box(problem, app, hazard))
    if passes is None or not plan.any():
        return ""
    system = acceptance.a_good_system(math.exp(-hazard), problem.good_hazard)
    return f"{system} is rejected by the new tests with probability at most {at_most(1 - passes, 3)}."


def _even_split(risks: Risks) -> dict[str, Any]:
    """Return the plan in which each of n modules demonstrates R0^(1/n) alone, at the full risk."""
    problem, size = risks.problem, len(risks.problem.parts)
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
        "plan": by_name(problem.parts, plan),
        "tests": count(plan.sum()),
        "cost": count(float(problem.cost.array @ plan)),
        "risk": max(risk),
        "safe": all(value <= app.risk for value, app in zip(risk, problem.applications, strict=True)),
    }
