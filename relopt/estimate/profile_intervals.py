"""95% intervals by the profile likelihood: the range of each quantity over all the parameters that the data allow.

With N failures found and m expected by the end, the log-likelihood is N ln m - m plus a term in the curve's parameters
alone. So at any parameters, what is left of the allowed drop gives the range of m in closed form.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.estimate.likelihood import Likelihood, climb

Range = tuple[float, float | None]  # None where there is no upper end
DROP = float(special.chdtri(1, 0.05)) / 2
NEAR_EDGE = 0.05  # in the logarithm of a coordinate
PENALTY = 1e4  # on each unit by which a point's likelihood is too low


def profile_intervals(
    likelihood: Likelihood, best: Vector, endless: float, grid: Vector, heights: Vector
) -> dict[str, Range]:
    """`endless` is the likelihood of endless faults. The `heights` on the `grid` show any other allowed region."""
    floor, box = likelihood.at(best) - DROP, likelihood.box
    has_no_end, starts = endless >= floor, [best, *grid[heights >= floor]]

    def log_of(name: str, side: int, point: Vector) -> float:
        """Times the `side`, so that it is to be maximised."""
        parameters = likelihood.parameters(point)
        room, depth = likelihood(parameters) - floor, likelihood.depth(parameters)
        if name in parameters:
            value = math.log(parameters[name])
        else:
            faults = _expected_found(likelihood.found, max(room, 0), side) / -math.expm1(-depth)
            value = math.log(faults) - depth * (name == "remaining")
        return side * value + PENALTY * min(room, 0)

    def end_of(name: str, side: int) -> tuple[float, Vector]:
        value: Callable[[Vector], float] = partial(log_of, name, side)
        point, height = climb(value, max(starts, key=value), box, tol.FIT_INTERVALS)
        return math.exp(side * height), point

    found: dict[str, Range] = {}
    for name in ("faults", "remaining"):
        # The faults that there were are at least those that were found, whatever the process expected.
        low = max(end_of(name, -1)[0], likelihood.found * (name == "faults"))
        found[name] = float(low), None if has_no_end else end_of(name, 1)[0]
    for name in likelihood.parameters(best):
        (low, at_low), (high, at_high) = end_of(name, -1), end_of(name, 1)
        low = 0.0 if _is_cut_off(likelihood, name, at_low) else likelihood.in_users_unit(name, low)
        found[name] = low, None if _is_cut_off(likelihood, name, at_high) else likelihood.in_users_unit(name, high)
    return found


def _expected_found(found: int, room: float, side: int) -> float:
    """The m, above or below N, at which N ln m - m is `room` below its maximum."""
    if room < tol.EQUALITY * found:
        return found * (1 + side * math.sqrt(2 * room / found))
    return -found * float(special.lambertw(-math.exp(-1 - room / found), -(side > 0)).real)


def _is_cut_off(likelihood: Likelihood, name: str, point: Vector) -> bool:
    """Whether it is the search's box, and not the data, that ends a parameter's range."""
    on_edge = np.abs(point[:, None] - likelihood.box).min(axis=1) < NEAR_EDGE
    if name == "shape":
        return bool(on_edge[1])
    # Pareto's scale and shape grow together toward the exponential curve.
    runs_off = likelihood.growth == "pareto" and point[1] > likelihood.box[1, 1] - NEAR_EDGE
    return bool(on_edge[0] or runs_off)
