"""SciPy's SLSQP, and the Nelder-Mead method that Okamura and Dohi used."""

import warnings
from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeWarning, minimize

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock, OutOfTime
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.backends.reduced import Reduced


class ScipyMethod(Backend):
    def solve_scaled(self, start: Vector, parameters: Vector, clock: Clock) -> Outcome:
        self.reduced, self.clock, self.iterations = Reduced(self.program, start, parameters), clock, 0
        size, self.evaluations = self.reduced.size, 0
        self.plan, self.bounds = start[:size], Bounds(self.lower[:size], self.upper[:size])
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", OptimizeWarning)
                warnings.simplefilter("ignore", RuntimeWarning)
                self.path = [self.reduced.values(self.plan).item(0)]
                stop, detail = self.search()
        except OutOfTime:
            stop, detail = Stop.LIMIT, ""
        except OptimizeWarning as warning:
            raise self.bad_option(str(warning).rpartition(": ")[2]) from None
        except RuntimeError:
            return Outcome(Stop.FAILED, detail="the model's equations are singular")
        self.reduced.values(self.plan)
        counts: dict[str, Any] = {"iterations": self.iterations, "evaluations": self.evaluations, "path": self.path}
        return Outcome(stop, self.reduced.point, detail=detail, **counts)

    @abstractmethod
    def search(self) -> tuple[Stop, str]:
        """Run the method and leave its best point in `plan`. Return why it stopped, and its message."""

    def values(self, plan: Vector) -> Vector:
        self.clock.check()
        return self.reduced.values(plan)

    def minimise(self, objective: Any, method: str, **arguments: Any) -> Any:
        def note(plan: Vector) -> None:
            self.plan, self.iterations = plan.copy(), self.iterations + 1
            self.path.append(self.reduced.values(plan).item(0))

        def counted(plan: Vector) -> float:
            self.evaluations += 1
            return objective(plan)

        found = minimize(
            counted,
            self.plan,
            method=method,
            bounds=self.bounds,
            callback=note,
            options=dict(self.profile.options),
            **arguments,
        )
        self.plan = found.x
        return found


class Slsqp(ScipyMethod):
    def search(self) -> tuple[Stop, str]:
        reduced = self.reduced
        constraints = [
            {
                "type": sense,
                "fun": lambda plan, rows=rows: self.values(plan)[rows],
                "jac": lambda plan, rows=rows: reduced.derivatives(plan)[rows],
            }
            for sense, rows in (("eq", 1 + np.flatnonzero(reduced.equal)), ("ineq", 1 + np.flatnonzero(~reduced.equal)))
            if len(rows)
        ]
        found = self.minimise(
            lambda plan: self.values(plan)[0],
            "SLSQP",
            jac=lambda plan: reduced.derivatives(plan)[0],
            constraints=constraints,
        )
        # At 8 its line search can gain no more, which near an optimum is the end of the precision.
        feasible = self.reduced.breach(found.x) <= tol.ON_BOUND
        if found.success or (found.status == 8 and feasible):
            return Stop.CONVERGED, found.message
        return Stop.EXHAUSTED if found.status == 9 else Stop.FAILED, found.message


class NelderMead(ScipyMethod):
    """Nelder-Mead knows no constraints, so they enter through an augmented Lagrangian, with a restart each round."""

    def search(self) -> tuple[Stop, str]:
        equal, weight, breach = self.reduced.equal, 10.0, np.inf
        multipliers = np.zeros(len(equal))

        def next_multipliers(limits: Vector) -> Vector:
            return np.where(equal, multipliers - weight * limits, np.maximum(multipliers - weight * limits, 0))

        def merit(plan: Vector) -> float:
            values = self.values(plan)
            return float(
                np.nan_to_num(values[0] + (next_multipliers(values[1:]) ** 2).sum() / (2 * weight), nan=np.inf)
            )

        for _ in range(15):
            found = self.minimise(merit, "Nelder-Mead")
            before, earlier = multipliers, breach
            multipliers, breach = next_multipliers(self.values(self.plan)[1:]), self.reduced.breach(self.plan)
            if found.success and np.abs(multipliers - before).max(initial=0) <= tol.SOLVER_SLACK * weight:
                return Stop.CONVERGED, ""
            weight *= 10 if breach > earlier / 10 else 2
        if not found.success:
            return Stop.EXHAUSTED, found.message
        return Stop.CONVERGED if breach <= tol.PENALTY_SETTLED else Stop.FAILED, "its penalties did not settle"
