"""Brings what a conflict says into line with what its certificate shows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from relopt.algorithms.conflicts import Conflict, worded_conflict
from relopt.core.words import listed
from relopt.verify.conflict_claims import LEAST_FIGURES, Refutation
from relopt.verify.limits import RELAXED


def as_shown(conflict: Conflict, refutation: Refutation) -> Conflict:
    """Return the conflict with any further limit that its proof uses, and without a figure that it does not show."""
    keys, reason = list(dict.fromkeys(key.removesuffix(RELAXED) for key in conflict.keys)), conflict.reason
    others = (
        [key for key in dict.fromkeys(refutation.limit_keys) if key not in keys]
        if not refutation.holds_within(keys)
        else []
    )
    if further := _needed(refutation.holds_within, keys, others):
        keys, reason = [*keys, *further], f"{reason} The proof also uses {listed(further)}."
    metrics = {
        name: value
        for name, value in conflict.metrics.items()
        if name not in LEAST_FIGURES or refutation.shows(name, value, keys)
    }
    if metrics != conflict.metrics:
        reason = worded_conflict(keys, ()).reason
    return replace(conflict, keys=keys, reason=reason.replace(RELAXED, ""), metrics=metrics)


def _needed(suffice: Callable[[Sequence[str]], bool], given: Sequence[str], others: Sequence[str]) -> list[str]:
    """Return as few of the other keys as suffice beside the given ones, by halving (Junker's QuickXplain)."""
    if not others or suffice(given):
        return []
    if len(others) == 1:
        return list(others)
    first, second = others[: len(others) // 2], others[len(others) // 2 :]
    of_second = _needed(suffice, [*given, *first], second)
    return _needed(suffice, [*given, *of_second], first) + of_second
