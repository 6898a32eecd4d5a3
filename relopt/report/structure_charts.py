"""The pictures of a structure's analysis: which types matter most, and how many cut sets there are of each order."""

import math
from collections.abc import Iterator

from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from relopt.analysis.structure import StructureAnalysis
from relopt.report import wording
from relopt.report.charts import ACCENT, MAIN, Chart, drawing, short_names

MAX_BARS = 15


def structure_charts(analysis: StructureAnalysis) -> Iterator[Chart]:
    if analysis.importance:
        yield _importance_chart(analysis.importance)
    yield _orders_chart(analysis.cut_sets_by_order)


def _importance_chart(importance: dict[str, float]) -> Chart:
    names = sorted(importance, key=lambda name: -importance[name])[:MAX_BARS]
    labels, note = short_names(names, 30)
    with drawing(1 + 0.22 * len(names)) as (picture, axes):
        axes.barh(range(len(names)), [importance[name] for name in names], color=MAIN)
        axes.set_yticks(range(len(names)), [labels[name] for name in names])
        axes.set(xlabel="share of the unreliability", ylim=(len(names) - 0.4, -0.6), xlim=(0, None))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(False, axis="y")
    shown = f" The {len(names)} largest of {len(importance):,} are shown." if len(names) < len(importance) else ""
    return Chart("Importance", wording.IMPORTANCE + shown + note, picture, "importance")


def _orders_chart(counts: dict[int, int]) -> Chart:
    # A count can be too large for a float, so the bars are drawn in powers of ten, from a little below one.
    heights, floor = [math.log10(count) for count in counts.values()], -0.3
    with drawing(2.8) as (picture, axes):
        colours = [ACCENT if order == 1 else MAIN for order in counts]
        axes.bar(list(counts), [height - floor for height in heights], bottom=floor, color=colours)
        axes.set(xlabel="order", ylabel="cut sets", xlim=(0.4, max(counts) + 0.6), ylim=(floor, max(heights) // 1 + 1))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda n, _: f"{10**n:,.0f}" if n < 7 else f"1e{n:.0f}"))
        axes.grid(False, axis="x")
    return Chart("Cut sets by order", wording.CUT_SETS, picture, "orders")
