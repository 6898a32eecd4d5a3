"""Seeded life tests of blocks of one to three parts."""

from typing import Any

import numpy as np

from relopt.problems.generate import module_names, rounded


def generate(size: int, random: np.random.Generator, graph: str) -> dict[str, Any]:
    names, ends = module_names(size), np.cumsum(random.integers(1, 4, size)).tolist()
    blocks = [names[start:end] for start, end in zip([0, *ends], ends, strict=False) if start < size]
    costs = zip(names, rounded(random.uniform(1, 5, size)), strict=True)
    modules = [{"name": name, "cost": cost} for name, cost in costs]
    return {"blocks": blocks, "modules": modules, "goal": {"mission_time": 100, "reliability": 0.99, "risk": 0.1}}
