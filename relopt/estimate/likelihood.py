"""The likelihood of a growth curve: failures are a Poisson process with mean faults * (1 - curve(t)).

Time is measured in lengths of the whole record, so that no search depends on the unit of the data.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import sympy
from scipy import optimize, special
from sympy.codegen.rewriting import log1p_opt
from sympy.codegen.rewriting import optimize as rewrite

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.observations import FailureRecord
from relopt.reliability.growth import BUILT_IN, Form, form_of, t

Parameters = dict[str, float]

# Each curve is searched by its depth q at the end of the data, in the range given, and by its shape. At the lower end
# of each range but Weibull's shape, the faults are without end.
_SEARCH: dict[str, tuple[Callable[..., dict[str, Any]], list[tuple[float, float]]]] = {
    "exponential": (lambda q: {"decay": q}, [(1e-6, 1e7)]),
    "s-shaped": (lambda q: {"decay": q}, [(1e-4, 1e7)]),
    "weibull": (lambda q, shape: {"scale": q ** (-1 / shape), "shape": shape}, [(1e-6, 1e12), (0.05, 50)]),
    "pareto": (lambda span, shape: {"scale": 1 / span, "shape": shape}, [(1e-7, 1e9), (1e-5, 1e4)]),
}


@cache
def _hazard_forms(growth: str) -> tuple[Form, Form]:
    """Return -ln curve and its slope, in forms that keep their digits where the curve is near 1 or near 0."""
    positive = {symbol: sympy.Symbol(symbol.name, positive=True) for symbol in BUILT_IN[growth].expression.free_symbols}
    hazard = -sympy.expand_log(sympy.log(BUILT_IN[growth].expression.xreplace(positive)), force=True)
    slope = sympy.powsimp(sympy.factor(hazard.diff(positive[t])))
    return form_of(rewrite(hazard, [log1p_opt]), np), form_of(slope, np)


class Likelihood:
    """The log-likelihood of a curve. A `point` holds the logarithms of the search's coordinates, within the `box`."""

    def __init__(self, record: FailureRecord, growth: str) -> None:
        self.growth, self.found, self._unit = growth, record.total, record.end
        (self._hazard, self._slope), self.box = _hazard_forms(growth), np.log(_SEARCH[growth][1])
        self._times = np.array(record.times) / record.end
        filled = np.array([row for row in record.intervals if row[2]], dtype=float).reshape(-1, 3)
        self._edges, self._counts = filled[:, :2].T / record.end, filled[:, 2]
        self._constant = -float(special.gammaln(self._counts + 1).sum()) - len(self._times) * math.log(record.end)

    def parameters(self, point: Vector) -> Parameters:
        return _SEARCH[self.growth][0](*np.exp(point))

    def in_users_unit(self, name: str, value: float) -> float:
        return float(value) * {"decay": 1 / self._unit, "scale": self._unit}.get(name, 1)

    def depth(self, parameters: Parameters) -> float:
        """Return -ln of the share of the faults that is left at the end of the record."""
        return float(self._hazard({**parameters, "t": np.float64(1)}))

    def at(self, point: Vector) -> float:
        return self(self.parameters(point))

    def __call__(self, parameters: Parameters, faults: float | None = None) -> float:
        """Return the log-likelihood. Without `faults`, use their likeliest number for these parameters."""
        with np.errstate(all="ignore"):
            share = -np.expm1(-self.depth(parameters))
            size = self.found / share if faults is None else faults
            value = self._constant + self.found * np.log(size) - size * share
            if len(self._counts):
                before, after = self._hazard({**parameters, "t": self._edges})
                value += self._counts @ (np.log(-np.expm1(before - after)) - before)
            if len(self._times):
                at = {**parameters, "t": self._times}
                value += np.sum(np.log(self._slope(at)) - self._hazard(at))
        return float(value) if value < math.inf else -math.inf

    def of_constant_rate(self) -> float:
        lengths = self._edges[1] - self._edges[0]
        return self._constant + float(
            special.xlogy(self.found, self.found) - self.found + self._counts @ np.log(lengths)
        )


def climb(value: Callable[[Vector], float], start: Vector, box: Vector) -> tuple[Vector, float]:
    free, point = box[:, 0] < box[:, 1], start.copy()

    def loss(moved: Vector) -> float:
        point[free] = moved
        return min(-value(point), 1e300)

    for step in (0.5, 0.05) if free.any() else ():
        first = point[free].copy()
        inward = np.where(first > box[free].mean(axis=1), -step, step)
        options = {
            "xatol": tol.FIT_PARAMETERS,
            "fatol": tol.FIT_PARAMETERS / 100,
            "maxfev": 1500,
            "initial_simplex": np.vstack([first, first + np.diag(inward)]),
        }
        point[free] = optimize.minimize(loss, first, method="Nelder-Mead", bounds=box[free], options=options).x
    return point, value(point)
