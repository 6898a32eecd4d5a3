"""From a solver's nearly safe plan to one that is safe, within its limits and, if asked, in whole numbers."""

import numpy as np
from scipy import sparse

from relopt.core.clock import Clock
from relopt.core.words import listed
from relopt.kinds.common.linear import LinearSolution, Rows, minimise
from relopt.kinds.common.referee import REPAIRABLE, NoWholePlan
from relopt.kinds.common.region import Conflict, Region
from relopt.kinds.test_plan.cuts import Cuts
from relopt.kinds.test_plan.risk import Risks
from relopt.reliability import Vector

# Extra exposure, relatively, so that the proof survives another machine's rounding.
MARGIN = 1e-9
MOST_ROUNDS = 200
# Repair and rounding may go on this long after the time limit, since a plan is of no use without them.
GRACE_SECONDS = 2.0


class Repairer:
    def __init__(self, risks: Risks, region: Region, added: Rows, clock: Clock) -> None:
        self.risks, self.region, self.added = risks, region, added
        self.problem = risks.problem
        self.clock = Clock(min(clock.remaining, 60) + GRACE_SECONDS)

    def repaired(self, plan: Vector, unfinished: bool) -> Vector:
        clipped = self.region.clip(plan)
        typical = self.problem.typical.array
        if not unfinished and (
            (np.abs(clipped - plan) > REPAIRABLE * typical).any()
            or (self.region.rows.shortfall(self.region.snapped(clipped, 1e-7 * typical)) > REPAIRABLE).any()
        ):
            return plan
        snapped = [self.region.snapped(clipped, 1e-7 * size) for size in (typical, np.clip(clipped, 1, typical))]
        as_safe = min(1 - 1e-6, self.risks.cover(clipped, 1 - 1e-6) * (1 - 1e-7))
        start = self._trimmed(next((each for each in snapped if self.risks.cover(each, as_safe) >= as_safe), clipped))
        cover = self.risks.cover(start, as_safe)
        if cover < (1e-3 if unfinished else 1 - REPAIRABLE):
            return plan
        if cover >= 1 + MARGIN and self._allowed(start):
            return start
        # The risk's exponent is proportional to the total tests. A module at its minimum stays there if it can.
        cost, passed = self.problem.cost.array, self.problem.passed.array
        scaled = self.region.clip((start + passed) * max(1, (1 + 2 * MARGIN) / cover) - passed)
        candidates = (np.where(start > self.region.lower, scaled, start), scaled)
        best = next((each for each in candidates if self._allowed(each) and self.risks.cover(each) >= 1 + MARGIN), None)
        if best is not None and (unfinished or cost @ best <= cost @ start * (1 + 1e-6)):
            return best
        step = max(1e-6, 1 - cover) * typical
        # Where the limits leave next to no room, a thinner margin has to do.
        thinner = [(candidates[0], MARGIN), (start, MARGIN / 50), (start, 0)]
        for anchor, margin in thinner if best is None else [(start, MARGIN)]:
            if (found := self._nearest(anchor, margin, step)) is not None:
                return found if best is None or cost @ found < cost @ best else best
        return start if best is None else best

    def rounded_up(self, plan: Vector) -> Vector:
        # 100.0000001 is a solver's way of writing 100.
        for candidate in (np.ceil(plan - np.minimum(1e-6 + 1e-7 * plan, 1e-2)) + 0.0, np.ceil(plan)):
            if self._acceptable(candidate):
                return candidate
        if (self._allowed(candidate) and self.risks.safe(candidate)) or not (
            self._allowed(plan) and self.risks.safe(plan)
        ):
            return candidate
        found = self._nearest(candidate, 0, step=None)
        return candidate if found is None else found

    def thinned(self, plan: Vector, unrounded: Vector, seconds: float) -> Vector:
        """Drop single tests while the plan stays safe, first where rounding up added the most cost."""
        clock = self.clock.within(seconds)
        for module in np.argsort(self.problem.cost.array * (unrounded - plan)):
            while not clock.expired and self._acceptable(fewer := plan - (np.arange(len(plan)) == module)):
                plan = fewer
        return plan

    def _trimmed(self, plan: Vector) -> Vector:
        """Without the tests that a solver left on a module so cheap that they vanish in its tolerance."""
        problem, needed = self.problem, np.zeros(len(plan))
        for app, worst in self.risks.each(plan, 1 - 1e-6):
            tests, gradient = self.risks.tests(app, plan), worst.certificate.gradient
            slope = (gradient[tests > 0] / tests[tests > 0]).max(initial=0)
            needed = np.maximum(
                needed, app.spread((gradient / slope if slope else tests) / app.worth.array.clip(1e-9), len(plan))
            )
        idle = needed < (plan + problem.passed.array) * (1 - 1e-3)
        trimmed = np.where(idle, self.region.clip(needed * (1 + 1e-6) - problem.passed.array), plan)
        slight = problem.cost.array @ (plan - trimmed) <= 1e-7 * (problem.cost.array @ plan)
        return trimmed if slight and not problem.applications[0].poisson and self._allowed(trimmed) else plan

    def _acceptable(self, plan: Vector) -> bool:
        return self._allowed(plan) and self.risks.safe(plan) and not self.risks.poisson_shortfalls(plan)

    def _allowed(self, plan: Vector) -> bool:
        return not self.region.violations(plan) and bool((self.added.shortfall(plan) <= 1e-7).all())

    def _nearest(self, anchor: Vector, margin: float, step: Vector | None) -> Vector | None:
        """Cutting planes for the closest safe plan within the limits; in whole numbers if there is no `step`."""
        cuts = Cuts(self.problem)
        cuts.add_step_0()
        side = self.region.rows if step is None else self.region.inset_rows(anchor, 1e-4 * margin)
        added = self.added.moved(-1e-8 * self.added.magnitude(anchor))
        for round_number in range(MOST_ROUNDS):
            # Whole plans that miss a cut by less than HiGHS can see would come back for ever.
            extra = 2 * margin if step is not None else 1e-9 * round_number * (round_number > 20)
            rows = Rows.stacked([side, added, cuts.rows(extra)])
            found = self._closest(anchor, rows, step)
            if found.infeasible and step is None and not extra:
                self._explain(anchor, Rows.stacked([side, cuts.rows()]), cuts)
            if found.point is None or self.clock.expired:
                return None
            up, down = np.split(found.point, 2)
            plan = self.region.clip(anchor + up - down)
            short = self.risks.poisson_shortfalls(plan) if step is None else []
            if self.risks.safe(plan) and not short and self.risks.cover(plan) >= (1 + margin if margin else 0):
                return plan if self._allowed(plan) else None
            for app, worst in self.risks.each(plan):
                if worst.proved < app.exposure * (1 + 2 * margin) or app in short:
                    cuts.add(app, app.x_of(worst.system))
        return None

    def _closest(self, anchor: Vector, rows: Rows, step: Vector | None) -> LinearSolution:
        """The cheapest moves up and down from the anchor that meet the rows."""
        moves = Rows(
            rows.keys, sparse.hstack([rows.matrix, -rows.matrix], format="csr"), rows.floor - rows.matrix @ anchor
        )
        room = np.concatenate([self.region.upper - anchor, anchor - self.region.lower])
        cost, scale = np.tile(self.problem.cost.array, 2), np.tile(np.ones(len(anchor)) if step is None else step, 2)
        return minimise(cost, moves, 0 * cost, room, scale, whole=step is None, seconds=max(self.clock.remaining, 0.1))

    def _explain(self, anchor: Vector, rows: Rows, cuts: Cuts) -> None:
        """If the problem's own rows admit no whole plan, raise with a set of them that cannot be thinned."""

        def impossible(keys: list[str]) -> bool:
            return self._closest(
                anchor, rows.only([n for n, key in enumerate(rows.keys) if key in keys]), None
            ).infeasible

        keys = list(dict.fromkeys(rows.keys))
        if not impossible(keys):
            return
        for key in list(keys):
            if len(keys) > 1 and impossible(rest := [other for other in keys if other != key]):
                keys = rest
        keys += list(dict.fromkeys(app.reliability_key for app in cuts.owners if app.risk_key in keys))
        message = f"No plan in whole numbers meets {listed(keys)}, although one in fractions does."
        raise NoWholePlan(Conflict([*keys, "goal.rounding"], f'{message} Relax a limit, or set rounding = "none".'))
