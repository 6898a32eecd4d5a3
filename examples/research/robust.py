"""A chance constraint on exponential curves: the limit must hold in a given share of the fit's scenarios.

It is an extension, so the limit on the fitted curves holds too, and relopt proves that. The share is of these
scenarios: among fresh ones it may be lower.
"""

import math
from collections import defaultdict

import pyomo.environ as pyo

from relopt import modeling


def extend(model, problem):
    scenarios, limit = _by_scenario(problem), problem.goal.max_residual
    model.excused = pyo.Var(list(scenarios), domain=pyo.Binary, initialize=0)
    modeling.mark_internal(model.excused)

    # An excused scenario need do no better than with no testing. Logarithms keep that big-M small.
    @model.Constraint(list(scenarios))
    def holds(model, s):
        untested = _residual(scenarios[s], dict.fromkeys(problem.modules, 0), math.exp)
        room = max(math.log(untested / limit), 0) * model.excused[s]
        return pyo.log(_residual(scenarios[s], model.plan, pyo.exp) / limit) <= room

    needed = math.ceil(round(problem.parameters["confidence"] * len(scenarios), 9))
    model.scenarios_excused = pyo.Expression(expr=sum(model.excused.values()))
    model.confident = pyo.Constraint(expr=model.scenarios_excused <= len(scenarios) - needed)


def verify(problem, values):
    plan, limit = {i: values[f"plan[{i}]"] for i in problem.modules}, problem.goal.max_residual
    held = [_residual(rows, plan, math.exp) <= limit * (1 + 1e-6) for rows in _by_scenario(problem).values()]
    share = sum(held) / len(held)
    return [] if share >= problem.parameters["confidence"] else [f"The limit holds in only {share:.1%} of scenarios."]


def _by_scenario(problem):
    scenarios = defaultdict(list)
    for row in problem.parameters["scenarios"]:
        scenarios[row["scenario"]].append(row)
    return scenarios


def _residual(rows, plan, exp):
    return sum(row["initial"] * exp(-row["decay"] * (row["elapsed"] + plan[row["name"]])) for row in rows)
