"""Results on a terminal. Users' text is never read as markup."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, repeat
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text

from relopt.core.words import figure, listed, printable, wrapped
from relopt.documents.result import Result, what_ran
from relopt.report import wording
from relopt.report.terminal_tables import fitted_tables

if TYPE_CHECKING:
    from relopt.analysis.architecture import Analysis
    from relopt.analysis.fitting import Fit
    from relopt.analysis.structure import StructureAnalysis
    from relopt.campaign.decision import Decision
    from relopt.studies.comparison import Comparison
    from relopt.studies.sweeps import Sweep
    from relopt.verify.verification import Verification

MAX_ROWS, MAX_REASONS, CUT_SETS_SHOWN = 60, 30, 20
SECONDS_BETWEEN_NOTES = 10


def console(stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    made.width = min(made.width, 110) if made.is_terminal else 110
    return made


@contextmanager
def activity() -> Iterator[Callable[[str], None]]:
    """Show the step that long work is at. Where standard error is no terminal, it gets a line now and then."""
    out, last = console(stderr=True), time.monotonic()

    def note(step: str) -> None:
        nonlocal last
        if time.monotonic() - last > SECONDS_BETWEEN_NOTES:
            out.print(Text(printable(step)))
            last = time.monotonic()

    if not out.is_terminal:
        yield note
        return
    with out.status("") as status:
        yield lambda step: status.update(Text(printable(step)))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    out = console()
    out.width = out.width if out.is_terminal else 1000  # a pipe gets each row on one line
    for number, table in enumerate(fitted_tables(headings, rows, out.width)):
        out.print(*([""] if number else []), table)


def show_result(result: Result, explain: bool = False) -> None:
    """Print the decision, the plan, what was proved and assumed, and the analyst's values. `explain` adds the rest."""
    out = console()
    if result.title:
        out.print(Text(result.title, style="bold"))
    if result.has_answer:
        out.print(wrapped(result.message, out.width), soft_wrap=True)
        for rows in wording.value_tables(result):
            out.print()
            _show_some(out, rows)
        if result.plan:
            names = _modules_shown(result.plan)
            _show_by_module(out, wording.plan_columns(result, names, explain), names, len(result.plan))
            if note := wording.rounding_note(result):
                out.print(Text(wrapped(note, out.width), style="dim"))
        out.print()
    out.print(Text(wording.verdict(result), style="bold green" if result.verified else "bold red"))
    if not result.has_answer:
        out.print(wrapped(result.message, out.width), soft_wrap=True)
    said = zip(result.evidence, chain(result.roles.get("evidence", ()), repeat("basis")), strict=False)
    _show_points(out, [*result.violations, *(text for text, role in said if explain or role == "basis")])
    if explain and (limits := wording.limit_rows(result)):
        out.print()
        show_rows(limits, list(limits[0]))
    if duals := wording.dual_rows(result, beside_limits=explain):
        out.print()
        _show_some(out, duals)
    is_own = bool(result.extensions or result.changed) or result.checked_against == "model"
    footer = wording.method(result) if explain and result.solver else what_ran(result, why=False) if is_own else ""
    if footer := f"{footer} --explain says more.".strip() if result.has_answer and not explain else footer:
        out.print()
        out.print(Text(wrapped(footer, out.width), style="dim"))


def show_decision(decision: "Decision") -> None:
    from relopt.report import campaign_tables

    out, colour = console(), {"accept": "green", "reject": "red", "continue": "yellow"}[decision.verdict]
    if decision.title:
        out.print(Text(decision.title, style="bold"))
    out.print(Text(wrapped(decision.message, out.width), style=f"bold {colour}"), soft_wrap=True)
    out.print()
    _show_some(out, campaign_tables.module_rows(decision, MAX_ROWS))
    out.print()
    _show_points(out, decision.evidence)
    for rows, note in (campaign_tables.boundary_table(decision), campaign_tables.expected_table(decision)):
        if rows and not campaign_tables.has_results(decision):
            out.print()
            _show_some(out, rows)
            out.print(note)


def show_verification(found: "Verification") -> None:
    out = console()
    is_bad_news = found.status == "unproved" or found.verdict == "reject"
    style = "bold red" if is_bad_news else "bold" if found.verdict == "continue" else "bold green"
    out.print(Text(wrapped(found.message, out.width), style=style))
    _show_points(out, found.points())
    if rows := found.tables()["figures"]:
        out.print()
        shown = [{"figure": row["figure"].replace("_", " "), "proved": wording.safely_rounded(**row)} for row in rows]
        show_rows(shown, ["figure", "proved"])


