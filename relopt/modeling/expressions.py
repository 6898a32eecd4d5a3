"""Expressions that are easy to write in a way that loses their digits."""

from collections.abc import Sequence

import pyomo.environ as pyo

from relopt.core import tolerances as tol
from relopt.core.pyomo_types import Expression


def failure_probability(hazard: Expression) -> Expression:
    """Return 1 - exp(-hazard) of a variable or expression, to full precision however small: Pyomo has no expm1."""
    if not getattr(hazard, "is_variable_type", bool)():
        return 2 * (half := pyo.tanh(hazard / 2)) / (1 + half)
    if hazard.ub is not None and hazard.ub < tol.SERIES_BELOW:
        return hazard * (1 - hazard / 2 * (1 - hazard / 3 * (1 - hazard / 4)))
    return 1 - pyo.exp(-hazard)


def parallel_hazard(hazards: Sequence[Expression]) -> Expression:
    """Return -ln R of parts in parallel, from each part's own. atanh keeps the digits that ln(1 - Q) would lose."""
    if len(hazards) == 1:
        return hazards[0]
    failure = pyo.prod(map(failure_probability, hazards))
    return 2 * pyo.atanh(failure / (2 - failure))


def relative_entropy(shift: Expression, expected: Expression, series: bool = False) -> Expression:
    """Return w ln(w / expected) - shift, where w = expected + shift. Shifts that sum to zero drop out of a total.

    Where the shift is tiny the two terms cancel. The `series` keeps its digits there; it is convex, never below
    the true value, and within (shift / expected)^2 / 2 of it relatively.
    """
    ratio = shift / expected
    if series:
        return shift * ratio * (1 / 2 - ratio / 6 + ratio**2 / 3)
    return (expected + shift) * pyo.log(1 + ratio) - shift
