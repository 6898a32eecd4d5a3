"""Ipopt through cyipopt, with CasADi's derivatives."""

from types import SimpleNamespace

import casadi
import cyipopt
import numpy as np

from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.backends.coin import ipopt_options

# Ipopt's return codes. At 3 its steps have become too small to make a difference.
_STOPS = {
    0: Stop.CONVERGED,
    1: Stop.CONVERGED,
    3: Stop.CONVERGED,
    2: Stop.INFEASIBLE,
    4: Stop.UNBOUNDED,
    5: Stop.LIMIT,
    -1: Stop.EXHAUSTED,
    -4: Stop.LIMIT,
    -5: Stop.LIMIT,
}


class Ipopt(Backend):
    def load(self) -> None:
        graph, size = self.program.graph, self.program.row_size
        self._parameters, self._clock = self.program.current_parameters(), Clock()
        weights = casadi.SX.sym("weights", len(size))
        hessian = casadi.tril(casadi.hessian(casadi.dot(weights, graph.nonlinear), graph.x)[0])
        hessian_at, jacobian_at = graph.compiled(hessian, extra=(weights,)), graph.compiled(graph.jacobian[1:, :])
        gradient_at = graph.compiled(casadi.densify(graph.jacobian[0, :]))
        rows, columns = (np.array(side, dtype=int) for side in graph.jacobian[1:, :].sparsity().get_triplet())
        curvature = tuple(np.array(side, dtype=int) for side in hessian.sparsity().get_triplet())

        def objective(x: Vector) -> float:
            self._evaluations += 1
            return graph.values_at(x, self._parameters)[0] / size[0]

        callbacks = SimpleNamespace(
            objective=objective,
            gradient=lambda x: gradient_at(x, self._parameters) / size[0],
            constraints=lambda x: graph.values_at(x, self._parameters)[1:] / size[1:],
            jacobian=lambda x: jacobian_at(x, self._parameters) / size[1:][rows],
            jacobianstructure=lambda: (rows, columns),
            hessian=lambda x, duals, factor: hessian_at(x, self._parameters, np.append(factor, duals) / size),
            hessianstructure=lambda: curvature,
            intermediate=self._carry_on,
        )
        self._ipopt = cyipopt.Problem(
            len(self.lower), len(size) - 1, callbacks, self.lower, self.upper, *self.program.scaled_limits()
        )
        for name, value in ipopt_options(self.profile).items():
            try:
                self._ipopt.add_option(name, value)
            except TypeError:
                try:
                    self._ipopt.add_option(name, float(value))
                except (TypeError, ValueError):
                    raise self.bad_option(name) from None

    def solve_scaled(self, start: Vector, parameters: Vector, clock: Clock) -> Outcome:
        self._parameters, self._clock, self._iterations, self._evaluations = parameters, clock, 0, 0
        self._path: list[float] = []
        with np.errstate(all="ignore"):
            point, info = self._ipopt.solve(start)
        detail = info["status_msg"].decode().split(". ")[0].rstrip(".")
        return Outcome(
            _STOPS.get(info["status"], Stop.FAILED),
            point,
            -info["mult_g"],
            detail=detail,
            iterations=self._iterations,
            evaluations=self._evaluations,
            path=self._path,
        )

    def _carry_on(self, _: int, iteration: int, objective: float, *__: float) -> bool:
        self._iterations = iteration
        self._path[iteration:] = [objective]
        return not self._clock.expired
