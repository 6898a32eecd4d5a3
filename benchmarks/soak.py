"""Extreme problems with default settings, and then edited models of them. Every claim is checked from its saved form.

Whatever is not proved infeasible counts as feasible.
"""

import json
import math
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import relopt
from benchmarks.audit import is_broken
from benchmarks.edits import Edit, random_edit
from benchmarks.extremes import extreme
from benchmarks.problems import Data

COUNT, EDITED_COUNT, LEAST_VERIFIED = 1000, 400, 0.995
EDITED_SECONDS = 10
FAULTS = ("traceback", "false claim", "certificate refused")


def plain(seed: int) -> tuple[str, relopt.Result | None]:
    result = relopt.solve(data := extreme(seed))
    return _judged(data, result), result


def edited(seed: int) -> tuple[str, relopt.Result | None]:
    """The edit is sized by the unedited plan, which is also a plan to hold its claims against."""
    before = relopt.solve(data := extreme(seed), time_limit=EDITED_SECONDS)
    if not before.verified:
        return "no plan to edit", None
    problem, plan = relopt.load(data), np.array(list(before.plan.values()), dtype=float)
    whole = data["goal"].get("rounding") == "up"
    edit = random_edit(np.random.default_rng(seed), np.maximum(plan, 0.1 * problem.typical.array), unit=whole)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = relopt.build(problem)
    edit.apply(model, list(model.plan.values()))
    result = relopt.solve(model, time_limit=EDITED_SECONDS)
    return "false claim" if _contradicted(result, edit, before) else _judged(data, result), result


def _contradicted(result: relopt.Result, edit: Edit, before: relopt.Result) -> bool:
    old, new = (np.array(list(each.plan.values()), dtype=float) for each in (before, result))
    if result.verified and not (
        edit.holds(new)
        and (edit.objective is None or math.isclose(edit.objective(new), result.objective or 0, rel_tol=1e-4))
    ):
        return True
    if not edit.holds(old) or before.objective is None:
        return False
    beaten = edit.objective is None and result.bound is not None and result.bound > before.objective * (1 + 1e-4)
    return result.status == "infeasible" or beaten


def _judged(data: Data, result: relopt.Result) -> str:
    if not result.verified and result.status != "infeasible":
        return "unverified"
    again = relopt.verify(data, json.loads(json.dumps(result.to_dict())))
    if not result.verified:
        return "proved infeasible" if again.status == "infeasible" else "certificate refused"
    if is_broken(data, result.plan, result.metrics):
        return "false claim"
    return "verified" if again.verified else "certificate refused"


def _outcome(solved: Callable[[int], tuple[str, relopt.Result | None]], seed: int) -> str:
    try:
        name, result = solved(seed)
    except Exception as error:
        print(f"soak, {solved.__name__}: seed {seed}: {error!r}", flush=True)
        return "traceback"
    if result is not None and name in (*FAULTS, "unverified"):
        said = " ".join([result.message, *result.violations[:1]])
        print(f"soak, {solved.__name__}: seed {seed}, {result.kind}: {name}, {result.status}. {said}", flush=True)
    return name


def run(seeds: range = range(COUNT), edited_seeds: range = range(EDITED_COUNT)) -> bool:
    with ProcessPoolExecutor(2) as pool:
        counts = Counter(pool.map(_outcome, [plain] * len(seeds), seeds))
        edited_counts = Counter(pool.map(_outcome, [edited] * len(edited_seeds), edited_seeds))
    share = counts["verified"] / (len(seeds) - counts["proved infeasible"]) if seeds else 1
    print(f"soak: {dict(counts)} | {share:.1%} of the feasible are verified")
    print(f"soak, edited: {dict(edited_counts)}")
    return share >= LEAST_VERIFIED and not any(counts[name] + edited_counts[name] for name in FAULTS)
