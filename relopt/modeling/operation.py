"""The probabilities of failure in operation, for a release's model."""

from typing import TYPE_CHECKING

import pyomo.environ as pyo

from relopt.core.pyomo_types import Block, Expression
from relopt.modeling.marks import mark_internal
from relopt.modeling.plan import set_scale
from relopt.verify.mission import RADAU_SLOPES
from relopt.verify.profiles import EXIT

if TYPE_CHECKING:
    from relopt.kinds.release.problem import ReleaseProblem

# A Radau step and one of its three nodes. A single run has only (0, 0).
Time = tuple[int, int]


class FailureProbabilities:
    """Gives a block z_i(t), the probability of a failure within time t from module i, at each of the `times`.

    The variables behind it are a `level`, which is z from the start, and an `offset` from that for each module. The
    offsets stay as small as one visit's failure probability however long the mission is, so they keep their digits.
    """

    def __init__(self, block: Block, problem: "ReleaseProblem") -> None:
        guess, start = problem.failures, problem.profile.start
        self._block, self._problem, self.times = block, problem, list(guess.level)
        block.level = pyo.Var(self.times, initialize=guess.level)
        block.offset = pyo.Var(self.times, problem.profile.modules, initialize=guess.offset)
        set_scale(block.level, guess.level_size)
        set_scale(block.offset, guess.offset_size)
        block.from_the_start = pyo.Constraint(
            self.times, rule=lambda _, step, node: sum(s * block.offset[step, node, i] for i, s in start.items()) == 0
        )
        mark_internal(block.level, block.offset, block.from_the_start)

    @property
    def overall(self) -> Expression:
        """Return the probability of a failure from the start, over the whole mission or the one run."""
        return self._block.level[self.times[-1]]

    def at(self, time: Time, i: str) -> Expression:
        return self._block.level[time] + self._block.offset[(*time, i)]

    def difference(self, time: Time, i: str, j: str) -> Expression:
        """Return z_i - z_j. An exit leads to the start of the next run, or with a single run to certain success."""
        offset = self._block.offset
        if j == EXIT:
            return offset[(*time, i)] if self._problem.mission else self.at(time, i)
        return 0 if i == j else offset[(*time, i)] - offset[(*time, j)]

    def change_in_a_visit(self, time: Time, i: str) -> Expression:
        """Return mean_time_i dz_i/dt, by Radau collocation. For a single run it is 0."""
        problem, (step, node) = self._problem, time
        if not problem.mission:
            return 0
        before = self.at((step - 1, 2), i) if step else 0
        slope = sum(weight * (self.at((step, n), i) - before) for n, weight in enumerate(RADAU_SLOPES[node].tolist()))
        return problem.mean_time[i] * problem.steps / problem.mission.duration * slope
