"""Releases: effort leaves faults, faults make hazards, and hazards give the reliability of a run or of a mission."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import sympy
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.verify import chain
from relopt.verify.checker import Certificate, Data, Findings
from relopt.verify.curves import Curves, Family
from relopt.verify.formula import T
from relopt.verify.intervals import Interval, decimal, exact, hazard, typed, unreliability
from relopt.verify.limits import Breach, Limits, LinearRows, nonnegative
from relopt.verify.mission import Mission
from relopt.verify.spec import Spec, number
from relopt.verify.time_shares import time_fractions
from relopt.verify.untrusted.collocation import collocation_solver
from relopt.verify.untrusted.equations import Steps
from relopt.verify.untrusted.visits import returns_proof

GOAL_LIMITS = ("min_reliability", "max_cost", "max_residual")
KEYS = {
    "goal": "optimize release_time mission_time fix_cost effort_cost field_fix_cost max_effort "
    + " ".join(GOAL_LIMITS),
    "modules": "faults decay fixed_effort trigger",
}


@dataclass(frozen=True, kw_only=True)
class ReleaseData(Data):
    graph: chain.Graph
    modules: Indices  # where the graph's modules are in the plan
    mission: Mission | None
    faults: Vector
    decay: Vector
    fixed_effort: Vector
    trigger: Vector
    optimize: str
    release_time: float
    fix_cost: float
    effort_cost: float
    field_fix_cost: float
    min_reliability: float | None
    max_cost: float | None
    max_residual: float | None

    @property
    def requirement_keys(self) -> Sequence[str]:
        return [f"goal.{key}" for key in GOAL_LIMITS if getattr(self, key) is not None]

    def with_limit(self, key: str, limit: float | None) -> Self:
        moved: dict[str, Any] = {key.removeprefix("goal."): limit}
        return replace(self, **moved)

    @cached_property
    def _field_rate(self) -> Vector:
        """Return the faults' decay in the field per unit of the plan. In Ukimoto's model, use is more testing."""
        if self.mission is None or not self.field_fix_cost:
            return 0 * self.decay
        shares = np.bincount(self.modules, time_fractions(self.graph, self.mission.mean_time), len(self.decay))
        return self.decay * shares * self.mission.duration

    @cached_property
    def _visits_and_returns(self) -> tuple[Vector, Vector]:
        return chain.visits_and_returns(self.graph, returns_proof(self.graph))

    @cached_property
    def curves(self) -> Curves:
        """Return the faults left as curves in the plan's unit, which is effort per unit time."""
        formula = sympy.exp(-sympy.Symbol("decay") * sympy.Symbol("time") * T)
        parameters = {"decay": self.decay, "time": np.full(len(self.decay), self.release_time)}
        family = Family(formula, np.arange(len(self.decay)), parameters, positive=True)
        return Curves([family], typed(self.faults), typed(self.fixed_effort) / typed(self.release_time))

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        return [self._findings(plan, certificate) for plan in plans]

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        """Weigh the limits only to show that no plan exists. The problem is not convex, so no objective is bounded."""
        if budget is not None:
            return np.array([-np.inf])
        if "most_effort" in proof:
            # Reliability rises with every module's effort.
            least = self._hazards(self._residual(exact(limits.box().high))).low
            failure = self._fails_at_least(least, proof["most_effort"])
            return np.atleast_1d((exact(failure) - unreliability(self.min_reliability or 0)).low)
        effort_price, residual_price, constant, box = self.lagrangian(limits, proof, budget)
        return np.atleast_1d((self.curves.least(effort_price, residual_price, box, proof) + constant).low)

    def lagrangian(
        self, limits: Limits, proof: Certificate, _: float | None
    ) -> tuple[Interval, Interval, Interval, Interval]:
        """Price the goal's limits, relaxed until each is linear in the efforts or in the faults left."""
        effort_price, constant = limits.weighted(proof.get("limits", {}))
        keys, box = GOAL_LIMITS, limits.box()
        weights = nonnegative([proof.get("goal", {}).get(key, 0) for key in keys])
        on_floor, on_cost, on_faults = weights * [getattr(self, key) is not None for key in keys]
        most, residual_price = self._residual(exact(box.low)).high, exact(np.full(len(self.faults), on_faults))
        constant = constant - typed(self.max_residual or 0) * on_faults
        if self.min_reliability is not None and "alone" in proof:
            allowed, per_fault = hazard(self.min_reliability), self._chords(proof)
            most = np.fmin(most, (allowed / per_fault).high)
            residual_price, constant = residual_price + exact(per_fault) * on_floor, constant - allowed * on_floor
        # No more than `most` faults are left, so at least the rest are fixed and paid for.
        committed = typed(self.fix_cost) * (typed(self.faults) - most) + typed(self.effort_cost) * typed(
            self.fixed_effort
        )
        effort_price = effort_price + typed(self.effort_cost) * typed(self.release_time) * on_cost
        return effort_price, residual_price, constant + (committed.total() - typed(self.max_cost or 0)) * on_cost, box

    def _findings(self, plan: Vector, certificate: Certificate) -> Findings:
        effort, left = typed(self.release_time) * plan + typed(self.fixed_effort), self._residual(exact(plan))
        fixed = typed(self.faults) * -(-typed(self.decay) * effort).expm1()
        cost = (typed(self.fix_cost) * fixed + typed(self.effort_cost) * effort).total()
        if self.mission:
            failure, success = self.mission.outcome(self._hazards(left).high)
            success = 1 - failure if failure < 0.5 else success
        elif "tangent" in certificate:
            intercept, visits = chain.tangent(self.graph, certificate["tangent"])
            total = intercept + (self._hazards(left) * visits).total()
            failure, success = float((-(-total).expm1()).high), float((-total).exp().low)
        else:
            failure, success = 1.0, 0.0
        figures = {"cost": float(cost.high), "effort": float(effort.total().high), "residual": float(left.total().high)}
        breaches = [
            Breach(f"goal.max_{name}", figures[name], limit)
            for name, limit in (("cost", self.max_cost), ("residual", self.max_residual))
            if limit is not None and not figures[name] <= typed(limit).low and not (name == "cost" and self._ties(plan))
        ]
        floor = self.min_reliability or 0
        holds = failure <= unreliability(floor).low if floor >= 0.5 else success >= typed(floor).high
        breaches += [] if holds else [Breach("goal.min_reliability", success, floor)]
        field = (typed(self.field_fix_cost) * left * -(-typed(self._field_rate) * plan).expm1()).total()
        objective = {"cost": cost, "lifecycle-cost": cost + field, "reliability": exact(success)}[self.optimize]
        figures |= {"field_cost": float(field.high)} if self.mission and self.field_fix_cost else {}
        return Findings(objective, figures | {"reliability": success, "unreliability": failure}, breaches)

    def _ties(self, plan: Vector) -> bool:
        """Tell whether a plan with no cost of fixing keeps the budget exactly, which intervals cannot show."""
        effort = sum(map(decimal, plan)) * decimal(self.release_time) + sum(map(decimal, self.fixed_effort))
        return not self.fix_cost and effort * decimal(self.effort_cost) <= decimal(self.max_cost or 0)

    def _residual(self, plan: Interval) -> Interval:
        return self.curves.residual(np.arange(len(self.faults)), plan)

    def _hazards(self, residual: Interval) -> Interval:
        return (-(-typed(self.trigger)).log1p() * residual)[self.modules]

    def _fails_at_least(self, hazards: Vector, failure_from: Vector | None) -> float:
        if self.mission:
            return self.mission.outcome(hazards)[0] * (1 - tol.EQUALITY)
        needed, failure = chain.bad_system(self.graph, np.asarray(failure_from))
        return failure if (needed <= hazards).all() else 0.0

    def _chords(self, proof: Certificate) -> Vector:
        """Return weights w such that w . residual <= -ln(min_reliability) in every plan that reaches that floor.

        -ln R is concave, so a module that breaks the floor `alone` at some hazard gives a chord that lies below it.
        """
        alone = nonnegative(proof["alone"], self.graph.size)
        if self.mission:
            each = (np.where(np.arange(len(alone)) == module, alone, 0) for module in range(len(alone)))
            failure = exact([self._fails_at_least(hazards, None) if hazards.any() else 0 for hazards in each])
        else:
            visits, returns = self._visits_and_returns
            fails = -(-exact(alone)).expm1()
            failure = exact((fails * visits / (1 + fails * returns)).low)
        total = -(-failure).log1p()
        slopes = np.where(total.low >= hazard(self.min_reliability or 0).high, (total / alone).low, 0)
        per_fault = self._hazards(exact(np.ones(len(self.faults)))) * slopes
        return per_fault.sum_by(self.modules, len(self.faults)).low


