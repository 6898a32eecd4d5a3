"""Seeded test plans."""

from typing import Any

import numpy as np

from relopt.problems.generate import architecture, module_names, rounded


def generate(size: int, random: np.random.Generator, graph: str) -> dict[str, Any]:
    costs = zip(module_names(size), rounded(random.uniform(1, 5, size)), strict=True)
    modules = [{"name": name, "cost": cost} for name, cost in costs]
    return {**architecture(size, random, graph), "modules": modules, "goal": {"reliability": 0.99, "risk": 0.05}}