def show_analysis(analysis: "Analysis") -> None:
    out = console()
    if analysis.reliability is not None and analysis.visit_weighted_reliability is not None:
        out.print(Text(f"Reliability: {figure(analysis.reliability)}", style="bold"))
        out.print(f"Visit-weighted product, a lower bound: {figure(analysis.visit_weighted_reliability)}")
    if analysis.single_points_of_failure is not None:
        out.print(Text(f"Single points of failure: {listed(analysis.single_points_of_failure, 12) or 'none'}"))
    columns = {
        "visits per run": analysis.visits,
        "sensitivity dR/dr": analysis.sensitivity,
        "share of time": analysis.time_fraction,
    }
    given = {heading: column for heading, column in columns.items() if column}
    first = next(iter(given.values()))
    _show_by_module(out, given, _modules_shown(first), len(first))


def show_structure(analysis: "StructureAnalysis", cut_sets: int | None = None) -> None:
    """Print the headline, each type's importance, the cut sets' counts and so many of the smallest."""
    out, tables = console(), analysis.tables()
    if analysis.title:
        out.print(Text(analysis.title, style="bold"))
    for number, line in enumerate(analysis.headline()):
        out.print(Text(wrapped(line, out.width), style="" if number else "bold"), soft_wrap=True)
    for rows in filter(None, (tables["importance"], tables["orders"])):
        out.print()
        _show_some(out, rows)
    if rows := tables["cut_sets"][: cut_sets or CUT_SETS_SHOWN]:
        out.print()
        show_table(list(rows[0]), (list(row.values()) for row in rows))
    if 0 < len(rows) < (total := sum(analysis.cut_sets_by_order.values())):
        out.print(f"The {len(rows):,} smallest of {total:,} are shown; --cut-sets lists more.")


def show_rows(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    headings = [column.removeprefix("values.") if "." in column else column.replace("_", " ") for column in columns]
    show_table(headings, ([row.get(column) for column in columns] for row in rows[:MAX_ROWS]))
    if len(rows) > MAX_ROWS:
        console().print(f"The first {MAX_ROWS} of {len(rows):,} rows are shown; --out saves them all.")


def show_comparison(comparison: "Comparison") -> None:
    if len(rows := wording.spread_rows(comparison) or wording.run_rows(comparison)) <= MAX_ROWS:
        show_rows(rows, list(rows[0]))
        print()
    summary = wording.summary_rows(comparison)
    show_rows(summary, list(summary[0]))
    _show_list("Not solved:", wording.unsolved_lines(comparison, MAX_REASONS))
    _show_notes(comparison.headline())


def show_fit(fit: "Fit") -> None:
    rows = wording.fit_rows(fit)
    print(wrapped(fit.message, console().width), end="\n\n")
    show_rows(rows, list(rows[0]))
    if len(fit.fits) == 1:
        print()
        show_rows(fit.tables()["candidates"], ["growth", "faults", "decay", "scale", "shape", "log_likelihood", "aic"])
        for growth, reason in fit.fits[0]["no_fit"].items():
            print(f"{growth}: {reason}.")


def show_sweep(sweep: "Sweep") -> None:
    def fit(headings: Sequence[str]) -> bool:
        return sum(max(len(heading), 11) + 3 for heading in headings) + 4 <= console().width

    show_rows(sweep.rows, list(wording.sweep_headings(sweep, None, fit)))
    _show_list("Not solved:", wording.failed_points(sweep, MAX_REASONS))
    _show_notes(sweep.headline())


def _show_list(heading: str, sentences: Sequence[str]) -> None:
    if sentences:
        print(f"\n{heading}")
    _show_points(console(), sentences)


def _show_points(out: Console, sentences: Iterable[str]) -> None:
    for sentence in sentences:
        out.print(wrapped(sentence, out.width, bullet="- "), soft_wrap=True)


def _show_notes(sentences: Sequence[str]) -> None:
    if sentences:
        print("\n" + wrapped(" ".join(sentences), console().width))


def _show_some(out: Console, rows: Sequence[Mapping[str, Any]]) -> None:
    shown = rows if len(rows) <= MAX_ROWS else rows[: MAX_ROWS // 3]
    show_table(list(rows[0]), (list(row.values()) for row in shown))
    if len(shown) < len(rows):
        out.print(f"The first {len(shown)} of {len(rows):,} are shown; --json has them all.")


def _modules_shown(amounts: Mapping[str, float]) -> list[str]:
    return wording.largest(amounts, MAX_ROWS if len(amounts) <= MAX_ROWS else MAX_ROWS // 2)


def _show_by_module(out: Console, columns: Mapping[str, Mapping[str, float]], names: list[str], total: int) -> None:
    out.print()
    show_table(["module", *columns], ([name, *(column.get(name) for column in columns.values())] for name in names))
    if len(names) < total:
        out.print(f"The {len(names)} largest of {total:,} are shown; --json has them all.")
