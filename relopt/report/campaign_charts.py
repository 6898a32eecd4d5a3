"""The demonstration chart, and each module's progress."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator

from relopt.campaign.decision import Decision
from relopt.report.block_chart import block_charts
from relopt.report.campaign_tables import amount_name, has_results, most_urgent, run_name
from relopt.report.charts import ACCENT, COLOURS, GREY, INK, MAIN, Chart, drawing, legend, plain_ticks, short_names

MAX_BARS = 25
ACCEPT = COLOURS[2]


def campaign_charts(decision: Decision) -> Iterator[Chart]:
    yield _demonstration(decision)
    if any(decision.tests.values()) or any(decision.remaining.values()):
        yield _progress(decision)
    yield from block_charts(decision.problem)


def _demonstration(decision: Decision) -> Chart:
    first, per_failure = decision.lines["accept_runs"] or 0, decision.lines["runs_per_failure"]
    slope, now = decision.lines["failures_per_run"] or 0, decision.path[-1]
    runs, failures = (np.array([min(step[key] or 0, 1e15) for step in decision.path]) for key in ("runs", "failures"))
    start = decision.lines["reject_failures"] or 0
    right = 1.2 * max(runs.max(), first + (max(failures[-1] + 1, 2 * start) * per_failure if per_failure else 0))
    # Tests beyond a module's share give a good system more chances to fail, which lifts the line.
    lifted = now["rejected_at"] is not None and np.isfinite(now["rejected_at"])
    intercept = now["rejected_at"] - slope * runs[-1] if lifted else np.inf
    top = 1.15 * max(failures[-1] + 0.6, (intercept if lifted else start) + 0.75 * slope * right, 1.5)
    across, bottom = np.array([0, right]), -0.08 * top
    with drawing(3.6) as (picture, axes):
        if lifted:
            axes.plot(across, intercept + slope * across, color=ACCENT)
            axes.fill_between(
                across,
                intercept + slope * across,
                intercept + slope * right + top,
                color=ACCENT,
                alpha=0.1,
                linewidth=0,
            )
            axes.text(0.015 * right, 0.97 * top, "reject", color=ACCENT, va="top", fontweight="bold")
        if not decision.objections:
            edge = [(first, 0), (right, (right - first) / per_failure if per_failure else 0)]
            axes.plot(*zip((first, bottom), *edge, strict=True), color=ACCEPT)
            axes.fill(*zip((first, bottom), *edge, (right, bottom), strict=True), color=ACCEPT, alpha=0.14, linewidth=0)
            axes.text(0.985 * right, 0.85 * bottom, "accept", color=ACCEPT, ha="right", va="bottom", fontweight="bold")
        far = 0.93 * right
        between = (max(far - first, 0) / (per_failure or np.inf) + min(intercept + slope * far, top)) / 2
        axes.text(far, between, "continue", color=GREY, ha="center", va="center", fontweight="bold")
        axes.plot(runs, failures, color=INK, marker="o", markersize=3, linewidth=1.2, clip_on=False, zorder=4)
        axes.plot(runs[-1], failures[-1], color=INK, marker="o", markersize=8, clip_on=False, zorder=4)
        axes.annotate("now", (runs[-1], failures[-1]), (7, 7), textcoords="offset points")
        axes.set(xlim=(0, right), ylim=(bottom, top), xlabel=f"equivalent {run_name(decision)}", ylabel="failures")
        axes.set_yticks([tick for tick in MaxNLocator(integer=True).tick_values(0, top) if 0 <= tick <= top])
        plain_ticks(axes.xaxis)
    caption = f"The tests are worth this many {run_name(decision)} of the whole system: the least tested part decides."
    if has_results(decision):
        caption += " A dot marks the totals after each file."
    if lifted and intercept > start + 0.02 * top:
        caption += " The reject line is raised by the tests that some modules have beyond their share."
    if not lifted:
        caption += " There is no reject line, since a part with no max_failure_rate was tested."
    if decision.objections:
        caption += " There is no accept line, since these results cannot be accepted."
    return Chart("Demonstration chart", caption, picture, "demonstration")


def _progress(decision: Decision) -> Chart:
    names = most_urgent(decision, MAX_BARS)[:MAX_BARS]
    done, left = (
        np.array([each.get(name, 0) for name in names], float) for each in (decision.tests, decision.remaining)
    )
    rows, (labels, shared) = np.arange(len(names)), short_names(names, 30)
    with drawing(1.1 + 0.27 * len(names)) as (picture, axes):
        bars = [axes.barh(rows, done, color=MAIN), axes.barh(rows, left, left=done, color="#cfd6dd")]
        for row, name in enumerate(names):
            if failed := decision.failures[name]:
                place = done[row] + left[row], row
                axes.annotate(
                    f"{failed:,} failed", place, (4, 0), textcoords="offset points", va="center", color=ACCENT
                )
        axes.set_yticks(rows, labels.values())
        axes.set(xlabel=amount_name(decision), ylim=(len(names) - 0.4, -0.6), xlim=(0, 1.15 * (done + left).max() or 1))
        axes.grid(axis="y", visible=False)
        plain_ticks(axes.xaxis)
        if left.any():
            legend(picture, bars, ["done", "remaining"], loc="outside right upper")
    caption = "What has been run" + (", and what would accept if none of it fails" if left.any() else "") + "."
    if len(names) < len(decision.tests):
        caption += f" Only {len(names)} of {len(decision.tests):,} modules are drawn."
    return Chart("Progress by module", caption + shared, picture, "progress")
