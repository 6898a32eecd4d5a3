"""Small models with discrete choices, each with its optimum by enumeration, to hold a solver's word against."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from scipy.optimize import brentq

import relopt


@dataclass(frozen=True)
class Enumerated:
    model: Any
    least: float  # of the objective, which is minimised


def convex_integers(seed: int) -> Enumerated:
    """Return three whole amounts under one limit, with returns that diminish. A root's slope is infinite at 0."""
    random = np.random.default_rng(seed)
    gain, weight = random.integers(1, 9, (2, 3)).tolist()
    room, shapes = int(random.integers(15, 90)), random.choice(["root", "root", "power", "log", "exp", "square"], 3)
    shapes[:] = "root" if seed % 2 else shapes

    def cost(x: Any, library: Any) -> Any:
        returns = {
            "root": library.sqrt,
            "power": lambda amount: amount**0.7,
            "log": lambda amount: 2 * library.log(1 + amount),
            "exp": lambda amount: 4 - 4 * library.exp(-amount / 3),
            "square": lambda amount: -((amount - 5.3) ** 2) / 10,
        }
        return 100 + sum(x[n] - gain[n] * returns[shapes[n]](x[n]) for n in range(3))

    def fits(x: Any) -> Any:
        return sum(weight[n] * x[n] for n in range(3)) <= room

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 12))
    model.room = pyo.Constraint(expr=fits(model.x))
    model.objective = pyo.Objective(expr=cost(model.x, pyo))
    return Enumerated(model, min(cost(x, math) for x in itertools.product(range(13), repeat=3) if fits(x)))


