"""Pictures of a plan. Each is drawn if the result holds what it needs."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from relopt.core.words import at_most, figure
from relopt.documents.result import Result, role_of
from relopt.problems.base import Problem
from relopt.report import wording
from relopt.report.architecture_chart import architecture_chart
from relopt.report.block_chart import block_charts
from relopt.report.charts import ACCENT, COLOURS, MAIN, MUTED, Chart, drawing, legend, plain_ticks, short, short_names

if TYPE_CHECKING:
    from relopt.kinds.allocation.problem import AllocationProblem


MAX_BARS, MAX_CURVES, MAX_VALUE_CHARTS = 24, 8, 3


def plan_charts(result: Result, problem: Problem | None) -> Iterator[Chart]:
    # The structure explains a life test of groups. For one of blocks, scripts rely on the bars coming first.
    is_diagram_first = result.kind == "life-test" and "groups" in result.problem
    if is_diagram_first:
        yield from block_charts(result.problem, result)
    if result.plan:
        yield _bars(result)
    yield from islice(_value_bars(result), MAX_VALUE_CHARTS)
    if not is_diagram_first:
        yield from block_charts(result.problem, result)
    if not result.plan:
        return
    if problem is not None:
        for profile in problem.profiles[:3]:
            yield architecture_chart(profile, result, problem)
        if hasattr(problem, "curves"):
            yield _growth(result, cast("AllocationProblem", problem))
    if band := result.details.get("operating_characteristic"):
        yield _characteristic(band, result, problem)
    if len(rounds := [entry for entry in result.history if "bound" in entry]) > 2:
        yield _convergence(rounds)


def _bars(result: Result) -> Chart:
    names, amount = wording.largest(result.plan, MAX_BARS), next(iter(result.by_module))
    policy = next(
        (name for name in result.by_module if role_of(result, name) == "baseline" and not result.changed), None
    )
    # A policy that is far dearer would leave the plan's own bars too short to compare.
    if policy and min(result.by_module[policy][name] or 0 for name in names) > 10 * max(result.plan.values()):
        policy = None
    (labels, shared), columns = short_names(names, 40), wording.plan_columns(result, names)
    with drawing(0.9 + len(names) * (0.34 if policy else 0.26)) as (picture, axes):
        places, height = np.arange(len(names)), 0.38 if policy else 0.66
        bars = [
            axes.barh(places - height / 2 * bool(policy), [result.plan[name] for name in names], height, color=MAIN)
        ]
        if policy:
            bars.append(
                axes.barh(
                    places + height / 2, [result.by_module[policy][name] or 0 for name in names], height, color=MUTED
                )
            )
            legend(picture, bars, ["this plan", policy], loc="outside upper right", ncols=2)
        for group, heading in zip(bars, [amount, policy], strict=False):
            # As the table has them.
            texts = [figure(columns[str(heading)][name] or 0, probability=False) for name in names]
            axes.bar_label(group, texts, padding=3, fontsize=8)
        axes.set_yticks(places, labels.values())
        axes.set(xlabel=amount, ylim=(len(names) - 0.4, -0.6), xmargin=0.1)
        axes.grid(False, axis="y")
        plain_ticks(axes.xaxis)
    share = sum(result.plan[name] for name in names) / (sum(result.plan.values()) or 1)
    part = (
        f" These are the {len(names)} largest of {len(result.plan):,}, and take {share:.0%} of the total."
        if len(names) < len(result.plan)
        else ""
    )
    return Chart(
        f"{amount.capitalize()} by module",
        (f"The plan beside the {policy}{_about_baseline(result)}." if policy else "") + part + shared,
        picture,
        "plan",
    )


def _about_baseline(result: Result) -> str:
    """Say what the baseline is, and any flaw: a policy with shorter bars would otherwise look like the better buy."""
    if (split := result.details.get("even_split")) and not split["safe"]:
        return f", a common practice that is not proved safe here: its risk is up to {at_most(split['risk'], 3)}"
    if split:
        return ", the common practice of giving every module an equal share of the target"
    return (
        ", which does not meet the limits" if result.details.get("average_policy", {}).get("feasible") is False else ""
    )


def _value_bars(result: Result) -> Iterator[Chart]:
    """Yield a chart for each of the analyst's families of values. One of only yes or no is drawn if nothing else is."""
    families = {
        family: {row[""]: row[family] for row in rows if row[family] is not None}
        for rows in wording.value_tables(result)
        for family in (list(rows[0])[1:] if "" in rows[0] else ())
    }
    telling = {name: values for name, values in families.items() if len(values) > 1 and set(values.values()) - {0, 1}}
    for family, values in (telling if telling or result.plan else families).items():
        names = sorted(values, key=lambda name: -abs(values[name]))[:MAX_BARS] if len(values) > MAX_BARS else [*values]
        some = f" (the {len(names)} largest of {len(values):,})" if len(names) < len(values) else ""
        labels, shared = short_names(names)
        with drawing(0.9 + len(names) * 0.26) as (picture, axes):
            bars = axes.barh(np.arange(len(names)), [values[name] for name in names], 0.66, color=MAIN)
            axes.bar_label(bars, [figure(values[name], 4) for name in names], padding=3, fontsize=8)
            axes.set_yticks(np.arange(len(names)), labels.values())
            axes.set(xlabel=short(family, 60) + some, ylim=(len(names) - 0.4, -0.6), xmargin=0.1)
            axes.grid(False, axis="y")
            plain_ticks(axes.xaxis)
        yield Chart(f"Values of {family}", shared.strip(), picture, family)


