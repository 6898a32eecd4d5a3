"""SCIP, for global optima of small models."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import GenExpr, buildGenExprObj

from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.solvers.backends.base import Backend, Outcome
from relopt.solvers.factory import SOUND_SCIP
from relopt.solvers.tape import hyperbolics_in

QUICK_NODES = 20
MAX_SECONDS = 1e19  # SCIP takes no more
_STOPS = {
    "optimal": Stop.CONVERGED,
    "gaplimit": Stop.CONVERGED,
    "infeasible": Stop.INFEASIBLE,
    "unbounded": Stop.UNBOUNDED,
    "userinterrupt": Stop.LIMIT,
}


def _times(left: Any, right: Any) -> Any:
    # PySCIPOpt would multiply polynomials out, and a nested one has exponentially many terms.
    return left * right if isinstance(left, float) or isinstance(right, float) else buildGenExprObj(left) * right


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float):
        return buildGenExprObj(base) ** exponent
    return pyscipopt.exp(exponent * pyscipopt.log(base))


def _sum(parts: list[Any]) -> Any:
    if all(isinstance(part, float) for part in parts):
        return sum(parts)
    polynomial = pyscipopt.quicksum(part for part in parts if not isinstance(part, GenExpr))
    return sum((part for part in parts if isinstance(part, GenExpr)), polynomial)


_FUNCTIONS: dict[str, Any] = {"sum": _sum, "times": _times, "power": _power, "abs": abs, **hyperbolics_in(pyscipopt)}
_FUNCTIONS |= {name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")}


class Scip(Backend):
    def solve_scaled(self, start: Vector, parameters: Vector, clock: Clock) -> Outcome:
        try:
            scip, variables = self._model(start, parameters)
        except RecursionError:
            return Outcome(Stop.FAILED, detail="an expression is nested too deeply for it")
        scip.setParam("limits/time", min(self.seconds_allowed(clock, "limits/time"), MAX_SECONDS))
        if self.quick:
            scip.setParam("limits/stallnodes", QUICK_NODES)
        if self.convex and not self.program.is_linear:
            scip.setParams({"constraints/nonlinear/assumeconvex": True, "nlhdlr/convex/extendedform": False})
        try:
            with _without_stderr(not self.profile.verbose):
                scip.optimize()
        except Exception as error:  # PySCIPOpt raises nothing narrower
            return Outcome(Stop.FAILED, detail=str(error))
        status = scip.getStatus()
        if status == "userinterrupt":
            clock.interrupt()
        point = np.array([scip.getVal(variable) for variable in variables]) if scip.getNSols() else None
        if status == "inforunbd" and self._has_a_point(start, parameters, clock):
            status = "unbounded"
        counts = {"iterations": scip.getNLPIterations(), "nodes": scip.getNTotalNodes()}
        if self.quick and status == "stallnodelimit":
            return Outcome(Stop.FAILED if point is None else Stop.CONVERGED, point, detail=status, **counts)
        stop = _STOPS.get(status, Stop.LIMIT if "limit" in status else Stop.FAILED)
        found = Outcome(stop, point, is_global=True, detail=status, **counts)
        return self.held_to_its_bound(found, scip.getPrimalbound(), scip.getDualbound())

    def _has_a_point(self, start: Vector, parameters: Vector, clock: Clock) -> bool:
        scip, _ = self._model(start, parameters)
        scip.setObjective(pyscipopt.Expr())
        scip.setParams({"limits/time": min(clock.remaining, MAX_SECONDS), "limits/solutions": 1})
        scip.optimize()
        return bool(scip.getNSols())

    def _model(self, start: Vector, parameters: Vector) -> tuple[Any, list[Any]]:
        program, scip = self.program, pyscipopt.Model()
        scip.hideOutput(not self.profile.verbose)
        for name, value in {**SOUND_SCIP, **self.profile.options}.items():
            try:
                scip.setParam(name, value)
            except (KeyError, ValueError, TypeError):
                raise self.bad_option(name) from None
        variables = [
            scip.addVar(vtype="I" if whole else "C", lb=_finite(low), ub=_finite(high))
            for whole, low, high in zip(program.integer, self.lower.tolist(), self.upper.tolist(), strict=True)
        ]
        unscaled = [scale * variable for scale, variable in zip(program.scale.tolist(), variables, strict=True)]
        objective, *rows = (
            pyscipopt.Expr() + row
            for row in program.tape.replay(program.scaled_rows(), unscaled, parameters.tolist(), _FUNCTIONS)
        )
        for row, low, high in zip(rows, *(side.tolist() for side in program.scaled_limits()), strict=True):
            if low == high:
                scip.addCons(row == low)
                continue
            if low > -math.inf:
                scip.addCons(row >= low)
            if high < math.inf:
                scip.addCons(row <= high)

        suggestion = scip.createOrigSol()
        if isinstance(objective, GenExpr):
            # SCIP takes only linear objectives.
            level = scip.addVar(lb=None)
            scip.addCons(objective <= level)
            scip.setSolVal(suggestion, level, program.values(start * program.scale)[0] / program.row_size[0])
            objective = level
        scip.setObjective(objective)
        for variable, amount in zip(variables, start.tolist(), strict=True):
            scip.setSolVal(suggestion, variable, amount)
        scip.addSol(suggestion)
        return scip, variables


@contextmanager
def _without_stderr(silence: bool) -> Iterator[None]:
    """Discard standard error if `silence`. SCIP's LP solver prints remarks on tolerances that no option turns off."""
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere if silence else kept, 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
