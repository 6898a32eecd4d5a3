"""Extreme problems with default settings. Whatever is not proved infeasible counts as feasible."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import relopt
from benchmarks.audit import is_broken
from benchmarks.extremes import extreme

COUNT, LEAST_VERIFIED = 1000, 0.995


def outcome(seed: int) -> str:
    try:
        result = relopt.solve(data := extreme(seed))
    except Exception as error:
        print(f"soak: seed {seed}: {error!r}", flush=True)
        return "traceback"
    if result.verified and not is_broken(data, result.plan, result.metrics):
        return "verified"
    if result.status == "infeasible" and result.conflict:
        return "proved infeasible"
    name = "wrongly verified" if result.verified else "unverified"
    print(f"soak: seed {seed}, {result.kind}: {name}, {result.status}. {result.message}", flush=True)
    return name


def run(seeds: range = range(COUNT)) -> bool:
    with ProcessPoolExecutor(2) as pool:
        counts = Counter(pool.map(outcome, seeds))
    share = counts["verified"] / (len(seeds) - counts["proved infeasible"])
    print(f"soak: {dict(counts)} | {share:.1%} of the feasible are verified")
    return share >= LEAST_VERIFIED and not counts["traceback"] + counts["wrongly verified"]
