"""One subsystem of groups, with the states of it that searches have found. Each state is a column of hazards."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from relopt.algorithms.against_the_opponent import cheapest_missions, elasticities, steps_for
from relopt.algorithms.bad_subsystems import (
    DEAD,
    best_at_price,
    climbed,
    drawn_failures,
    hazard_at,
    on_boundary,
    subsets,
)
from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.core.clock import Clock
from relopt.proofs import provers
from relopt.reliability.experiment import MAX_HAZARD
from relopt.verify.boxes import Claim
from relopt.verify.checker import Certificate
from relopt.verify.diagram import Diagram
from relopt.verify.subsystems import claim_at_once, claim_on_a_line

# No box closes at a plan with no margin, and more variables take more boxes.
BOX_MARGINS = {1: 0.001, 2: 0.002, 3: 0.002, 4: 0.004, 5: 0.01, 6: 0.01, 7: 0.02, 8: 0.04}
OPPONENT_MARGIN = 0.002  # on its tangents, so that the plans that keep them soon keep the bound
NEAR_STARTS = 8


class Subsystem:
    """Its bad states, or with a `sign` of -1 its good ones. `totals` are the amounts of all the plan's parts."""

    def __init__(
        self, diagram: Diagram, hazard: float, per_unit: Vector, prior: Vector | None = None, sign: int = 1
    ) -> None:
        """Take the target, and the missions in a unit of each amount. With `prior` bounds no types are merged."""
        self.diagram, self.hazard, self.sign, self.has_priors = diagram, hazard, sign, prior is not None
        self.parts, size = np.concatenate(diagram.variables), len(diagram.variables)
        self.variable_of = np.repeat(np.arange(size), list(map(len, diagram.variables)))
        self._firsts, self.per_unit = np.flatnonzero(np.diff(self.variable_of, prepend=-1)), per_unit[self.parts]
        self.ceiling = np.minimum(np.full(size, DEAD) if prior is None else prior[self.parts], DEAD)[:, None]
        self.is_exact = size == 1 and not self.has_priors
        self._use_boxes(provers.suits_boxes(diagram))
        self._aim = hazard * (1 + sign * tol.SUBSYSTEM_ROOM)
        self.states, self.reached = np.zeros((size, 1)), np.zeros(1)  # and the share of the target that each has
        self.tangents: list[Vector] = []  # lines that the opponent's bound asks for, in the form of states
        self._searched: set[bytes] = set()
        self._by_opponent = lru_cache(maxsize=8)(self._provable_by_opponent)
        self._add_edges()
        if not (self.is_small or self.has_priors) and size in BOX_MARGINS and diagram.size <= provers.BOXES_NODES / 4:
            self._use_boxes(self._opponents_loss() > 2 * BOX_MARGINS[size])

    def with_room(self) -> "Subsystem":
        """Return it with a little margin if it has none, for a series in which it gets only part of the target."""
        twin = copy.copy(self)
        twin.worth = self.worth * (1 - tol.REPAIRABLE)
        return twin if self.is_exact else self

    @cached_property
    def typical(self) -> Vector:
        """Return the rough size of each variable's hazard at the target: its own alone, or else that of all alike."""
        alone, alike = self._sole_hazards
        return np.minimum(np.where(alone < DEAD, alone, alike), self.ceiling.ravel())

    @property
    def rough_missions(self) -> Vector:
        """Return the rough tests of each variable, for each failure that a bad state has to expect."""
        alone, alike = self._sole_hazards
        return np.maximum(1 / alone, 1 / (alike * len(alone)))

    @cached_property
    def _sole_hazards(self) -> tuple[Vector, float]:
        """Return the hazard at which each variable alone reaches the target, if any, and that at which all alike do."""
        size = len(self.ceiling)
        rays = np.hstack([np.eye(size), np.ones((size, 1))])
        states, reaches = on_boundary(self.diagram, 0 * rays, rays, np.full((size, 1), DEAD), self._aim)
        return np.where(reaches[:-1], states.diagonal(), DEAD), states.item(0, -1)

    def missions(self, totals: Vector) -> Vector:
        """Return what each variable's tests are worth: those of its least tested type."""
        return np.minimum.reduceat(totals[self.parts] * self.per_unit, self._firsts)

    def at_target(self) -> Indices:
        return np.flatnonzero(self.reached == 1)

    def found(self, totals: Vector) -> float:
        """Return the fewest failures that any known state at the target expects."""
        return float((self.missions(totals) @ self.states[:, self.at_target()]).min(initial=math.inf))

    def provable(self, totals: Vector) -> float:
        """Return the failures that every bad state can be shown to expect."""
        if self.is_small:
            return self.found(totals) * self.worth
        return self._by_opponent(self.missions(totals).tobytes(), self.found(totals))

    def share_proved(self, totals: Vector) -> float:
        """Return what each failure that a state expects counts for in the proof."""
        return self.worth if self.is_small else self.provable(totals) / (self.found(totals) or 1)

    def placed(self, state: Vector, totals: Vector) -> Indices:
        """Return where a state fails among its `parts`. A variable's hazard goes to its least tested type."""
        order = np.lexsort((totals[self.parts] * self.per_unit, self.variable_of))
        return order[self._firsts][state > 0]

    def spread(self, state: Vector, cost: Vector) -> tuple[Indices, Vector]:
        """Return where a state fails, and how much, if its types share each variable's hazard as they do its cost."""
        places, prices = np.flatnonzero(state[self.variable_of]), cost[self.parts] / self.per_unit
        return places, (prices * (state / np.bincount(self.variable_of, prices))[self.variable_of])[places]

    def improve_at_price(self, missions: Vector, price: float) -> bool:
        """Add a better state for a `price` in failures of the whole target, and tell whether there was one."""
        if not (self.has_priors and 0 < price < math.inf) or (len(self.ceiling) == 1 and self.sign > 0):
            return False
        gains = self.sign * (price * self.reached - missions @ self.states)
        best = self.states[:, np.argsort(-gains)[:NEAR_STARTS]]
        ample = np.minimum(price / np.maximum(missions, tol.HOPELESS)[:, None] * (missions > 0)[:, None], self.ceiling)
        near = self.states[:, self.at_target()[np.argsort(-gains[self.at_target()])[:NEAR_STARTS]]]
        starts = np.hstack(
            [
                best,
                best * 0.9,
                near * 0.9,
                near / 2,
                np.maximum(best * 0.9, ample / 50),
                ample * subsets(min(len(ample), 6))[np.arange(len(ample)) % 6] / 4,
            ]
        )
        if self.sign > 0:
            starts = np.where(missions[:, None] > 0, starts, self.ceiling)
        found = best_at_price(
            self.diagram, starts, missions[:, None] * self.hazard / price, self.ceiling, self._aim, self.sign
        )
        reached, failures = hazard_at(self.diagram, found)[0] / self._aim, missions @ found
        more = (
            self.sign * (price * reached - failures)
            - gains.max()
            - self._settled * (failures + tol.ROUGH_FIGURE * price)
        )
        if not (more > 0).any():
            return False
        self._add(found[:, [more.argmax()]], reached[[more.argmax()]])
        return True

    def polished(self, totals: Vector, failures: float, cost: Vector, bounds: Sequence[Vector], clock: Clock) -> Vector:
        """Return the totals with this subsystem's made about the cheapest that the opponent's bound passes."""
        costs = np.bincount(self.variable_of, cost[self.parts] / self.per_unit).astype(float)
        within, polished = (self.missions(bounds[0]), self.missions(bounds[1])), totals.copy()
        with np.errstate(all="ignore"):
            found = cheapest_missions(
                lambda missions: self._claim(missions, failures), self.missions(totals), costs, within, clock
            )
        polished[self.parts] = np.maximum(found[self.variable_of] / self.per_unit, bounds[0][self.parts])
        return polished

    def add_tangent(self, totals: Vector) -> None:
        """Add the line that touches the failures which the opponent's bound proves, with a little to spare."""
        if 0 < (failures := self.provable(totals)) < math.inf:
            with np.errstate(all="ignore"):
                gains = elasticities(
                    self._claim(missions := self.missions(totals), failures), steps_for(self.diagram.size)
                )[1]
            gains = np.where(gains > tol.SMALL_SHARE * gains.sum(), gains, 0)
            self.tangents += [failures * gains / gains.sum() / np.maximum(missions, tol.TINY)] if gains.any() else []

    def largest_hazard(self, totals: Vector, failures: float) -> float:
        """Return about the least hazard from which every state can be shown to expect these failures."""
        claim = self._claim(self.missions(totals), failures)
        if self.is_exact:
            return hazard_at(self.diagram, (claim.rates + claim.base)[:, None])[0].item() * (1 + tol.SUBSYSTEM_ROOM)
        if not self.is_small:
            return provers.opponents_hazard(claim) * (1 + tol.SUBSYSTEM_ROOM)

        def share_needed(hazard: float) -> float:
            search([(twin := Subsystem(self.diagram, hazard, self._in_plan(self.per_unit)), totals)])
            return twin.provable(totals) / failures

        return provers.largest_within(share_needed, MAX_HAZARD) or tol.VANISHED

    def proof(self, totals: Vector, failures: float, slope: float, excess: float = 0) -> Certificate | None:
        """Return the proof that it keeps below the `slope` with all the failures, or to a line with an `excess`."""
        claim = self._claim(self.missions(totals) * (1 - self.sign * tol.CLOSE_CALL), failures, (slope, excess))
        try:
            with np.errstate(all="ignore"):
                found = provers.by_boxes(claim, self._learn) if self.is_small else provers.by_the_opponent(claim)
        except provers.TooManyBoxes:
            self._use_boxes(self.sign < 0 or self.is_exact)
            return None
        return {"excess": excess, **found} if found and self.has_priors else found

    def _use_boxes(self, is_small: bool) -> None:
        """Choose the proof, and with it what a test counts for: just that, or about that to the opponent."""
        margin = 0 if self.is_exact else BOX_MARGINS[len(self.ceiling)] if is_small else OPPONENT_MARGIN
        self.is_small, self.worth = is_small, (1 + margin) ** -self.sign
        self._settled = tol.SETTLED_IF_SMALL if is_small and margin <= 0.01 else tol.SETTLED_IF_LARGE

    def _opponents_loss(self) -> float:
        """Return by what share the opponent's bound asks more than is true, where the tests are typical."""
        search([(self, totals := self._in_plan(self.rough_missions[self.variable_of] / self.per_unit))])
        return self.found(totals) / (self.provable(totals) or tol.TINY) - 1

    def _claim(self, missions: Vector, failures: float, line: tuple[float, float] | None = None) -> Claim:
        """Return the checker's claim for the variables' tests. With no `line`, it is that of the whole target."""
        line = line or ((0.0, self.hazard) if self.has_priors else (self.hazard, 0.0))
        of_types = self._in_plan(missions[self.variable_of])
        with np.errstate(all="ignore"):
            if not self.has_priors:
                return claim_at_once(self.diagram, of_types, failures, line[0])
            prior = self._in_plan(np.where(self.ceiling < DEAD, self.ceiling * (1 + tol.CLOSE_CALL), np.inf).ravel())
            good = None if self.sign > 0 else self.hazard * (1 + tol.SUBSYSTEM_ROOM)
            return claim_on_a_line(self.diagram, of_types, prior, failures, line, good)

    def _in_plan(self, values: Vector) -> Vector:
        """Return values over its parts as a vector over the plan's, up to the last of its own."""
        return np.bincount(self.parts, values).astype(float)

    def _add(self, states: Vector, reached: Vector | float) -> None:
        self.states = np.hstack([self.states, states])
        self.reached = np.append(self.reached, np.broadcast_to(reached, states.shape[1]))

    def _learn(self, state: Vector) -> None:
        """Add a state that the searches have missed, and the one along its ray that is at the target."""
        state = np.minimum(state, self.ceiling)
        if (reached := hazard_at(self.diagram, state)[0] / self._aim) < 1:
            self._add(state, reached)
        dead = np.where(state == DEAD, state, 0)
        states, reaches = on_boundary(self.diagram, dead, state - dead, self.ceiling, self._aim)
        self._add(states[:, reaches], 1)
        self._searched.clear()

    def _add_edges(self) -> None:
        """Add the states with one variable at fault, and under prior bounds those with any others at their bounds."""
        size, is_capped = len(self.ceiling), self.has_priors and self.is_small
        may_be_full = (self.ceiling < DEAD) | (self.sign > 0)
        corners = np.unique(subsets(size) * self.ceiling * may_be_full, axis=1) if is_capped else np.zeros((size, 1))
        reached = hazard_at(self.diagram, corners)[0] / self._aim
        corners = corners[:, reached < 1]
        self._add(corners[:, 1:], reached[reached < 1][1:])
        base, rays = np.repeat(corners, size, axis=1), np.tile(np.eye(size), corners.shape[1])
        states, reaches = on_boundary(self.diagram, base, rays * (base == 0), self.ceiling, self._aim)
        self._add(states[:, reaches], 1)

    def _starts(self, missions: Vector) -> Vector:
        per_failure, known = 1 / np.where(missions > 0, missions, 1 / DEAD)[:, None], self.states[:, self.at_target()]
        shares = (
            subsets(len(missions))[:, 1:]
            if self.is_small
            else drawn_failures(self.diagram, per_failure, len(self._searched))
        )
        near = known[:, np.argsort(self.sign * missions @ known)[: 2 if self.is_small else 2 * NEAR_STARTS]]
        starts, dead = np.hstack([shares * per_failure, near]), (missions[:, None] == 0) & (self.sign > 0)
        return starts[:, hazard_at(self.diagram, np.where((starts > 0) | dead, self.ceiling, 0))[0] > self._aim]

    def _keep_better(self, missions: Vector, states: Vector) -> None:
        """Keep the states that beat all those in hand, and of those with the same main parts only the best."""
        best = (self.sign * missions @ self.states[:, self.at_target()]).min(initial=math.inf)
        failures, kept = self.sign * missions @ states, dict[bytes, int]()
        for column in np.argsort(failures).tolist():
            if failures[column] + self._settled * abs(failures[column]) < best:
                spent = missions * states[:, column]
                kept.setdefault((spent > 0.02 * spent.max()).tobytes(), column)
        self._add(states[:, list(kept.values())], 1)

    def _provable_by_opponent(self, missions: bytes, found: float) -> float:
        def share_of_target(failures: float) -> float:
            return provers.opponents_hazard(self._claim(np.frombuffer(missions), failures)) / self.hazard

        return provers.largest_within(share_of_target, found)


def search(queries: Iterable[tuple[Subsystem, Vector]]) -> None:
    """Add the worst states of each subsystem under its own totals. Those of one shape are searched together."""
    alike: Mapping[object, list[tuple[Subsystem, Vector, Vector]]] = defaultdict(list)
    for each, totals in queries:
        if len(each.ceiling) > 1 and (key := (missions := each.missions(totals)).tobytes()) not in each._searched:
            each._searched.add(key)
            alike[each.diagram.shape, each.sign].append((each, missions, each._starts(missions)))
    for batch in alike.values():
        first, counts = batch[0][0], [starts.shape[1] for *_, starts in batch]
        columns = (
            [missions for _, missions, _ in batch],
            [each.ceiling.ravel() for each, *_ in batch],
            [each._aim for each, *_ in batch],
        )
        tests, ceiling, aim = (np.repeat(np.array(column).T, counts, axis=-1) for column in columns)
        starts, steps = np.hstack([starts for *_, starts in batch]), 60 if first.is_small else 30
        states, reaches = climbed(first.diagram, starts, tests, ceiling, aim, first.sign, steps)
        for (each, missions, _), own in zip(
            batch, np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1]), strict=True
        ):
            each._keep_better(missions, states[:, own[reaches[own]]])
