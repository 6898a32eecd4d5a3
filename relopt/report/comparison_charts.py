"""Pictures of a comparison. A method has the same colour and line in each."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from relopt.core import tolerances as tol
from relopt.documents.result import Result
from relopt.report.charts import Chart, drawing, legend, line_style, plain_ticks, short
from relopt.studies.comparison import Comparison

MAX_PANELS = 6
Styles = dict[str, dict[str, Any]]


def comparison_charts(comparison: Comparison) -> Iterator[Chart]:
    methods = dict.fromkeys(row["method"] for row in comparison.rows if row["status"] != "unsupported")
    styles = {method: line_style(number) for number, method in enumerate(methods)}
    if any(comparison.profile.values()):
        yield _performance_profile(comparison.profile, styles)
    if distances := _distances(comparison):
        yield _convergence(distances, styles)
    is_one_kind = len({result.kind for result in comparison.results if result}) == 1
    if is_one_kind and len({row["modules"] for row in comparison.rows if row["verified"]} - {None}) > 1:
        yield _scaling(comparison, styles)


def _performance_profile(profile: dict[str, list[tuple[float, float]]], styles: Styles) -> Chart:
    widest = 1.5 * max(steps[-1][0] for steps in profile.values() if steps)
    ranked = sorted(styles, key=lambda method: -len(profile[method]))
    with drawing() as (picture, axes):
        for method in ranked:
            steps = [(1.0, 0.0), *profile[method]]
            ratios, shares = zip(*steps, (widest, steps[-1][1]), strict=True)
            axes.step(ratios, shares, where="post", **styles[method], markevery=[-1], clip_on=False)
        axes.set(
            xlabel="time, as a multiple of the fastest method's", ylabel="share of problems solved", ylim=(0, 1.03)
        )
        plain_ticks(axes.xaxis, log=True)
        axes.set_xlim(0.97, widest)
        _name_methods(picture, ranked, styles)
    caption = "Higher is better. The left edge shows how often a method is fastest, and the right how much it solves."
    return Chart("Performance profile", caption, picture, "profile")


def _objective_by_step(result: Result) -> list[float]:
    """Return the master's objective in each round, or else the model's at each iteration."""
    values = [entry["bound"] for entry in result.history if "bound" in entry] or result.path
    return [math.nan if value is None else value for value in values]


def _distances(comparison: Comparison) -> dict[str, dict[str, tuple[int, np.ndarray]]]:
    """Return, by problem and method, the first step's number and each step's distance from the best answer.

    Only the first repeat counts.
    """
    unsolved = {(row["problem"], row["method"], row["repeat"]) for row in comparison.unsolved}
    runs: dict[str, dict[str, Result]] = defaultdict(dict)
    ends: dict[str, list[float]] = defaultdict(list)
    for row, result in zip(comparison.rows, comparison.results, strict=True):
        if result is not None and row["repeat"] == 1 and len(course := _objective_by_step(result)) > 1:
            runs[row["problem"]][row["method"]] = result
            # A reported objective is after rounding, so the ends of the runs that solved it are the better mark.
            if (row["problem"], row["method"], 1) not in unsolved and math.isfinite(course[-1]):
                ends[row["problem"]].append(course[-1])
    distances = {}
    for problem, values in ends.items():
        best = median(values)
        distances[problem] = {
            method: (int(bool(result.rounds)), np.abs(np.array(_objective_by_step(result)) - best) / (abs(best) or 1))
            for method, result in runs[problem].items()
        }
    return distances


def _convergence(distances: dict[str, dict[str, tuple[int, np.ndarray]]], styles: Styles) -> Chart:
    places = np.linspace(0, len(distances) - 1, min(len(distances), MAX_PANELS)).round().astype(int)
    shown = [list(distances)[place] for place in places]
    columns = 1 if len(shown) == 1 else 2
    rows = math.ceil(len(shown) / columns)
    with drawing(max(3.4, 2.2 * rows), columns, rows, squeeze=False, sharey=True) as (picture, panels):
        for axes, problem in zip(panels.flat, shown, strict=False):
            for method, (first, distance) in distances[problem].items():
                steps = first + np.arange(len(distance))
                axes.plot(steps, np.maximum(distance, tol.EQUALITY), **styles[method], markevery=[-1])
            kinds = {first for first, _ in distances[problem].values()}
            axes.set(xlabel=" or ".join(("iteration", "round")[kind] for kind in sorted(kinds)), yscale="log")
            axes.set_title(short(problem, 36), fontsize=9)
            lengths = [len(distance) for _, distance in distances[problem].values()]
            if max(lengths) > max(60, 4 * median(lengths)):
                axes.set_xscale("symlog", linthresh=10)
                axes.set_xlim(left=0)
            else:
                axes.xaxis.get_major_locator().set_params(integer=True)
            plain_ticks(axes.xaxis)
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e"))
        for axes in panels.flat[len(shown) :]:
            axes.remove()
        picture.supylabel("relative distance from the best objective", fontsize=9)
        _name_methods(picture, [each for each in styles if any(each in distances[name] for name in shown)], styles)
    caption = "The master's objective in each round of cutting planes, or else the model's at each iteration."
    caption += " Distances within rounding are drawn at the floor, and a solver that shows no steps is left out."
    if len(shown) < len(distances):
        caption += f" {len(shown)} of {len(distances)} problems are drawn."
    return Chart("Convergence", caption, picture, "convergence")


def _scaling(comparison: Comparison, styles: Styles) -> Chart:
    unsolved = {(row["problem"], row["method"], row["repeat"]) for row in comparison.unsolved}
    times: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in (row for row in comparison.rows if row["status"] != "unsupported"):
        solved = (row["problem"], row["method"], row["repeat"]) not in unsolved
        times[row["method"]][row["modules"]].append(row["seconds"] if solved else math.inf)
    drawn = []
    with drawing() as (picture, axes):
        for method, by_size in times.items():
            if sizes := sorted(size for size, each in by_size.items() if median(each) < math.inf):
                finite = [[time for time in by_size[size] if time < math.inf] for size in sizes]
                axes.plot(sizes, [median(by_size[size]) for size in sizes], **styles[method])
                axes.vlines(
                    sizes, list(map(min, finite)), list(map(max, finite)), color=styles[method]["color"], lw=0.8
                )
                drawn.append(method)
        axes.set(xlabel="modules", ylabel="seconds")
        for axis in (axes.xaxis, axes.yaxis) if drawn else ():
            plain_ticks(axis, log=True)
        if drawn and len(every_size := sorted({row["modules"] for row in comparison.rows})) <= 8:
            axes.set_xticks(every_size)
            axes.set_xticks([], minor=True)
        _name_methods(picture, drawn, styles)
    caption = "The median time at each size, and the range of the solved runs. A size that mostly failed has no point."
    return Chart("Time by size", caption, picture, "scaling")


def _name_methods(picture: Figure, methods: Sequence[str], styles: Styles) -> None:
    lines = [Line2D([], [], **styles[method]) for method in methods]
    legend(picture, lines, [short(method, 36) for method in methods], loc="outside right upper", handlelength=3)
