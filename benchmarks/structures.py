"""Life tests of groups: two networks beside plain Pyomo with SCIP, a long series, and the public fault trees."""

import itertools
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

import relopt
from benchmarks.measure import Work
from benchmarks.ours import verified_objective

GOAL = {"mission_time": 1, "reliability": 0.99, "risk": 0.1}
# By their number of parts: the paths through each, and how far from the cheapest a proved plan may be.
NETWORKS = {
    3: ("ab ac bc", 0.002),
    5: ("ab cd aed ceb", 0.01),
    8: ("abc def agef dgbc abhf dehc agehc dgbhf", 0.04),
}
TREES = Path(__file__).parents[2] / "shared/data/open-psa"


def network(size: int) -> dict[str, Any]:
    paths = NETWORKS[size][0].split()
    groups = [*({"name": path, "of": list(path)} for path in paths), {"name": "system", "needs": 1, "of": paths}]
    modules = [{"name": name, "cost": 1 + 0.3 * number} for number, name in enumerate("abcdefgh"[:size])]
    return {"kind": "life-test", "groups": groups, "modules": modules, "goal": GOAL}


def ours(size: int, solver: str | None) -> Work:
    problem = relopt.load(network(size))
    return lambda: verified_objective(problem, solver=solver)


def plain_pyomo_with_scip(size: int) -> Work:
    """Problem P's loop, with one cut a round, until SCIP's bound proves a plan as near the best as ours."""
    import pyomo.environ as pyo
    import pyscipopt  # noqa: F401
    import sympy
    from pyomo.contrib.solver.common.factory import SolverFactory

    (paths, gap), cost = NETWORKS[size], {row["name"]: row["cost"] for row in network(size)["modules"]}
    exposure, target, q = -math.log(GOAL["risk"]), 1 - GOAL["reliability"], sympy.symbols(list(cost))
    states = (
        {name for name, fails in zip(cost, state, strict=True) if fails}
        for state in itertools.product((0, 1), repeat=size)
    )
    down = (failed for failed in states if all(failed & set(path) for path in paths.split()))
    terms = (math.prod(each if each.name in failed else 1 - each for each in q) for failed in down)
    unreliability = sympy.lambdify(q, sympy.expand(sum(terms)))

    def work() -> float:
        master, inner = pyo.ConcreteModel(), pyo.ConcreteModel()
        master.t, master.cuts = pyo.Var(list(cost), bounds=(0, None), initialize=1), pyo.ConstraintList()
        master.cost = pyo.Objective(expr=sum(cost[i] * master.t[i] for i in cost))
        inner.t = pyo.Param(list(cost), mutable=True, initialize=1)
        inner.u, inner.q = pyo.Var(list(cost), bounds=(0, 10)), pyo.Var(list(cost), bounds=(0, 1))
        inner.fails = pyo.Constraint(list(cost), rule=lambda m, i: m.q[i] == 1 - pyo.exp(-m.u[i]))
        inner.bad = pyo.Constraint(expr=unreliability(*inner.q.values()) / target >= 1)
        inner.expected = pyo.Objective(expr=sum(inner.t[i] * inner.u[i] for i in cost))
        for number in itertools.count():
            fewest = SolverFactory("scip_direct").solve(inner, rel_gap=gap / 2).objective_bound
            if number and fewest * (1 + gap) >= exposure:
                return pyo.value(master.cost) * exposure / fewest
            master.cuts.add(sum(inner.u[i].value * master.t[i] for i in cost) >= exposure)
            SolverFactory("highs").solve(master)
            inner.t.store_values(master.t.extract_values())
        raise AssertionError

    return work


def series(size: int) -> Work:
    """Groups in series, by turns two of three copies, a part beside two in series, and a vote of three types."""
    groups: list[dict[str, Any]] = []
    for n in range(size):
        a, b, c = (f"{letter}{n}" for letter in "abc")
        options: list[list[dict[str, Any]]] = [
            [{"name": f"g{n}", "needs": 2, "copies": 3, "of": [a]}],
            [{"name": f"g{n}", "needs": 1, "of": [a, f"h{n}"]}, {"name": f"h{n}", "of": [b, c]}],
            [{"name": f"g{n}", "needs": 2, "of": [a, b, c]}],
        ]
        groups += options[n % 3]
    names = sorted({name for row in groups for name in row["of"] if name[0] in "abc"})
    costs = np.random.default_rng(0).uniform(1, 5, len(names)).round(2).tolist()
    modules = [{"name": name, "cost": cost} for name, cost in zip(names, costs, strict=True)]
    groups.append({"name": "system", "of": [f"g{n}" for n in range(size)]})
    problem = relopt.load({"kind": "life-test", "groups": groups, "modules": modules, "goal": GOAL})
    return lambda: verified_objective(problem, solver="analytic")


def run_trees() -> bool:
    """Print each public tree's cost over its bound, and tell whether every coherent one got a verified plan."""
    sound = True
    for tree in sorted(TREES.glob("*.xml")):
        started = time.perf_counter()
        try:
            result = relopt.solve({"kind": "life-test", "groups": str(tree), "goal": GOAL | {"reliability": 0.999}})
        except relopt.InputError as error:
            print(f"trees: {tree.stem} | refused: {error}", flush=True)
            continue
        sound &= result.verified
        seconds = time.perf_counter() - started
        ratio = (result.objective or math.nan) / (result.bound or math.nan)
        print(
            f"trees: {tree.stem} | {len(result.plan)} types | {ratio:.4f} times the bound | {seconds:.1f} s",
            flush=True,
        )
    return sound
