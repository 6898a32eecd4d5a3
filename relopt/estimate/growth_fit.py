"""Maximum-likelihood growth curves, and whether the data show any growth at all."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.observations import FailureRecord
from relopt.estimate.likelihood import Likelihood, climb
from relopt.estimate.profile_intervals import DROP, Range, profile_intervals

_NO_GROWTH = "the data show no growth under this curve"


@dataclass(frozen=True)
class CurveFit:
    growth: str
    reason: str = ""  # why there is no fit
    faults: float = math.nan
    parameters: dict[str, float] = field(default_factory=dict)
    log_likelihood: float = math.nan
    intervals: dict[str, Range] = field(default_factory=dict)
    covariance: Vector | None = None  # of the logarithms of the faults and the parameters
    remaining: float = math.nan
    endless_aic: float = math.inf  # of the curve's limit as its faults grow without end

    def draws(self, count: int, random: np.random.Generator) -> list[dict[str, float]]:
        """Draw `count` values of the faults and the parameters, from a normal law on their logarithms."""
        assert self.covariance is not None
        estimates = {"faults": self.faults, **self.parameters}
        logs = random.multivariate_normal(np.log(list(estimates.values())), self.covariance, count, method="cholesky")
        return [dict(zip(estimates, row, strict=True)) for row in np.exp(logs).tolist()]

    @property
    def aic(self) -> float:
        return 2 * (len(self.parameters) + 1 - self.log_likelihood)


def fit_curve(record: FailureRecord, growth: str) -> CurveFit:
    likelihood = Likelihood(record, growth)
    box, size = likelihood.box, len(likelihood.box)
    if record.total < size + 2 or (not record.times and len(record.intervals) <= size + 1):
        return CurveFit(growth, "there are too few failures or intervals to fit it")
    axes = [np.linspace(low, high, 60 if size == 1 else 20) for low, high in box]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    heights = np.apply_along_axis(likelihood.at, -1, grid)
    if not np.isfinite(heights.max()) or (growth == "weibull" and 0 in record.times):
        return CurveFit(growth, "a failure at time 0 has no finite likelihood under it")

    point, best = climb(likelihood.at, grid[np.unravel_index(heights.argmax(), heights.shape)], box)
    edges = {}
    for axis, side in ((axis, side) for side in (0, -1) for axis in range(size)):
        face, face_box = heights.take(side, axis), box.copy()
        face_box[axis] = box[axis, side]
        start = grid.take(side, axis)[np.unravel_index(face.argmax(), face.shape)]
        edges[axis, side] = climb(likelihood.at, start, face_box)[1]
    endless = max(edges[0, 0], edges[1, 0] if growth == "pareto" else -math.inf)
    endless_aic = 2 * (size + 1 - endless)
    reasons = [_edge_reason(growth, *edge) for edge, height in edges.items() if height >= best - tol.FIT_CLEAR_OF_EDGES]
    if endless >= best - tol.FIT_CLEAR_OF_ENDLESS:
        reasons.insert(0, _edge_reason(growth, 0, 0))
    if reasons and reasons[0].startswith(_NO_GROWTH) and endless > likelihood.of_constant_rate() + DROP:
        reasons[0] = "under this curve the faults have no end: the likelihood has no finite maximum"
    if best <= likelihood.of_constant_rate():
        reasons.append(f"{_NO_GROWTH}: a constant rate of failures is more likely")
    if reasons:
        return CurveFit(growth, reasons[0], endless_aic=endless_aic)

    inner = likelihood.parameters(point)
    faults = record.total / -math.expm1(-likelihood.depth(inner))
    return CurveFit(
        growth,
        faults=faults,
        parameters={name: likelihood.in_users_unit(name, value) for name, value in inner.items()},
        log_likelihood=best,
        intervals=profile_intervals(likelihood, point, endless),
        covariance=_covariance(likelihood, {"faults": faults, **inner}),
        remaining=faults * math.exp(-likelihood.depth(inner)),
        endless_aic=endless_aic,
    )


def constant_rate(record: FailureRecord) -> dict[str, float]:
    """Fit the model with no growth, which every curve has to beat, and return its rate, log-likelihood and AIC."""
    value = Likelihood(record, "exponential").of_constant_rate()
    return {"rate": record.total / record.end, "log_likelihood": value, "aic": 2 * (1 - value)}


def _edge_reason(growth: str, axis: int, side: int) -> str:
    if growth == "pareto" and (axis, side) == (1, -1):
        return "it has no finite maximum, and only approaches the exponential curve"
    if side == 0:
        return f"{_NO_GROWTH}: the likelihood has no finite maximum"
    return "the failures are too bunched for it: the likelihood has no finite maximum"


def _covariance(likelihood: Likelihood, estimates: dict[str, float]) -> Vector | None:
    """Return the covariance of the estimates' logarithms from the observed information, or None if it is singular."""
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


def laplace_trend(record: FailureRecord) -> dict[str, Any]:
    """Test whether failures come earlier than they would at a constant rate. The p-value is one-sided, for growth."""
    end, total = record.end, record.total
    middles = sum(count * (start + stop) / 2 for start, stop, count in record.intervals)
    offset = (sum(record.times) + middles) / end - total / 2
    # Counting by interval hides the spread within each.
    hidden = 0.0 if record.times else sum(((stop - start) / end) ** 3 for start, stop, _ in record.intervals)
    variance = total * (1 - hidden) / 12
    statistic = offset / math.sqrt(variance) if variance > 0 else 0.0
    return {"test": "laplace", "statistic": statistic, "p_value": float(special.ndtr(statistic))}
