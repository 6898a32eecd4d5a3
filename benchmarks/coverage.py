"""How often the 95% intervals of `relopt fit` hold the truth, on failures that are simulated from known curves."""

import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import relopt

FITS = 600
# Each curve's time by which a given share of the faults is found, at the scale 1.
QUANTILES = {
    "exponential": lambda share: -np.log1p(-share),
    "s-shaped": lambda share: special.gammaincinv(2, share),
    "weibull": lambda share: (-np.log1p(-share)) ** (1 / 1.5),
}


def run() -> None:
    random, held, tried = np.random.default_rng(0), Counter[str](), Counter[str]()
    with tempfile.TemporaryDirectory(prefix="relopt-") as folder:
        for number in range(FITS):
            growth = list(QUANTILES)[number % len(QUANTILES)]
            mean, share = random.choice([30, 100, 300]), random.uniform(0.6, 0.95)
            shares = random.random(random.poisson(mean))
            times, path = np.sort(QUANTILES[growth](shares[shares < share])), Path(folder, "times.csv")
            path.write_text("failure_time\n" + "\n".join(map(str, times.tolist())))
            entry = relopt.fit(path, end=float(QUANTILES[growth](share))).fits[0]
            true_curve = next((each for each in entry["candidates"] if each["growth"] == growth), None)
            cases = {}
            for name, curve in (("true curve", true_curve), ("chosen curve", entry if entry["growth"] else None)):
                if curve:
                    intervals = curve["confidence_intervals"]
                    cases[f"{name}: remaining"] = _holds(intervals["remaining"], mean * (1 - share))
                    cases[f"{name}: faults, those that there were"] = _holds(intervals["faults"], len(shares))
                    cases[f"{name}: faults, the process's mean"] = _holds(intervals["faults"], mean)
                    cases[f"{name}: no upper end"] = intervals["remaining"][1] is None
            if wider := entry["remaining_under_any_curve"]:
                cases["any curve: remaining"] = _holds(wider, mean * (1 - share))
                cases["any curve: no upper end"] = wider[1] is None
            tried.update(cases.keys())
            held.update(name for name, holds in cases.items() if holds)
    for name in sorted(tried):
        print(f"coverage: {name} | {held[name]} of {tried[name]}, {held[name] / tried[name]:.1%}", flush=True)


def _holds(interval: Sequence[Any], truth: float) -> bool:
    return bool(interval[0] <= truth and (interval[1] is None or truth <= interval[1]))
