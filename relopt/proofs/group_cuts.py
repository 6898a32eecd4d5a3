"""The limits that the states of subsystems put on a plan."""

from collections.abc import Iterable, Sequence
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

States = Sequence[tuple[Subsystem, Vector]]  # a system, by the subsystems in which anything fails


class GroupCuts(Cuts):
    """Each row is a system. `as_proved`, a test counts for what the proof makes of it, which asks a little more."""

    def __init__(self, requirement: Requirement[Any], sides: Iterable[Series], as_proved: bool, guess: Vector) -> None:
        """Begin with the states that are known. A variable's hazard goes to the type that the `guess` tests least."""
        super().__init__([requirement])
        self._owner, self._sides, self._as_proved = requirement, list(sides), as_proved
        self.systems: list[tuple[Indices, Vector]] = []
        self._known: set[object] = set()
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
        open_ = [each for each in side.subsystems if len(each.ceiling) > 1]
        counted = {each: self._counted(each, totals) for each in open_}
        if not side.has_priors and side.sign > 0:
            before = {each: each.found(counted[each]) for each in open_}
            halfway = {
                each: self._halfway(each, counted[each])
                for each in open_
                if each.missions(totals).tobytes() not in self._known
            }
            search(halfway.items())
            for each, query in halfway.items():
                self._known.add(each.missions(totals).tobytes())
                if found := each.found(query):
                    self._centres[each] = query[each.parts] * max(needed / found, 1)
            open_ = [
                each for each in open_ if each.found(counted[each]) >= min(before[each], needed) * (1 - tol.FAR_OFF)
            ]
        search((each, counted[each]) for each in open_)

    def _counted(self, each: Subsystem, totals: Vector) -> Vector:
        if each.is_small or not self._as_proved:
            return totals
        counted = totals.copy()
        counted[each.parts] *= each.worth[each.variable_of]
        return counted

    def _halfway(self, each: Subsystem, totals: Vector) -> Vector:
        own, query = totals[each.parts], totals.copy()
        query[each.parts] = (
            own + self._centres.get(each, (own.max() or 1.0) * ~self._owner.has_no_tests[each.parts])
        ) / 2
        return query

    def _add_known(self, totals: Vector) -> None:
        """Add the states at the target that have no row yet, with each variable's hazard on its least tested type."""
        for side in self._sides:
            fresh: list[tuple[Subsystem, Indices, Vector]] = []
            for each in side.subsystems:
                failures = each.missions(totals) @ each.states
                for state in each.at_target().tolist():
                    u = each.states[:, state]
                    if (each, state) not in self._known and np.count_nonzero(u) == 1:
                        fresh += [(each, place, u[u > 0]) for place in np.flatnonzero(u[each.variable_of])[:, None]]
                    elif (each, state) not in self._known or (
                        len(each.parts) > len(u) and np.count_nonzero(u) > 1 and failures[state] < self._owner.exposure
                    ):
                        if (key := (each, state, (places := each.placed(u, totals)).tobytes())) not in self._known:
                            fresh.append((each, places, u[u > 0]))
                        self._known.add(key)
                    self._known.add((each, state))
            self._append([[system] for system in fresh], side.sign)

    def _add_shared(self, side: Series, totals: Vector, margin: float, searching: bool) -> None:
        sharing = side.sharing(totals, searching, self._as_proved)
        limit = self._owner.exposure if side.sign > 0 else self._owner.most_expected or 0
        is_kept = side.sign * (sharing.failures - limit) >= margin * limit
        if (
            is_kept
            or sharing.failures == np.inf
            or (key := (side, *sharing.states, sharing.last, sharing.further, self._places(side, totals)))
            in self._known
        ):
            return
        self._known.add(key)
        states = zip(side.subsystems, side.states_of(sharing, real=not self._as_proved), strict=True)
        self._append([[(each, each.placed(u, totals), u[u > 0]) for each, u in states]], side.sign)

    @staticmethod
    def _places(side: Series, totals: Vector) -> bytes:
        return b"".join(
            each.placed(each.worth, totals).tobytes() for each in side.subsystems if len(each.parts) > len(each.worth)
        )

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
            worth = [
                own.per_unit[places] * (own.worth[own.variable_of[places]] if self._as_proved else 1)
                for own, places, _ in system
            ]
            rates.append(np.where(owner.has_no_tests[parts], 0, u * np.concatenate(worth)))
        columns = [parts for parts, _ in self.systems[-len(systems) :]]
        starts, shape = np.cumsum([0, *map(len, columns)]), (len(systems), len(owner.cost))
        rows = sparse.csr_array((np.concatenate(rates), np.concatenate(columns), starts), shape=shape)
        self.append(
            owner,
            rows + sparse.csr_array(np.ones((len(systems), 1))) @ sparse.csr_array([owner.of_a_whole_run]),
            sign < 0,
        )
