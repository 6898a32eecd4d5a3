"""Paths for the edges of a drawing in layers. They cross a layer only through the gaps between its boxes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Bbox

Edge = tuple[str, str]
Point = tuple[float, float]
HALF_LAYER = 0.27  # layer n lies at height -n, and its boxes reach no further than this from there


class _End(NamedTuple):
    box: str
    side: int  # 1 is the top, and -1 the bottom


def routes(layers: Sequence[Sequence[str]], boxes: Mapping[str, Bbox], edges: Sequence[Edge]) -> dict[Edge, Path]:
    depth = {name: number for number, layer in enumerate(layers) for name in layer}
    crossings = _crossings(layers, boxes, edges, depth)
    ends: dict[Edge, tuple[_End, _End]] = {}
    wanted: dict[_End, list[tuple[float, Edge]]] = defaultdict(list)
    for edge in edges:
        source, target = edge
        down = int(np.sign(depth[target] - depth[source]))
        # Within a layer, an edge to the right goes above it and one to the left below.
        beside = 1 if _middle(boxes[target]) > _middle(boxes[source]) else -1
        ends[edge] = _End(source, -down or beside), _End(target, down or beside)
        stops = [_middle(boxes[source]), *(x for x, _ in crossings[edge]), _middle(boxes[target])]
        wanted[ends[edge][0]].append((stops[1], edge))
        wanted[ends[edge][1]].append((stops[-2], edge))
    ports: dict[tuple[_End, Edge], Point] = {}
    for end, own in wanted.items():
        box = boxes[end.box]
        for number, (_, edge) in enumerate(sorted(own, key=lambda item: (item[0], sorted(item[1]), item[1])), 1):
            ports[end, edge] = box.x0 + box.width * number / (len(own) + 1), box.y1 if end.side > 0 else box.y0
    return {
        edge: _path(ports[first, edge], crossings[edge], ports[last, edge], first.side, last.side)
        for edge, (first, last) in ends.items()
    }


def _middle(box: Bbox) -> float:
    return (box.x0 + box.x1) / 2


def _crossings(
    layers: Sequence[Sequence[str]], boxes: Mapping[str, Bbox], edges: Sequence[Edge], depth: Mapping[str, int]
) -> dict[Edge, list[Point]]:
    """Return where each edge passes the layers between its ends. Those that share a gap lie side by side in it."""
    users: dict[tuple[int, float, float], list[tuple[float, Edge]]] = defaultdict(list)
    for edge in edges:
        (first, last), (start, end) = (depth[name] for name in edge), (_middle(boxes[name]) for name in edge)
        for layer in range(min(first, last) + 1, max(first, last)):
            sides = [0.0, *(x for name in layers[layer] for x in boxes[name].intervalx), 1.0]
            # An edge that goes back up leans left, and one that goes down leans right, so the two kinds seldom meet.
            straight = start + (end - start) * (layer - first) / (last - first) + (0.01 if last > first else -0.01)
            gap = min(
                zip(sides[::2], sides[1::2], strict=True), key=lambda gap: abs(np.clip(straight, *gap) - straight)
            )
            users[layer, *gap].append((straight, edge))
    found: dict[Edge, list[Point]] = {edge: [] for edge in edges}
    for (layer, left, right), own in users.items():
        room = min(0.025, (right - left) / (len(own) + 1))
        own.sort(key=lambda item: (item[0], abs(depth[item[1][0]] - depth[item[1][1]]) * (1 if item[0] < left else -1)))
        x = left
        for number, (straight, edge) in enumerate(own):
            x = float(np.clip(straight, x + room, max(right - room * (len(own) - number), x + room)))
            found[edge].append((x, -layer))
    return {edge: sorted(points, key=lambda point: abs(point[1] + depth[edge[0]])) for edge, points in found.items()}


def _path(start: Point, crossings: Sequence[Point], end: Point, leaves: int, enters: int) -> Path:
    """Return an edge's path, which is straight through each layer and curved only between layers."""
    turns = [(start[0], round(start[1]) + leaves * HALF_LAYER)]
    turns += [(x, y + side * HALF_LAYER) for x, y in crossings for side in (-leaves, leaves)]
    turns.append((end[0], round(end[1]) + enters * HALF_LAYER))
    points = [start, start, turns[0], turns[0]]
    for (x0, y0), (x1, y1) in pairwise(turns):
        level = y0 + leaves * 0.3 if leaves == enters else (y0 + y1) / 2
        points += [(x0, level), (x1, level), (x1, y1)]
    points += [turns[-1], end, end]
    return Path(points, [Path.MOVETO, *[Path.CURVE4] * (len(points) - 1)])
