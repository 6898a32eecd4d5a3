"""The rule for a series of blocks, whose extremes depend on how the system's hazard is shared among them.

Part i fails with probability q_i = 1 - exp(-u_i), and a block with the product Q of its parts' q. A block's hazard is
-ln(1 - Q), and -ln R is the sum of those. A proof cuts each block's range of hazard into pieces, with a line on each.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relopt.core.arrays import Indices, Mask, Vector
from relopt.verify.checker import Certificate
from relopt.verify.intervals import Interval, chosen, exact
from relopt.verify.life_test import Rule
from relopt.verify.limits import nonnegative


def log_failure(hazard: Interval) -> Interval:
    """Enclose ln(1 - exp(-hazard)), which is its own inverse up to sign. One form keeps its digits at each end."""
    hazard = Interval(np.maximum(hazard.low, 0), np.maximum(hazard.high, 0))
    with np.errstate(all="ignore"):
        if_small, if_large = (-(-hazard).expm1()).log(), (-(-hazard).exp()).log1p()
    return Interval(np.fmax(if_small.low, if_large.low), np.minimum(np.fmin(if_small.high, if_large.high), 0))


def unbounded_parts(blocks: Sequence[Indices], ceiling: Vector) -> Mask:
    """Mark the redundant parts with no prior bound: a good system may hold one that fails at any rate."""
    return np.isinf(ceiling) & ~np.isin(np.arange(len(ceiling)), [block[0] for block in blocks if len(block) == 1])


class Pieces(NamedTuple):
    """The pieces of all the blocks, in order, and an entry for each part of each piece's block."""

    block: Indices
    ends: Vector  # a row of the lower hazards, and one of the higher
    prices: list[Vector]
    piece: Indices  # of each entry
    part: Indices

    def sums(self, entries: Interval) -> Interval:
        return entries.sum_by(self.piece, len(self.block))


