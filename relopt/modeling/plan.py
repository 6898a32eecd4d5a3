"""The part of a model that every formulation starts from."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

from relopt.core.errors import InputError
from relopt.core.pyomo_types import Model, Relation
from relopt.core.words import listed
from relopt.kinds.test_plan.problem import TestPlanProblem
from relopt.modeling.marks import mark_internal
from relopt.problems.base import Problem


def plan_model(problem: Problem) -> pyo.ConcreteModel:
    """A model with `plan`, in the user's units and within its bounds, and the problem's `side_limits`."""
    model = pyo.ConcreteModel(name=problem.kind)
    model.plan = pyo.Var(
        problem.parts,
        domain=pyo.Integers if problem.whole_numbers else pyo.Reals,
        bounds=lambda _, i: (problem.min[i], problem.max[i] if problem.max[i] < math.inf else None),
    )
    for name, amount in problem.first_guess.items():
        model.plan[name].set_value(amount, skip_validation=True)
    set_scale(model.plan, problem.typical)
    limits = {row.name: row for row in problem.constraints}

    @model.Constraint(list(limits))
    def side_limits(model: Model, name: str) -> Relation:
        row = limits[name]
        total = sum(coefficient * model.plan[i] for i, coefficient in row.terms.items())
        return total == row.min if row.min == row.max else (row.min, total, row.max)

    mark_internal(model.side_limits)
    return model


def proved_by(model: pyo.ConcreteModel, problem: TestPlanProblem, name: str) -> None:
    """Say which built-in test-plan formulation's bound the model states. It is refused where that does not hold."""
    if name not in problem.fitting_formulations:
        fitting = listed(problem.fitting_formulations, last="or")
        raise InputError(f"the {name} formulation does not fit this problem's goal. Use {fitting}.")
    model.relopt_proof = name


def protect_producer(model: pyo.ConcreteModel, problem: TestPlanProblem) -> None:
    """For a test plan with a producer's risk: no good system may be expected to fail too many of the new tests."""

    @model.Constraint(range(len(problem.good_systems)))
    def good_system(model: Model, number: int) -> Relation:
        return pyo.quicksum(x * model.plan[i] for i, x in problem.good_systems[number].items()) <= problem.most_expected

    mark_internal(model.good_system)


def multistart(model: pyo.ConcreteModel, starts: Iterable[Mapping[str, Any]]) -> None:
    """Have a local solver also start from each of these: values for some variables, by name and then index."""
    model.further_starts = tuple(starts)


def set_scale(variable: pyo.Var, size: Mapping[Any, float] | float) -> None:
    """Tell solvers the rough size of a variable, so that the model itself can stay in natural units."""
    model = variable.model()
    if model.component("scaling_factor") is None:
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    for index, member in variable.items():
        model.scaling_factor[member] = 1 / (size[index] if isinstance(size, Mapping) else size)
