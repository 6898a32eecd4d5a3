"""Seeded releases of a service, with visits of milliseconds and a mission of a month."""

from typing import Any

import numpy as np

from relopt.problems.generate import architecture, module_names, rounded


def generate(size: int, random: np.random.Generator, graph: str) -> dict[str, Any]:
    ranges = {"faults": (2, 8), "decay": (0.015, 0.05), "mean_time": (0.001, 0.01)}
    columns = {key: rounded(random.uniform(*ends, size)) for key, ends in ranges.items()}
    modules = [{"name": name} | {key: columns[key][n] for key in columns} for n, name in enumerate(module_names(size))]
    goal = {"optimize": "cost", "release_time": 30, "mission_time": 2.6e6, "fix_cost": 5, "min_reliability": 0.9}
    return {**architecture(size, random, graph), "modules": modules, "defaults": {"trigger": 1e-6}, "goal": goal}
