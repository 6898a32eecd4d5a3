"""Holds the prior bounds on failure rates against the failures that were seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.words import at_most, counted, listed
from relopt.kinds.findings import Description
from relopt.problems.base import Problem


def refuted_priors(problem: Problem, amounts: Vector, failures: Vector) -> list[str]:
    """Return a sentence for each max_failure_rate that the failures refute, or one for all if only their sum does.

    Each bound is tested, and so is their sum. The level is shared among those tests, so true bounds are called
    refuted with probability at most `REFUTED`.
    """
    rates = problem.column("max_failure_rate").array
    bounded = np.flatnonzero(np.isfinite(rates) & (amounts > 0))
    level = tol.REFUTED / (len(bounded) + (len(bounded) > 1) or 1)

    def objection(parts: Sequence[int]) -> str:
        seen, amount, expected = failures[parts].sum(), amounts[parts].sum(), float(rates[parts] @ amounts[parts])
        if seen <= expected:
            return ""
        # A sum of binomial counts has a lighter tail than one binomial with the same mean (Hoeffding).
        is_timed = problem.kind == "life-test"
        tail = (
            special.gammainc(seen, expected)
            if is_timed
            else special.betainc(seen, amount - seen + 1, expected / amount)
        )
        if not tail < level:
            return ""
        return (
            f"The results refute the max_failure_rate of {listed(problem.parts[part] for part in parts)}: "
            f"{counted(seen, 'failure')}, where at most {at_most(expected, 2)} were to be expected. The proof rests on "
            "that bound. Raise or remove it, and test anew."
        )

    found = [objection([part]) for part in bounded[failures[bounded] > 0].tolist()]
    return list(filter(None, found if any(found) else [objection(bounded.tolist())]))


def without_claims(described: Description, refuted: Sequence[str]) -> Description:
    """Return the description of a plan that was run, less all that rested on the refuted bounds."""
    return replace(
        described,
        verdict="reject",
        message="Reject the system: the results refute a prior bound, so these tests demonstrate nothing.",
        violations=[*refuted, *described.violations],
        metrics={key: value for key, value in described.metrics.items() if not key.endswith(("risk", "reliability"))},
        evidence=[],
        limits=[row for row in described.limits if not row["key"].endswith("risk")],
        details={},
    )
