"""Allocations: limits on weighted sums of residuals, and the Lagrangian bound, which splits into one term a part."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from relopt.core.arrays import Indices, Vector
from relopt.verify import chain, formula
from relopt.verify.checker import Certificate, Data, Findings
from relopt.verify.curves import Curves, Family
from relopt.verify.intervals import Interval, decimal, exact, typed
from relopt.verify.limits import Breach, Limits, LinearRows, affordable, nonnegative
from relopt.verify.spec import Spec, Table, number, numbers

_GROWING = "growth initial decay scale shape parameters elapsed weight coverage cost"
KEYS = {
    "goal": "optimize max_residual max_effort",
    "modules": _GROWING,
    "interactions": f"{_GROWING} between min max",
    "applications": "name uses max_residual max_effort frequency",
}


@dataclass(frozen=True, kw_only=True)
class AllocationData(Data):
    cost: Vector
    families: Sequence[Family]
    initial: Vector
    coverage: Vector
    elapsed: Vector
    weight: Vector  # NaN where it is the expected visits under the graph
    graph: chain.Graph | None
    visited: Indices  # for each part, its two modules' places in the graph; the graph's size for one not reached
    usage: sparse.csr_array  # a row for each application
    max_residual: dict[str, tuple[int, float]]  # by key: the application's row, or -1 for the total; and the limit

    @property
    def minimise_effort(self) -> bool:
        """Tell whether the objective is the effort, and not the residual."""
        return self.linear_cost is not None

    @property
    def requirement_keys(self) -> Sequence[str]:
        return list(self.max_residual)

    def with_limit(self, key: str, limit: float | None) -> Self:
        moved = self.max_residual[key][0], np.inf if limit is None else limit
        return replace(self, max_residual=self.max_residual | {key: moved})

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
        """Return the prices of each part's effort and residual, the constant, and the box that the efforts are in."""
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
        """Tell whether a limit of 0 is on a sum of curves that only tend to 0, which no effort meets."""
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


def data_from(spec: Spec) -> AllocationData:
    """Return the checker's data of an allocation."""
    applications, cost, size = spec.stated.get("applications", ()), spec.column("cost", 1), len(spec.parts)
    owners = {"goal": (-1, spec.goal)} | {f"applications.{row['name']}": (n, row) for n, row in enumerate(applications)}
    if len(owners) <= len(applications):
        raise ValueError("two of its applications have one name")
    max_residual, max_effort = (
        {f"{owner}.{key}": (n, number(row, key)) for owner, (n, row) in owners.items() if row.get(key) is not None}
        for key in ("max_residual", "max_effort")
    )
    usage, graph, visited = _usage(spec, applications), None, np.zeros((size, 2), dtype=np.intp)
    users = sparse.vstack([usage, np.ones((1, size))], format="csr")[[n for n, _ in max_effort.values()]]
    most = np.array([limit for _, limit in max_effort.values()])
    budgets = LinearRows(tuple(max_effort), -users @ sparse.diags_array(cost), -most, 0 * most)
    if "transitions" in spec.stated:
        graph, reached, _ = spec.system_runs()
        place = np.full(spec.module_count, graph.size)
        place[reached] = np.arange(graph.size)
        pairs = [row.get("between") or [row["name"]] * 2 for row in spec.rows]
        visited = place[[[spec.position[name] for name in pair] for pair in pairs]]
    objectives = ("effort", "residual") if max_residual else ("residual", "effort")
    weight = spec.column("weight")
    return AllocationData(
        limits=spec.limits().with_rows(budgets),
        parts=spec.parts,
        part_keys=spec.part_keys,
        linear_cost=cost if spec.goal_choice("optimize", *objectives) == "effort" else None,
        cost=cost,
        families=list(_families(spec)),
        initial=spec.column("initial"),
        coverage=spec.column("coverage", 0),
        elapsed=spec.column("elapsed", 0),
        weight=weight if graph else np.where(np.isnan(weight), weights_by_frequency(usage, applications), weight),
        graph=graph,
        visited=visited,
        usage=usage,
        max_residual=max_residual,
    )


def weights_by_frequency(usage: sparse.csr_array, applications: Sequence[Table]) -> Vector:
    """Return the sum of the frequencies of the applications that use each part, or 1 if they state none."""
    if all(row.get("frequency") is None for row in applications):
        return np.ones(usage.shape[1])
    # Summed as the decimals that were typed, so that each weight is one rounding from exact.
    users, frequencies = (usage > 0).T.tocsr(), [decimal(number(row, "frequency")) for row in applications]
    spans = itertools.pairwise(users.indptr)
    return np.array([float(sum(frequencies[app] for app in users.indices[slice(*span)])) for span in spans])


def with_interactions(
    uses: Sequence[Mapping[str, float]], pairs: Sequence[Sequence[str]]
) -> Iterator[dict[str, float]]:
    """Yield each application's coefficients, with 1 for every interaction between two modules that it uses."""
    partners: dict[str, list[str]] = {}
    for first, second in pairs:
        partners.setdefault(first, []).append(second)
    for own in uses:
        among = (f"{name}+{other}" for name in own if own[name] for other in partners.get(name, ()) if own.get(other))
        yield dict.fromkeys(among, 1.0) | {**own}


def _usage(spec: Spec, applications: Sequence[Table]) -> sparse.csr_array:
    pairs = [row["between"] for row in spec.rows[spec.module_count :]]
    uses = list(with_interactions([row["uses"] for row in applications], pairs))
    columns = np.array([spec.position[name] for own in uses for name in own], dtype=np.intp)
    values = numbers((value for own in uses for value in own.values()), "uses")
    return sparse.csr_array((values, columns, np.cumsum([0, *map(len, uses)])), shape=(len(uses), len(spec.parts)))


def _families(spec: Spec) -> Iterator[Family]:
    members: dict[str, list[int]] = {}
    for part, row in enumerate(spec.rows):
        members.setdefault(row.get("growth", "exponential"), []).append(part)
    for growth, parts in members.items():
        name, curve = formula.growth_curve(growth)
        rows = [{**spec.rows[part], **spec.rows[part].get("parameters", {})} for part in parts]
        symbols = (symbol.name for symbol in curve.free_symbols - {formula.T})
        parameters = {symbol: numbers((row[symbol] for row in rows), "parameters") for symbol in symbols}
        is_built_in = name in formula.BUILT_IN
        if is_built_in and not all((values > 0).all() for values in parameters.values()):
            raise ValueError("one of its growth curves does not fall")
        yield Family(curve, np.array(parts), parameters, positive=is_built_in)
