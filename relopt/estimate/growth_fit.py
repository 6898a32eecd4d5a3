"""Maximum-likelihood growth curves: failures are a Poisson process with mean faults * (1 - curve(t))."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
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

_NO_GROWTH = "the data show no growth under this curve"

# Each curve is searched by its depth q at the end of the data, in the range given, and by its shape.
_SEARCH: dict[str, tuple[Callable[..., dict[str, Any]], list[tuple[float, float]]]] = {
    "exponential": (lambda end, q: {"decay": q / end}, [(1e-6, 1e5)]),
    "s-shaped": (lambda end, q: {"decay": q / end}, [(1e-4, 1e5)]),
    "weibull": (lambda end, q, shape: {"scale": end / q ** (1 / shape), "shape": shape}, [(1e-6, 1e8), (0.05, 50)]),
    "pareto": (lambda end, span, shape: {"scale": end / span, "shape": shape}, [(1e-7, 1e9), (1e-5, 1e4)]),
}


@dataclass(frozen=True)
class CurveFit:
    growth: str
    reason: str = ""  # why there is no fit
    faults: float = math.nan
    parameters: dict[str, float] = field(default_factory=dict)
    log_likelihood: float = math.nan
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    covariance: Vector | None = None  # of the logarithms of the faults and the parameters

    def draws(self, count: int, random: np.random.Generator) -> list[dict[str, float]]:
        """Values of the faults and the parameters, from the normal law that the intervals rest on."""
        assert self.covariance is not None
        estimates = {"faults": self.faults, **self.parameters}
        logs = random.multivariate_normal(np.log(list(estimates.values())), self.covariance, count, method="cholesky")
        return [dict(zip(estimates, row, strict=True)) for row in np.exp(logs).tolist()]

    @property
    def aic(self) -> float:
        return 2 * (len(self.parameters) + 1 - self.log_likelihood)


@cache
def _hazard_forms(growth: str) -> tuple[Form, Form]:
    """-ln curve and its slope, which keep their digits where the curve is near 1 or near 0."""
    positive = {symbol: sympy.Symbol(symbol.name, positive=True) for symbol in BUILT_IN[growth].expression.free_symbols}
    hazard = -sympy.expand_log(sympy.log(BUILT_IN[growth].expression.xreplace(positive)), force=True)
    slope = sympy.powsimp(sympy.factor(hazard.diff(positive[t])))
    return form_of(rewrite(hazard, [log1p_opt]), np), form_of(slope, np)


class _Likelihood:
    def __init__(self, record: FailureRecord, growth: str) -> None:
        self.record, (self._hazard, self._slope) = record, _hazard_forms(growth)
        self._times = np.array(record.times)
        self._from, self._to, self._counts = (
            np.array([row for row in record.intervals if row[2]], dtype=float).reshape(-1, 3).T
        )
        self._constant = -float(special.gammaln(self._counts + 1).sum())

    def found_by_end(self, parameters: dict[str, float]) -> float:
        return float(-np.expm1(-self._hazard({**parameters, "t": np.float64(self.record.end)})))

    def __call__(self, parameters: dict[str, float], faults: float | None = None) -> float:
        """Without `faults`, at its best value for these parameters."""
        with np.errstate(all="ignore"):
            before, after, at = (
                self._hazard({**parameters, "t": times}) for times in (self._from, self._to, self._times)
            )
            total, found = self.record.total, np.float64(self.found_by_end(parameters))
            size = total / found if faults is None else faults
            value = self._counts @ (np.log(-np.expm1(before - after)) - before) + self._constant
            value += (
                np.sum(np.log(self._slope({**parameters, "t": self._times})) - at) + total * np.log(size) - size * found
            )
        return float(value) if not np.isnan(value) else -math.inf


def fit_curve(record: FailureRecord, growth: str) -> CurveFit:
    to_parameters, ranges = _SEARCH[growth]
    likelihood, box = _Likelihood(record, growth), np.log(ranges)
    if record.total < len(ranges) + 2 or (not record.times and len(record.intervals) <= len(ranges) + 1):
        return CurveFit(growth, "there are too few failures or intervals, so the data show no growth")

    def value(point: Vector) -> float:
        return likelihood(to_parameters(record.end, *np.exp(point)))

    axes = [np.linspace(ends[0], ends[1], 60 if len(ranges) == 1 else 18) for ends in box]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    heights = np.apply_along_axis(value, -1, grid)
    if not np.isfinite(heights.max()):
        return CurveFit(growth, "a failure at time 0 has no finite likelihood under it")
    point, best = _climb(value, grid[np.unravel_index(heights.argmax(), heights.shape)], box)
    for axis in range(len(ranges)):
        for side in (0, -1):
            face, face_box = heights.take(side, axis), box.copy()
            face_box[axis] = box[axis, side]
            start = grid.take(side, axis)[np.unravel_index(face.argmax(), face.shape)]
            if _climb(value, start, face_box)[1] >= best - tol.FIT_CLEAR_OF_EDGES:
                return CurveFit(growth, _edge_reason(growth, axis, side))
    parameters = {name: float(number) for name, number in to_parameters(record.end, *np.exp(point)).items()}
    faults = record.total / likelihood.found_by_end(parameters)
    covariance = _covariance(likelihood, estimates := {"faults": faults, **parameters})
    intervals = {} if covariance is None else _intervals(estimates, covariance)
    return CurveFit(growth, "", faults, parameters, best, intervals, covariance)


def _edge_reason(growth: str, axis: int, side: int) -> str:
    if growth == "pareto" and (axis, side) == (1, -1):
        return "it has no finite maximum, and only approaches the exponential curve"
    if side == 0:
        return f"{_NO_GROWTH}: the likelihood has no finite maximum"
    return "the failures are too bunched for it: the likelihood has no finite maximum"


def _climb(value: Callable[[Vector], float], start: Vector, box: Vector) -> tuple[Vector, float]:
    free, point = box[:, 0] < box[:, 1], start.copy()

    def loss(moved: Vector) -> float:
        point[free] = moved
        return min(-value(point), 1e300)

    for step in (0.5, 0.05) if free.any() else ():
        first = point[free].copy()
        inward = np.where(first > box[free].mean(axis=1), -step, step)
        options = {
            "xatol": tol.FIT_PARAMETERS,
            "fatol": tol.FIT_LIKELIHOOD,
            "maxfev": 1500,
            "initial_simplex": np.vstack([first, first + np.diag(inward)]),
        }
        point[free] = optimize.minimize(loss, first, method="Nelder-Mead", bounds=box[free], options=options).x
    return point, value(point)


def _covariance(likelihood: _Likelihood, estimates: dict[str, float]) -> Vector | None:
    """Of the logarithms, from the observed information. None where that is singular."""
    centre, steps = np.log(list(estimates.values())), tol.FIT_DIFFERENCE_STEP * np.eye(len(estimates))

    def at(change: Vector) -> float:
        values = dict(zip(estimates, np.exp(centre + change), strict=True))
        return likelihood(values, values.pop("faults"))

    information = (
        -np.array([[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps])
        / (2 * tol.FIT_DIFFERENCE_STEP) ** 2
    )
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min() <= 0:
        return None
    return np.linalg.inv(information)


def _intervals(estimates: dict[str, float], covariance: Vector) -> dict[str, tuple[float, float]]:
    """95% Wald intervals on the logarithms."""
    centre = np.log(list(estimates.values()))
    spread = np.minimum(special.ndtri(0.975) * np.sqrt(np.diag(covariance)), 200)
    return {
        name: (math.exp(mid - half), math.exp(mid + half))
        for name, mid, half in zip(estimates, centre, spread, strict=True)
    }


def laplace_trend(record: FailureRecord) -> dict[str, Any]:
    """Whether failures come earlier than they would at a constant rate. The p-value is one-sided, for growth."""
    end, total = record.end, record.total
    offset = (
        sum(record.times) + sum(count * (start + stop) / 2 for start, stop, count in record.intervals) - total * end / 2
    )
    # Counting by interval hides the spread within each.
    hidden = 0.0 if record.times else sum((stop - start) ** 3 for start, stop, _ in record.intervals) / end
    variance = total * (end**2 - hidden) / 12
    statistic = offset / math.sqrt(variance) if variance > 0 else 0.0
    return {"test": "laplace", "statistic": statistic, "p_value": float(special.ndtr(statistic))}
