"""The closed form for binomial acceptance: tests proportional to the sensitivities of one system.

Take the just-unreliable system whose hazards are proportional to the costs. Every safe plan must reject it, and
the plan that is tangent there costs no more than that alone requires. Where a limit is in its way, `priced` takes over.
"""

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, Stop
from relopt.core.errors import InputError
from relopt.kinds.test_plan.priced import cheapest_within
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.proofs.requirement import ChainRequirement
from relopt.proofs.tangents import Tangents


def closed_form(problem: TestPlanProblem, method: Tangents, feasible: FeasibleSet) -> Attempt:
    """Return the cheapest plan with no model, or raise InputError for a problem that needs one."""

    def refusal(what: str, remedy: str = "") -> InputError:
        return InputError(f"{problem.source}: the closed form {what}. Leave out --solver analytic{remedy}.")

    if problem.requirements[0].poisson:
        raise refusal("is for binomial acceptance", ", or add --set goal.acceptance=binomial")
    if problem.goal.rounding == "best":
        raise refusal("does not search whole numbers", ", or add --set goal.rounding=up")
    floor = feasible.lower + problem.passed.array
    if floor.any() and method.cover(feasible.lower) >= 1 and feasible.allows(feasible.lower):
        return Attempt(Stop.CONVERGED, feasible.lower)

    for app in problem.requirements if problem.end_to_end is None else ():
        tests, direction = _tangent_above(app, app.price, floor[app.index])
        plan = np.maximum(app.spread(tests), floor) - problem.passed.array
        plan = np.maximum(plan, feasible.lower)
        if ((direction == 0) & (tests > floor[app.index])).any() or not feasible.allows(plan):
            continue
        if len(problem.requirements) == 1 or method.cover(plan) >= 1 - tol.RISK_MARGIN:
            # The proofs try the balanced system unprompted.
            cuts = [] if direction is app.price else [(app.name, app.spread(direction * app.worth))]
            return Attempt(Stop.CONVERGED, plan, cuts=cuts)
    if (found := cheapest_within(problem, feasible, method.clock)) is None:
        raise refusal("found no prices that settle these limits")
    return found


def _tangent_above(application: ChainRequirement, cost: Vector, floor: Vector) -> tuple[Vector, Vector]:
    """Return a tangent's tests and direction, without the modules that have more tests than it would give them."""
    direction, tests = cost, application.tangent_plan(application.balanced_system)
    while (spare := (direction > 0) & (tests < floor)).any():
        direction = np.where(spare, 0, direction)
        if not direction.any() or (system := application.on_boundary(direction)) is None:
            return np.where(spare, np.inf, tests), direction
        tests = application.tangent_plan(system)
    return tests, direction
