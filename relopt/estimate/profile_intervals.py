"""95% intervals by the profile likelihood: the range of each quantity over all the parameters that the data allow.

With N failures found and m expected by the end, the log-likelihood is N ln m - m plus a term in the curve's parameters
alone. So at any parameters, what is left of the allowed drop gives the range of m in closed form.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.estimate.likelihood import Likelihood

Range = tuple[float, float | None]  # None where there is no upper end
DROP = float(special.chdtri(1, 0.05)) / 2
NEAR_EDGE = 0.05  # in the logarithm of a coordinate


def profile_intervals(likelihood: Likelihood, best: Vector, endless: float) -> dict[str, Range]:
    """Return 95% intervals of the faults, those remaining, and each parameter.

    `best` is the likeliest point, and `endless` is the log-likelihood of endless faults.
    """
    region = _ConfidenceRegion(likelihood, best)

    def end_of(name: str, side: int) -> tuple[float, Vector]:
        def log_value(point: Vector) -> float:
            parameters = likelihood.parameters(point)
            if name in parameters:
                return math.log(parameters[name])
            room, depth = max(likelihood(parameters) - region.floor, 0), likelihood.depth(parameters)
            faults = _expected_found(likelihood.found, room, side) / -math.expm1(-depth)
            return math.log(faults) - depth if name == "remaining" else math.log(faults)

        point = region.best_for(lambda point: side * log_value(point), on_boundary=name not in ("faults", "remaining"))
        return math.exp(log_value(point)), point

    found: dict[str, Range] = {}
    for name in ("faults", "remaining"):
        # The faults that there were are at least those that were found, whatever the process expected.
        low = max(end_of(name, -1)[0], likelihood.found if name == "faults" else 0)
        found[name] = float(low), None if endless >= region.floor else end_of(name, 1)[0]
    for name in likelihood.parameters(best):
        (low, at_low), (high, at_high) = end_of(name, -1), end_of(name, 1)
        low = 0.0 if _is_cut_off(likelihood, name, at_low) else likelihood.in_users_unit(name, low)
        found[name] = low, None if _is_cut_off(likelihood, name, at_high) else likelihood.in_users_unit(name, high)
    return found


class _ConfidenceRegion:
    """The points within DROP of the best, as a range of the first coordinate for each value of the second, if any."""

    def __init__(self, likelihood: Likelihood, best: Vector) -> None:
        self.floor, self._likelihood = likelihood.at(best) - DROP, likelihood
        self._peak, self._slice = cache(self._find_peak), cache(self._find_slice)
        self._shapes = None
        if len(best) == 2:
            self._shapes = _where_positive(lambda shape: self._peak(shape)[1], best[1], likelihood.box[1])

    def best_for(self, value: Callable[[Vector], float], on_boundary: bool) -> Vector:
        def in_slice(*shape: float) -> Vector:
            def along(depth: float) -> float:
                return value(np.array([depth, *shape]))

            ends = self._slice(*shape)
            return np.array([max(ends, key=along) if on_boundary else _maximum(along, *ends, samples=5)[0], *shape])

        if self._shapes is None:
            return in_slice()
        return in_slice(_maximum(lambda shape: value(in_slice(shape)), *self._shapes, samples=7)[0])

    def _room(self, *point: float) -> float:
        return max(self._likelihood.at(np.array(point)) - self.floor, -tol.AMPLE)

    def _find_peak(self, *shape: float) -> tuple[float, float]:
        low, high = self._likelihood.box[0]
        return _maximum(lambda depth: self._room(depth, *shape), low, high, samples=15)

    def _find_slice(self, *shape: float) -> tuple[float, float]:
        peak, room = self._peak(*shape)
        if room > 0:
            return _where_positive(lambda q: self._room(q, *shape), peak, self._likelihood.box[0])
        return peak, peak


def _maximum(value: Callable[[float], float], low: float, high: float, samples: int) -> tuple[float, float]:
    """Return where a function is highest, and how high: the best of some samples, refined between its neighbours."""
    places = np.linspace(low, high, samples).tolist()
    heights = list(map(value, places))
    top = int(np.argmax(heights))
    around = places[max(top - 1, 0)], places[min(top + 1, samples - 1)]
    found = optimize.minimize_scalar(lambda x: -value(x), bounds=around, options={"xatol": tol.FIT_INTERVALS})
    return (found.x, -found.fun) if -found.fun > heights[top] else (places[top], heights[top])


def _where_positive(value: Callable[[float], float], inside: float, limits: Vector) -> tuple[float, float]:
    if not value(inside) > 0:
        return inside, inside  # with billions of failures, rounding is larger than the drop
    low, high = (
        limit if value(limit) >= 0 else optimize.brentq(value, inside, limit, xtol=tol.FIT_INTERVALS / 100)
        for limit in limits.tolist()
    )
    return low, high


def _expected_found(found: int, room: float, side: int) -> float:
    """Return the m, above or below N = `found` by `side`, at which N ln m - m is `room` below its maximum."""
    if room < tol.EQUALITY * found:
        return found * (1 + side * math.sqrt(2 * room / found))
    return -found * float(special.lambertw(-math.exp(-1 - room / found), -(side > 0)).real)


def _is_cut_off(likelihood: Likelihood, name: str, point: Vector) -> bool:
    """Tell whether it is the search's box, and not the data, that ends a parameter's range."""
    on_edge = np.abs(point[:, None] - likelihood.box).min(axis=1) < NEAR_EDGE
    if name == "shape":
        return bool(on_edge[1])
    # Pareto's scale and shape grow together toward the exponential curve.
    runs_off = likelihood.growth == "pareto" and point[1] > likelihood.box[1, 1] - NEAR_EDGE
    return bool(on_edge[0] or runs_off)
