"""What a formulation sees of one inner problem over groups."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.core.arrays import Vector
from relopt.problems.column import by_name
from relopt.proofs.series import Series
from relopt.proofs.subsystem import Subsystem, search
from relopt.proofs.subsystems import Subsystems
from relopt.reliability.experiment import MAX_HAZARD

STARTS = 3


class SubsystemView:
    """One subsystem, or several in series, at the target of a bad system or of a good one."""

    def __init__(self, series: Series, names: Sequence[str], passed: Vector, cold: bool) -> None:
        """Take the names of all the plan's parts. A `cold` view gives starts from the data alone."""
        self._series, self._names, self._passed, self._cold = series, names, passed, cold
        members = series.subsystems
        self.diagrams = [
            (each.diagram, [[names[part] for part in parts] for parts in each.diagram.variables]) for each in members
        ]
        self.parts = [names[part] for each in members for part in each.parts.tolist()]
        self.unreliability = -math.expm1(-members[0].hazard)
        self.is_good = series.sign < 0
        self.is_one_variable = len(members) == len(members[0].ceiling) == 1 and not self.is_good
        # A unit of testing counts for a little less than it is, where the proof needs a margin.
        self.missions = self._by_part([each.per_unit * each.worth for each in members])
        self.largest_u = self._by_part([np.minimum(each.ceiling[each.variable_of, 0], MAX_HAZARD) for each in members])
        self.typical_u = self._by_part([each.typical[each.variable_of] for each in members])

    @property
    def step_0(self) -> dict[str, float]:
        """Return the u at which a type alone brings the system down to the target. A redundant part has none."""
        each, *others = self._series.subsystems
        alone = (
            []
            if others or self.is_good
            else [u for u in each.states[:, each.at_target()].T if np.count_nonzero(u) == 1]
        )
        return {self._names[part]: float(u.max()) for u in alone for part in each.diagram.variables[u.argmax()]}

    @property
    def likely_worst(self) -> list[dict[str, float]]:
        """Return the states that have held up relopt's own search for the best plan."""
        members, even = () if self._cold else self._series.subsystems, np.ones(len(self._names))
        return [self._by_name([(each, u)], even) for each in members for u in each.states[:, each.at_target()].T]

    def starting_points(self, plan: Mapping[str, float]) -> Iterator[dict[str, float]]:
        """Yield starts for a local solver: the u of the systems that a plan is likeliest to misjudge."""
        if self._cold:
            typical, largest = (np.array(list(each.values())) for each in (self.typical_u, self.largest_u))
            for factors in 8 ** np.random.default_rng(0).uniform(-1, 1, (2 * len(typical), len(typical))):
                yield by_name(self.parts, np.minimum(factors * typical, largest))
            return
        totals, series = np.maximum([plan[name] for name in self._names], 0) + self._passed, self._series
        if len(series.subsystems) > 1 or self.is_good:
            yield self._by_name(
                list(zip(series.subsystems, series.states_of(series.sharing(totals), True), strict=True)), totals
            )
            return
        search([(each := series.subsystems[0], totals)])
        states = each.states[:, each.at_target()]
        for u in states.T[np.argsort(each.missions(totals) @ states)[:STARTS]]:
            yield self._by_name([(each, u)], totals)

    def _by_part(self, values: Sequence[Vector]) -> dict[str, float]:
        return by_name(self.parts, np.concatenate(values))

    def _by_name(self, states: Sequence[tuple[Subsystem, Vector]], totals: Vector) -> dict[str, float]:
        found = dict.fromkeys(self.parts, 0.0)
        for each, u in states:
            names = [self._names[part] for part in each.parts[each.placed(u, totals)].tolist()]
            found |= by_name(names, np.minimum(u[u > 0], MAX_HAZARD))
        return found


def views_of(method: Subsystems, feasible: FeasibleSet, cold: bool = False) -> list[SubsystemView]:
    """Return the inner problems: each subsystem that can be bad alone, and the whole where hazard may be shared."""
    if not cold:
        method.cheapest_plan(feasible)
    bad = method.modelled(feasible)
    sides = [Series([each]) for each in bad.subsystems if len(each.at_target()) or not each.has_priors]
    sides += [bad] if bad.has_priors and len(bad.subsystems) > 1 else []
    sides += [method.good] if method.good and method.requirement.most_expected is not None else []
    return [SubsystemView(side, feasible.names, method.passed, cold) for side in sides]
