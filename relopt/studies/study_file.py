"""A comparison's problems and options, in a file."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from relopt import kinds
from relopt.core.errors import InputError
from relopt.core.result import FORMAT
from relopt.core.start import COLD, Start
from relopt.files.places import locating_errors
from relopt.files.text import matching, read_document
from relopt.problems.fields import Count, Positive
from relopt.problems.schema import Strict, validated
from relopt.studies.task import MEMORY_LIMIT, TIME_LIMIT


class _Generated(Strict):
    kind: str
    sizes: list[Count]
    seeds: list[Count] = Field(default_factory=lambda: [0])
    graph: str = "banded"


class _Study(Strict):
    format: Count = FORMAT
    problems: list[str] = Field(default_factory=list)
    generate: list[_Generated] = Field(default_factory=list)
    solvers: list[str] = Field(default_factory=list)
    lp_solvers: list[str] = Field(default_factory=list)
    start: str = COLD
    seed: Count | None = None
    formulations: list[str] = Field(default_factory=list)
    extend: list[str] = Field(default_factory=list)
    set: dict[str, Any] = Field(default_factory=dict)
    repeat: Count = 1
    jobs: Count = 1
    time_limit: Positive = TIME_LIMIT
    memory_limit: Positive = MEMORY_LIMIT


def read_study(path: Path) -> dict[str, Any]:
    """Return the arguments of `compare` that a study file gives. Its paths are relative to it."""
    data = read_document(path, [])
    with locating_errors(str(path), data):
        study = validated(_Study, data)
        if study.format != FORMAT:
            raise InputError(f"this relopt reads format {FORMAT}. Upgrade it.", ("format",))
        Start.of(study.start, study.seed)
        problems: dict[str, Any] = {
            name: path.parent / name for pattern in study.problems for name in matching(pattern, path.parent)
        }
        for group in study.generate:
            for size, seed in itertools.product(group.sizes, group.seeds):
                problems[f"{group.kind}-{group.graph}-{size}-{seed}"] = kinds.generate(
                    group.kind, size, seed, group.graph
                )
    return study.model_dump(exclude={"format", "generate", "set"}) | {
        "problems": problems,
        "formulations": [
            str(path.parent / name) if name.lower().endswith(".py") else name for name in study.formulations
        ],
        "extend": [path.parent / name for name in study.extend],
        "overrides": _dotted(study.set),
    }


def _dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{rest}": inner for rest, inner in _dotted(value).items()}
        else:
            flat[key] = value
    return flat
