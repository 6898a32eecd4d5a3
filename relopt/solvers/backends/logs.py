"""Counts from an executable's log: Ipopt's summary, or the message of MINOS and its like."""

import re

_ITERATIONS = r"Number of Iterations\.*: *(\d+)|(\d+) (?:\w+ )?iterations"
_EVALUATIONS = r"objective function evaluations *= *(\d+)|Nonlin evals: obj = (\d+)|(\d+) function evaluations"


def counts_in(log: str) -> tuple[int | None, int | None]:
    """Return the numbers of iterations and of evaluations of the objective, each None if the log lacks it."""
    iterations, evaluations = (re.search(pattern, log) for pattern in (_ITERATIONS, _EVALUATIONS))
    return _number(iterations), _number(evaluations)


def _number(found: re.Match[str] | None) -> int | None:
    return int(found[found.lastindex or 0]) if found else None
