"""Pictures of a sweep."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from relopt.report.charts import (
    ACCENT,
    GREY,
    Chart,
    drawing,
    legend,
    plain_ticks,
    short,
    short_names,
    spans_decades,
    ticks_for,
)
from relopt.report.grid_charts import grid_lines, heat_map, scenario_bars
from relopt.report.sweep_rows import figures_of, is_drawn, objective_name, why_not_drawn
from relopt.studies.sweeps import SCENARIO, Sweep

MAX_LINES = 8


def sweep_charts(sweep: Sweep, metric: str | None) -> Iterator[Chart]:
    column = sweep.column_of(metric)
    if not any(row["verified"] for row in sweep.rows):
        return
    if len(sweep.keys) == 1 and sweep.key != SCENARIO:
        yield _range_chart(sweep, column)
        return
    drawers = [scenario_bars if len(sweep.keys) == 1 else grid_lines]
    if len(sweep.keys) == 2:
        many_lines = len({str(row[sweep.keys[1]]) for row in sweep.rows}) > MAX_LINES
        drawers = [heat_map, grid_lines] if many_lines else [grid_lines, heat_map]
    for draw in drawers:
        yield draw(sweep, column, objective_name(sweep, column))


def _range_chart(sweep: Sweep, metric: str) -> Chart:
    rows, key = sweep.rows, sweep.key
    values = [row[key] for row in rows]
    numeric = all(isinstance(value, int | float) for value in values)
    rows = sorted(rows, key=lambda row: row[key]) if numeric else rows
    x = np.array([row[key] for row in rows], dtype=float) if numeric else np.arange(len(rows), dtype=float)

    column = partial(figures_of, rows)
    parts = sorted(decision_columns(sweep), key=lambda name: -np.nansum(column(name)))
    below = "plan" if any(name.startswith("plan.") for name in parts) else "values"
    with drawing(5.4 if parts else 3.2, rows=2 if parts else 1, sharex=True) as (picture, panels):
        top, bottom = panels if parts else (panels, panels)
        style = {"marker": "o", "markersize": 3, "linestyle": "-" if numeric else ""}
        top.plot(x, column(metric), color=GREY, **style)
        lines = [bottom.plot(x, column(name), **style)[0] for name in parts[:MAX_LINES]]
        labels = list(short_names([name.partition(".")[2] for name in parts[:MAX_LINES]])[0].values())
        for reason, marker in (("infeasible", "x"), ("stopped", "^"), ("no answer", "+")):
            if len(missing := x[[not is_drawn(row) and why_not_drawn(row) == reason for row in rows]]):
                lines += top.plot(
                    missing, 0 * missing + 0.03, marker, color=ACCENT, transform=top.get_xaxis_transform()
                )
                labels.append(reason)
        halves = [(top, objective_name(sweep, metric), column(metric))]
        if parts:
            halves.append((bottom, below, np.concatenate([column(name) for name in parts[:MAX_LINES]])))
        for axes, label, shown in halves:
            axes.set_ylabel(short(label, 40))
            plain_ticks(axes.yaxis, log=spans_decades(shown[~np.isnan(shown)], 500))
        bottom.set_xlabel(short(key, 60))
        if numeric:
            ticks_for(bottom.xaxis, x)
        else:
            bottom.set_xticks(x, [short(str(value)) for value in values])
        title = f"{MAX_LINES} largest of {len(parts)}" if len(parts) > MAX_LINES else None
        if lines:
            legend(picture, lines, labels, loc="outside right lower", title=title)
    drawn = f" The {MAX_LINES} largest of {len(parts)} are drawn." if len(parts) > MAX_LINES else ""
    shown_too = f" and the {below}" if parts else ""
    return Chart(
        "Over the range", f"The {objective_name(sweep, metric)}{shown_too} at each value.{drawn}", picture, "lines"
    )


def decision_columns(sweep: Sweep) -> list[str]:
    """Return the columns of the plan, or without a plan those of the model's first family of values.

    One family has one unit, and so can share an axis.
    """
    if plan := [name for name in sweep.rows[0] if name.startswith("plan.")]:
        return plan
    indexed = [name for name in sweep.rows[0] if name.startswith("values.") and "[" in name]
    return [name for name in indexed if name.partition("[")[0] == indexed[0].partition("[")[0]]