def data_from(spec: Spec) -> ReleaseData:
    """Return the checker's data of a release."""
    (graph, modules, _), limits, mission = spec.system_runs(), spec.limits(), None
    release_time, fixed_effort = number(spec.goal, "release_time"), spec.column("fixed_effort", 0)
    if (most := spec.goal_number("max_effort")) is not None:
        limits = limits.with_rows(effort_budget(most, release_time, fixed_effort))
    if (duration := spec.goal_number("mission_time")) is not None:
        mission = Mission(graph, spec.column("mean_time")[modules], duration, partial(collocation_solver, Steps(graph)))
    prices = {"fix_cost": 0, "effort_cost": 1, "field_fix_cost": 0} | {**spec.goal}
    return ReleaseData(
        limits=limits,
        parts=spec.parts,
        part_keys=spec.part_keys,
        arithmetic="double" if mission else "interval",
        graph=graph,
        modules=modules,
        mission=mission,
        faults=spec.column("faults"),
        decay=spec.column("decay"),
        fixed_effort=fixed_effort,
        trigger=spec.column("trigger"),
        optimize=spec.goal["optimize"],
        release_time=release_time,
        fix_cost=number(prices, "fix_cost"),
        effort_cost=number(prices, "effort_cost"),
        field_fix_cost=number(prices, "field_fix_cost"),
        min_reliability=spec.goal_number("min_reliability"),
        max_cost=spec.goal_number("max_cost"),
        max_residual=spec.goal_number("max_residual"),
    )


def effort_budget(most: float, release_time: float, fixed_effort: Vector) -> LinearRows:
    """Return the limit that the plan's effort over the release time, with the fixed effort, is at most this."""
    left = decimal(most) - sum(map(decimal, fixed_effort))
    effort = sparse.csr_array(np.full((1, len(fixed_effort)), release_time))
    return LinearRows(("goal.max_effort",), -effort, np.array([-float(left)]), np.zeros(1))
