"""Growth curves in Pyomo, derived from their SymPy form."""

from typing import TYPE_CHECKING

import pyomo.environ as pyo

from relopt.core.pyomo_types import Expression

if TYPE_CHECKING:
    from relopt.kinds.allocation.problem import AllocationProblem


def residual(problem: "AllocationProblem", part: str, effort: Expression) -> Expression:
    """Return a module's or an interaction's residual: initial (1 - coverage) curve(elapsed + effort)."""
    return problem.residual_expression(part, effort, pyo)
