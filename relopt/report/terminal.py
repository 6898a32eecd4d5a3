"""Results on a terminal. Users' text is never read as markup."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from relopt.core.result import Result
from relopt.core.words import counted, figure

if TYPE_CHECKING:
    from relopt.engine.architecture import Analysis

MOST_ROWS = 60


def console(stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    made.width = min(made.width, 110) if made.is_terminal else 110
    return made


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> Table:
    rows = list(rows)
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for number, heading in enumerate(headings):
        numeric = any(isinstance(row[number], int | float) for row in rows)
        drawn.add_column(Text(heading), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        drawn.add_row(*(Text(figure(cell) if isinstance(cell, int | float) else cell or "") for cell in row))
    return drawn


def show_result(result: Result) -> None:
    out = console()
    if result.title:
        out.print(Text(result.title, style="bold"))
    if result.plan:
        out.print(textwrap.fill(result.message, out.width), soft_wrap=True)
        _show_by_module(out, result.by_module)
    out.print(Text(verdict(result), style="bold green" if result.verified else "bold red"))
    for sentence in [*result.violations, *result.evidence]:
        out.print(textwrap.fill(sentence, out.width, initial_indent="- ", subsequent_indent="  "), soft_wrap=True)
    if limits := sorted(result.limits, key=lambda limit: not limit["binding"])[: MOST_ROWS // 2]:
        priced = any(limit["shadow_price"] is not None for limit in limits)
        rows = [
            [
                limit["key"],
                limit["limit"],
                limit["value"] if _slack(limit) else limit["limit"],
                _slack(limit),
                *[limit["shadow_price"]] * priced,
            ]
            for limit in limits
        ]
        out.print()
        out.print(table(["limit", "is", "plan has", "slack", *["shadow price"] * priced], rows))
    if result.solver or result.formulation:
        out.print()
        out.print(Text(textwrap.fill(method(result), out.width), style="dim"))


def _slack(limit: Mapping[str, Any]) -> float:
    """Without the hair's breadth that repair leaves."""
    return 0 if 0 < limit["slack"] < 1e-7 * min(abs(limit["limit"]), abs(1 - limit["limit"]) or 1) else limit["slack"]


def verdict(result: Result) -> str:
    if not result.plan:
        return f"No plan. Status: {result.status}."
    gap = f" Gap to the bound: {result.gap:.2%}." if result.gap and result.gap >= 5e-5 else ""
    if gap and result.status == "optimal" and all(isinstance(amount, int) for amount in result.plan.values()):
        gap = f" Whole numbers leave a gap of {result.gap:.2%} to the bound."
    status = f" Status: {result.status}." if result.solver else ""
    return f"{'Verified' if result.verified else 'NOT verified'}.{status}{gap}"


def method(result: Result) -> str:
    reason = result.provenance.get("formulation_reason")
    formulation = f"Formulation {result.formulation}{f' ({reason})' if reason else ''}. " if result.formulation else ""
    rounds = f" and {result.lp_solver}, {counted(len(result.history), 'round')}" if result.lp_solver else ""
    return f"{formulation}Solver {result.solver}{rounds}, {result.seconds:.2f} s."


def show_analysis(analysis: "Analysis") -> None:
    out = console()
    if analysis.reliability is not None and analysis.visit_weighted_reliability is not None:
        out.print(Text(f"Reliability: {figure(analysis.reliability)}", style="bold"))
        out.print(f"Visit-weighted product, a lower bound: {figure(analysis.visit_weighted_reliability)}")
    columns = {
        "visits per run": analysis.visits,
        "sensitivity dR/dr": analysis.sensitivity,
        "share of time": analysis.time_fraction,
    }
    _show_by_module(out, {heading: column for heading, column in columns.items() if column})


def _show_by_module(out: Console, columns: Mapping[str, Mapping[str, float]]) -> None:
    first = next(iter(columns.values()))
    names = list(first) if len(first) <= MOST_ROWS else sorted(first, key=lambda name: -first[name])[: MOST_ROWS // 2]
    out.print()
    out.print(
        table(["module", *columns], ([name, *(column.get(name) for column in columns.values())] for name in names))
    )
    if len(names) < len(first):
        out.print(f"The {len(names)} largest of {len(first):,} are shown; --json has them all.")
    out.print()
