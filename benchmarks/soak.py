"""Extreme problems with default settings, edited models of them, and discrete models against enumeration.

Every certificate is checked from its saved form. Whatever is not proved infeasible counts as feasible.
"""

import itertools
import json
import math
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import relopt
from benchmarks import enumerated
from benchmarks.audit import is_broken
from benchmarks.edits import Edit, random_edit
from benchmarks.extremes import extreme
from benchmarks.problems import Data

COUNT, EDITED_COUNT, ENUMERATED_COUNT, LEAST_VERIFIED = 1000, 400, 100, 0.995
EDITED_SECONDS = 10
FAULTS = ("traceback", "false claim", "certificate refused")
Solved = Callable[[int], tuple[str, relopt.Result | None]]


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
    again = relopt.verify(json.loads(json.dumps(result.to_dict())))
    if not result.verified:
        return "proved infeasible" if again.status == "infeasible" else "certificate refused"
    if is_broken(data, result.plan, result.metrics):
        return "false claim"
    return "verified" if again.verified else "certificate refused"


def _outcome(label: str, solved: Solved, seed: int) -> str:
    try:
        name, result = solved(seed)
    except Exception as error:
        print(f"soak, {label}: seed {seed}: {error!r}", flush=True)
        return "traceback"
    if result is not None and name in (*FAULTS, "unverified"):
        said = " ".join([result.message, *result.violations[:1]])
        print(f"soak, {label}: seed {seed}, {result.kind}: {name}, {result.status}. {said}", flush=True)
    return name


def run(
    seeds: range = range(COUNT),
    edited_seeds: range = range(EDITED_COUNT),
    enumerated_seeds: range = range(ENUMERATED_COUNT),
) -> bool:
    """Print how each group of problems came out, and return whether enough were verified and none was at fault."""
    groups: dict[str, tuple[Solved, range]] = {"as stated": (plain, seeds), "edited": (edited, edited_seeds)}
    for family, solver in itertools.product(enumerated.FAMILIES, (None, "scip")):
        solved = partial(enumerated.outcome, family, solver=solver)
        groups[f"{family.__name__}, {solver or 'default solver'}"] = solved, enumerated_seeds
    counts = {}
    with ProcessPoolExecutor(2) as pool:
        for label, (solved_by, its_seeds) in groups.items():
            counts[label] = Counter(pool.map(partial(_outcome, label, solved_by), its_seeds))
            print(f"soak, {label}: {dict(counts[label])}", flush=True)
    stated = counts["as stated"]
    share = stated["verified"] / (len(seeds) - stated["proved infeasible"]) if seeds else 1
    print(f"soak: {share:.1%} of the feasible problems as stated are verified")
    return share >= LEAST_VERIFIED and not any(count[name] for count in counts.values() for name in FAULTS)
