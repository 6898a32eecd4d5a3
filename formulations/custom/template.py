"""A start for a model of your own: how many units of each stage to put in parallel, within a budget."""

import math
from collections.abc import Mapping

import pyomo.environ as pyo

from relopt import modeling


def build(problem: modeling.Problem) -> pyo.ConcreteModel:
    stages, r, price = problem.modules, problem.columns["reliability"], problem.columns["price"]
    model = pyo.ConcreteModel()
    n = model.units = pyo.Var(stages, domain=pyo.Integers, bounds=(1, problem.parameters["most_units"]), initialize=1)

    # The logarithm of the reliability is concave, so the solver's search is exact.
    model.objective = pyo.Objective(expr=sum(pyo.log(1 - (1 - r[i]) ** n[i]) for i in stages), sense=pyo.maximize)

    # Variables and named expressions are reported with the answer.
    model.reliability = pyo.Expression(expr=pyo.exp(model.objective.expr))
    model.cost = pyo.Expression(expr=sum(price[i] * n[i] for i in stages))
    model.budget = pyo.Constraint(expr=model.cost <= problem.parameters["budget"])
    return model


def verify(problem: modeling.Problem, values: Mapping[str, float]) -> list[str]:
    """Optional: what is wrong with an answer, found apart from the model."""
    r = problem.columns["reliability"]
    product = math.prod(1 - (1 - r[i]) ** values[f"units[{i}]"] for i in problem.modules)
    return [] if math.isclose(product, values["reliability"]) else [f"The reliability is {product:.6f}."]
