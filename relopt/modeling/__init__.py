"""What formulations import. docs/formulations.md is the contract."""

from relopt.kinds.common.problem import Problem
from relopt.kinds.common.schema import EXIT
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.modeling.expressions import failure_probability, relative_entropy
from relopt.modeling.plan import plan_model, set_scale
from relopt.modeling.polynomial import polynomial_at, reliability_polynomials
from relopt.modeling.separation import cutting_planes

__all__ = [
    "EXIT",
    "Application",
    "Problem",
    "TestPlanProblem",
    "cutting_planes",
    "failure_probability",
    "plan_model",
    "polynomial_at",
    "relative_entropy",
    "reliability_polynomials",
    "set_scale",
]
