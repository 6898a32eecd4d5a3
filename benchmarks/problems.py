"""The seeded problems, and their data as the arrays that the peers take."""

from typing import Any

import numpy as np
from scipy import sparse

import relopt

Data = dict[str, Any]


def plan_problem(size: int, graph: str = "banded", variant: str = "binomial") -> Data:
    data = relopt.generate("test-plan", size, graph=graph)
    data["goal"] |= {"rounding": "none", "acceptance": "poisson" if variant == "poisson" else "binomial"}
    if variant == "limits":
        # Every tenth module has a floor above its best number, and shares a test rig with the next.
        best = relopt.solve(data, solver="analytic").plan
        names = list(best)
        for module in data["modules"][1::10]:
            module["min"] = 1.1 * best[module["name"]]
        data["constraints"] = [
            {"name": f"rig {a}", "terms": {a: 1, b: -1}, "min": 0, "max": 0}
            for a, b in zip(names[2::10], names[3::10], strict=False)
        ]
    return data


def chain_of(data: Data) -> tuple[Any, Any]:
    """The transfer matrix, with the exit as its last column, and the costs. Runs start at the first module."""
    place = {row["name"]: number for number, row in enumerate([*data["modules"], {"name": "exit"}])}
    rows, columns, counts = np.array([(place[t["from"]], place[t["to"]], t["count"]) for t in data["transitions"]]).T
    shares = counts / np.bincount(rows, counts)[rows]
    matrix = sparse.csr_array((shares, (rows, columns)), shape=(len(place) - 1, len(place)))
    return matrix, np.array([row["cost"] for row in data["modules"]])


def value_of(formula: Any) -> float:
    """A closed form in SymPy, where every module has reliability 0.9."""
    return float(formula.xreplace(dict.fromkeys(formula.free_symbols, 0.9)))
