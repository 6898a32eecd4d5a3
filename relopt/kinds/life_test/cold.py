"""A life test's starts, with no help from the analytic search for the worst system."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.kinds.subsystem_view import SubsystemView, views_of
from relopt.problems.column import Column, by_name

RANDOM_STARTS = 4


class ColdLifeTest(LifeTestProblem):
    def __init__(self, informed: LifeTestProblem) -> None:
        super().__init__(informed.data, informed.source, informed.choices)
        self._informed = informed

    # A lone part's system and the good ones are rows of the model, which is the same for every start.

    @cached_property
    def good_systems(self) -> list[dict[str, float]]:
        return self._informed.good_systems

    @cached_property
    def weak_blocks(self) -> dict[int, dict[str, float]]:
        return {
            number: system if len(system) == 1 else {part: self.typical_u[part] / 2 for part in system}
            for number, system in self._informed.weak_blocks.items()
        }

    @cached_property
    def subsystems(self) -> list[SubsystemView]:
        return views_of(self._over_groups, self.feasible_set, cold=True)

    @cached_property
    def first_guess(self) -> Column:
        return Column(self.position, np.clip(2 * self.typical.array.max(), self.min.array, self.max.array))

    def starting_points(self, plan: Mapping[str, float], good: bool = False) -> Iterator[dict[str, float]]:
        typical, random = self.typical_u.array, np.random.default_rng(0)
        yield by_name(self.modules, typical / 2)
        for factors in 8 ** random.uniform(-1, 1, (RANDOM_STARTS, len(typical))):
            yield by_name(self.modules, np.minimum(factors * typical, self.largest_u.array))


def cold(problem: LifeTestProblem) -> LifeTestProblem:
    """Return the same instance with cold starts."""
    return ColdLifeTest(problem)
