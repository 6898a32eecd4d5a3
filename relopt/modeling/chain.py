"""The reliability of a run through an architecture, as equations that any model can hold."""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from relopt.core import tolerances as tol
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Block, Expression
from relopt.modeling.marks import mark_internal
from relopt.modeling.plan import set_scale
from relopt.problems.column import by_name
from relopt.problems.profile import Profile
from relopt.verify.profiles import EXIT


def lifted_unreliability(block: Block, profile: Profile, failure: Mapping[str, Expression]) -> Expression:
    """1 - R, where `failure[i]` is the probability that a visit to module i fails.

    The block gains a variable z_i, the probability that a run from module i ends in failure, and for each the
    equation z_i = f_i + (1 - f_i) sum_j P_ij z_j. Unlike the polynomial, these stay small for any size of system.
    """
    if taken := [name for name in ("z", "outcome") if block.component(name) is not None]:
        raise InputError(f"{block.name} has a `{taken[0]}` already. Give lifted_unreliability a Block of its own.")
    modules, P = profile.modules, profile.transitions
    # The equations start out solved, at the values that the model's variables have now.
    guess = np.clip([pyo.value(failure[i], exception=False) or 0 for i in modules], tol.CANCELLED, 0.5)
    start = by_name(modules, profile.chain.at(-np.log1p(-guess)).failure_from)
    z = block.z = pyo.Var(modules, bounds=(0, 1), initialize=start)
    set_scale(z, max(*start.values(), tol.MODEL_ROW))

    # Written in differences, so that a near-certain loop keeps its digits.
    @block.Constraint(modules)
    def outcome(_: Block, i: str) -> Expression:
        drop = sum(p * (z[i] - (0 if j == EXIT else z[j])) for j, p in P[i].items() if j != i)
        return failure[i] * (1 - z[i]) == (1 - failure[i]) * drop

    mark_internal(block.z, block.outcome)
    return sum(share * z[i] for i, share in profile.start.items())