class BlockRule(Rule):
    def __init__(self, blocks: Sequence[Sequence[int]], ceiling: Interval) -> None:
        self.blocks, self.ceiling = [np.array(block, dtype=np.intp) for block in blocks], ceiling
        self._sizes, parts = np.array(list(map(len, blocks))), np.concatenate(self.blocks)
        if sorted(parts.tolist()) != list(range(len(ceiling.high))) or not self._sizes.all():
            raise ValueError("its blocks do not hold each part once")
        self.has_redundancy = bool(self._sizes.max() > 1)
        self._block_of = np.repeat(np.arange(len(blocks)), self._sizes)[np.argsort(parts)]
        self._largest = self._in_parallel(ceiling.high, self._block_of, self._sizes)

    @property
    def unbounded(self) -> Mask:
        return unbounded_parts(self.blocks, self.ceiling.high)

    def hazards(self, systems: sparse.csr_array) -> Interval:
        entries, count = systems.tocoo(), len(self.blocks)
        owners, owner = np.unique(
            entries.row.astype(np.intp) * count + self._block_of[entries.col], return_inverse=True
        )
        return self._in_parallel(entries.data, owner, self._sizes[owners % count]).sum_by(
            owners // count, systems.shape[0]
        )

    def fewest_failures(self, missions: Vector, hazard: float, proof: Certificate) -> float:
        pieces = self._pieces(proof, np.minimum(self._largest.high, hazard))
        return _least(pieces, self._lines_below(missions, pieces), exact(hazard), proof["tree"])

    def most_failures(self, missions: Vector, hazard: float, proof: Certificate) -> float:
        """Bound k.u from above. A block within rounding of its largest hazard is taken to have the end of its range."""
        largest = self._largest.low
        pieces = self._pieces(proof, np.minimum(largest, hazard))
        ends = np.where(pieces.ends >= largest[pieces.block], np.inf, pieces.ends)
        in_all = exact(np.minimum(largest, 2 * hazard)).total()
        total = Interval(np.minimum(in_all.low, hazard), np.minimum(in_all.high, hazard))
        return -_least(pieces, [-self._most(missions, pieces, end) for end in ends], total, proof["tree"])

    @staticmethod
    def _in_parallel(u: Vector, owner: Indices, sizes: Indices) -> Interval:
        """Enclose the hazards of blocks of these sizes. Each u has its `owner`, and a part with no u never fails."""
        found = -log_failure(-log_failure(exact(u)).sum_by(owner, len(sizes)))
        is_whole = np.bincount(owner, u > 0, len(sizes)) == sizes
        return chosen(sizes == 1, np.bincount(owner, u, len(sizes)).astype(float), chosen(is_whole, found, 0))

    def _pieces(self, proof: Certificate, last_ends: Vector) -> Pieces:
        block, ends, prices = list[int](), list[tuple[float, float]](), list[Vector]()
        for number, (listed, last) in enumerate(zip(proof["pieces"], last_ends.tolist(), strict=True)):
            edges = [0.0, *np.minimum(nonnegative([piece["low"] for piece in listed[1:]]), last).tolist(), last]
            if not listed or edges != sorted(edges):
                raise ValueError("its pieces are out of order")
            if any(len(piece["prices"]) > 2 for piece in listed):
                raise ValueError("one of its pieces has more prices than ends")
            block += [number] * len(listed)
            ends += itertools.pairwise(edges)
            prices += [nonnegative(piece["prices"]) for piece in listed]
        piece, part = (
            np.repeat(np.arange(len(block)), self._sizes[block]),
            np.concatenate([self.blocks[n] for n in block]),
        )
        return Pieces(np.array(block), np.array(ends).T, prices, piece, part)

    def _lines_below(self, missions: Vector, pieces: Pieces) -> list[Vector]:
        """Return the two ends of a line that lies below the least k.u, on each piece.

        Any price on ln Q gives a lower bound that is concave in the hazard, so its chord will do. Without the tested
        parts' bounds the least k.u is concave itself, and then each end may have a price of its own.
        """
        tests, ceiling, piece = missions[pieces.part], self.ceiling.high[pieces.part], pieces.piece
        is_free = np.array([len(prices) == 2 for prices in pieces.prices])
        # The untested parts then fail as often as they may, and leave the tested ones the rest to do.
        untested = pieces.sums(chosen((tests == 0) & is_free[piece], log_failure(exact(ceiling)), 0)).exp()
        ceiling, lines = np.where(is_free[piece], np.inf, ceiling), []
        for end, which in zip(pieces.ends, (0, -1), strict=True):
            price = np.array([prices[which] if len(prices) else 0.0 for prices in pieces.prices])
            best = (exact(price[piece]) / np.where(tests > 0, tests, 1)).log1p()
            u = chosen(tests > 0, Interval(np.minimum(best.low, ceiling), np.minimum(best.high, ceiling)), ceiling)
            needed = log_failure(chosen(is_free, exact(end) / untested, end))
            priced = pieces.sums(u * tests) + (needed - pieces.sums(log_failure(u))) * price
            alone = pieces.sums(exact(tests) * end[piece])
            lines.append(np.where(self._sizes[pieces.block] == 1, alone.low, np.where(price > 0, priced.low, 0)))
        return lines

    def _most(self, missions: Vector, pieces: Pieces, hazard: Vector) -> Vector:
        """Bound the most k.u of each piece's block at a hazard. That is convex in the hazard, so a chord lies above.

        It is reached where all parts but one are at their bounds.
        """
        tests, ceiling, piece = missions[pieces.part], self.ceiling.high[pieces.part], pieces.piece
        is_alone = self._sizes[pieces.block[piece]] == 1
        logs, at_bounds = log_failure(exact(ceiling)), exact(np.where(is_alone, 0, ceiling)) * tests
        own = -log_failure(pieces.sums(logs)[piece] - logs - log_failure(exact(hazard))[piece])
        own_most = np.fmin(np.where(is_alone, hazard[piece], own.high), ceiling)
        corners = pieces.sums(at_bounds)[piece] - at_bounds + exact(own_most) * tests
        return np.maximum.reduceat(corners.high, np.flatnonzero(np.diff(piece, prepend=-1)))


def _least(pieces: Pieces, lines: Sequence[Vector], total: Interval, tree: Sequence[Certificate]) -> float:
    """Bound from below the sum of the blocks' lines where their hazards sum to the total, from the record of a search.

    The `tree` splits the blocks' ranges of hazard, depth first. Each leaf has a price on the total.
    """
    (low, high), firsts, least = pieces.ends, np.flatnonzero(np.diff(pieces.block, prepend=-1)), math.inf
    pending = [np.ones(len(low), dtype=bool)]
    for node in tree:
        kept = pending.pop()
        if "group" in node:
            other = pieces.block != node["group"]
            pending += [kept & (other | (low >= node["at"])), kept & (other | ~(low >= node["at"]))]
            continue

        def least_sum(values: Vector, kept: Mask = kept) -> Vector:
            return exact(np.minimum.reduceat(np.where(kept, values, np.inf), firsts)).total().low

        if least_sum(low) <= total.high and -least_sum(-high) >= total.low:
            price = float(node["price"])
            at_ends = ((line - exact(end) * price).low for line, end in zip(lines, pieces.ends, strict=True))
            least = float(np.minimum(least, (total * price + least_sum(np.minimum(*at_ends))).low))
    return math.nan if pending or least == math.inf else least
