"""What a life test proves."""

import math
from collections.abc import Mapping

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.words import Aside, at_most, figure, listed
from relopt.kinds import acceptance
from relopt.kinds.findings import PRODUCER, Description, figures_of, limit_row, linear_limit_rows, violations
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.problems.column import by_name
from relopt.verify.checker import Verdict
from relopt.verify.limits import Breach


def in_a_line(problem: LifeTestProblem) -> str:
    priors = ["each max_failure_rate"] if np.isfinite(problem.structure.ceiling).any() else []
    return f"Assumes {listed(['independent parts', 'exponential lives', *priors, 'tests like real use'])}."


def describe(
    problem: LifeTestProblem, feasible: FeasibleSet, plan: Vector, verdict: Verdict, prices: Mapping[str, float] | None
) -> Description:
    def sentence(breach: Breach) -> str:
        value, limit = at_most(breach.value, 3), figure(breach.limit, 15)
        name = "producer's risk" if breach.key == PRODUCER else "risk"
        return f"The {name} is {value}, above the {limit} allowed by {breach.key}."

    goal, allowed, broken = problem.goal, problem.allowed_failures, violations(feasible, verdict, sentence)
    plan, proved = np.maximum(plan, 0), figures_of(verdict)
    risks = {key: proved.get(key, 1.0) for key in ("risk", "producer_risk")[: 1 + (problem.good_hazard is not None)]}
    cost = float(problem.cost.array @ plan)
    band = [
        acceptance.band_row(
            hazard,
            *(
                acceptance.acceptance(side(plan / goal.mission_time, hazard, tol.ROUGH_FIGURE).bound, allowed)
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
        f"{at_most(risks['risk'], 3, goal.risk)}."
        if "worst_case" in rates
        else "The prior bounds alone rule out a system as unreliable as the target."
    ]
    evidence += [*acceptance.producer_sentences(goal, risks), in_a_line(problem)]
    if band:
        evidence.append(Aside(acceptance.good_system_sentence(band, problem.hazard, problem.good_hazard)))
    limits = [
        limit_row(f"goal.{key}", getattr(goal, key), risk, prices, at_most=True)
        for key, risk in risks.items()
        if getattr(goal, key) is not None
    ]
    mission = figure(goal.mission_time)
    target = f"reliability {figure(goal.reliability)} over a mission of {mission} at risk {figure(goal.risk)}"
    return Description(
        violations=broken,
        metrics={**risks, "allowed_failures": allowed, "cost": cost, "time": math.fsum(plan)},
        message=f"This plan, at a cost of {at_most(cost)}, does not meet the requirements for {target}."
        if broken
        else f"No testing is needed to demonstrate {target}."
        if not cost
        else f"Test the parts for the times below, at a cost of {at_most(cost)}"
        f"{', replacing any that fails' * bool(allowed)}. Accept the system if "
        f"{acceptance.rule(allowed)}. That demonstrates {target}.",
        evidence=evidence,
        limits=limits + linear_limit_rows(feasible, plan, prices),
        by_module=by_module,
        details={**rates, "operating_characteristic": band},
    )
