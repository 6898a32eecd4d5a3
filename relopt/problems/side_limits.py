"""A problem's `constraints`: linear limits on the plan."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.errors import InputError
from relopt.core.words import figure
from relopt.problems.names import check_unique, position_of
from relopt.problems.schema import ConstraintRow


def checked_side_limits(rows: Sequence[ConstraintRow], position: Mapping[str, int]) -> tuple[ConstraintRow, ...]:
    check_unique((row.name for row in rows), "constraints")
    for number, row in enumerate(rows):
        at = ("constraints", number)
        for name in row.terms:
            position_of(name, position, (*at, "terms"))
        if not any(row.terms.values()):
            raise InputError("it has no terms. Add some, such as terms = { M1 = 1, M2 = 1 }.", at)
        if row.min is None and row.max is None:
            raise InputError("it limits nothing. Add a min or a max.", at)
        if row.min is not None and row.max is not None and row.min > row.max:
            raise InputError(f"min ({figure(row.min)}) is above max ({figure(row.max)}). Correct one.", at)
    return tuple(rows)


def side_limit_rows(limits: Sequence[ConstraintRow], position: Mapping[str, int]) -> Rows:
    """A row for each side that is given. Only an equality has a tolerance."""
    sides = [
        (row, side, sign)
        for row in limits
        for side, sign in (("min", 1.0), ("max", -1.0))
        if getattr(row, side) is not None
    ]
    entries = [
        (sign * coefficient, number, position[name])
        for number, (row, _, sign) in enumerate(sides)
        for name, coefficient in row.terms.items()
    ]
    values, row_numbers, columns = zip(*entries, strict=True) if entries else ((), (), ())
    return Rows(
        tuple(f"constraints.{row.name}.{side}" for row, side, _ in sides),
        sparse.csr_array((values, (row_numbers, columns)), shape=(len(sides), len(position)), dtype=float),
        np.array([sign * getattr(row, side) for row, side, sign in sides]),
        np.array([tol.EQUALITY * (row.min == row.max) for row, _, _ in sides]),
    )
