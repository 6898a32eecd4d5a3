"""The best cuts that could be added to a master, found all at once.

A cut comes from a point of an inner problem. Leave a few such points free, and the dual of the master becomes a
nonlinear program over them and the multipliers. Its solution gives the points that raise the master's bound most,
and its own multipliers give the plan that goes with them. Plain cuts approach those points only as averages, which
takes hundreds of rounds on a large system. Nothing rests on this step: its cuts are ordinary ones, and its plan is
put to the inner problems like any other.
"""

import itertools
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd
from scipy import sparse

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.core.pyomo_types import Expression
from relopt.solvers.backends.base import Backend
from relopt.solvers.flat import copy_into
from relopt.solvers.oracle import Cut, Oracle
from relopt.solvers.profiles import SolverProfile
from relopt.solvers.program import Program


@dataclass(frozen=True)
class FreeCut:
    oracle: Oracle
    cut: Cut
    share: float  # of the master's objective that rests on it
    # With a small share, an interior-point method would carry the point off to the middle of its bounds.
    keeps_its_zeros: bool = True


def best_cuts(
    master: Program, fixed: Sequence[int], free: Sequence[FreeCut], size: float, solver: SolverProfile, clock: Clock
) -> tuple[list[FreeCut], Vector] | None:
    """Move the free cuts to where they raise the master's bound most. Return them and their plan, or None.

    The cuts in rows `fixed` stay, and the objective is of about `size`.
    """
    matrix, rhs = _fixed_rows(master, fixed)
    cost = master.linear_part()[0][[0]].toarray().ravel() / size
    dual = pyo.ConcreteModel()
    dual.y = pyo.Var(range(len(rhs)), domain=pyo.NonNegativeReals, initialize=tol.FAR_OFF / len(cost))
    dual.share = pyo.Var(range(len(free)), domain=pyo.NonNegativeReals, initialize=lambda _, n: max(free[n].share, 0))
    dual.point = pyo.Block(range(len(free)))
    columns = matrix.T.tocsr()
    paid: list[Expression] = [
        pyo.quicksum(columns.data.item(entry) * dual.y[columns.indices.item(entry)] for entry in range(*ends))
        for ends in itertools.pairwise(columns.indptr.tolist())
    ]
    earned = pyo.quicksum(limit * dual.y[row] for row, limit in enumerate(rhs.tolist()))
    for number, item in enumerate(free):
        block, inner = dual.point[number], item.oracle.program
        objective = copy_into(block, inner)
        block.x.set_values(dict(enumerate((item.cut.point / inner.scale).tolist())), skip_validation=True)
        for variable in block.x.values() if item.keeps_its_zeros else ():
            if variable.lb == 0 and variable.value < tol.INSIDE_BOUNDS:
                variable.fix(0)
        # The inner objective is scaled by its limit and is linear in the plan, here the parameters at 0.
        weights = reverse_sd(objective)
        for place, parameter in zip(item.oracle.places, block.p.values(), strict=True):
            paid[place] = paid[place] + dual.share[number] * (master.scale.item(place) * weights.get(parameter, 0))
        earned = earned + dual.share[number] * (
            inner.sign * item.oracle.separation.limit / inner.row_size[0] - objective
        )
    dual.objective = pyo.Objective(expr=earned, sense=pyo.maximize)
    dual.priced = pyo.Constraint(range(len(cost)), rule=lambda _, j: paid[j] + 0 * dual.share[0] == cost.item(j))

    program = Program(dual, drop_constant_rows=True)
    program.row_size[0] = 1 / len(cost)
    with closing(Backend.open(program, solver)) as backend:
        outcome = backend.solve(program.current(), clock)
    if outcome.stop is not Stop.CONVERGED or outcome.point is None or outcome.duals is None:
        return None
    program.store(outcome.point)
    moved = []
    for number, item in enumerate(free):
        point = np.array([variable.value for variable in dual.point[number].x.values()]) * item.oracle.program.scale
        moved.append(replace(item, cut=item.oracle.cut_at(point), share=dual.share[number].value))
    prices = {id(row): price for row, price in zip(program.constraints[1:], outcome.duals.tolist(), strict=True)}
    plan = np.array([prices.get(id(row), 0.0) for row in dual.priced.values()])
    return moved, np.clip(plan * master.scale, master.lower, master.upper)


def _fixed_rows(master: Program, cuts: Sequence[int]) -> tuple[sparse.csr_array, Vector]:
    """Return the master's own rows, its bounds and some of its cuts, as matrix @ x >= rhs in the scaled variables."""
    rows = [*range(1, master.first_count), *cuts]
    (matrix, constants), size = master.linear_part(), master.row_size[rows]
    both = sparse.vstack(
        [sparse.diags_array(1 / size) @ matrix[rows], sparse.eye_array(len(master.scale))], format="csr"
    )
    lower, upper = (
        np.concatenate([(limits[rows] - constants[rows]) / size, bounds / master.scale])
        for limits, bounds in zip(master.limits(0), (master.lower, master.upper), strict=True)
    )
    rhs = np.concatenate([lower, -upper])
    finite = np.flatnonzero(np.isfinite(rhs))
    return sparse.vstack([both, -both], format="csr")[finite], rhs[finite]
