"""Growth curves in Pyomo, derived from their SymPy form."""

from functools import cache
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo

if TYPE_CHECKING:
    from relopt.kinds.allocation.problem import AllocationProblem


def residual(problem: "AllocationProblem", part: str, effort: Any) -> Any:
    """initial (1 - coverage) curve(elapsed + effort), for a module or an interaction."""
    from relopt.kinds.allocation.curves import parameters_of

    row = problem.rows[problem.position[part]]
    # A curve may start vertically, and solvers want a derivative even where the effort cannot move.
    time = row.elapsed + (row.min + 0 * effort if row.min == row.max else effort)
    return row.initial * (1 - row.coverage) * _form(row.growth)({**parameters_of(row), "t": time})


@cache
def _form(growth: str) -> Any:
    from relopt.reliability.growth import curve_named, form_of

    return form_of(curve_named(growth).expression, pyo)
