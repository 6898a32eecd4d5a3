"""One folder for each kind of problem: its schema and data, starts, repair, certificates and wording."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from relopt.core.errors import InputError
from relopt.core.words import did_you_mean

if TYPE_CHECKING:
    from relopt.core.clock import Clock
    from relopt.kinds.planner import Planner
    from relopt.problems.base import Problem

_STARTERS = {path.parent.name.replace("_", "-"): path for path in sorted(Path(__file__).parent.glob("*/starter.toml"))}
NAMES = tuple(_STARTERS)
WITH_A_TASK = tuple(kind for kind, starter in _STARTERS.items() if starter.with_name("planner.py").exists())


def _known(kind: object) -> str:
    if not isinstance(kind, str) or kind not in NAMES:
        raise InputError(f"'{kind}' is not a kind of problem. {did_you_mean(str(kind), NAMES)}", ("kind",))
    return kind


def _part(kind: object, module: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{_known(kind).replace('-', '_')}.{module}")


def starter(kind: str) -> str:
    return _STARTERS[_known(kind)].read_text(encoding="utf-8")


def problem_class(data: Mapping[str, Any]) -> "type[Problem]":
    if data.get("kind") is not None:
        return _part(data["kind"], "problem").PROBLEM.class_for(data)
    if "goal" in data:
        fitting = [kind for kind in WITH_A_TASK if _has_keys_of(kind, data)]
        if len(fitting) != 1:
            raise InputError(f'this goal needs a kind, such as kind = "test-plan". {did_you_mean("", NAMES)}')
        return _part(fitting[0], "problem").PROBLEM.class_for(data)
    from relopt.problems.base import Architecture

    return Architecture


def _has_keys_of(kind: str, data: Mapping[str, Any]) -> bool:
    def has_required(schema: Any, table: Mapping[str, Any]) -> bool:
        return all(key in table for key, info in schema.model_fields.items() if info.is_required())

    module, goal = _part(kind, "schema"), data["goal"]
    is_its_goal = isinstance(goal, Mapping) and bool(goal) and goal.keys() <= module.Goal.model_fields.keys()
    return is_its_goal and has_required(module.Goal, goal) and has_required(module.File, data)


def planner_for(problem: "Problem", clock: "Clock") -> "Planner[Any]":
    problem.require_a_task()
    return _part(problem.kind, problem.planner_module).PLANNER(problem, clock)


def cold_twin(problem: "Problem") -> "Problem":
    """Return the same problem, whose starts and scales use nothing that a solve has found."""
    return _part(problem.kind, "cold").cold(problem) if problem.sets_a_task else problem


def generate(kind: str, size: int, seed: int = 0, graph: str = "banded") -> dict[str, Any]:
    """Return a made-up problem of any size, as a dict. The same arguments give the same problem."""
    import numpy as np

    from relopt.problems.generate import GRAPHS

    if _known(kind) not in WITH_A_TASK:
        raise InputError(f"relopt cannot make up the data of a {kind} problem. {did_you_mean('', WITH_A_TASK)}")
    if graph not in GRAPHS:
        raise InputError(f"'{graph}' is not a shape of graph. {did_you_mean(graph, GRAPHS)}")
    if not 1 <= size <= 1_000_000 or seed < 0:
        raise InputError("a generated problem has 1 to 1,000,000 modules, and a seed of 0 or more. Correct those.")
    body = _part(kind, "generate").generate(size, np.random.default_rng([seed, size]), graph)
    return {"format": 1, "kind": kind, "title": f"Made-up {kind}, {size} modules, {graph}, seed {seed}", **body}
