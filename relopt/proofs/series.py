"""Subsystems in series, and how the target's hazard is shared among them in the worst case.

Without prior bounds it is all in one. With them, or for the producer, each subsystem's states are replaced by their
convex hull, and the hazard goes first where it is cheapest. The proof is the price at which the target is reached.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relopt.algorithms.bad_subsystems import hazard_at
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.proofs.subsystem import Subsystem, search
from relopt.verify.checker import Certificate
from relopt.verify.subsystems import slope_left

MAX_PRICINGS = 25


class Sharing(NamedTuple):
    """Each subsystem is at one of its `states`. The `last` has gone a `share` of the way to a `further` one."""

    failures: float
    price: float  # of the whole target, in failures
    states: list[int]
    last: int = 0
    further: int = 0
    share: float = 0.0


class Series:
    def __init__(self, subsystems: Sequence[Subsystem], sign: int = 1, target: float | None = None) -> None:
        """Take subsystems that each have the whole target, or else only the part of a `target` that they can reach."""
        self.subsystems, self.sign, self._target = subsystems, sign, target
        self._weights = [1.0 if target is None else each.hazard / target for each in subsystems]
        self.has_priors = any(each.has_priors for each in subsystems)

    def provable(self, totals: Vector) -> float:
        """Return the fewest failures that every bad system can be shown to expect, or the most for a good one."""
        if self.has_priors and self._target is None:
            return self.sharing(totals).failures
        search((each, totals) for each in self.subsystems)
        alone = min((each.provable(totals) for each in self.subsystems), default=math.inf)
        return min(alone, self.sharing(totals).failures) if self.has_priors else alone

    def sharing(self, totals: Vector, searching: bool = True, as_proved: bool = True) -> Sharing:
        """Return the worst case over the states in hand, after `searching` until no better ones are found."""
        search((each, totals) for each in self.subsystems if searching)
        missions = [each.missions(totals) * (each.share_proved(totals) if as_proved else 1) for each in self.subsystems]
        found = self._greedy(missions)
        for _ in range(MAX_PRICINGS if searching and len(self.subsystems) > 1 else 0):
            if not sum(
                map(Subsystem.improve_at_price, self.subsystems, missions, found.price * np.array(self._weights))
            ):
                break
            found = self._greedy(missions)
        return found

    def states_of(self, sharing: Sharing, real: bool) -> list[Vector]:
        """Return each subsystem's hazards in a sharing. In a `real` system, the last has just the hazard left."""
        states = [each.states[:, state] for each, state in zip(self.subsystems, sharing.states, strict=True)]
        last, start, share = self.subsystems[sharing.last], states[sharing.last], sharing.share
        way = last.states[:, sharing.further] - start
        if real and 0 < share < 1:
            reached = last.reached[[sharing.states[sharing.last], sharing.further]] @ [1 - share, share]
            wanted, ends = reached * last.hazard * (1 + self.sign * tol.SUBSYSTEM_ROOM), [0.0, 1.0]
            for _ in range(6):
                steps = np.linspace(ends[0], ends[1], 33)
                is_past = hazard_at(last.diagram, start[:, None] + way[:, None] * steps[1:])[0] >= wanted
                first = int(is_past.argmax()) if is_past.any() else len(is_past) - 1
                ends = steps[first : first + 2].tolist()
            share = ends[self.sign > 0]
        states[sharing.last] = start + share * way
        return states

    def proof(self, totals: Vector, failures: float) -> Certificate | None:
        """Return a proof of these failures, or None if one of the subsystems has none."""
        hazard = self._target or self.subsystems[0].hazard
        if not self.has_priors:
            return self.proof_at_once(totals, failures, hazard)
        if not 0 < (sharing := self.sharing(totals)).price < math.inf:
            return None
        excesses = [hazard * share for share in self._excesses(totals, sharing)]
        slope, proofs = slope_left(hazard, np.array(excesses), self.sign), []
        for each, excess in zip(self.subsystems, excesses, strict=True):
            if slope < 0 or not (proof := each.proof(totals, failures, slope, excess)):
                return None
            proofs.append(proof)
        return {"failures": failures, "subsystems": proofs, "as_one": len(proofs) == 1}

    def proof_at_once(self, totals: Vector, failures: float, hazard: float) -> Certificate | None:
        """Return a proof that every system from a hazard on expects these failures, whatever the prior bounds."""
        proofs = []
        for each in self.subsystems:
            if (proof := each.proof(totals, failures, hazard)) is None:
                return None
            proofs.append(proof)
        return {"failures": failures, "subsystems": proofs}

    def _excesses(self, totals: Vector, sharing: Sharing) -> Iterator[float]:
        """Yield each subsystem's excess over the line of the price, as a share of the target."""
        if len(self.subsystems) == 1:  # its line is as flat, or for the producer as steep, as can be
            yield 1 - tol.CANCELLED if self.sign > 0 else 1 / tol.FAR_OFF
            return
        room = tol.SUBSYSTEM_ROOM * max(1, sharing.failures / sharing.price) / len(self.subsystems)
        for each, state, weight in zip(self.subsystems, sharing.states, self._weights, strict=True):
            spent = float(each.missions(totals) @ each.states[:, state]) * each.share_proved(totals)
            own = max(self.sign * (each.reached[state] * weight - spent / sharing.price), 0) * (
                1 + 2 * tol.SUBSYSTEM_ROOM
            )
            yield own + room if each.has_priors else 0.0

    def _greedy(self, missions: Sequence[Vector]) -> Sharing:
        costs = [self.sign * own @ each.states for each, own in zip(self.subsystems, missions, strict=True)]
        states = [
            int(np.where(each.reached == 0, own, np.inf).argmin())
            for each, own in zip(self.subsystems, costs, strict=True)
        ]
        total, left = math.fsum(own[state] for own, state in zip(costs, states, strict=True)), 1.0
        steps: list[tuple[float, int, int, float]] = []  # the next that each subsystem offers

        def offer(number: int) -> None:
            reached = self.subsystems[number].reached * self._weights[number]
            rise = reached - reached[states[number]]
            slopes = np.where(
                rise > tol.CANCELLED, (costs[number] - costs[number][states[number]]) / rise.clip(tol.CANCELLED), np.inf
            )
            if self.sign * (slope := float(slopes.min())) >= 0 and slope < math.inf:
                heapq.heappush(steps, (slope, number, int(slopes.argmin()), float(rise[slopes.argmin()])))

        for number in range(len(states)):
            offer(number)
        while steps:
            slope, number, further, rise = heapq.heappop(steps)
            if rise >= left * (1 - tol.CANCELLED):
                return Sharing(
                    self.sign * (total + slope * left), abs(slope), states, number, further, min(left / rise, 1)
                )
            total, left, states[number] = total + slope * rise, left - rise, further
            offer(number)
        return Sharing(math.inf, math.inf, states) if self.sign > 0 else Sharing(-total, 0.0, states, 0, states[0])