def _growth(result: Result, problem: "AllocationProblem") -> Chart:
    plan = np.array([result.plan[name] for name in problem.parts], dtype=float)
    names = wording.largest(result.plan, MAX_CURVES)
    parts = [problem.position[name] for name in names]
    efforts = np.linspace(0, 1.5 * (plan[parts].max() or problem.typical.array[parts].max()), 120)
    curves = np.array([problem.curves.residual(np.full(len(plan), effort))[parts] for effort in efforts])
    chosen, (labels, shared) = problem.curves.residual(plan)[parts], short_names(names)
    with drawing() as (picture, axes):
        lines = axes.plot(efforts, curves)
        axes.scatter(plan[parts], chosen, c=COLOURS[: len(parts)], zorder=3, clip_on=False)
        axes.set(xlabel=next(iter(result.by_module)), ylabel="residual", xlim=(0, efforts[-1]))
        steep = chosen.min() > 0 and np.median(chosen) < 0.02 * curves.max()
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis, log=steep)
        axes.set_ylim(chosen.min() / 30 if steep else 0, curves.max() * (2 if steep else 1.05) or 1)
        legend(picture, lines, list(labels.values()), loc="outside right upper")
    part = f" The {len(names)} modules with the most effort are drawn." if len(names) < len(plan) else ""
    whose = " They are the unchanged problem's." if result.changed else ""
    return Chart(
        "Growth curves",
        f"Each dot is where the plan stops testing that module.{part}{whose}{shared}",
        picture,
        "growth",
    )


def _characteristic(band: list[dict[str, Any]], result: Result, problem: Problem | None) -> Chart:
    failure = np.array([1 - row["reliability"] for row in band])
    upper, lower = (
        np.array([row[edge] or 0 for row in band], dtype=float) for edge in ("accepted_at_most", "accepted_at_least")
    )
    with drawing() as (picture, axes):
        axes.fill_between(failure, lower, upper, color=MAIN, alpha=0.15, linewidth=0)
        lines = [
            *axes.plot(failure, upper, color=MAIN, marker="."),
            *axes.plot(failure, lower, color=MAIN, linestyle="--"),
        ]
        labels, goal = ["the luckiest system", "the unluckiest"], getattr(problem, "goal", None)
        for reliability, risk, colour, label in (
            ("reliability", "risk", ACCENT, "the bad system's limit"),
            ("good_reliability", "producer_risk", COLOURS[2], "the good system's limit"),
        ):
            if getattr(goal, reliability, None) and (limit := getattr(goal, risk)):
                lines += axes.plot(
                    1 - getattr(goal, reliability), limit if risk == "risk" else 1 - limit, "o", color=colour
                )
                labels.append(label)
        axes.set(xlabel="true unreliability, 1 - R", ylabel="probability of acceptance", ylim=(0, 1.02))
        plain_ticks(axes.xaxis, log=True)
        legend(picture, lines, labels, loc="outside upper center", ncols=4)
    return Chart(
        "Operating characteristic",
        "Every system of a given reliability is accepted with a probability within the band.",
        picture,
        "characteristic",
    )


def _convergence(rounds: list[dict[str, Any]]) -> Chart:
    with drawing(2.8, columns=2) as (picture, (left, right)):
        numbers = [entry["round"] for entry in rounds]
        left.plot(numbers, [entry["bound"] for entry in rounds], marker=".")
        right.plot(numbers, [entry.get("violation") or np.nan for entry in rounds], marker=".", color=ACCENT)
        for axes, label in ((left, "cost of the master's plan"), (right, "its shortfall, relative")):
            axes.set(xlabel="round", ylabel=label)
            axes.xaxis.get_major_locator().set_params(integer=True)
        left.ticklabel_format(axis="y", useOffset=False, style="plain")
        plain_ticks(right.yaxis, log=any(entry.get("violation") for entry in rounds))
    return Chart(
        "Convergence of the cuts",
        "Each round adds systems that the plan must reject, so its cost rises until it is safe.",
        picture,
        "convergence",
    )