def setup_costs(seed: int) -> Enumerated:
    """Return an allocation in which a module is worked on only after a setup, stated with a big-M of up to 1e12."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 5))
    initial, decay = random.uniform(10, 60, size), random.uniform(0.05, 0.4, size)
    budget, setup, big_m = random.uniform(20, 60), random.uniform(2, 10), 10.0 ** random.integers(4, 13)
    rows = [{"name": f"m{n}", "initial": initial[n], "decay": decay[n]} for n in range(size)]
    model = relopt.build(
        {"kind": "allocation", "modules": rows, "goal": {"optimize": "residual", "max_effort": budget}}
    )
    names = list(model.plan)
    model.on = pyo.Var(names, domain=pyo.Binary)
    model.link = pyo.Constraint(names, rule=lambda m, i: m.plan[i] <= big_m * m.on[i])
    model.budget = pyo.Constraint(expr=sum(model.plan[i] + setup * model.on[i] for i in names) <= budget)

    def residual(on: np.ndarray) -> float:
        def efforts(log_price: float) -> np.ndarray:
            return on * np.maximum(np.log(initial * decay) - log_price, 0) / decay

        if not on.any() or (left := budget - setup * on.sum()) <= 0:
            return float(initial.sum())
        return float(initial @ np.exp(-decay * efforts(brentq(lambda at: efforts(at).sum() - left, -60, 10))))

    return Enumerated(model, min(residual(np.array(on)) for on in itertools.product((0, 1), repeat=size)))


def fixed_charges(seed: int) -> Enumerated:
    """Return sources with a charge for opening each, where only the cost bounds an amount. Half are linear."""
    random = np.random.default_rng(seed)
    charge, price, demand = random.uniform(5, 60, 4), random.uniform(1, 4, 4), random.uniform(5, 40)
    curve, big_m = random.uniform(0.05, 0.5, 4) * (seed % 2), 10.0 ** random.integers(4, 13)
    model = pyo.ConcreteModel()
    model.x, model.on = pyo.Var(range(4), domain=pyo.NonNegativeReals), pyo.Var(range(4), domain=pyo.Binary)
    model.link = pyo.Constraint(range(4), rule=lambda m, n: m.x[n] <= big_m * m.on[n])
    model.demand = pyo.Constraint(expr=sum(model.x.values()) >= demand)
    terms = (charge[n] * model.on[n] + price[n] * model.x[n] for n in range(4))
    model.objective = pyo.Objective(expr=sum(terms) + sum(curve[n] * model.x[n] ** 2 for n in range(4) if curve[n]))

    def cost(on: np.ndarray) -> float:
        def amounts(margin: float) -> np.ndarray:
            return on * np.maximum(margin - price, 0) / (2 * curve)

        if not curve.any():
            return float(charge @ on + demand * price[on > 0].min())
        x = amounts(brentq(lambda margin: amounts(margin).sum() - demand, 0, 1000))
        return float(charge @ on + price @ x + curve @ x**2)

    return Enumerated(model, min(cost(np.array(on)) for on in itertools.product((0, 1), repeat=4) if any(on)))


def either_or(seed: int) -> Enumerated:
    """Return pairs of amounts of which one must be 0, under the transformations that relopt recommends."""
    random = np.random.default_rng(seed)
    gain, most = random.uniform(1, 5, (2, 3, 2))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), range(2), bounds=lambda _, pair, side: (0, most[pair, side]))
    model.either = Complementarity(range(3), rule=lambda m, pair: complements(m.x[pair, 0] >= 0, m.x[pair, 1] >= 0))
    model.objective = pyo.Objective(expr=-sum(gain[index] * model.x[index] for index in model.x))
    for name in ("mpec.simple_disjunction", "gdp.bigm"):
        pyo.TransformationFactory(name).apply_to(model)
    return Enumerated(model, -float((gain * most).max(axis=1).sum()))


def penalties(seed: int) -> Enumerated:
    """Return a knapsack that may be overfilled at a price of up to 1e12, which never pays. A third are not linear."""
    random = np.random.default_rng(seed)
    weight = random.integers(100, 999, 10)
    value, room, price = weight + random.integers(0, 60, 10), weight.sum() // 2, 10.0 ** random.integers(4, 13)
    crowding = 0.5 * (seed % 3 == 0)
    model = pyo.ConcreteModel()
    model.x, model.over = pyo.Var(range(10), domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeReals)
    model.room = pyo.Constraint(expr=sum(int(weight[n]) * model.x[n] for n in model.x) <= int(room) + model.over)
    cost = price * model.over - sum(int(value[n]) * model.x[n] for n in model.x)
    model.objective = pyo.Objective(expr=cost + crowding * sum(model.x.values()) ** 2 if crowding else cost)
    choices = np.array(list(itertools.product((0, 1), repeat=10)))
    return Enumerated(
        model, float((crowding * choices.sum(axis=1) ** 2 - choices @ value)[choices @ weight <= room].min())
    )


def forbidden_pairs(seed: int) -> Enumerated:
    """Return an assignment in which some pairs are ruled out by a cost of up to 1e12."""
    random, six = np.random.default_rng(seed), range(6)
    is_forbidden = (random.random((6, 6)) < 0.25) & ~np.eye(6, dtype=bool)
    cost = np.where(is_forbidden, 10.0 ** random.integers(4, 13), random.integers(1, 31, (6, 6)))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(six, six, domain=pyo.Binary)
    model.each_row = pyo.Constraint(six, rule=lambda m, i: sum(m.x[i, j] for j in six) == 1)
    model.each_column = pyo.Constraint(six, rule=lambda m, j: sum(m.x[i, j] for i in six) == 1)
    model.objective = pyo.Objective(expr=sum(cost[pair] * model.x[pair] for pair in model.x))
    return Enumerated(model, min(float(cost[six, order].sum()) for order in itertools.permutations(six)))


FAMILIES = (convex_integers, setup_costs, fixed_charges, either_or, penalties, forbidden_pairs)


def outcome(family: Callable[[int], Enumerated], seed: int, solver: str | None) -> tuple[str, relopt.Result]:
    """Solve one such model, and return how its answer and its claim stand beside the enumeration."""
    case = family(seed)
    result = relopt.solve(case.model, solver=solver, time_limit=20)
    if not result.verified or result.objective is None:
        return "false claim" if result.status in ("infeasible", "unbounded") else "unverified", result
    excess = (result.objective - case.least) / abs(case.least)
    if excess < -1e-4 or (excess > 1e-4 and result.status == "optimal"):
        return "false claim", result
    return "optimal" if result.status == "optimal" else "best, unclaimed" if excess <= 1e-4 else "not the best", result
