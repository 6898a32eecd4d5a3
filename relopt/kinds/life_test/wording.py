"""What a life test proves."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from relopt.core.arrays import Vector
from relopt.core.evidence import statements
from relopt.core.words import at_most, counted, figure, listed
from relopt.kinds import acceptance, group_notes
from relopt.kinds.acceptance_planner import AcceptancePlanner
from relopt.kinds.findings import Description, figures_of, limit_row, linear_limit_rows, violations
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.problems.column import by_name
from relopt.proofs.life_method import LifeMethod
from relopt.proofs.requirement import PRODUCER
from relopt.reliability.experiment import fewest_trials
from relopt.verify.acceptance import Tested
from relopt.verify.checker import Verdict
from relopt.verify.limits import Breach
from relopt.verify.poisson import MAX_FAILURES
from relopt.verify.spec import complement


def in_a_line(problem: LifeTestProblem) -> str:
    priors = ["each max_failure_rate"] if np.isfinite(problem.requirement.prior).any() else []
    parts = "no common cause but those stated" if problem.has_common_causes else "independent parts"
    spares = ["spares that wait and switch in without fail"] if any(row.standby for row in problem.groups) else []
    return f"Assumes {listed([parts, 'exponential lives', *spares, *priors, 'tests like real use'])}."


def describe(
    planner: AcceptancePlanner[LifeTestProblem],
    plan: Vector,
    verdict: Verdict,
    prices: Mapping[str, float] | None,
    tested: Tested | None,
) -> Description:
    def sentence(breach: Breach) -> str:
        value, limit = at_most(breach.value, 3), figure(breach.limit, 15)
        name = "producer's risk" if breach.key == PRODUCER else "risk"
        return f"The {name} is {'up to ' if planner.caution else ''}{value}, above the {limit} allowed by {breach.key}."

    problem, feasible, requirement = planner.problem, planner.feasible, planner.problem.requirement
    goal, allowed, broken = problem.goal, problem.allowed_failures, violations(feasible, verdict, sentence)
    plan, proved = np.maximum(plan, 0), figures_of(verdict)
    risks = {key: proved.get(key, 1.0) for key in ("risk", "producer_risk")[: 1 + (problem.good_hazard is not None)]}
    cost = float(problem.cost.array @ plan)
    band, method = [], cast(LifeMethod, planner.method)
    if problem.is_blocks:
        most = requirement.structure.largest_hazard(requirement.prior)
        band = planner.operating_characteristic(requirement, plan, risks["risk"], most)
    sides = {"worst_case": False, "worst_good_case": True} if problem.good_hazard else {"worst_case": False}
    systems = {name: method.worst_system(plan, good) for name, good in sides.items()}
    rates = {name: by_name(problem.modules, u / goal.mission_time) for name, u in systems.items() if u is not None}
    by_module = {
        "time on test": by_name(problem.modules, plan),
        "cost": by_name(problem.modules, problem.cost.array * plan),
    }
    if "worst_case" in rates:
        by_module["worst-case failure rate"] = rates["worst_case"]
    evidence = [
        f"Proved: a system with reliability {figure(goal.reliability)} or less is accepted with probability at most "
        f"{at_most(risks['risk'], 3, goal.risk)}."
        if not problem.priors_suffice
        else "The prior bounds alone rule out a system as unreliable as the target."
    ]
    evidence += [*acceptance.producer_sentences(requirement, risks), in_a_line(problem)]
    limits = [limit_row("goal.risk", goal.risk, risks["risk"], prices, at_most=True)]
    limits += acceptance.producer_rows(requirement, risks, prices)
    in_doubt = planner.caution and all(breach.key.endswith("risk") for breach in verdict.breaches)
    meets = "is not proved to meet" if in_doubt else "does not meet"
    mission = figure(goal.mission_time)
    target = f"reliability {figure(goal.reliability)} over a mission of {mission} at risk {figure(goal.risk)}"
    described = Description(
        violations=broken,
        metrics={**risks, "allowed_failures": allowed, "cost": cost, "time": math.fsum(plan)},
        message=f"This plan, at a cost of {at_most(cost)}, {meets} the requirements for {target}."
        if broken
        else f"No testing is needed to demonstrate {target}."
        if not cost
        else f"Test the parts for the times below, at a cost of {at_most(cost)}"
        f"{', replacing any that fails' if allowed else ''}. Accept the system if "
        f"{acceptance.rule(allowed)}. That demonstrates {target}.",
        evidence=statements(*evidence) + statements(acceptance.good_system_sentence(band, requirement), role="aside"),
        column_roles={"worst-case failure rate": "worst-case"},
        limits=limits + linear_limit_rows(feasible, plan, prices),
        by_module=by_module,
        details={**rates, **({"operating_characteristic": band} if problem.is_blocks else {})},
    )
    if verdict.verified and cost:
        described = group_notes.added(described, planner, plan, problem.members, [problem.system])
        described = _with_the_whole_system(described, problem, cost)
    return acceptance.decided(described, tested) if tested else described


def _with_the_whole_system(described: Description, problem: LifeTestProblem, cost: float) -> Description:
    """Add the fewest missions of the whole system that would hold the same risks, as a binomial plan."""
    goal = problem.goal
    is_open = bool(problem.variant_name)
    allowed = (
        np.arange(min(2 * problem.allowed_failures + 10, MAX_FAILURES))
        if is_open
        else np.array([problem.allowed_failures])
    )
    missions = fewest_trials(allowed, goal.risk, complement(goal.reliability))
    if goal.producer_risk is not None:
        rejected = special.betainc(allowed + 1, missions - allowed, complement(goal.good_reliability or 0))
        allowed, missions = allowed[rejected <= goal.producer_risk], missions[rejected <= goal.producer_risk]
    if not len(missions):
        return described
    time, failures = missions.item(0) * goal.mission_time, allowed.item(0)
    said = (
        f"Tests of the whole system would take {counted(missions.item(0), 'mission')}, a time of {figure(time)}, with "
        f"{counted(failures, 'failure') if failures else 'no failure'} allowed. They are cheaper where a unit of that "
        f"time costs less than {figure(cost / time, 3)}."
    )
    whole = {"missions": int(missions[0]), "allowed_failures": failures, "time": time, "break_even_cost": cost / time}
    return replace(
        described,
        details={**described.details, "whole_system": whole},
        evidence=[*described.evidence, *statements(said)],
    )
