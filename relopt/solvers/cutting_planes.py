"""The cutting-plane loop that every such formulation shares.

Each round solves the master, whose plan is too cheap, and looks for a system that cuts it off. Looking at the
master's plan itself makes the loop zigzag. So the loop also keeps a safe plan, looks between the two, and stops
when they cost the same (in-out separation). `exchange` usually supplies both plans within a few rounds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Attempt, HistoryEntry, Stop
from relopt.core.clock import Clock
from relopt.core.work import count_work
from relopt.modeling.separation import CutList
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.exchange import FreeCut, best_cuts
from relopt.solvers.oracle import Cut, Oracle, SearchFailed
from relopt.solvers.profiles import SolverProfile

# The gap that counts as closed, by the rounds' worth of effort spent. A nonconvex problem's last digits come slowly.
CLOSED_GAPS = tuple(zip((300, 120, 0), tol.CUTTING_PLANE_GAPS, strict=True))
MAX_ROUNDS = 10_000
TOWARD_MASTER = 0.3
MAX_EXCHANGES = 25
MAX_FREE_CUTS = 12
EXCHANGE_EFFORT = 20  # an exchange is about as much work as this many rounds


class CuttingPlanes:
    def __init__(
        self, cuts: CutList, master: Backend, oracles: Sequence[Oracle], helper: SolverProfile, clock: Clock
    ) -> None:
        self._cut_list, self.master, self.oracles, self.clock = cuts, master, oracles, clock
        self.program, self.size = master.program, master.program.plan_size
        self.floors = [oracle for oracle in oracles if oracle.wants_more]
        self.cuts: list[tuple[int, Cut]] = []  # with their rows in the master
        self.history: list[HistoryEntry] = []
        self.point = self.program.current()
        self.safe: Vector | None = None
        self.outcome = Outcome(Stop.LIMIT)
        self._worst_violation, self._effort, self._many_optima = 0.0, 0, False
        self._by_name, self._cuts_are_sound = {oracle.name: oracle for oracle in oracles}, True
        self._fixed_cut_rows: list[int] = []
        self._helper, self._known_safe = helper, np.zeros(0)
        self._free = [FreeCut(oracle, oracle.first_cut, 1 / len(oracles), keeps_its_zeros=False) for oracle in oracles]
        plain = (
            not self.program.is_linear or self.program.integer.any() or any(o.program.integer.any() for o in oracles)
        )
        self._exchanges_left = 0 if plain else MAX_EXCHANGES

    def run(self) -> Attempt:
        try:
            return self._rounds()
        except SearchFailed as failure:
            return replace(self._attempt(failure.outcome), solver=failure.solver)

    @property
    def _tolerance(self) -> float:
        return next(gap for effort, gap in CLOSED_GAPS if self._effort + len(self.history) >= effort)

    def _rounds(self) -> Attempt:
        guess, previous, stalled = self.point[: self.size], np.zeros(0), 0
        self._add([cut for oracle in self.oracles for cut in oracle.first_cuts()])
        if self.cuts:
            self.master.rows_added()
        for number in range(1, MAX_ROUNDS + 1):
            outcome = self.master.solve(self.point, self.clock)
            count_work(self.master.profile.name, rounds=1)
            if outcome.stop is not Stop.CONVERGED or outcome.point is None:
                if outcome.stop in (Stop.LIMIT, Stop.UNBOUNDED) and outcome.point is not None:
                    self.point = outcome.point
                return self._attempt(outcome)
            self.outcome, self.point, self._worst_violation = outcome, outcome.point, 0.0
            plan, known = self.point[: self.size], len(self.cuts)
            entry: HistoryEntry = {"round": number, "bound": self._objective(plan), "lp_iterations": outcome.iterations}
            self.history.append(entry)
            if number == 1 and not self.program.integer.any():
                self.safe = self._made_safe(guess)
            # A master that no longer moves cannot see the cuts through its own tolerance.
            stalled = stalled + 1 if np.array_equal(plan, previous) else 0
            if stalled >= 3:
                self._exchanges_left = 0
            if stalled > 5:
                self.safe = None
            answer = plan if stalled > 7 else self._separate(plan)
            entry |= {"violation": self._worst_violation, "cuts": len(self.cuts) - known, "seconds": self.clock.elapsed}
            if answer is not None:
                # A gap that was eased to end the loop is too wide for the answer to be called the best.
                bound = self._objective(plan)
                is_tight = abs(self._objective(answer) - bound) <= tol.OPTIMALITY_GAP * abs(bound)
                is_global = outcome.is_global and self._cuts_are_sound and is_tight
                attempt = self._attempt(Outcome(Stop.CONVERGED, is_global=is_global), answer)
                attempt = replace(attempt, first_order=not outcome.is_short, doubt=outcome.doubt)
                return replace(attempt, inner_is_global=all(oracle.is_global for oracle in self.oracles))
            self.master.rows_added()
            previous = plan
        return self._attempt(Outcome(Stop.LIMIT, detail=f"{MAX_ROUNDS:,} rounds"))

    def _separate(self, plan: Vector) -> Vector | None:
        """Add cuts against the master's plan, or return the optimal plan."""
        if self._cut_off(plan, [oracle for oracle in self.oracles if not oracle.wants_more]):
            return None
        due = len(self.history) > min(oracle.separation.plain_rounds for oracle in self.oracles)
        if (
            due
            and self._exchanges_left
            and (self.safe is None or not self._closes_gap(self.safe, plan))
            and self._exchange(plan)
        ):
            return None
        step = TOWARD_MASTER / (3 if self._many_optima else 1)
        while self.safe is not None and step < 1 and not self._closes_gap(self.safe, plan):
            between = self.safe + step * (plan - self.safe)
            if not (cuts := self._cut_off(between, self.floors)):
                self.safe, step = between, step * 2
                continue
            if any(cut.violation(self.safe) > self._tolerance / 3 for cut in cuts):
                # A quick search had missed a local optimum, and the plan was not safe after all.
                self.safe = self._mended(self.safe, cuts)
            return None
        if self.safe is not None and self._closes_gap(self.safe, plan):
            if self.safe is self._known_safe or not (cuts := self._cut_off(self.safe, self.oracles, thorough=True)):
                return self.safe
            self.safe = self._mended(self.safe, cuts)
            return None
        if self._cut_off(plan, self.floors) or self._cut_off(plan, self.oracles, thorough=True):
            return None
        return plan

    def _exchange(self, plan: Vector) -> bool:
        """Move the free cuts, and free the cuts that their plan still breaks. Return False if that cannot be done."""
        self._exchanges_left -= 1
        size = abs(self._objective(plan)) or self.program.row_size[0]
        found = best_cuts(self.program, self._fixed_cut_rows, self._free, size, self._helper, self.clock)
        if found is None:
            self._exchanges_left = 0
            return False
        kept = [item for item in found[0] if item.share > tol.BINDING or not item.keeps_its_zeros]
        proposal = found[1][: self.size]
        self._add([item.cut for item in kept])
        broken = self._cut_off(proposal, self.oracles, thorough=True)
        self._fixed_cut_rows += range(len(self.program.rows) - len(broken), len(self.program.rows))
        self._effort += EXCHANGE_EFFORT
        if not broken:
            self.safe = self._known_safe = proposal
            self._exchanges_left = 0
            return True
        # With more local optima in play than an exchange can move, the last digits would take hundreds of rounds.
        if len(kept) >= MAX_FREE_CUTS:
            self._exchanges_left, self._effort, self._many_optima = 0, max(self._effort, CLOSED_GAPS[0][0]), True
        fresh = [FreeCut(self._by_name[cut.name], cut, 0.01) for cut in broken[:1] + broken[2::3]]
        self._free = sorted(kept, key=lambda item: (item.keeps_its_zeros, -item.share))[:MAX_FREE_CUTS] + fresh
        self.safe = _raised(proposal, broken)
        return True

    def _cut_off(self, plan: Vector, oracles: Sequence[Oracle], thorough: bool = False) -> list[Cut]:
        added: list[Cut] = []
        for oracle in oracles:
            for cut in oracle.cuts(plan, self.clock, thorough=thorough):
                self._worst_violation = max(self._worst_violation, cut.violation(self.point[: self.size]))
                if cut.violation(plan) > self._tolerance / 3 and not any(_alike(cut, other, plan) for other in added):
                    added.append(cut)
        self._add(added)
        return added

    def _add(self, cuts: Sequence[Cut]) -> None:
        for cut in cuts:
            terms = zip(cut.weights.tolist(), self.program.variables[: self.size], strict=True)
            total = pyo.quicksum(weight * variable for weight, variable in terms if weight)
            # A loose solver's point may be outside its inner problem. Its cut can then take the best plan away.
            self._cuts_are_sound &= self._by_name[cut.name].program.excess(cut.point) <= tol.SOLVER_SLACK
            self.cuts.append((len(self.program.rows), cut))
            self.program.add(self._cut_list.add_cut(total + 0 * self.program.variables[0] >= cut.rhs))

    def _mended(self, safe: Vector, cuts: Sequence[Cut]) -> Vector | None:
        """Return a plan that was taken for safe, raised until it seems so again, or None if that fails.

        A search from the last worst case can slide into another, so the cuts in hand are met first.
        """
        raised = _raised(safe, [cut for cut in cuts if cut.violation(safe) > 0 and (cut.weights >= 0).all()])
        return raised if self._many_optima else self._made_safe(raised)

    def _made_safe(self, plan: Vector) -> Vector | None:
        """Return the plan, enlarged until no cut is found, or None if that fails."""
        for attempt in range(6):
            cuts = self._cut_off(plan, self.floors)
            if not cuts:
                return plan
            if any(cut.weights @ plan <= tol.FAR_OFF * cut.rhs for cut in cuts):
                return None
            plan = plan * max(cut.rhs / float(cut.weights @ plan) for cut in cuts) ** (1 + attempt)
        return None

    def _point_with(self, plan: Vector) -> Vector:
        return np.concatenate([plan, self.point[self.size :]])

    def _objective(self, plan: Vector) -> float:
        return self.program.objective(self._point_with(plan))

    def _closes_gap(self, safe: Vector, plan: Vector) -> bool:
        """Tell whether the safe plan is as good as the master's, and within the master's own limits."""
        best = self._objective(plan)
        is_as_good = abs(self._objective(safe) - best) <= self._tolerance * abs(best)
        return is_as_good and self.program.excess(self._point_with(safe)) <= tol.ON_BOUND

    def _attempt(self, outcome: Outcome, plan: Vector | None = None) -> Attempt:
        if outcome.stop in (Stop.LIMIT, Stop.UNBOUNDED):
            plan = self.point[: self.size]
        # Only the cuts that hold the last master in place are of use in a bound.
        duals = self.outcome.duals if outcome.stop is not Stop.INFEASIBLE else None
        cuts = [
            (cut.name, cut.weights) for row, cut in self.cuts if duals is None or row > len(duals) or duals[row - 1]
        ]
        spares = [] if self.safe is None else [self._point_with(self.safe)]
        return Attempt(
            outcome.stop,
            plan,
            None if plan is None else self._point_with(plan),
            outcome.is_global,
            solver=self.master.profile.name,
            detail=outcome.detail,
            duals={} if duals is None else self.program.named_duals(duals),
            cuts=cuts,
            spares=spares,
            history=self.history,
        )


def _raised(plan: Vector, cuts: Sequence[Cut]) -> Vector:
    """Return a guess at a safe plan close by, which has more for just those modules that the broken cuts weigh."""
    growth = np.zeros(len(plan))
    for cut in cuts:
        shares = cut.weights * plan
        if shares.sum() > 0:
            growth = np.maximum(growth, 2 * (cut.rhs / shares.sum() - 1) * (shares > tol.SMALL_SHARE * shares.sum()))
    return plan * (1 + growth)


def _alike(cut: Cut, other: Cut, plan: Vector) -> bool:
    return (
        cut.name == other.name
        and float(np.abs(cut.weights - other.weights) @ np.abs(plan)) <= tol.SMALL_SHARE * cut.size
    )
