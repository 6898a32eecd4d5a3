"""Sharing a total among groups at least cost, globally, where each group's cost may be convex, concave or neither.

Each cost has lines that provably lie below it, piece by piece. Their convex hulls give a relaxation that is solved by
sorting slopes. Where the answer is loose, a piece is split; where it is the hull that is loose, the search branches.
"""

import bisect
import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from relopt.core import tolerances as tol
from relopt.core.arrays import Vector
from relopt.core.clock import running_clock

MAX_STEPS = 2_000
HURRIED_STEPS = 150  # after the time limit, and for a rough figure


class Cost(Protocol):
    def cost(self, share: float) -> float: ...

    def line(self, low: float, high: float) -> tuple[float, float]:
        """Return the ends of a line that is nowhere above the cost between these shares."""


class _Pieces:
    def __init__(self, group: Cost, most: float) -> None:
        self.group, self.edges, self.lines = group, [0.0, most], [group.line(0.0, most)]
        self._hulls: dict[tuple[float, float], list[tuple[float, float]]] = {}

    def hull(self, low: float, high: float) -> list[tuple[float, float]]:
        """Return the corners of the lower convex hull of the lines between two edges."""
        if (low, high) not in self._hulls:
            first, last = self.edges.index(low), self.edges.index(high)
            ends = [(math.inf, math.inf), *self.lines[first:last], (math.inf, math.inf)]
            corners: list[tuple[float, float]] = []
            for x, (before, after) in zip(self.edges[first : last + 1], itertools.pairwise(ends), strict=True):
                y = min(before[1], after[0]) if last > first else self.lines[0][0]
                while len(corners) > 1 and _slope(*corners[-2:]) >= _slope(corners[-1], (x, y)):
                    corners.pop()
                corners.append((x, y))
            self._hulls[low, high] = corners
        return self._hulls[low, high]

    def refine(self, share: float, low: float, high: float) -> None:
        """Split the pieces that touch a share."""
        for piece in sorted(
            {bisect.bisect_left(self.edges, share) - 1, bisect.bisect_right(self.edges, share) - 1}, reverse=True
        ):
            if (
                0 <= piece < len(self.lines)
                and low <= (start := self.edges[piece])
                and (end := self.edges[piece + 1]) <= high
            ):
                split = min(max(share, start + 0.25 * (end - start)), end - 0.25 * (end - start))
                if start < split < end:
                    self.edges.insert(piece + 1, split)
                    self.lines[piece : piece + 1] = self.group.line(start, split), self.group.line(split, end)
        self._hulls.clear()

    def branching_edge(self, share: float, low: float, high: float) -> float | None:
        """Return an edge near the share that the hull passes beneath, or None if there is none to branch on."""
        corners = [x for x, _ in self.hull(low, high)]
        after = min(max(bisect.bisect_left(corners, share), 1), len(corners) - 1)
        beneath = [edge for edge in self.edges if corners[after - 1] < edge < corners[after]]
        return min(beneath, key=lambda edge: abs(edge - share)) if beneath and share not in corners else None


@dataclass
class _Node:
    """A range of shares for each group. If it was split: the group, the edge, and the two halves."""

    ranges: list[tuple[float, float]]
    split: tuple[int, float, "_Node", "_Node"] | None = None


@dataclass(frozen=True)
class Search:
    bound: float  # no sharing costs less
    shares: list[float]  # the best found, within the tolerance of the bound if the steps sufficed
    pieces: Sequence[_Pieces]
    root: _Node
    total: float

    def tree(self) -> list[dict[str, float]]:
        """Return the splits, depth first, with the price on the total that proves each leaf's bound."""
        nodes, pending = [], [self.root]
        while pending:
            if (node := pending.pop()).split:
                group, edge, below, above = node.split
                nodes.append({"group": group, "at": edge})
                pending += [above, below]
            else:
                hulls = [piece.hull(*ends) for piece, ends in zip(self.pieces, node.ranges, strict=True)]
                nodes.append({"price": _cheapest_on_hulls(hulls, self.total)[2]})
        return nodes


def least_cost(groups: Sequence[Cost], most: Vector, total: float, tolerance: float) -> Search:
    pieces = [_Pieces(group, limit) for group, limit in zip(groups, most.tolist(), strict=True)]
    root = _Node([(0.0, limit) for limit in most.tolist()])
    frontier = [(-math.inf, 0, root)]
    best, best_shares, settled = math.inf, most.tolist(), math.inf
    for step in range(1, MAX_STEPS):
        hurried = step > HURRIED_STEPS and (tolerance >= tol.ROUGH_FIGURE or running_clock().expired)
        if hurried or not frontier or best - frontier[0][0] <= tolerance * abs(best) < math.inf:
            break
        _, _, node = heapq.heappop(frontier)
        ranges = node.ranges
        shares, estimates, _ = _cheapest_on_hulls(
            [piece.hull(*ends) for piece, ends in zip(pieces, ranges, strict=True)], total
        )
        costs, bound = [group.cost(share) for group, share in zip(groups, shares, strict=True)], math.fsum(estimates)
        if (cost := math.fsum(costs)) < best:
            best, best_shares = cost, shares
        if best - bound <= tolerance * abs(best) < math.inf:  # a share at the very end of its range may cost infinity
            settled = min(settled, bound)
            continue
        gaps = np.subtract(costs, estimates)
        loosest, children = int(gaps.argmax()), [node]
        (low, high), edge = ranges[loosest], pieces[loosest].branching_edge(shares[loosest], *ranges[loosest])
        for group in np.flatnonzero(gaps >= 0.1 * gaps.max()).tolist():
            pieces[group].refine(shares[group], *ranges[group])
        if edge is not None:
            children = [
                _Node([*ranges[:loosest], half, *ranges[loosest + 1 :]]) for half in ((low, edge), (edge, high))
            ]
            node.split = loosest, edge, children[0], children[1]
        for number, child in enumerate(children):
            least, greatest = map(math.fsum, zip(*child.ranges, strict=True))
            if least <= total * (1 + tol.BRACKET) and greatest >= total * (1 - tol.BRACKET):
                heapq.heappush(frontier, (bound, 2 * step + number, child))
    return Search(min(best, settled, frontier[0][0] if frontier else math.inf), best_shares, pieces, root, total)


def _cheapest_on_hulls(hulls: list[list[tuple[float, float]]], total: float) -> tuple[list[float], list[float], float]:
    """Return the cheapest shares on the hulls, their costs, and the marginal cost of the total."""
    shares, estimates = [hull[0][0] for hull in hulls], [hull[0][1] for hull in hulls]
    left, slope = total - math.fsum(shares), 0.0
    segments = [
        (_slope(*ends), ends[1][0], group, ends[1][1])
        for group, hull in enumerate(hulls)
        for ends in itertools.pairwise(hull)
    ]
    for slope, end, group, value in sorted(segments):
        if (width := end - shares[group]) > left:
            shares[group], estimates[group] = shares[group] + max(left, 0), estimates[group] + slope * max(left, 0)
            break
        shares[group], estimates[group], left = end, value, left - width
    return shares, estimates, slope


def _slope(start: tuple[float, float], end: tuple[float, float]) -> float:
    return (end[1] - start[1]) / (end[0] - start[0])
