"""Fitted curves over the data."""

from typing import Any

import numpy as np

from relopt.core.observations import FailureRecord
from relopt.reliability.growth import BUILT_IN
from relopt.report.charts import COLOURS, Chart, drawing, legend, plain_ticks


def fit_chart(entry: dict[str, Any], record: FailureRecord) -> Chart:
    events = sorted(
        [
            (0, 0),
            *((time, 1) for time in record.times),
            *((end, count) for _, end, count in record.intervals),
            (record.end, 0),
        ]
    )
    times, counts = np.array(events, dtype=float).T
    ahead = np.linspace(0, 1.4 * record.end, 200)
    with drawing(3.0) as (picture, axes):
        lines = axes.step(times, counts.cumsum(), where="post", color="#222222", linewidth=1, zorder=3)
        for curve in entry["candidates"]:
            left = BUILT_IN[curve["growth"]].numeric[0]({**curve, "t": ahead})
            best = curve is entry["candidates"][0]
            colour = COLOURS[list(BUILT_IN).index(curve["growth"])]
            lines += axes.plot(
                ahead,
                curve["faults"] * (1 - left),
                color=colour,
                linewidth=2.2 if best else 1,
                linestyle="-" if best else "--",
            )
        axes.axvspan(record.end, ahead[-1], color="#f1f3f5", zorder=0)
        axes.set(xlabel="time or effort", ylabel="failures so far", xlim=(0, ahead[-1]), ylim=(0, None))
        plain_ticks(axes.xaxis)
        legend(
            picture, lines, ["observed", *(curve["growth"] for curve in entry["candidates"])], loc="outside right upper"
        )
    caption = (
        "The solid curve has the best AIC. The shaded part is a forecast."
        if entry["candidates"]
        else "No curve fits these data."
    )
    return Chart(entry["name"], caption, picture, entry["name"])
