"""Seeded call graphs of any size."""

from typing import Any

import numpy as np

GRAPHS = ("banded", "hubs", "long-range")


def module_names(size: int) -> list[str]:
    return [f"M{number}" for number in range(1, size + 1)]


def architecture(size: int, random: np.random.Generator, graph: str) -> dict[str, Any]:
    """Return the start and the transitions of a random graph, where each module leads to the next and two near it.

    `hubs` adds a call to one of five shared modules, which lead anywhere; `long-range` adds a call to any module.
    """
    names, rows = [*module_names(size), "exit"], []
    near = np.clip(np.arange(size)[:, None] + random.integers(-2, 5, (size, 2)), 0, size)
    far = random.integers(0, size if graph == "long-range" else min(size, 5), size)
    for module, (counts, targets) in enumerate(
        zip(random.integers(1, 20, (size, 4)).tolist(), near.tolist(), strict=True)
    ):
        steps = dict(zip([module + 1, *targets], counts, strict=False))
        if graph != "banded":
            steps |= {int(far[module]): counts[3], size: steps.get(size, 1)}
        if graph == "hubs" and module < 5:
            steps |= dict.fromkeys(range(module, size, 5), 1)
        rows += [{"from": names[module], "to": names[target], "count": count} for target, count in steps.items()]
    return {"start": "M1", "transitions": rows}


def rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.3g}") for value in values]
