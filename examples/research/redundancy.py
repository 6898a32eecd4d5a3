"""Reliability-redundancy allocation: each stage in series gets n parts in parallel, each of reliability r."""

import math

import pyomo.environ as pyo


def build(problem):
    stages, column, limit = problem.modules, problem.columns, problem.parameters
    model = pyo.ConcreteModel()
    n = model.n = pyo.Var(stages, domain=pyo.Integers, bounds=(1, 6), initialize=2)
    r = model.r = pyo.Var(stages, bounds=(0.5, 0.99), initialize=0.75)

    model.objective = pyo.Objective(expr=sum(pyo.log(1 - (1 - r[i]) ** n[i]) for i in stages), sense=pyo.maximize)
    model.reliability = pyo.Expression(expr=pyo.exp(model.objective.expr))

    # A part's price grows with its mean life, and exp(n / 4) stands for the hardware that joins the parts.
    price = {i: column["alpha"][i] * (-limit["mission"] / pyo.log(r[i])) ** column["beta"][i] for i in stages}
    joints = {i: pyo.exp(n[i] / 4) for i in stages}
    model.cost = pyo.Constraint(expr=sum(price[i] * (n[i] + joints[i]) for i in stages) <= limit["max_cost"])
    model.weight = pyo.Constraint(
        expr=sum(column["weight"][i] * n[i] * joints[i] for i in stages) <= limit["max_weight"]
    )
    model.volume = pyo.Constraint(expr=sum(column["volume"][i] * n[i] ** 2 for i in stages) <= limit["max_volume"])
    return model


def verify(problem, values):
    product = math.prod(1 - (1 - values[f"r[{i}]"]) ** values[f"n[{i}]"] for i in problem.modules)
    return [] if math.isclose(product, values["reliability"]) else [f"The stages' reliability is {product:.6f}."]
