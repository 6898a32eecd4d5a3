"""Runs of the whole system, beside the tests of its parts."""

from collections.abc import Mapping

import pyomo.environ as pyo

from relopt.core.errors import InputError
from relopt.core.pyomo_types import Expression
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.modeling.marks import mark_internal
from relopt.verify.spec import END_TO_END


def end_to_end_exposure(plan: Mapping[str, Expression], problem: TestPlanProblem, app: Application) -> Expression:
    """n rho: a bad system passes n end-to-end runs with probability R0^n at most. It is 0 if there are none."""
    return 0 if problem.end_to_end is None else app.system_hazard * (plan[END_TO_END] + problem.passed[END_TO_END])


def require_end_to_end(model: pyo.ConcreteModel, problem: TestPlanProblem) -> None:
    """Where no module test can show the target, the end-to-end runs have to show it alone."""
    for app in (app for app in problem.applications if app.room <= 0):
        if problem.end_to_end is None:
            raise InputError("no module test can show this target. Add `end_to_end` tests, or lower the target.")
        model.end_to_end_alone = pyo.Constraint(expr=end_to_end_exposure(model.plan, problem, app) >= app.exposure)
        mark_internal(model.end_to_end_alone)
