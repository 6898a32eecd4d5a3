"""Seeded small problems of each kind, with extreme targets, costs and units, and limits that may not all hold."""

from typing import Any

import numpy as np

import relopt
from benchmarks.problems import Data

Random = np.random.Generator


def extreme(seed: int) -> Data:
    random, (kind, stretch) = np.random.default_rng(seed), list(_STRETCHES.items())[seed % len(_STRETCHES)]
    data = relopt.generate(
        kind, _one_of(random, 1, 2, 3, 5, 8, 12), seed, _one_of(random, "banded", "hubs", "long-range")
    )
    for row in data.get("transitions", ()) if random.random() < 0.3 else ():
        row["count"] = round(1000 * random.random() ** 6) + 1
    stretch(data, random)
    names, limit = [row["name"] for row in data["modules"]], random.integers(6)
    size = relopt.load(data).typical[names[0]]
    if limit < 2:
        data["modules"][0][("min", "max")[limit]] = size * random.uniform(0.5, 3)
    if limit == 2 and len(names) > 1:
        data["constraints"] = [{"name": "ratio", "terms": {names[0]: 1, names[1]: -2}, "min": 0}]
    return data


def _one_of(random: Random, *choices: Any) -> Any:
    return choices[random.integers(len(choices))]


def _target(random: Random) -> float:
    return _one_of(random, 0.5, 0.9, 0.99, 0.9999, 0.999999, 0.999999999)


def _spread_costs(data: Data, random: Random) -> None:
    unit, decades = _one_of(random, 1e-6, 1, 1e6), _one_of(random, 0, 1, 2)
    for row in data["modules"]:
        row["cost"] = unit * 10 ** random.uniform(-decades, decades)


def _test_plan(data: Data, random: Random) -> None:
    _spread_costs(data, random)
    data["goal"] = {
        "reliability": _target(random),
        "risk": _one_of(random, 0.2, 0.05, 1e-4),
        "acceptance": _one_of(random, "binomial", "poisson"),
        "rounding": _one_of(random, "none", "up"),
    }


def _allocation(data: Data, random: Random) -> None:
    time, rate = _one_of(random, 1e-3, 1, 1e7), _one_of(random, 1e-9, 1, 1e4)
    for row in data["modules"]:
        scale = time * 10 ** random.uniform(-1.5, 1.5) / row.pop("decay")
        growth = _one_of(random, "exponential", "exponential", "pareto", "weibull", "s-shaped")
        shaped = {"scale": scale, "shape": random.uniform(0.5, 2.5)}
        row |= {"growth": growth, "initial": rate * row["initial"]}
        row |= shaped if growth in ("pareto", "weibull") else {"decay": 1 / scale}
    for row in data["applications"]:
        row["max_residual"] *= rate * _one_of(random, 1, 0.1, 1e-4)
    if random.random() < 0.4:
        data |= {"applications": [], "goal": {"optimize": "residual", "max_effort": time * 10 ** random.uniform(-1, 2)}}


def _release(data: Data, random: Random) -> None:
    unit, goal = _one_of(random, 1e-3, 1, 1e5), data["goal"]
    for row in data["modules"]:
        row["decay"] /= unit
    data["defaults"]["trigger"] = 10 ** random.uniform(-6, -1)
    goal |= {
        "effort_cost": 1 / unit,
        "mission_time": _one_of(random, 0.01, 10, 2.6e6),
        "min_reliability": _target(random),
    }
    if random.random() < 0.4:
        del goal["mission_time"]
    if random.random() < 0.3:
        del goal["min_reliability"]
        goal |= {"optimize": "reliability", "max_cost": len(data["modules"]) * random.uniform(200, 600)}


def _life_test(data: Data, random: Random) -> None:
    _spread_costs(data, random)
    goal = data["goal"] | {"mission_time": _one_of(random, 0.01, 1, 1e5), "reliability": _target(random)}
    if random.random() < 0.5:
        goal |= {"good_reliability": goal["reliability"] ** _one_of(random, 0.01, 0.1), "producer_risk": 0.1}
        for block in data["blocks"]:
            rate = (1 - goal["reliability"]) ** (1 / len(block)) / goal["mission_time"]
            for row in data["modules"]:
                row |= {"max_failure_rate": rate * random.uniform(0.8, 2.5)} if row["name"] in block else {}
    data["goal"] = goal


_STRETCHES = {"test-plan": _test_plan, "allocation": _allocation, "release": _release, "life-test": _life_test}
