"""Releases: effort leaves faults, faults make hazards, and hazards give the reliability of a run or of a mission."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import sympy

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.verify import chain
from relopt.verify.checker import Arithmetic, Certificate, Findings
from relopt.verify.curves import Curves, Family, T
from relopt.verify.intervals import Interval, decimal, exact, hazard, typed, unreliability
from relopt.verify.limits import Breach, Limits, nonnegative
from relopt.verify.mission import Mission


@dataclass(frozen=True)
class ReleaseData:
    limits: Limits  # with max_effort
    graph: chain.Graph
    modules: Indices  # where the graph's modules are in the plan
    prove_returns: chain.ReturnsProver
    mission: Mission | None
    faults: Vector
    decay: Vector
    fixed_effort: Vector
    trigger: Vector
    field_rate: Vector  # in Ukimoto's model, the faults' decay in the field per unit of the plan
    optimize: str
    release_time: float
    fix_cost: float
    effort_cost: float
    field_fix_cost: float
    min_reliability: float | None
    max_cost: float | None
    max_residual: float | None
    linear_cost: ClassVar[None] = None

    @property
    def arithmetic(self) -> Arithmetic:
        return "double" if self.mission else "interval"

    @cached_property
    def curves(self) -> Curves:
        """In the plan's unit, effort per unit time."""
        formula = sympy.exp(-sympy.Symbol("decay") * sympy.Symbol("time") * T)
        parameters = {"decay": self.decay, "time": np.full(len(self.decay), self.release_time)}
        family = Family(formula, np.arange(len(self.decay)), parameters, positive=True)
        return Curves([family], typed(self.faults), typed(self.fixed_effort) / typed(self.release_time))

    def assess(self, plans: Sequence[Vector], certificate: Certificate) -> list[Findings]:
        return [self._findings(plan, certificate) for plan in plans]

    def dual_value(self, limits: Limits, proof: Certificate, budget: float | None) -> Vector:
        """Only for showing that no plan exists: the problem is not convex, and relopt bounds no objective."""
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
        """The goal's limits, relaxed until each is linear in the efforts or in the faults left."""
        effort_price, constant = limits.weighted(proof.get("limits", {}))
        keys, box = ("min_reliability", "max_cost", "max_residual"), limits.box()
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
        field = (typed(self.field_fix_cost) * left * -(-typed(self.field_rate) * plan).expm1()).total()
        objective = {"cost": cost, "lifecycle-cost": cost + field, "reliability": exact(success)}[self.optimize]
        return Findings(objective, figures | {"reliability": success, "unreliability": failure}, breaches)

    def _ties(self, plan: Vector) -> bool:
        """With no cost of fixing, a plan can spend the budget exactly, which intervals cannot show."""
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
        """Weights w such that w . residual <= -ln(min_reliability) in every plan that reaches that floor.

        -ln R is concave, so a module that breaks the floor `alone` at some hazard gives a chord that lies below it.
        """
        alone = nonnegative(proof["alone"], self.graph.size)
        if self.mission:
            each = (np.where(np.arange(len(alone)) == module, alone, 0) for module in range(len(alone)))
            failure = exact([self._fails_at_least(hazards, None) if hazards.any() else 0 for hazards in each])
        else:
            visits, returns = chain.visits_and_returns(self.graph, self.prove_returns())
            fails = -(-exact(alone)).expm1()
            failure = exact((fails * visits / (1 + fails * returns)).low)
        total = -(-failure).log1p()
        slopes = np.where(total.low >= hazard(self.min_reliability or 0).high, (total / alone).low, 0)
        per_fault = self._hazards(exact(np.ones(len(self.faults)))) * slopes
        return per_fault.sum_by(self.modules, len(self.faults)).low
