"""One folder for each kind of problem: its schema, its independent evaluation and its analytic method."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relopt.core.errors import InputError
from relopt.core.words import did_you_mean

if TYPE_CHECKING:
    from relopt.core.clock import Clock
    from relopt.kinds.common.problem import Problem
    from relopt.kinds.common.referee import Referee

_STARTERS = {path.parent.name.replace("_", "-"): path for path in sorted(Path(__file__).parent.glob("*/starter.toml"))}
NAMES = tuple(_STARTERS)


def _known(kind: object) -> str:
    if not isinstance(kind, str) or kind not in NAMES:
        raise InputError(f"'{kind}' is not a kind of problem. {did_you_mean(str(kind), NAMES)}", ("kind",))
    return kind


def _part(kind: object, module: str) -> Any:
    return importlib.import_module(f"{__name__}.{_known(kind).replace('-', '_')}.{module}")


def starter(kind: str) -> str:
    return _STARTERS[_known(kind)].read_text(encoding="utf-8")


def problem_class(data: Mapping[str, Any]) -> "type[Problem]":
    if data.get("kind") is not None:
        return _part(data["kind"], "problem").PROBLEM
    if "goal" in data:
        raise InputError(f'a file with a goal needs a kind, such as kind = "test-plan". {did_you_mean("", NAMES)}')
    from relopt.kinds.common.problem import Architecture

    return Architecture


def referee(problem: "Problem", clock: "Clock") -> "Referee":
    if problem.kind is None:
        raise InputError(
            f"{problem.source}: this describes an architecture but sets no task. "
            'Add kind = "test-plan" and a [goal], or use `relopt analyze`.'
        )
    return _part(problem.kind, "referee").REFEREE(problem, clock)
