"""What a life test proves."""

import math
from collections.abc import Mapping

import numpy as np

from relopt.core.words import apart, figure
from relopt.kinds.common import acceptance
from relopt.kinds.common.column import by_name
from relopt.kinds.common.referee import Assessment
from relopt.kinds.common.region import limit_row
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.reliability import Vector


def risks_of(problem: LifeTestProblem, plan: Vector) -> dict[str, float]:
    risks = {"risk": acceptance.acceptance(problem.worst_bad(plan).proved, problem.allowed_failures)}
    if problem.good_hazard is not None:
        risks["producer_risk"] = acceptance.rejection(problem.worst_good(plan).proved, problem.allowed_failures)
    return risks


def violations(problem: LifeTestProblem, plan: Vector) -> list[str]:
    found = problem.region.violations(plan, derived=False)
    for key, risk in risks_of(problem, np.maximum(plan, 0)).items():
        if (limit := getattr(problem.goal, key)) is not None and not risk <= limit:
            value, allowed = apart(risk, limit)
            name = "risk" if key == "risk" else "producer's risk"
            found.append(f"The {name} is {value}, above the {allowed} allowed by goal.{key}.")
    return found


def assess(problem: LifeTestProblem, plan: Vector, prices: Mapping[str, float] | None) -> Assessment:
    goal, allowed, broken = problem.goal, problem.allowed_failures, violations(problem, plan)
    plan = np.maximum(plan, 0)
    risks, cost = risks_of(problem, plan), float(problem.cost.array @ plan)
    band = [
        acceptance.band_row(
            hazard,
            *(
                acceptance.acceptance(side(plan / goal.mission_time, hazard, 1e-5).proved, allowed)
                for side in (problem.structure.most_failures, problem.structure.fewest_failures)
            ),
        )
        for hazard in acceptance.characteristic_hazards(problem.hazard, problem.good_hazard)
        if hazard <= problem.structure.most.sum()
    ]
    extremes = {
        "worst_case": problem.worst_bad(plan),
        **({"worst_good_case": problem.worst_good(plan)} if problem.good_hazard else {}),
    }
    rates = {
        name: by_name(problem.modules, found.system / goal.mission_time)
        for name, found in extremes.items()
        if found.system is not None
    }
    by_module = {
        "time on test": by_name(problem.modules, plan),
        "cost": by_name(problem.modules, problem.cost.array * plan),
    }
    if "worst_case" in rates:
        by_module["worst-case failure rate"] = rates["worst_case"]
    evidence = [
        f"Proved: a system with reliability {figure(goal.reliability)} or less is accepted with probability at most "
        f"{figure(risks['risk'])}."
        if "worst_case" in rates
        else "The prior bounds alone rule out a system as unreliable as the target."
    ]
    if band:
        evidence.append(acceptance.good_system_sentence(band, problem.hazard, problem.good_hazard))
    limits = [
        limit_row(f"goal.{key}", getattr(goal, key), risk, prices, at_most=True)
        for key, risk in risks.items()
        if getattr(goal, key) is not None
    ]
    mission = figure(goal.mission_time)
    target = f"reliability {figure(goal.reliability)} over a mission of {mission} at risk {figure(goal.risk)}"
    return Assessment(
        violations=broken,
        metrics={**risks, "allowed_failures": allowed, "cost": cost, "time": math.fsum(plan)},
        message=f"This plan, at a cost of {figure(cost)}, does not meet the requirements for {target}."
        if broken
        else f"No testing is needed to demonstrate {target}."
        if not cost
        else f"Test the parts for the times below, at a cost of {figure(cost)}, replacing any that fails. Accept "
        "the system if "
        f"{acceptance.rule(allowed)}. That demonstrates {target}.",
        evidence=evidence,
        limits=limits + problem.region.report(plan, prices),
        by_module=by_module,
        details={**rates, "operating_characteristic": band},
    )
