"""What the kinds' cold starts share. A cold problem gives a formulation starts and scales from the data alone."""

from collections.abc import Callable

import numpy as np

from relopt.core.arrays import Mask, Vector

# Multiples of the effort over which a growth curve makes a difference.
MULTIPLES = 2.0 ** np.arange(-30, 41)
ORDINARY_MULTIPLE = 4.0
FURTHER_STARTS = 24


def ample_plan(pace: Vector, lower: Vector, upper: Vector, enough: Callable[[Vector], bool]) -> Vector:
    """Give every module the same multiple of its own pace, doubled until that is enough.

    No module is favoured, so this says nothing of the best plan but its rough size. It errs on the large side, since
    analysts take a big-M from a first guess.
    """
    plans = (np.minimum(lower + multiple * pace, upper) for multiple in MULTIPLES)
    with np.errstate(all="ignore"):
        return next(filter(enough, plans), np.minimum(lower + ORDINARY_MULTIPLE * pace, upper))


def with_some_untested(plan: Vector, lower: Vector, candidates: Mask) -> list[Vector]:
    """Return seeded starts for a nonconvex model, in which it may pay to leave a module alone."""
    random = np.random.default_rng(0)
    shares = np.linspace(0, 0.7, FURTHER_STARTS + 2)[1:-1]
    choices = [candidates & (random.random(len(plan)) < share) for share in shares]
    choices += [np.arange(len(plan)) == module for module in np.flatnonzero(candidates)[: FURTHER_STARTS // 2]]
    distinct = {choice.tobytes(): choice for choice in choices if choice.any()}
    return [np.where(choice, lower, plan) for choice in distinct.values()]
