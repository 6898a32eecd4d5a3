"""A flow of runs through a system, for the convex formulation of test plans."""

from collections import defaultdict

import pyomo.environ as pyo

from relopt.core import tolerances as tol
from relopt.core.pyomo_types import Block, Expression
from relopt.kinds.test_plan.application import Application
from relopt.modeling.expressions import relative_entropy
from relopt.modeling.marks import mark_internal
from relopt.modeling.plan import set_scale
from relopt.verify.profiles import EXIT

# A flow this many times the exposure shifts so little that its entropy has to be written as a series.
HEAVY_FLOW = 1e5


class RunFlow:
    """Gives a block flows `w[i, j]` >= 0 on an application's transitions, and their sums `v[i]` out of each module.

    "exit" also starts the next run, so the flow is closed and `v["exit"]` counts the runs. The variables behind `w`
    are its shifts from the profile, w - P v. Those are tiny beside w when the target is near 1, and as differences
    they would lose their digits. The closed-form plan gives the start and the scale.
    """

    def __init__(self, block: Block, app: Application) -> None:
        profile, guess = {**app.transitions, EXIT: app.start}, app.flows
        self._into: dict[str, list[str]] = defaultdict(list)
        self._out_of: dict[str, list[str]] = defaultdict(list)
        for i, j in guess:
            self._out_of[i].append(j)
            self._into[j].append(i)
        through = {i: sum(guess[i, j] for j in targets) for i, targets in self._out_of.items()}
        self.modules = [i for i in through if i != EXIT]  # those that the flow passes

        block.v = self.v = pyo.Var(list(through), domain=pyo.NonNegativeReals, initialize=through)
        block.shift = pyo.Var(list(guess), initialize=lambda _, i, j: guess[i, j] - profile[i][j] * through[i])
        # As many runs as testing the whole system would take. End-to-end tests may leave next to none to be shown.
        block.v[EXIT].setlb(app.exposure / app.hazard * (tol.FINEST_GAP if app.has_end_to_end else 1))
        set_scale(block.v, through)
        set_scale(
            block.shift, {(i, j): min(q := profile[i][j] * through[i], (app.exposure * q) ** 0.5) for i, j in guess}
        )
        self._shift, self._heavy = (
            block.shift,
            {step for step, flow in guess.items() if flow > HEAVY_FLOW * app.exposure},
        )
        self._expected = {(i, j): share * block.v[i] for i in through for j, share in profile[i].items()}
        self.w = {step: self._expected[step] + block.shift[step] for step in guess}
        # Nothing flows into a module that cannot be tested, so the rest of its row takes up that share.
        self._barred = {i: sum(self._expected[i, j] for j in profile[i] if (i, j) not in guess) for i in through}
        block.leaving = pyo.Constraint(
            list(through), rule=lambda _, i: sum(block.shift[i, j] for j in self._out_of[i]) == self._barred[i]
        )
        light = [step for step in guess if step not in self._heavy]
        block.positive = pyo.Constraint(light, rule=lambda _, i, j: self.w[i, j] >= 0)
        mark_internal(block.v, block.shift, block.leaving, block.positive)

    def into(self, module: str) -> Expression:
        """The flow from other modules, and from the start."""
        return sum(self.w[i, module] for i in self._into[module] if i != module)

    def out_of(self, module: str) -> Expression:
        """The flow to other modules, and to the exit."""
        return sum(self.w[module, j] for j in self._out_of[module] if j != module)

    def relative_entropy(self) -> Expression:
        """sum_ij w_ij ln(w_ij / (P_ij v_i))"""
        terms = (relative_entropy(self._shift[step], self._expected[step], step in self._heavy) for step in self.w)
        return sum(terms) + sum(self._barred.values())
