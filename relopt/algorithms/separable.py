"""An allocation of effort to growth curves as a separable program, solved through its multipliers.

Given a price for each limit, each module's best effort is where its marginal return equals its marginal cost, or
nothing if its first unit of effort returns less. Any prices give a lower bound on the optimum; for convex curves the
best prices give the optimum itself.
"""

import bisect
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import brentq, minimize
from scipy.sparse.linalg import LinearOperator, cg

from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.reliability.curves import Curves

MAX_NEWTON_STEPS = 40


@dataclass(frozen=True)
class Separable:
    """Minimise effort_price.t + residual_price.residual(t), within `linear` and residual_rows @ residual(t) <= limits.

    Multipliers are for the linear rows and then the residual ones.
    """

    curves: Curves
    effort_price: Vector
    residual_price: Vector
    linear: Rows
    residual_keys: tuple[str, ...]
    residual_rows: sparse.csr_array
    limits: Vector

    @property
    def keys(self) -> tuple[str, ...]:
        return self.linear.keys + self.residual_keys

    def only(self, kept: list[int]) -> "Separable":
        first = len(self.linear)
        rows = [row - first for row in kept if row >= first]
        linear = self.linear.only([row for row in kept if row < first])
        return replace(
            self,
            linear=linear,
            residual_keys=tuple(self.residual_keys[row] for row in rows),
            residual_rows=self.residual_rows[rows],
            limits=self.limits[rows],
        )

    def without_objective(self) -> "Separable":
        return replace(self, effort_price=0 * self.effort_price, residual_price=0 * self.effort_price)

    @cached_property
    def pace(self) -> Vector:
        """Return the effort over which each curve makes a difference."""
        known = np.minimum(self.curves.half_life, tol.ENDLESS_EFFORT)
        return np.where(known > 0, known, np.median(known[known > 0]) if (known > 0).any() else 1.0)

    @cached_property
    def implied_upper(self) -> Vector:
        """Return the upper bounds on effort that follow from the linear rows, taken one at a time."""
        lower, upper, entries = self.curves.lower, self.curves.upper.copy(), self.linear.matrix.tocoo()
        for _ in range(3 if (entries.data > 0).any() else 1):
            spends = entries.data < 0
            most = np.bincount(
                entries.row,
                entries.data * np.where(entries.data > 0, upper[entries.col], lower[entries.col]),
                len(self.linear),
            )
            room = np.maximum(most - self.linear.rhs, 0)[entries.row[spends]] / -entries.data[spends]
            np.minimum.at(upper, entries.col[spends], lower[entries.col[spends]] + room)
        return upper

    @property
    def is_bounded(self) -> np.ndarray:
        return np.isfinite(self.implied_upper)

    @cached_property
    def ceiling(self) -> Vector:
        """Return finite upper bounds for the search, wide enough that they bind only where the problem's own do."""
        lower, loose = self.curves.lower, np.minimum(self.curves.upper, 2 * self.implied_upper)
        may_be_free = ((self.linear.matrix > 0).sum(axis=0) > 0) & np.isinf(loose)
        if not may_be_free.any():
            return np.where(np.isfinite(loose), loose, tol.ENDLESS_EFFORT)
        # A side limit can make effort free, and can pass on what one module needs to another.
        entries, ample = self.residual_rows.tocoo(), np.full(len(lower), np.inf)
        np.minimum.at(ample, entries.col, self.limits[entries.row] / np.maximum(entries.data, tol.TINY) / len(lower))
        needed = self.curves.effort_for(np.maximum(ample, 1.01 * self.curves.least)) + self.pace
        sizes = abs(self.linear.matrix)
        forced = (
            np.max(np.abs(self.linear.rhs) + sizes @ np.minimum(needed, tol.ENDLESS_EFFORT**0.5))
            / sizes.data[sizes.data > 0].min()
        )
        return np.where(np.isfinite(loose), loose, np.where(may_be_free, lower + 10 * forced, tol.ENDLESS_EFFORT))

    @cached_property
    def _transposed(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.linear.matrix.T.tocsr(), self.residual_rows.T.tocsr()

    def prices(self, multipliers: Vector) -> tuple[Vector, Vector]:
        linear, residual = multipliers[: len(self.linear)], multipliers[len(self.linear) :]
        return self.effort_price - self._transposed[0] @ linear, self.residual_price + self._transposed[1] @ residual

    def objective(self, plan: Vector) -> float:
        return float(self.effort_price @ plan + self.residual_price @ self.curves.residual(plan))

    def excess(self, plan: Vector) -> Vector:
        return np.concatenate(
            [self.linear.rhs - self.linear.matrix @ plan, self.residual_rows @ self.curves.residual(plan) - self.limits]
        )

    def magnitude(self, plan: Vector) -> Vector:
        return np.maximum(np.concatenate([self.linear.magnitude(plan), self.limits]), tol.TINY)

    def respond(self, multipliers: Vector, guess: Vector | None = None) -> Vector:
        return self.curves.best_response(*self.prices(multipliers), self.ceiling, guess)

    def lower_bound(self, multipliers: Vector, spent: float = math.inf) -> float:
        """Estimate the dual bound quickly, over the plans that spend no more than `spent` on effort."""
        with np.errstate(divide="ignore", invalid="ignore"):
            upper = np.fmin(
                np.minimum(self.curves.upper, 2 * self.implied_upper),
                np.maximum(spent / self.effort_price, self.curves.lower),
            )
        effort_price, residual_price = self.prices(multipliers)
        endless = np.isinf(upper) & (effort_price <= 0)
        if (endless & (effort_price < 0)).any():
            return -math.inf
        plan = self.curves.best_response(effort_price, residual_price, np.minimum(upper, tol.ENDLESS_EFFORT))
        residual = np.where(endless, self.curves.least, self.curves.residual(plan))
        return float(
            effort_price @ plan
            + residual_price @ residual
            + multipliers @ np.concatenate([self.linear.rhs, -self.limits])
        )


@dataclass(frozen=True)
class DualSolution:
    plan: Vector
    multipliers: Vector
    error: float  # the plan's relative excess over a limit, or its relative distance from the bound
    excess: Vector  # over each limit


def solve_dual(program: Separable, rounds: int = 8) -> DualSolution:
    if not program.keys:
        return DualSolution(program.respond(np.zeros(0)), np.zeros(0), 0.0, np.zeros(0))
    # Limits are first merged into one, weighted to make them comparable.
    pace, spends = np.minimum(program.pace, program.ceiling), abs(program.linear.matrix)
    worth = program.effort_price * pace + program.residual_price * program.curves.residual(program.curves.lower)
    worth = worth + tol.NEGLIGIBLE_PRICE * (worth.max() or 1.0)
    size = np.concatenate(
        [
            ((spends > 0) @ worth) / np.maximum(spends @ pace, tol.TINY),
            ((program.residual_rows > 0) @ worth) / np.maximum(program.limits, tol.HOPELESS),
        ]
    )
    main = np.concatenate([(program.linear.matrix > 0).sum(axis=1) == 0, np.zeros(len(program.limits), dtype=bool)])
    main = main if program.residual_price.any() else np.arange(len(size)) >= len(program.linear)
    main = main if main.any() else np.ones(len(size), dtype=bool)
    level = _merged_price(program, size * main)
    level = min(level, 1 / tol.HOPELESS / max(size.max(), 1))
    best = _solution_at(program, level * size * main)
    size, stalls = size * (level or 1.0), 0
    if program.curves.looks_convex.all() and (settled := _newton(program, best, size)).error <= tol.DUAL_TIGHT:
        return settled
    for _ in range(rounds if program.curves.looks_convex.all() else 1):
        if best.error <= tol.DUAL_TIGHT:
            break
        found = _solution_at(program, _ascend(program, best, size))
        stalled, best = found.error > best.error / 2, found
        stalls = stalls + 1 if stalled else 0
        if stalls > 1 or (stalls and best.error <= tol.DUAL_SOLVED) or best.error > tol.RUN_OFF:
            break
        size = np.where(best.multipliers > 0, best.multipliers, size)
    return best


def _merged_price(program: Separable, weights: Vector) -> float:
    """Return the price of the one limit that these weights make of all the limits, by the papers' algorithm.

    Sort the modules by the price at which they start to get effort, find how many are dropped, and solve for the price
    that equalises the marginal returns of the rest.
    """

    def excess(log_price: float) -> float:
        return float(weights @ program.excess(program.respond(math.exp(log_price) * weights)))

    (effort, residual), returns = program.prices(weights), -program.curves.residual(program.curves.lower, 1)
    with np.errstate(all="ignore"):
        own, merged = program.effort_price - program.residual_price * returns, effort - residual * returns
        thresholds = np.log(own / (own - merged))
    edges = np.unique(np.concatenate([[-500, 300], thresholds[(thresholds > -500) & (thresholds < 300)]])).tolist()
    with np.errstate(over="ignore", invalid="ignore"):
        first_within = bisect.bisect_left(edges, True, key=lambda edge: excess(edge) <= 0)
        if first_within in (0, len(edges)):
            return 0.0 if first_within == 0 else 1.0
        return math.exp(
            brentq(excess, edges[first_within - 1], edges[first_within], xtol=tol.BRACKET, maxiter=300, disp=False)
        )


def _newton(program: Separable, start: DualSolution, size: Vector) -> DualSolution:
    """Take projected Newton steps on the dual. They end in a few where it is smooth, and give up where it is not."""
    found, curves, linear = start, program.curves, program.linear.matrix
    rows = sparse.vstack([-linear, program.residual_rows], format="csr")
    is_residual = np.repeat(np.arange(rows.shape[0]) >= linear.shape[0], np.diff(rows.indptr))
    value = _dual_value(program, found)
    for _ in range(MAX_NEWTON_STEPS):
        if not tol.DUAL_TIGHT < found.error < tol.RUN_OFF:
            break
        plan, multipliers = found.plan, found.multipliers
        with np.errstate(all="ignore"):
            # How far each effort moves for a unit change in its price. One that is on a bound stays there.
            reach = 1 / (program.prices(multipliers)[1] * curves.residual(plan, 2))
            moves = (plan > curves.lower) & (plan < program.ceiling) & (reach > 0) & (reach < np.inf)
            root, slopes = np.sqrt(np.where(moves, reach, 0)), np.where(moves, curves.residual(plan, 1), 0)
            entries = rows.data * root[rows.indices] * np.where(is_residual, slopes[rows.indices], 1)
            damping = min(found.error, tol.NEWTON_DAMPING) * program.magnitude(plan) / np.maximum(size, multipliers)
            factor = sparse.csr_array((entries, rows.indices, rows.indptr), rows.shape)
            step = _newton_step(factor, damping, multipliers, found.excess, min(found.error, 0.01))
            for stride in (1, 1 / 2, 1 / 4, 1 / 16, 1 / 64):
                trial = _solution_at(program, np.maximum(multipliers + stride * step, 0), plan)
                reached = _dual_value(program, trial)
                if reached >= value - tol.CLOSE_CALL * abs(value):
                    break
            else:
                break
        found, value = trial, reached
    return found


def _dual_value(program: Separable, found: DualSolution) -> float:
    return program.objective(found.plan) + float(found.multipliers @ found.excess)


def _newton_step(
    factor: sparse.csr_array, damping: Vector, multipliers: Vector, excess: Vector, accuracy: float
) -> Vector:
    """Return a Newton step for the multipliers, where the dual's curvature is factor @ factor.T.

    A multiplier that its own curvature would take past 0 goes to 0.
    """
    diagonal, transposed = factor.power(2).sum(axis=1) + damping, factor.T
    free = multipliers + excess / diagonal > 0
    dropped, scale = np.where(free, 0, -multipliers), free / np.sqrt(diagonal)

    def product(scaled: Vector) -> Vector:
        return scale * (factor @ (transposed @ (scale * scaled)) + damping * scale * scaled)

    side = scale * (excess - factor @ (transposed @ dropped))
    return (
        dropped + scale * cg(LinearOperator((len(side),) * 2, product, dtype=float), side, rtol=accuracy, maxiter=60)[0]
    )


def _ascend(program: Separable, start: DualSolution, size: Vector) -> Vector:
    """Return the multipliers that L-BFGS-B reaches on the dual, with each scaled to about unit curvature."""
    plan, curves = start.plan, program.curves
    base = program.objective(plan)
    with np.errstate(all="ignore"):
        reach = np.nan_to_num(1 / (program.prices(size)[1] * curves.residual(plan, 2)), nan=0, posinf=0).clip(0)
        slopes = np.nan_to_num(curves.residual(plan, 1), neginf=0)
        curvature = np.concatenate(
            [program.linear.matrix.power(2) @ reach, program.residual_rows.power(2) @ (slopes**2 * reach)]
        )
        stake = size * program.magnitude(plan)
        unit = float(np.median(stake))
        scale = size * np.sqrt(
            unit
            / np.clip(np.nan_to_num(curvature * size**2), stake / tol.DUAL_SCALE_RANGE, stake * tol.DUAL_SCALE_RANGE)
        )

    def loss(scaled: Vector) -> tuple[float, Vector]:
        nonlocal plan
        plan = program.respond(scaled * scale, plan)
        excess = program.excess(plan)
        return -(program.objective(plan) - base + float((scaled * scale) @ excess)) / unit, -excess * scale / unit

    bounds = [(0, 1e8)] * len(size)
    options = {
        "maxiter": 30 + 3 * min(len(size), 150),
        "ftol": 0,
        "gtol": tol.DUAL_TIGHT,
        "maxls": 30,
        "maxfun": 100 + 6 * min(len(size), 150),
        "maxcor": 12,
    }
    with np.errstate(over="ignore", invalid="ignore"):
        found = minimize(loss, start.multipliers / scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return np.nan_to_num(found.x * scale, posinf=0)


def _solution_at(program: Separable, multipliers: Vector, guess: Vector | None = None) -> DualSolution:
    plan = program.respond(multipliers, guess)
    excess = program.excess(plan)
    with np.errstate(over="ignore", invalid="ignore"):
        gap = float(multipliers @ np.abs(excess)) / max(program.objective(plan), tol.TINY)
        return DualSolution(plan, multipliers, max(float((excess / program.magnitude(plan)).max()), gap), excess)
