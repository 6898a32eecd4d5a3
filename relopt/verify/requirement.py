"""One operational profile with its target, and what every proof about one shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relopt.core.arrays import Indices, Vector
from relopt.verify import chain
from relopt.verify.confidence import Line, confidence_bound
from relopt.verify.intervals import Interval, Operand, exact, typed
from relopt.verify.untrusted.visits import returns_proof


@dataclass(frozen=True)
class SampledVisits:
    """What a sample of runs shows of each part of the plan."""

    runs: int
    visits: Vector  # in all the runs
    max_visits: Vector  # in any one run; 0 for the end-to-end tests


@dataclass(frozen=True)
class ProfileTarget:
    """A system with this `reliability` or less under the graph may be accepted with probability `risk` at most."""

    name: str
    risk_key: str
    graph: chain.Graph
    modules: Indices  # where the graph's modules are in the plan
    passed: Vector  # of each of those
    prior: Vector  # the most that each can fail, which is 1 where it has no prior bound
    reliability: float
    risk: float
    sample: SampledVisits | None  # None if the profile is known

    @cached_property
    def visits_and_returns(self) -> tuple[Vector, Vector]:
        """Return, for each module, at least how many visits a run makes, and at most how many follow a first one."""
        return chain.visits_and_returns(self.graph, returns_proof(self.graph))


def failures_by_visits(tests: Interval, visits: Interval, runs: float, failure: Interval) -> Interval:
    """Bound from below the failures of a system with sum_i mu_i f_i >= `failure`, if the tests stand for `runs`.

    A module with too few tests for that many runs takes away at most those that it lacks, since f_i <= 1.
    """
    return failure * runs - exact(np.maximum((visits * runs - tests).high, 0)).total()


def demonstrated(app: ProfileTarget, risk: float, runs: Interval, lines: list[Line], needed: Operand) -> float:
    """Return the best reliability that a proof's lines or the end-to-end runs show, or the target if it is met."""
    return max(confidence_bound([*lines, Line(runs)], needed), app.reliability if within(risk, app.risk) else 0.0)


def within(risk: float, limit: float) -> bool:
    """Tell whether a risk is within its limit, however that was typed."""
    return bool(risk <= typed(limit).low)
