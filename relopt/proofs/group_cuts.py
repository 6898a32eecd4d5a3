"""The limits that the states of subsystems put on a plan."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Indices, Vector
from relopt.proofs.cuts import Cuts
from relopt.proofs.requirement import Requirement
from relopt.proofs.series import Series
from relopt.proofs.subsystem import Subsystem, search
from relopt.verify.checker import Certificate


class GroupCuts(Cuts):
    """Each row is a system. `as_proved`, a test counts for what the proof makes of it, which asks a little more."""

    def __init__(self, requirement: Requirement[Any], sides: Iterable[Series], as_proved: bool, guess: Vector) -> None:
        """Begin with the states that are known. A variable's hazard goes to the type that the `guess` tests least."""
        super().__init__([requirement])
        self._owner, self._sides, self._as_proved = requirement, list(sides), as_proved
        self.systems: list[tuple[Indices, Vector]] = []
        self._known: set[object] = set()
        self._seen: dict[tuple[Subsystem, int], int] = {}
        self.follows_the_opponent = as_proved  # with its tangents, which take many rounds to settle
        self._centres: dict[Subsystem, Vector] = {}  # amounts that seem safe, for each subsystem
        self._add_known(guess + self._passed)

    def add_worst(self, plan: Vector, margin: float = np.inf) -> bool:
        totals, known = plan + self._passed, len(self.needed)
        # States in hand cost no search, so they come first.
        for searching in (False, True):
            for side in self._sides:
                if searching:
                    self._search(side, totals, self._owner.exposure - self._owner.credit(plan))
                if side.has_priors:
                    self._add_shared(side, totals, margin, searching)
            self._add_known(totals)
            if self._breaks(plan, known, min(margin, 0) - tol.SOLVER_SLACK):
                break
        return len(self.needed) > known

    def proof(self, multipliers: Vector) -> Certificate | None:
        listed: dict[str, list[Certificate]] = {"bad_systems": [], "good_systems": []}
        for row in np.flatnonzero(multipliers).tolist():
            (parts, u), side = self.systems[row], "bad_systems" if self.needed[row] > 0 else "good_systems"
            listed[side].append({"weight": multipliers[row], "parts": parts, "u": u})
        return None if self._as_proved else listed

    def _breaks(self, plan: Vector, first: int, margin: float) -> bool:
        """Tell whether a plan breaks any row from the `first` on."""
        rows = self.rows(margin)
        return bool((rows.matrix[first:] @ plan < rows.rhs[first:]).any())

    def _search(self, side: Series, totals: Vector, needed: float) -> None:
        """Search at the amounts. That alone would zigzag, so a subsystem is first searched halfway to safe ones."""
        unsettled = [each for each in side.subsystems if len(each.ceiling) > 1]
        if not side.has_priors:
            before = {each: min(each.found(totals), needed) for each in unsettled}
            moved = (each for each in unsettled if self._is_new(each, each.missions(totals).tobytes()))
            search((halfway := {each: self._halfway(each, totals) for each in moved}).items())
            for each, query in halfway.items():
                if found := each.found(query):
                    self._centres[each] = query[each.parts] * max(needed / found, 1)
            unsettled = [each for each in unsettled if each.found(totals) >= before[each] * (1 - tol.FAR_OFF)]
        search((each, totals) for each in unsettled)
        for each in unsettled if self.follows_the_opponent else ():
            if not each.is_small and each.provable(totals) < needed * (1 + tol.SOLVER_SLACK):
                each.add_tangent(totals)

    def _is_new(self, *key: object) -> bool:
        """Tell whether this is the first time that a key is asked about."""
        known = len(self._known)
        self._known.add(key)
        return len(self._known) > known

    def _halfway(self, each: Subsystem, totals: Vector) -> Vector:
        own, query = totals[each.parts], totals.copy()
        query[each.parts] = (
            own + self._centres.get(each, (own.max() or 1.0) * ~self._owner.has_no_tests[each.parts])
        ) / 2
        return query

    def _add_known(self, totals: Vector) -> None:
        """Add the states at the target that have no row yet."""
        for side in self._sides:
            self._append([[row] for each in side.subsystems for row in self._fresh_rows(each, totals)], side.sign)

    def _fresh_rows(self, each: Subsystem, totals: Vector) -> Iterator[tuple[Subsystem, Indices, Vector]]:
        """Yield a state's first row, and another whenever a plan falls short of it by other types of its variables."""
        tangents, states = each.tangents if self.follows_the_opponent else [], each.states[:, each.at_target()].T
        missions, is_merged = each.missions(totals), len(each.parts) > len(each.ceiling)
        for kind, listed in enumerate((states, np.reshape(tangents, (-1, len(missions))))):
            seen, self._seen[each, kind] = self._seen.get((each, kind), 0), len(listed)
            is_short = is_merged & (listed @ missions * each.worth < self._owner.exposure)
            for number in np.flatnonzero(is_short | (np.arange(len(listed)) >= seen)).tolist():
                u = listed[number]
                is_single = np.count_nonzero(u) == 1
                if is_merged and number >= seen and not (is_single or self._as_proved):
                    yield each, *each.spread(u, self._owner.cost)
                for places in np.flatnonzero(u[each.variable_of])[:, None] if is_single else [each.placed(u, totals)]:
                    if self._is_new(each, kind, number, places.tobytes()):
                        yield each, places, u[u > 0]

    def _add_shared(self, side: Series, totals: Vector, margin: float, searching: bool) -> None:
        sharing = side.sharing(totals, searching, self._as_proved and all(each.is_small for each in side.subsystems))
        limit = self._owner.exposure if side.sign > 0 else self._owner.most_expected or 0
        if side.sign * (sharing.failures - limit) >= margin * limit or sharing.failures == np.inf:
            return
        states = zip(side.subsystems, side.states_of(sharing, real=not self._as_proved), strict=True)
        system = [(each, each.placed(u, totals), u[u > 0]) for each, u in states]
        if self._is_new(side, *sharing.states, sharing.last, sharing.further, *(own.tobytes() for _, own, _ in system)):
            self._append([system], side.sign)

    def _append(self, systems: Sequence[Sequence[tuple[Subsystem, Indices, Vector]]], sign: int) -> None:
        if not systems:
            return
        owner, rates = self._owner, []
        for system in systems:
            parts, u = (
                np.concatenate(each)
                for each in zip(*((own.parts[places], u) for own, places, u in system), strict=True)
            )
            self.systems.append((parts, u))
            worth = [own.per_unit[places] * (own.worth if self._as_proved else 1) for own, places, _ in system]
            rates.append(np.where(owner.has_no_tests[parts], 0, u * np.concatenate(worth)))
        columns = [parts for parts, _ in self.systems[-len(systems) :]]
        starts, shape = np.cumsum([0, *map(len, columns)]), (len(systems), len(owner.cost))
        rows = sparse.csr_array((np.concatenate(rates), np.concatenate(columns), starts), shape=shape)
        self.append(
            owner,
            rows + sparse.csr_array(np.ones((len(systems), 1))) @ sparse.csr_array([owner.of_a_whole_run]),
            sign < 0,
        )
