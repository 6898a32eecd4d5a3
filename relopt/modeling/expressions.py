"""Expressions that are easy to write in a way that loses their digits."""

from typing import Any

import pyomo.environ as pyo


def failure_probability(hazard: Any) -> Any:
    """1 - exp(-hazard) of a variable. Where its upper bound is tiny this is a series, as Pyomo has no expm1."""
    if hazard.ub is not None and hazard.ub < 1e-3:
        return hazard * (1 - hazard / 2 * (1 - hazard / 3 * (1 - hazard / 4)))
    return 1 - pyo.exp(-hazard)


def relative_entropy(flow: Any, expected: Any) -> Any:
    """flow ln(flow / expected) - flow + expected.

    The last two terms cancel in a sum over equal totals. With them a solver's small error in those totals
    counts only in the second order.
    """
    return flow * pyo.log(flow / expected) - flow + expected
