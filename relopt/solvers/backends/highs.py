"""HiGHS, which keeps its basis when cuts are added."""

import highspy
import numpy as np
from scipy import sparse

from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.highs_threads import fit_pool_to

_Status = highspy.HighsModelStatus
_STOPS = {
    _Status.kOptimal: Stop.CONVERGED,
    _Status.kInfeasible: Stop.INFEASIBLE,
    _Status.kUnbounded: Stop.UNBOUNDED,
    _Status.kTimeLimit: Stop.LIMIT,
    _Status.kIterationLimit: Stop.LIMIT,
    _Status.kSolutionLimit: Stop.LIMIT,
    _Status.kInterrupt: Stop.LIMIT,
}


class Highs(Backend):
    def load(self) -> None:
        program, self._highs = self.program, highspy.Highs()
        for name, value in {"output_flag": self.profile.verbose, **self.profile.options}.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise self.bad_option(name)
        columns = np.arange(len(program.variables), dtype=np.int32)
        self._highs.addVars(len(columns), self.lower, self.upper)
        self._highs.changeColsCost(
            len(columns), columns, program.linear_part()[0][[0]].toarray().ravel() / program.row_size[0]
        )
        if program.integer.any():
            self._highs.changeColsIntegrality(len(columns), columns, program.integer.astype(np.uint8))
        self._clock = Clock()
        # Python only sees a Ctrl-C when some of its code runs.
        self._highs.cbSimplexInterrupt += self._interrupt_if_due
        self._highs.cbMipInterrupt += self._interrupt_if_due
        self.rows_added()

    def rows_added(self) -> None:
        first = self._highs.getNumRow() + 1
        (matrix, constants), (lower, upper) = self.program.linear_part(first), self.program.limits(first)
        size = self.program.row_size[first:]
        matrix = sparse.csr_array(sparse.diags_array(1 / size) @ matrix)
        limits = (lower - constants) / size, (upper - constants) / size
        self._highs.addRows(len(size), *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def solve_scaled(self, start: Vector, parameters: Vector, clock: Clock) -> Outcome:
        highs, self._clock, integer = self._highs, clock, self.program.integer.any()
        # The limit counts all the runs of a linear program together, but each search on its own.
        highs.setOptionValue(
            "time_limit", self.seconds_allowed(clock, "time_limit") + (0 if integer else highs.getRunTime())
        )
        fit_pool_to(self.profile.options)
        highs.run()
        if highs.getModelStatus() not in _STOPS:
            # Presolve cannot always tell an unbounded model from an infeasible one.
            if highs.getModelStatus() == _Status.kUnboundedOrInfeasible:
                highs.setOptionValue("presolve", "off")
            highs.clearSolver()
            highs.run()
        status, solution, info = highs.getModelStatus(), highs.getSolution(), highs.getInfo()
        feasible = (
            status == _Status.kOptimal or info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        )
        found = Outcome(
            _STOPS.get(status, Stop.FAILED),
            np.array(solution.col_value) if feasible else None,
            np.array(solution.row_dual) if solution.dual_valid and not integer else None,
            is_global=True,
            detail=highs.modelStatusToString(status),
            iterations=max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0),
            nodes=info.mip_node_count if integer else None,
        )
        return self.held_to_its_bound(found, info.objective_function_value, info.mip_dual_bound) if integer else found

    def _interrupt_if_due(self, event: "highspy.HighsCallbackEvent") -> None:
        if self._clock.expired:
            event.interrupt()
