"""A problem's `constraints`: linear limits on the plan."""

from collections.abc import Mapping, Sequence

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
