"""A series of blocks, each of which works if any of its parts does."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from relopt.core.arrays import Indices, Mask, Vector
from relopt.reliability.structure import Structure
from relopt.verify.shares import unbounded_parts


def log_failure(hazard: Vector | float) -> Vector:
    """Return ln(1 - exp(-hazard)), which is its own inverse up to sign."""
    with np.errstate(divide="ignore"):
        return np.where(hazard < 0.7, np.log(-np.expm1(-np.asarray(hazard))), np.log1p(-np.exp(-np.asarray(hazard))))


def group_hazard(u: Vector) -> float:
    """Return -ln R of parts in parallel that have these hazards."""
    return float(u[0]) if len(u) == 1 else float(-log_failure(-log_failure(u).sum()))


class Blocks(Structure["BlockSystem"]):
    def __init__(self, groups: Sequence[Indices]) -> None:
        """Take the parts of each block. Every part is in just one."""
        self.groups, self.size = groups, sum(map(len, groups))

    def unbounded(self, ceiling: Vector) -> Mask:
        """Mark the redundant parts with no prior bound: a good system may hold one that fails at any rate."""
        return unbounded_parts(self.groups, ceiling)

    def at(self, hazard: Vector) -> "BlockSystem":
        return BlockSystem(self, hazard)


class BlockSystem:
    def __init__(self, blocks: Blocks, hazard: Vector) -> None:
        self.hazard = hazard
        self._by_block = [(group, group_hazard(hazard[group])) for group in blocks.groups if hazard[group].any()]
        self._lone = [group[0] for group in blocks.groups if len(group) == 1]
        self.total_hazard = math.fsum(own for _, own in self._by_block)

    @cached_property
    def gradient(self) -> Vector:
        """Return each part's chance to be the last that works in its block, given that the block works."""
        gradient, fails = np.zeros(len(self.hazard)), -np.expm1(-self.hazard)
        for group, own in self._by_block:
            others_fail = np.where(np.eye(len(group), dtype=bool), 1, fails[group]).prod(axis=1)
            gradient[group] = others_fail * np.exp(own - self.hazard[group]) if own < math.inf else 0
        gradient[self._lone] = 1
        return gradient
