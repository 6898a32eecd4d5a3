"""The architecture with the plan on it, in layers that follow the way of a run."""

from collections.abc import Mapping
from itertools import groupby
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from relopt.core.words import figure, listed
from relopt.documents.result import Result
from relopt.problems.base import Problem
from relopt.problems.profile import Profile
from relopt.report.charts import GREY, MAIN, MUTED, Chart, drawing, shaded, short_names
from relopt.report.edge_routes import Edge, routes
from relopt.report.wording import largest, plan_columns
from relopt.verify.profiles import EXIT

MAX_NODES, MAX_ACROSS, MAX_LAYERS, MAX_LABELLED = 25, 5, 10, 26
Steps = Mapping[str, Mapping[str, float]]
LABEL_SIZE = (0.04, 0.13)
_START = ""  # no module has an empty name


def architecture_chart(profile: Profile, result: Result, problem: Problem) -> Chart:
    profiles, parts = problem.profiles, {name: problem.parts_at(name) for name in profile.modules}
    totals = {name: sum(result.plan[part] for part in own) for name, own in parts.items()}
    shown = set(largest(totals, MAX_NODES))
    steps = {_START: profile.start, **profile.transitions}
    layers = _layers(steps, shown)
    place = {
        name: ((n + 0.5) / len(layer), -depth) for depth, layer in enumerate(layers) for n, name in enumerate(layer)
    }
    shares = {(i, j): share for i in place for j, share in steps.get(i, {}).items() if j in place and i != j}
    most = max(totals[name] for name in shown) or 1
    amount, amounts = next(iter(plan_columns(result, sorted({part for name in shown for part in parts[name]})).items()))
    labels, shared = short_names(sorted(shown), 18 if max(map(len, layers)) == MAX_ACROSS else 22)
    with drawing(0.85 * len(layers)) as (picture, axes):
        picture.set_layout_engine("none")
        axes.set(xlim=(0, 1), ylim=(0.45 - len(layers), 0.55), position=(0, 0, 1, 1))
        axes.axis("off")
        texts = {}
        for name, (x, y) in place.items():
            label, colours = name or "start", {"facecolor": "#eceef1", "edgecolor": MUTED}
            if name in shown:
                loop, shade = steps[name].get(name), 0.08 + 0.42 * totals[name] / most
                label = f"{labels[name]}\n{figure(sum(amounts[part] for part in parts[name]), probability=False)}"
                if loop:
                    label += f"  ↻{loop:.2g}"
                colours = {"facecolor": shaded(shade), "edgecolor": MAIN}
            box = {"boxstyle": "round,pad=0.35", **colours}
            texts[name] = axes.text(x, y, label, ha="center", va="center", bbox=box, fontsize=8.5, zorder=3)
        picture.draw_without_rendering()
        to_data = axes.transData.inverted()
        boxes = {name: text.get_bbox_patch().get_window_extent().transformed(to_data) for name, text in texts.items()}
        _draw_edges(axes, routes(layers, boxes, list(shares)), shares)
    part = (
        f" Only the {len(shown)} largest of {len(profile.modules):,} modules are drawn."
        if len(shown) < len(profile.modules)
        else ""
    )
    drawn = {part for each in profiles for name in each.modules for part in problem.parts_at(name)}
    if apart := [name for name, amount in result.plan.items() if amount and name not in drawn]:
        part += f" The plan also has {listed(apart, 4)}, which the drawing has no place for."
    loops = "; ↻ is the probability that it runs again at once" if any(name in steps[name] for name in shown) else ""
    caption = f"Each {'module or group' if problem.groups else 'module'} shows its {amount}{loops}.{part}{shared}"
    title = f"Architecture of {profile.name}" if len(profiles) > 1 else "Architecture"
    return Chart(title, caption, picture, "architecture")


def _draw_edges(axes: Axes, paths: Mapping[Edge, Path], shares: Mapping[Edge, float]) -> None:
    taken = [np.array([np.inf, np.inf])]
    for edge, path in paths.items():
        axes.add_patch(PathPatch(path, fill=False, color=GREY, linewidth=0.5 + 1.1 * shares[edge], zorder=2))
        x, y = path.vertices[-1]
        behind = np.sign(y - round(y)) * 0.08
        axes.fill([x, x - 0.0045, x + 0.0045], [y, y + behind, y + behind], color=GREY, linewidth=0, zorder=2)
        if len(paths) <= MAX_LABELLED and shares[edge] < 1:
            # The first place that is clear of the other labels. An edge that passes a layer has most room there.
            _, _, leaving, onward, *further = (segment for segment, _ in path.iter_bezier())
            places = (onward if further else leaving)(np.array([0.35, 0.5, 0.2, 0.65, 0.8, 0.1, 0.9]))
            room = [np.abs((place - np.array(taken)) / LABEL_SIZE).max(axis=1).min() for place in places]
            taken.append(places[np.argmax(np.minimum(room, 1))])
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
            style = {"fontsize": 7, "color": GREY, "ha": "center", "va": "center", "zorder": 2.5, "bbox": backing}
            axes.annotate(f"{shares[edge]:.2g}", taken[-1], **style)


def _layers(steps: Steps, shown: set[str]) -> list[list[str]]:
    groups = _grouped(_longest_ways(steps), shown) if len(steps) == len(shown) + 1 else []
    if not 0 < len(groups) <= MAX_LAYERS:
        groups = _grouped(_shortest_ways(steps), shown)
    if len(groups) > MAX_LAYERS:
        groups = [[name for group in groups for name in group]]
    layers = [group[first : first + MAX_ACROSS] for group in groups for first in range(0, len(group), MAX_ACROSS)]
    ends = any(EXIT in steps[name] for name in shown)
    return _untangled(([[_START]] if shown & steps[_START].keys() else []) + layers + ([[EXIT]] if ends else []), steps)


def _shortest_ways(steps: Steps) -> dict[str, int]:
    depth, queue = {_START: 0}, [_START]
    for name in queue:
        for target in steps[name]:
            if target not in depth and target != EXIT:
                depth[target] = depth[name] + 1
                queue.append(target)
    return depth


def _longest_ways(steps: Steps) -> dict[str, int]:
    """Return each module's depth by its longest way from the start.

    Every edge then goes down, but for those that close a loop. It takes more layers, and far fewer edges cross.
    """
    seen, order = {_START, EXIT}, list[str]()

    def visit(name: str) -> None:
        for target in sorted(steps[name], key=lambda target: -steps[name][target]):
            if target not in seen:
                seen.add(target)
                visit(target)
        order.insert(0, name)

    visit(_START)
    depth: dict[str, int] = {}
    for name in order:
        depth[name] = max((depth[source] + 1 for source in depth if name in steps[source]), default=0)
    return depth


def _grouped(depth: Mapping[str, int], shown: set[str]) -> list[list[str]]:
    names = sorted((name for name in depth if name in shown), key=depth.__getitem__)
    return [list(group) for _, group in groupby(names, key=depth.__getitem__)]


def _untangled(layers: list[list[str]], steps: Steps) -> list[list[str]]:
    """Reorder each layer, so that a module lies near the mean place of those above that lead to it."""
    across: dict[str, float] = {}

    def wanted(name: str) -> float:
        return fmean([x for source, x in across.items() if name in steps.get(source, ())] or [0.5])

    ordered = []
    for layer in layers:
        ordered.append(sorted(layer, key=wanted))
        across |= {name: (n + 0.5) / len(layer) for n, name in enumerate(ordered[-1])}
    return ordered
