"""The analysis of a system of blocks or groups."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from relopt.analysis.gate_facts import CutSet, gate_facts
from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.core.result import FORMAT
from relopt.core.words import counted, figure, listed
from relopt.documents.document import Document
from relopt.files.places import locating_errors
from relopt.problems.base import Problem
from relopt.problems.groups import refusing_too_large
from relopt.reliability.events import hazard_at
from relopt.verify.groups import Event, Gate, Node

MOST_LISTED = 100_000


@dataclass(frozen=True, kw_only=True)
class StructureAnalysis(Document):
    """A system's reliability over one mission, what each type adds to its failures, and its minimal cut sets.

    Unless every module has a `reliability`, the figures are None or empty, and only the structure's facts are given.
    """

    title: str | None
    system: str  # the group at the top
    reliability: float | None
    unreliability: float | None
    importance: dict[str, float]  # the share of the unreliability that would go if the type never failed
    sensitivity: dict[str, float]  # dR/dr, where all the parts of the type change together
    single_points_of_failure: list[str]
    cut_sets: list[CutSet]  # the smallest, and among those of one order the likeliest first
    cut_sets_by_order: dict[int, int]  # how many there are in all
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        counts = {str(order): count for order, count in self.cut_sets_by_order.items()}
        return {"format": FORMAT, **asdict(self), "cut_sets_by_order": counts}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        return {
            "cut_sets": [
                {"cut set": " + ".join(each.events), "order": each.order}
                | ({} if each.probability is None else {"probability": each.probability})
                for each in self.cut_sets
            ],
            "importance": [
                {"module": name, "importance": share, "sensitivity dR/dr": self.sensitivity.get(name)}
                for name, share in sorted(self.importance.items(), key=lambda item: -item[1])
            ],
            # A count can be past what a spreadsheet's number holds exactly.
            "orders": [
                {"order": order, "cut sets": count if count < 10**15 else f"{count:,}"}
                for order, count in self.cut_sets_by_order.items()
            ],
        }

    def headline(self) -> list[str]:
        points, total = self.single_points_of_failure, sum(self.cut_sets_by_order.values())
        lines = [
            f"{counted(len(points), 'single point')} of failure: {listed(points, 12)}."
            if points
            else "No single point of failure.",
            f"{total:,} minimal cut set{'' if total == 1 else 's'} in all.",
        ]
        if self.reliability is None or self.unreliability is None:
            return lines
        return [f"Reliability: {figure(self.reliability)} (unreliability {figure(self.unreliability)}).", *lines]


def has_structure(problem: Problem) -> bool:
    """Tell whether a problem's system is one of blocks or groups, and not a chain."""
    return not problem.profiles and isinstance(getattr(problem, "system", None), Gate | Event)


@contextmanager
def structure_of(problem: Problem, application: str | None) -> Iterator[Node]:
    """Give the gate at which a problem's system fails, and name the file in a refusal of its size."""
    if application is not None:
        raise InputError(
            f"{problem.source}: a system of blocks or groups has no applications. Leave '{application}' out."
        )
    with locating_errors(problem.source, {}), refusing_too_large():
        yield vars(problem)["system"]


def analyze_structure(problem: Problem, application: str | None, cut_sets: int) -> StructureAnalysis:
    """Return the analysis of a problem's blocks or groups, with at most so many cut sets listed."""
    if not 0 <= cut_sets <= MOST_LISTED:
        raise InputError(f"relopt cannot list {cut_sets:,} cut sets. Ask for 0 to {MOST_LISTED:,}.")
    reliability, warnings = problem.column("reliability"), list(problem.warnings)
    if unknown := [name for name in problem.modules if math.isnan(reliability[name])]:
        whom = "any module" if len(unknown) == len(problem.modules) else listed(unknown, last="or")
        warnings.append(
            f"There is no `reliability` for {whom}, so only the cut sets are given. Add it in `modules` or under "
            "[defaults]."
        )
    with structure_of(problem, application) as system:
        facts = gate_facts(system, None if unknown else np.array(list(map(hazard_at, reliability.array))), cut_sets)

    def by_module(values: Vector | None) -> dict[str, float]:
        pairs = () if values is None else zip(problem.modules, values.tolist(), strict=True)
        return {name: value for name, value in pairs if math.isfinite(value)}

    return StructureAnalysis(
        title=problem.title,
        system=vars(problem)["top"],
        reliability=facts.reliability,
        unreliability=facts.unreliability,
        importance=by_module(facts.importance),
        sensitivity=by_module(facts.sensitivity),
        single_points_of_failure=facts.single_points,
        cut_sets=facts.cut_sets,
        cut_sets_by_order=facts.cut_sets_by_order,
        warnings=warnings,
    )._made_from(problem.inputs, problem)
