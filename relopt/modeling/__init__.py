"""What formulations import. docs/reference/formulations.md is the contract."""

import importlib
import typing

from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.kinds.test_plan.application import Application
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.modeling.chain import lifted_unreliability
from relopt.modeling.end_to_end import end_to_end_exposure, require_end_to_end
from relopt.modeling.expressions import failure_probability, parallel_hazard, relative_entropy
from relopt.modeling.flows import RunFlow
from relopt.modeling.groups import subsystem_unreliability
from relopt.modeling.growth import residual
from relopt.modeling.marks import mark_internal
from relopt.modeling.operation import FailureProbabilities
from relopt.modeling.plan import multistart, plan_model, protect_producer, proved_by, set_scale
from relopt.modeling.polynomial import polynomial_at, reliability_polynomials
from relopt.modeling.separation import cutting_planes
from relopt.problems.base import Problem
from relopt.verify import mission
from relopt.verify.profiles import EXIT

if typing.TYPE_CHECKING:
    from relopt.kinds.allocation.problem import AllocationProblem
    from relopt.kinds.release.problem import ReleaseProblem

RADAU_SLOPES: list[list[float]] = mission.RADAU_SLOPES.tolist()

__all__ = [
    "EXIT",
    "RADAU_SLOPES",
    "AllocationProblem",
    "Application",
    "FailureProbabilities",
    "LifeTestProblem",
    "Problem",
    "ReleaseProblem",
    "RunFlow",
    "TestPlanProblem",
    "cutting_planes",
    "end_to_end_exposure",
    "failure_probability",
    "lifted_unreliability",
    "mark_internal",
    "multistart",
    "parallel_hazard",
    "plan_model",
    "polynomial_at",
    "protect_producer",
    "proved_by",
    "relative_entropy",
    "reliability_polynomials",
    "require_end_to_end",
    "residual",
    "set_scale",
    "subsystem_unreliability",
]

# Imported on first use, since they load SymPy, which the models of the other kinds need not wait for.
_KIND_OF = {"AllocationProblem": "allocation", "ReleaseProblem": "release"}


def __getattr__(name: str) -> typing.Any:
    if name not in _KIND_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"relopt.kinds.{_KIND_OF[name]}.problem"), name)


def __dir__() -> list[str]:
    return __all__
