"""Pictures of a sweep over several keys, or over scenarios."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize

from relopt.core.arrays import Vector
from relopt.core.tabular import cell_text
from relopt.core.words import figure, listed
from relopt.report.charts import MAIN, Chart, drawing, legend, line_style, plain_ticks, short, spans_decades, ticks_for
from relopt.report.sweep_rows import figures_of, why_not_drawn
from relopt.studies.sweeps import SCENARIO, Sweep

MAX_LINES, MAX_BARS = 18, 40
MAX_TICKS = 12
MAX_LABELLED = (10, 16)  # the columns and rows of a heat map whose cells have room for their figures


def grid_lines(sweep: Sweep, column: str, name: str) -> Chart:
    (key, *others), figures = sweep.keys, figures_of(sweep.rows, column)
    x, ticks = _places(sweep, key)
    groups = [", ".join(short(cell_text(row[other]), 28) for other in others) for row in sweep.rows]
    members: dict[str, list[int]] = {}
    for number in range(len(x)):
        members.setdefault(str([sweep.rows[number][other] for other in others]), []).append(number)
    shown = [sorted(numbers, key=lambda number: x[number]) for numbers in list(members.values())[:MAX_LINES]]
    with drawing(3.8) as (picture, axes):
        styles = [line_style(n) | ({"linestyle": ""} if ticks else {}) for n in range(len(shown))]
        lines = [axes.plot(x[each], figures[each], **style)[0] for each, style in zip(shown, styles, strict=True)]
        axes.set(xlabel=short(key, 60), ylabel=short(name, 40))
        plain_ticks(axes.yaxis, log=spans_decades(figures[~np.isnan(figures)], 500))
        if ticks:
            axes.set_xticks(range(len(ticks)), ticks)
        else:
            ticks_for(axes.xaxis, x)
        title = ",\n".join(short(_heading(other), 30) for other in others)
        if len(shown) < len(members):
            title += f"\n(first {len(shown)} of {len(members)})"
        legend(picture, lines, [groups[each[0]] for each in shown], loc="outside right upper", title=title)
    gaps = " A gap has no verified plan, or one from a run that was stopped." if np.isnan(figures).any() else ""
    return Chart(
        "Over the grid", f"The {name}, with a line for each {listed(map(_heading, others))}.{gaps}", picture, "lines"
    )


def heat_map(sweep: Sweep, column: str, name: str) -> Chart:
    (across, columns), (up, rows) = (_cells(sweep, key) for key in sweep.keys)
    cells = np.full((len(rows), len(columns)), math.nan)
    cells[up, across] = figures_of(sweep.rows, column)
    reasons = dict(zip(zip(up, across, strict=True), map(why_not_drawn, sweep.rows), strict=True))
    known = cells[~np.isnan(cells)]
    norm = (LogNorm if spans_decades(known, 50) else Normalize)(*((known.min(), known.max()) if len(known) else (0, 1)))
    with drawing(min(6, max(3, 1.2 + 0.35 * len(rows)))) as (picture, axes):
        colours = colormaps["viridis"].with_extremes(bad="#eceef0")
        edges = (np.arange(len(labels) + 1) - 0.5 for labels in (columns, rows))
        axes.grid(False)
        bar = picture.colorbar(axes.pcolormesh(*edges, cells, cmap=colours, norm=norm), label=short(name, 40))
        plain_ticks(bar.ax.yaxis, log=isinstance(norm, LogNorm))
        for axis, key, labels in zip((axes.xaxis, axes.yaxis), sweep.keys, (columns, rows), strict=True):
            step = math.ceil(len(labels) / (MAX_TICKS if axis is axes.xaxis else 2 * MAX_TICKS))
            axis.set_ticks(range(0, len(labels), step), labels[::step])
            axis.set_label_text(short(_heading(key), 60))
        has_room = len(columns) <= MAX_LABELLED[0] and len(rows) <= MAX_LABELLED[1]
        for (y, x), value in np.ndenumerate(cells) if has_room else ():
            is_dark = not math.isnan(value) and norm(value) < 0.6
            text = reasons[y, x] if math.isnan(value) else figure(value, 4)
            axes.text(x, y, text, ha="center", va="center", color="white" if is_dark else "black", fontsize=8)
    gaps = " A grey cell has no verified plan, or one from a run that was stopped." if np.isnan(cells).any() else ""
    return Chart("Heat map", f"The {name} at each point of the grid.{gaps}", picture, "heat-map")


def scenario_bars(sweep: Sweep, column: str, name: str) -> Chart:
    figures, rows = figures_of(sweep.rows, column)[:MAX_BARS], sweep.rows[:MAX_BARS]
    with drawing(1.2 + 0.3 * len(rows)) as (picture, axes):
        bars = axes.barh(range(len(rows)), np.nan_to_num(figures), color=MAIN, height=0.6)
        labels = [why_not_drawn(r) if math.isnan(v) else figure(v, 5) for r, v in zip(rows, figures, strict=True)]
        axes.bar_label(bars, labels, padding=3)
        axes.set_yticks(range(len(rows)), [short(row[sweep.key], 36) for row in rows])
        axes.invert_yaxis()
        axes.margins(x=0.12)
        axes.grid(False, axis="y")
        axes.set_xlabel(
            short(name, 60) + (f" (first {len(rows)} of {len(sweep.rows)})" if len(rows) < len(sweep.rows) else "")
        )
        plain_ticks(axes.xaxis)
    return Chart("By scenario", f"The {name} in each scenario.", picture, "bars")


def _heading(key: str) -> str:
    return "scenario" if key == SCENARIO else key


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _places(sweep: Sweep, key: str) -> tuple[Vector, list[str]]:
    """Return each row's place on the key's axis, and the axis's labels unless the values are numbers."""
    if _are_numbers(values := [row[key] for row in sweep.rows]):
        return np.array(values, dtype=float), []
    places, labels = _cells(sweep, key)
    return np.array(places, dtype=float), labels


def _cells(sweep: Sweep, key: str) -> tuple[list[int], list[str]]:
    values = [row[key] for row in sweep.rows]
    distinct = {str(value): value for value in (sorted(values) if _are_numbers(values) else values)}
    position = {text: number for number, text in enumerate(distinct)}
    labels = [figure(value, 4) if _are_numbers([value]) else short(cell_text(value)) for value in distinct.values()]
    return [position[str(value)] for value in values], labels
