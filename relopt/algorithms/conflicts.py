"""Looking for proofs that linear limits cannot all hold. An LP solver only proposes them; the checker decides."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Protocol

import numpy as np

from relopt.algorithms.feasible_set import FeasibleSet
from relopt.algorithms.linear import Rows
from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.core.words import listed
from relopt.verify.checker import Certificate

MAX_DENOMINATOR = 10**6
MAX_BRANCHING_STEPS = 400


@dataclass(frozen=True)
class Conflict:
    """Limits that seem not to hold together. It is a claim only once the checker has passed its `proofs`."""

    keys: Sequence[str]
    reason: str  # follows "No plan exists: " if it is proved
    proofs: Sequence[Certificate] = ()
    metrics: Mapping[str, float] = field(default_factory=dict)
    # The limits miss by `excess`, and by more if the rows of a key rise, at the rate of its weight.
    excess: float | None = None
    weights: Mapping[str, float] = field(default_factory=dict)
    at_limit: bool = False  # the search reached a limit of its own


class LazyRows(Protocol):
    """Infinitely many further rows, of which those are generated that some plan breaks."""

    def rows(self) -> Rows: ...

    def add_worst(self, plan: Vector, margin: float) -> bool: ...

    def proof(self, multipliers: Vector) -> Certificate: ...


def by_key(keys: Sequence[str], multipliers: Vector) -> dict[str, float]:
    weights: dict[str, float] = {}
    for row in np.flatnonzero(multipliers).tolist():
        weights[keys[row]] = weights.get(keys[row], 0) + multipliers.item(row)
    return weights


def linear_conflict(feasible: FeasibleSet) -> Conflict | None:
    """Return a conflict among the bounds and the linear limits alone, if they have one."""
    rows = feasible.rows
    for part in np.flatnonzero(feasible.lower > feasible.upper)[:1].tolist():
        return worded_conflict([feasible.key_of(part, side) for side in ("min", "max")], [{}])
    if (rows.matrix @ feasible.clip(np.zeros(len(feasible.names))) >= rows.rhs).all():
        return None
    multipliers = feasible.least_excess(rows, _sizes(feasible), feasible.lower, 0)[1]
    if not (keys := feasible.keys_in_conflict(rows, multipliers)):
        return None
    proofs = [{"limits": by_key(rows.keys, each)} for each in (multipliers, _in_whole_ratios(multipliers))]
    return replace(
        worded_conflict(keys, proofs), excess=feasible.excess(rows, multipliers), weights=by_key(rows.keys, multipliers)
    )


def with_room(feasible: FeasibleSet, rows: Rows, multipliers: Vector) -> Vector:
    """Return multipliers from which no amount without an upper bound gains, since any such gain fails a proof.

    The rows that only reward more of an amount are eased, by what the LP solver's tolerance left and a little more.
    """
    rewards = (rows.matrix < 0).sum(axis=1) == 0
    gain, loss = rows.matrix.T @ (multipliers * rewards), -(rows.matrix.T @ (multipliers * ~rewards))
    endless = np.isinf(feasible.limits.box().high) & (gain > 0)
    if not endless.any():
        return multipliers
    share = float(np.clip((loss[endless] / gain[endless]).min(), 0, 1)) * (1 - tol.RAY_ROOM)
    return np.where(rewards, share * multipliers, multipliers)


def whole_number_conflict(feasible: FeasibleSet, clock: Clock, lazy: LazyRows | None = None) -> Conflict | None:
    """Search by branch and bound for a tree of splits whose every leaf has a proof that it holds no plan."""
    keys: dict[str, None] = {}
    steps = iter(range(MAX_BRANCHING_STEPS))

    def proof_for(node: FeasibleSet) -> Certificate | None:
        if (node.lower > node.upper).any():
            return {}
        while next(steps, None) is not None and not clock.expired:
            extra = lazy.rows() if lazy else Rows.none(len(node.names))
            rows, own = Rows.stacked([node.rows, extra]), len(node.rows)
            elastic = np.append(_sizes(node), np.maximum(np.abs(extra.rhs), tol.TINY))
            plan, multipliers = node.least_excess(rows, elastic, node.lower, 0)
            if plan is None:
                return None
            if node.keys_in_conflict(rows, multipliers):
                # Only the rows are named, since a branch's bounds are not the user's.
                keys.update(dict.fromkeys(by_key(rows.keys, multipliers)))
                if lazy and multipliers[own:].any():
                    multipliers = with_room(node, rows, multipliers)
                    return {"limits": by_key(rows.keys, multipliers[:own]), **lazy.proof(multipliers[own:])}
                return {"limits": by_key(rows.keys, _in_whole_ratios(multipliers))}
            fraction = np.abs(plan - np.round(plan)) * node.whole
            if fraction.max() > tol.WHOLE_STEP:
                return _split(node, int(fraction.argmax()), plan, proof_for)
            if not (lazy and lazy.add_worst(node.clip(plan), 0)):
                return None
        return None

    if not feasible.whole.any() or (proof := proof_for(feasible.in_whole_numbers())) is None or not keys:
        return None
    reason = f"no whole numbers meet {listed(keys)}. Relax a limit."
    return Conflict(list(keys), reason, [{**proof, "whole": True}])


def _split(
    node: FeasibleSet, part: int, plan: Vector, proof_for: Callable[[FeasibleSet], Certificate | None]
) -> Certificate | None:
    at, only = math.floor(plan[part]), np.arange(len(plan)) == part
    if (below := proof_for(replace(node, upper=np.where(only, at, node.upper)))) is None:
        return None
    above = proof_for(replace(node, lower=np.where(only, at + 1, node.lower)))
    return None if above is None else {"split": part, "at": at, "below": below, "above": above}


def _sizes(feasible: FeasibleSet) -> Vector:
    return np.maximum(feasible.rows.magnitude(feasible.typical), tol.TINY)


def _in_whole_ratios(multipliers: Vector) -> Vector:
    """Return the multipliers in small whole ratios, in which rows often conflict and their terms cancel exactly."""
    smallest = multipliers[multipliers > 0].min(initial=math.inf)
    ratios = [Fraction(value / smallest).limit_denominator(MAX_DENOMINATOR) for value in multipliers.tolist()]
    multiple = math.lcm(*(ratio.denominator for ratio in ratios))
    return np.array([float(ratio * multiple) for ratio in ratios]) if multiple < 2**50 else multipliers


def worded_conflict(keys: Sequence[str], proofs: Sequence[Certificate]) -> Conflict:
    verb = "cannot all hold. Relax one of them" if len(keys) > 1 else "cannot hold. Relax it"
    return Conflict(keys, f"{listed(keys)} {verb}.", proofs)
