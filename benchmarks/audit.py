"""Tries to break a verified plan in 40-digit arithmetic, from the problem's data and with none of relopt's code."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import mpmath as mp
import numpy as np

from benchmarks.problems import Data

Plan = dict[str, float]
mp.mp.dps = 40


def is_broken(data: Data, plan: Plan, metrics: Data) -> bool:
    pairs = [(row.get("min", 0), plan[row["name"]]) for row in data["modules"]]
    pairs += [(plan[row["name"]], row.get("max", math.inf)) for row in data["modules"]]
    for row in data.get("constraints", ()):
        sides = [sum(abs(a) * plan[name] for name, a in row["terms"].items() if a * sign > 0) for sign in (-1, 1)]
        pairs.append((sides[0] + row["min"], sides[1]))
    pairs += _AUDITS[data["kind"]](data, plan, metrics)
    return any(low > high * (1 + 1e-6) for low, high in pairs)


def _steps(data: Data) -> Any:
    place = {row["name"]: number for number, row in enumerate([*data["modules"], {"name": "exit"}])}
    steps = mp.zeros(len(place) - 1, len(place))
    for row in data["transitions"]:
        total = sum(other["count"] for other in data["transitions"] if other["from"] == row["from"])
        steps[place[row["from"]], place[row["to"]]] = mp.mpf(row["count"]) / total
    return steps


def _run_failure(steps: Any, hazards: Any) -> Any:
    size, damped = steps.rows, mp.diag([mp.exp(-x) for x in hazards]) * steps
    return 1 - mp.lu_solve(mp.eye(size) - damped[:, :size], damped[:, size])[0]


def _least_bad_systems(failure: Callable[[Any], Any], limit: float, amounts: Any, directions: Any, most: Any) -> Any:
    """Along each direction, bisect for the best system that misses the target, and give its expected failures."""
    for direction in directions:
        low, high = -40.0, 8.0
        if failure(np.minimum(math.exp(high) * direction, most)) >= limit:
            for _ in range(18):
                middle = (low + high) / 2
                bad = failure(np.minimum(math.exp(middle) * direction, most)) >= limit
                low, high = (low, middle) if bad else (middle, high)
            yield amounts @ np.minimum(math.exp(high) * direction, most)


def _test_plan(data: Data, plan: Plan, _: Data) -> Iterator[tuple[Any, Any]]:
    steps, goal, tests = _steps(data), data["goal"], np.array(list(plan.values()), dtype=float)
    cost = np.array([row["cost"] for row in data["modules"]])
    directions = [cost / cost.max(), np.eye(len(cost))[tests.argmin()]]
    for exposure in _least_bad_systems(
        lambda x: _run_failure(steps, x), 1 - goal["reliability"], tests, directions, 50
    ):
        yield math.exp(-exposure), goal["risk"]


def _life_test(data: Data, plan: Plan, metrics: Data) -> Iterator[tuple[Any, Any]]:
    goal, names = data["goal"], list(plan)
    times = np.array(list(plan.values())) / goal["mission_time"]
    most = np.array([row.get("max_failure_rate", math.inf) * goal["mission_time"] for row in data["modules"]])

    def failure(hazards: Any) -> Any:
        return 1 - mp.fprod(1 - mp.fprod(-mp.expm1(-hazards[names.index(n)]) for n in b) for b in data["blocks"])

    share = (times.min() + 1e-300) / (times + 1e-300)
    directions = [share, *(share * np.isin(names, block) for block in data["blocks"])]
    for mean in _least_bad_systems(failure, 1 - goal["reliability"], times, directions, most):
        yield mp.gammainc(metrics["allowed_failures"] + 1, mean, regularized=True), goal["risk"]


def _allocation(data: Data, plan: Plan, _: Data) -> Iterator[tuple[Any, Any]]:
    def left(row: Data) -> Any:
        t = mp.mpf(plan[row["name"]])
        if "decay" in row:
            return row["initial"] * mp.exp(-row["decay"] * t) * (1 + row["decay"] * t * (row["growth"] == "s-shaped"))
        t, shape = t / row["scale"], row["shape"]
        return row["initial"] * (mp.exp(-(t**shape)) if row["growth"] == "weibull" else (1 + t) ** -shape)

    for application in data["applications"]:
        yield (
            sum(left(row) for row in data["modules"] if row["name"] in application["uses"]),
            application["max_residual"],
        )
    yield sum(plan.values()), data["goal"].get("max_effort", math.inf)


def _release(data: Data, plan: Plan, _: Data) -> Iterator[tuple[Any, Any]]:
    goal, rows, steps = data["goal"], data["modules"], _steps(data)
    efforts = [plan[row["name"]] * goal["release_time"] for row in rows]
    left = [row["faults"] * mp.exp(-row["decay"] * effort) for row, effort in zip(rows, efforts, strict=True)]
    fixed = sum(row["faults"] for row in rows) - sum(left)
    yield goal["effort_cost"] * sum(efforts) + goal["fix_cost"] * fixed, goal.get("max_cost", math.inf)
    hazards, size = [-faults * mp.log1p(-data["defaults"]["trigger"]) for faults in left], len(rows)
    if "mission_time" in goal:
        steps[:, 0] += steps[:, size]
        moves = mp.diag([mp.exp(-x) for x in hazards]) * steps[:, :size] - mp.eye(size)
        failure = 1 - sum(
            mp.expm(mp.diag([mp.mpf(goal["mission_time"]) / row["mean_time"] for row in rows]) * moves)[0, :]
        )
    else:
        failure = _run_failure(steps, hazards)
    yield failure, 1 - goal.get("min_reliability", 0)


_AUDITS = {"test-plan": _test_plan, "allocation": _allocation, "release": _release, "life-test": _life_test}
