"""From a solver's nearly safe plan to one that is safe, within its limits and, if asked, in whole numbers."""

import numpy as np

from relopt.algorithms.linear import Rows, closest_point
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.kinds.planner import Repair, rounded_up
from relopt.kinds.test_plan.cuts import Cuts
from relopt.kinds.test_plan.risk import Risks

MAX_ROUNDS = 200
# Repair and rounding may go on this long after the time limit, since a plan is of no use without them.
GRACE_SECONDS = 2.0


class Repairer:
    def __init__(self, risks: Risks, terms: Repair, clock: Clock) -> None:
        self.risks, self.problem, self.feasible, self.unfinished = (
            risks,
            risks.problem,
            terms.feasible,
            terms.unfinished,
        )
        self.margin = terms.room * tol.RISK_MARGIN + risks.rounding_loss
        # At first a whole plan gets none to spare, since it seldom lands on the limit.
        self.whole_margin = self.margin - tol.RISK_MARGIN
        self.clock = Clock(min(clock.remaining, 60) + GRACE_SECONDS)

    def repaired(self, plan: Vector) -> Vector:
        feasible, typical, margin = self.feasible, self.feasible.typical, self.margin
        clipped = feasible.clip(plan)
        snapped = [feasible.snapped(clipped, tol.ON_BOUND * size) for size in (typical, np.clip(clipped, 1, typical))]
        if not self.unfinished and (
            (np.abs(clipped - plan) > tol.REPAIRABLE * typical).any()
            or (feasible.rows.shortfall(snapped[0]) > tol.REPAIRABLE).any()
        ):
            return plan
        as_safe = min(1 - tol.SOLVER_SLACK, self.risks.cover(clipped, 1 - tol.SOLVER_SLACK) * (1 - tol.ON_BOUND))
        start = self._trimmed(next((each for each in snapped if self.risks.cover(each, as_safe) >= as_safe), clipped))
        cover = self.risks.cover(start, as_safe)
        if cover < (tol.FAR_OFF if self.unfinished else 1 - tol.REPAIRABLE):
            return plan
        if cover >= 1 + margin and feasible.allows(start):
            return start
        # The risk's exponent is proportional to the total tests. A module at its minimum stays there if it can.
        cost, passed = self.problem.cost.array, self.problem.passed.array
        scaled = feasible.clip((start + passed) * max(1, (1 + 2 * margin) / cover) - passed)
        candidates = (np.where(start > feasible.lower, scaled, start), scaled)
        best = next((each for each in candidates if feasible.allows(each) and self._covers(each, margin)), None)
        if best is not None and (self.unfinished or cost @ best <= cost @ start * (1 + tol.SOLVER_SLACK + 2 * margin)):
            return best
        step = max(tol.SOLVER_SLACK, 1 - cover) * typical
        # Where the limits leave next to no room, a thinner margin has to do.
        thinner = [(candidates[0], margin), (start, margin / 50), (start, margin / 1000)]
        for anchor, each in thinner if best is None else [(start, margin)]:
            if (found := self._nearest(anchor, each, step)) is not None:
                return found if best is None or cost @ found < cost @ best else best
        return start if best is None else best

    def rounded_up(self, plan: Vector) -> Vector:
        for candidate in (rounded_up(plan), np.ceil(plan)):
            if self._acceptable(candidate):
                return candidate
        fractions_fail = not (self.feasible.allows(plan) and self.risks.safe(plan))
        if fractions_fail or (self.feasible.allows(candidate) and self._covers(candidate, self.whole_margin)):
            return candidate
        found = self._nearest(candidate, self.whole_margin, step=None)
        return candidate if found is None else found

    def thinned(self, plan: Vector, unrounded: Vector, seconds: float) -> Vector:
        """Drop single tests while the plan stays safe, first where rounding up added the most cost."""
        clock = self.clock.within(seconds)
        for module in np.argsort(self.problem.cost.array * (unrounded - plan)):
            while not clock.expired and self._acceptable(fewer := plan - (np.arange(len(plan)) == module)):
                plan = fewer
        return plan

    def _trimmed(self, plan: Vector) -> Vector:
        """Remove the tests that a solver left on a module so cheap that they vanish in its tolerance."""
        problem, needed = self.problem, np.zeros(len(plan))
        for app, worst in self.risks.each(plan, 1 - tol.SOLVER_SLACK):
            tests, gradient = self.risks.tests(app, plan), worst.certificate.gradient
            slope = (gradient[tests > 0] / tests[tests > 0]).max(initial=0)
            enough = (gradient / slope if slope else tests) / app.worth.array.clip(tol.LEAST_WORTH)
            needed = np.maximum(needed, app.spread(enough, len(plan)))
        needed[len(problem.components) :] = np.inf  # end-to-end runs always count
        idle = needed < (plan + problem.passed.array) * (1 - tol.FAR_OFF)
        trimmed = np.where(idle, self.feasible.clip(needed * (1 + tol.SOLVER_SLACK) - problem.passed.array), plan)
        slight = problem.cost.array @ (plan - trimmed) <= tol.ON_BOUND * (problem.cost.array @ plan)
        return trimmed if slight and not problem.applications[0].poisson and self.feasible.allows(trimmed) else plan

    def _covers(self, plan: Vector, margin: float) -> bool:
        return self.risks.cover(plan, 1 + 1.5 * self.margin) >= 1 + margin

    def _acceptable(self, plan: Vector) -> bool:
        return (
            self.feasible.allows(plan)
            and self._covers(plan, self.whole_margin)
            and not self.risks.poisson_shortfalls(plan)
        )

    def _nearest(self, anchor: Vector, margin: float, step: Vector | None) -> Vector | None:
        """Find the closest safe plan within the limits by cutting planes; in whole numbers if there is no `step`."""
        cuts = Cuts(self.problem)
        cuts.add_step_0()
        side = self.feasible.inset_rows(
            anchor, 0 if step is None else tol.CLOSE_CALL * min(margin / tol.RISK_MARGIN, 1)
        )
        for round_number in range(MAX_ROUNDS):
            # Whole plans that miss a cut by less than HiGHS can see would come back for ever.
            extra = 2 * margin + (tol.RISK_MARGIN * round_number if step is None and round_number > 20 else 0)
            rows, bounds = Rows.stacked([side, cuts.rows(extra)]), (self.feasible.lower, self.feasible.upper)
            plan = closest_point(
                anchor, self.problem.cost.array, rows, *bounds, step, step is None, max(self.clock.remaining, 0.1)
            )
            if plan is None or self.clock.expired:
                return None
            short = self.risks.poisson_shortfalls(plan) if step is None else []
            if not short and self._covers(plan, margin):
                return plan if self.feasible.allows(plan) else None
            for app, worst in self.risks.each(plan):
                if worst.bound + self.risks.credit(app, plan) < app.exposure * (1 + 2 * margin) or app in short:
                    cuts.add(app, app.x_of(worst.system))
        return None
