"""Seeded allocations, with an application for every ten modules."""

from typing import Any

import numpy as np

from relopt.problems.generate import module_names, rounded


def generate(size: int, random: np.random.Generator, graph: str) -> dict[str, Any]:
    names, initial = module_names(size), rounded(random.uniform(1, 10, size))
    curves = zip(names, initial, rounded(random.uniform(0.5, 3, size)), strict=True)
    applications = []
    for number, first in enumerate(range(0, size, 10), 1):
        pool = size if graph == "long-range" else min(size, 30)
        others = random.integers(0, pool, 10) + (0 if graph != "banded" else first)
        uses = sorted({*range(first, min(first + 10, size)), *(others % size).tolist()})
        limit = rounded(random.uniform(0.2, 0.6, 1) * sum(initial[module] for module in uses))[0]
        applications.append({"name": f"A{number}", "uses": [names[module] for module in uses], "max_residual": limit})
    modules = [{"name": name, "initial": rate, "decay": decay} for name, rate, decay in curves]
    return {"modules": modules, "applications": applications, "goal": {"optimize": "effort"}}
