"""A plan that the user brings: a `name,amount` table, a saved result, or a mapping."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relopt.core.arrays import Vector
from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.documents.result import Result
from relopt.files.places import locating_errors
from relopt.files.tables.headers import read_grid, table_in
from relopt.files.text import read_document
from relopt.problems.base import Problem
from relopt.problems.fields import LARGEST, Count, NonNegative, Text
from relopt.problems.names import check_unique, position_of
from relopt.problems.schema import Strict, keys_of, validated

PlanSource = str | os.PathLike[str] | Mapping[str, float] | Result


class _Row(Strict):
    name: Text
    amount: NonNegative
    failures: Count | None = None


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read the JSON file at `path`, which holds a saved result, and return the `Result`.

    Example: `relopt.read_result("result.json").plan`, after `relopt solve examples/radar.toml --out result.json`.
    """
    stored = read_document(Path(path), [])
    with locating_errors(str(path), stored):
        return Result.from_dict(stored)


def read_plan(
    source: PlanSource,
    problem: Problem,
    warnings: list[str],
    observed: Mapping[str, int] | None = None,
    name: str = "the plan",
) -> tuple[Vector, Vector | None]:
    """Return a plan's amounts in the order of the problem's parts, and its failures, or None if it has not run."""
    if isinstance(source, Result) and observed is None and source.verdict is None and _is_plain(source, problem):
        return np.array([source.plan[part] for part in problem.parts], dtype=float), None
    name, rows = _rows(source, problem, warnings, name)
    with locating_errors(name, {"plan": rows}):
        entries = [validated(_Row, row, ("plan", number)) for number, row in enumerate(rows)]
        if observed is not None:
            for module in observed:
                position_of(module, problem.position, ("failures",))
            entries = [
                validated(_Row, row | {"failures": observed.get(entry.name, 0)}, ("plan", n))
                for n, (row, entry) in enumerate(zip(rows, entries, strict=True))
            ]
        counts = [entry.failures for entry in entries]
        if None in counts and any(count is not None for count in counts):
            raise InputError("its `failures` is empty. Write 0 if there were none.", ("plan", counts.index(None)))
        check_unique((entry.name for entry in entries), "plan")
        plan = np.full(len(problem.position), np.nan)
        for number, entry in enumerate(entries):
            plan[position_of(entry.name, problem.position, ("plan", number))] = entry.amount
        if missing := [name for name, position in problem.position.items() if np.isnan(plan[position])]:
            raise InputError(
                f"the plan has no row for {listed(missing, last='or')}. Add one, with 0 if it gets nothing."
            )
    by_module = {entry.name: entry.failures for entry in entries}
    return plan, None if None in counts else np.array([by_module[part] for part in problem.parts], dtype=float)


def _is_plain(result: Result, problem: Problem) -> bool:
    """Tell whether a result has a valid amount for each part, which spares a large one the check row by row."""
    plan = result.plan
    if result.kind != problem.kind or not isinstance(plan, dict) or plan.keys() != problem.position.keys():
        return False
    return all(type(amount) in (int, float) and 0 <= amount <= LARGEST for amount in plan.values())


def _rows(source: Any, problem: Problem, warnings: list[str], name: str) -> tuple[str, list[dict[str, Any]]]:
    if isinstance(source, str | os.PathLike):
        path, name = Path(source), str(source)
        if path.suffix.lower() != ".json":
            known, required = keys_of(_Row), ("name", "amount")
            grid = read_grid(path, "plan", known, required, warnings)
            return name, table_in(grid, known, required, warnings, lenient=True)
        source = read_document(path, warnings)
        source = read_result(path) if "status" in source else source
    if isinstance(source, Result):
        if source.kind != problem.kind or not source.plan or not isinstance(source.plan, dict):
            raise InputError(
                f"{name}: this {source.kind} result holds no plan for a {problem.kind} problem. Give one that does."
            )
        if source.verdict is not None:
            warnings.append(
                f"{name} has the verdict '{source.verdict}', but not the failures behind it. Only its plan is taken "
                "from it: for a verdict, give the failures again."
            )
        source = source.plan
    return name, [{"name": module, "amount": amount} for module, amount in source.items()]
