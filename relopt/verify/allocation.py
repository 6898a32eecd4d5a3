"""Allocations: limits on weighted sums of residuals, and the Lagrangian bound, which splits into one term a part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from relopt.core.arrays import Indices, Vector
from relopt.verify import chain
from relopt.verify.checker import Arithmetic, Certificate, Findings
from relopt.verify.curves import Curves, Family
from relopt.verify.intervals import Interval, exact, typed
from relopt.verify.limits import Breach, Limits, affordable, nonnegative


@dataclass(frozen=True)
class AllocationData:
    limits: Limits  # with the budgets
    cost: Vector
    minimise_effort: bool
    families: Sequence[Family]
    initial: Vector
    coverage: Vector
    elapsed: Vector
    weight: Vector  # NaN where it is the expected visits under the graph
    graph: chain.Graph | None
    visited: Indices  # for each part, its two modules' places in the graph; the graph's size for one not reached
    usage: sparse.csr_array  # a row for each application
    max_residual: dict[str, tuple[int, float]]  # by key: the application's row, or -1 for the total; and the limit
    arithmetic: ClassVar[Arithmetic] = "interval"

    @property
    def linear_cost(self) -> Vector | None:
        return self.cost if self.minimise_effort else None

    @property
    def curves(self) -> Curves:
        return Curves(self.families, typed(self.initial) * (1 - typed(self.coverage)), typed(self.elapsed))

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        found, weight, uses = [], self._weights(certificate), self.usage.tocoo()
        for plan in plans:
            left = self.curves.residual(np.arange(len(plan)), exact(plan))
            effort, residual = (typed(self.cost) * plan).total(), (weight * left).total()
            sums = (typed(uses.data) * left[uses.col]).sum_by(uses.row, self.usage.shape[0])
            values, limits = np.append(sums.high, residual.high), self.max_residual
            holds = values[[row for row, _ in limits.values()]] <= typed([limit for _, limit in limits.values()]).low
            breaches = [Breach(key, values[limits[key][0]], limits[key][1]) for key in np.array([*limits])[~holds]]
            undefined = np.flatnonzero(~np.isfinite(left.low + left.high)).tolist()
            breaches += [Breach("growth", plan[part], np.nan, part) for part in undefined]
            figures = {"effort": float(effort.high), "residual": float(residual.high)}
            found.append(Findings(effort if self.minimise_effort else residual, figures, breaches))
        return found

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        if "never_zero" in proof and budget is None:
            return np.array([1.0 * self._never_zero(proof)])
        effort_price, residual_price, constant, box = self.lagrangian(limits, proof, budget)
        return np.atleast_1d((self.curves.least(effort_price, residual_price, box, proof) + constant).low)

    def lagrangian(
        self, limits: Limits, proof: Certificate, budget: float | None
    ) -> tuple[Interval, Interval, Interval, Interval]:
        """The prices of each part's effort and residual, the constant, and the box that the efforts are in."""
        effort_price, constant = limits.weighted(proof.get("limits", {}))
        weights, multipliers, uses = proof.get("residuals", {}), np.zeros(self.usage.shape[0] + 1), self.usage.tocoo()
        rows, most = np.reshape([self.max_residual[key] for key in weights], (-1, 2)).T
        multipliers[rows.astype(np.intp)] = given = nonnegative(list(weights.values()))
        box, on_total = limits.box(), exact(multipliers[-1]) + (budget is not None and not self.minimise_effort)
        if budget is not None and self.minimise_effort:
            effort_price, box = effort_price + typed(self.cost), affordable(box, typed(self.cost), budget)
        residual_price = (typed(uses.data) * multipliers[uses.row]).sum_by(uses.col, len(self.cost))
        residual_price = residual_price + on_total * self._weights(proof) if on_total.high else residual_price
        return effort_price, residual_price, constant - (typed(most) * given).total(), box

    def _never_zero(self, proof: Certificate) -> bool:
        """No effort meets a limit of 0 on a sum of curves that only tend to 0."""
        row, limit = self.max_residual[proof["never_zero"]]
        counts = (self._weights(proof) if row < 0 else typed(self.usage[[row]].toarray()[0])) * self.curves.size
        others = [family.members for family in self.families if not family.positive]
        return bool(limit == 0 and (counts.low > 0).any() and not any(counts.high[each].any() for each in others))

    def _weights(self, proof: Certificate) -> Interval:
        given, from_graph = typed(self.weight), np.isnan(self.weight)
        if self.graph is None or not from_graph.any():
            return given
        visits = chain.expected_visits(self.graph, proof["visits"])
        low, high = (np.append(end, 0)[self.visited].min(axis=1) for end in (visits.low, visits.high))
        return Interval(np.where(from_graph, low, given.low), np.where(from_graph, high, given.high))
