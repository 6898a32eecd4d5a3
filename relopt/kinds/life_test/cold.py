"""A life test's starts, with no help from the analytic search for the worst system."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from relopt.kinds.cold import recast
from relopt.kinds.life_test.problem import LifeTestProblem
from relopt.problems.column import Column, by_name

RANDOM_STARTS = 4


class ColdLifeTest(LifeTestProblem):
    @cached_property
    def first_guess(self) -> Column:
        return Column(self.position, np.clip(2 * self.typical.array.max(), self.min.array, self.max.array))

    def suspects(self, plan: Mapping[str, float], good: bool = False) -> Iterator[dict[str, float]]:
        typical, random = self.typical_u.array, np.random.default_rng(0)
        yield by_name(self.modules, typical / 2)
        for factors in 8 ** random.uniform(-1, 1, (RANDOM_STARTS, len(typical))):
            yield by_name(self.modules, np.minimum(factors * typical, self.largest_u.array))


def cold(problem: LifeTestProblem) -> LifeTestProblem:
    twin = recast(problem, ColdLifeTest)
    # A lone part's system and the good ones are rows of the model, which is the same for every start.
    twin.good_systems = problem.good_systems
    twin.weak_blocks = {
        number: system if len(system) == 1 else {part: problem.typical_u[part] / 2 for part in system}
        for number, system in problem.weak_blocks.items()
    }
    return twin
