"""Reports: one HTML file that works offline and prints well. The decision comes first."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2

from relopt.analysis.fitting import Fit
from relopt.analysis.structure import StructureAnalysis
from relopt.campaign.decision import Decision
from relopt.core.tabular import cell_text
from relopt.core.version import __version__
from relopt.core.words import counted, figure, listed
from relopt.documents.result import Result
from relopt.problems.base import Problem
from relopt.report import campaign_tables, wording
from relopt.report.charts import Chart
from relopt.report.pictures import Pictured, charts_of
from relopt.report.sweep_rows import is_drawn, objective_name
from relopt.studies.comparison import Comparison
from relopt.studies.sweeps import SCENARIO, Sweep

ROWS_AT_FIRST, MAX_ROWS, MAX_COLUMNS, MAX_CHARTS, MAX_GROUPS = 40, 5_000, 6, 12, 10
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Mapping[str, Any]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        return [any(type(row[column]) in (int, float) for row in self.rows[:200]) for column in self.rows[0]]


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
    decision: str
    good: bool
    status: str = ""
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()  # the answer
    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)
    charts: Sequence[Chart] = ()
    appendix: Sequence[Table] = ()
    method: str = ""

    def html(self) -> str:
        # As images, so that nothing in a picture is part of the page.
        images = [(chart, base64.b64encode(chart.render()).decode()) for chart in self.charts]
        limits = {"at_first": ROWS_AT_FIRST, "most": MAX_ROWS}
        return _TEMPLATES.get_template("page.html").render(
            page=self, images=images, text=cell_text, version=__version__, **limits
        )


def page_of(document: Pictured, problem: Problem | None = None, metric: str | None = None) -> Page:
    charts = list(islice(charts_of(document, problem, metric), MAX_CHARTS))
    return replace(page_in_words(document, problem, metric), charts=charts)


def page_in_words(document: Pictured, problem: Problem | None = None, metric: str | None = None) -> Page:
    if isinstance(document, Result):
        return _result_page(document, problem)
    if isinstance(document, Decision):
        return _decision_page(document, problem)
    if isinstance(document, Fit):
        return _fit_page(document)
    if isinstance(document, StructureAnalysis):
        return _structure_page(document)
    return _comparison_page(document) if isinstance(document, Comparison) else _sweep_page(document, metric)


def _result_page(result: Result, problem: Problem | None) -> Page:
    names, note = list(result.plan), ""
    if len(names) > ROWS_AT_FIRST:
        names, note = sorted(names, key=lambda name: -result.plan[name]), "Largest first."
    columns = wording.plan_columns(result, names) if names else {}
    plan = [{"module": name} | {heading: column.get(name) for heading, column in columns.items()} for name in names]
    price = "A shadow price is the change in the best objective for each unit by which that limit is raised."
    limits, method = wording.limit_rows(result), wording.method(result) if result.solver else ""
    problem = problem if result.checked_against == "problem" else None
    values = [Table("" if n else "The model's answer", rows) for n, rows in enumerate(wording.value_tables(result))]
    dual = "The change in the best objective for each unit by which the constraint's limit is raised."
    saves = (
        "These totals may differ from the plan's: they leave out its limits, tests already passed, rounding and "
        "end-to-end runs. Each row also drops the assumptions above it. Dropping perfect interfaces means testing "
        "every hand-over."
    )
    traces = "If their visits came at the same rates; before limits and rounding."
    fingerprint = result.provenance.get("problem_hash", "")[:12]
    return Page(
        title=result.title or result.kind.replace("-", " ").capitalize(),
        decision=result.message,
        good=result.verified and result.verdict != "reject",
        status=wording.verdict(result),
        warnings=[*result.violations, *result.warnings],
        tables=[
            *values,
            Table("The plan", plan, f"{note} {wording.rounding_note(result)}".strip()),
            *_group_costs(result),
        ],
        lists={
            "What is known of the plan" if result.checked_against == "problem" else "What was checked": result.evidence,
            "What that rests on": getattr(problem, "assumptions", ()),
            "Limits in conflict": result.conflict,
        },
        appendix=[
            Table("Limits", limits, price if limits and "shadow price" in limits[0] else ""),
            Table("What each assumption saves", wording.assumption_rows(result), saves),
            Table("What more traces would save", wording.trace_rows(result), traces),
            Table("The model's binding constraints", wording.dual_rows(result), dual),
        ],
        method=method + (f" Problem {fingerprint}." if fingerprint else ""),
    )


def _group_costs(result: Result) -> list[Table]:
    """Return the table of the dearest groups, or none if one group has all the cost."""
    if len(groups := result.details.get("groups") or ()) < 2:
        return []
    rows = [
        {
            "group": row["name"],
            "modules": listed(row["modules"], 6),
            "cost": row["cost"],
            "share, %": round(100.0 * row["share"], 1),
        }
        for row in groups[:MAX_GROUPS]
    ]
    note = f"The {len(rows)} dearest of {len(groups):,}." if len(rows) < len(groups) else ""
    return [Table("What sets the cost", rows, note)]


def _decision_page(decision: Decision, problem: Problem | None) -> Page:
    return Page(
        title=decision.title or "Test campaign",
        decision=decision.message,
        good=decision.verdict == "accept",
        warnings=decision.warnings,
        tables=[Table("By module", campaign_tables.module_rows(decision, ROWS_AT_FIRST))],
        lists={
            "Where the campaign stands": decision.evidence,
            "What that rests on": getattr(problem, "assumptions", ()),
        },
        appendix=[
            Table("What to expect", *campaign_tables.expected_table(decision)),
            Table("The boundaries", *campaign_tables.boundary_table(decision)),
        ],
        method=f"Problem {decision.provenance['problem_hash'][:12]}.",
    )


def _comparison_page(comparison: Comparison) -> Page:
    best, problems = comparison.summary[0], len({row["problem"] for row in comparison.rows})
    entrants = f"{counted(len(comparison.summary), 'method')} on {counted(problems, 'problem')}"
    decision = f"Of {entrants}, {best['method']} did best: it solved {best['solved']}."
    return Page(
        title="Comparison of solvers",
        decision=decision if best["solved"] else "No method solved a problem.",
        good=bool(best["solved"]),
        warnings=comparison.warnings,
        tables=[Table("Summary", wording.summary_rows(comparison))],
        lists={
            "What was run": comparison.headline(),
            "How runs are ranked": [
                "A run solves a problem if it finishes with a verified plan within 0.01% of the best verified one, "
                "and hits no limit on time, memory or iterations.",
                "A plan that is optimal before rounding is held only against other optimal ones.",
                "The mean time is geometric, shifted by 1 s. An unsolved problem counts as the time limit, and an "
                "unsupported one not at all.",
                "A flagged run claimed success with a plan that failed verification.",
            ],
            "Runs that did not solve their problem": wording.unsolved_lines(comparison, ROWS_AT_FIRST),
        },
        appendix=[
            Table("Repeats", wording.spread_rows(comparison), "The median of the solved runs, and their range."),
            Table("Runs", wording.run_rows(comparison)),
        ],
    )


def _sweep_page(sweep: Sweep, metric: str | None) -> Page:
    solved, is_range = [row for row in sweep.rows if row["verified"]], sweep.keys == [sweep.key] != [SCENARIO]
    decision = f"No value of {sweep.key} has a verified plan." if is_range else "No point has a verified plan."
    if not (finished := list(filter(is_drawn, solved))) and solved:
        decision = "Every run with a verified plan was stopped at a limit, so none need be the best."
    if finished and is_range:
        ends = [f"{cell_text(row['objective'])} at {cell_text(row[sweep.key])}" for row in (finished[0], finished[-1])]
        decision = f"As {sweep.key} changes, the best {objective_name(sweep)} goes from {ends[0]} to {ends[1]}."
    elif finished:
        ordered = sorted(finished, key=lambda row: row["objective"])
        ends = [f"{figure(row['objective'])} ({sweep.label(row)})" for row in (ordered[0], ordered[-1])]
        decision = f"The best {objective_name(sweep)} ranges from {ends[0]} to {ends[1]}."
    columns = wording.sweep_headings(sweep, metric, lambda more: len(more) <= MAX_COLUMNS + 3)
    return Page(
        title=sweep.title or f"Sweep of {listed('scenarios' if key == SCENARIO else key for key in sweep.keys)}",
        decision=decision,
        good=bool(solved),
        status=f"{len(solved)} of {counted(len(sweep.rows), 'value' if is_range else 'point')} have a verified plan.",
        warnings=sweep.warnings,
        lists={"The model": sweep.headline(), "Not solved": wording.failed_points(sweep, ROWS_AT_FIRST)},
        appendix=[
            Table(
                "Each value" if is_range else "Each point",
                [{name: row[key] for key, name in columns.items()} for row in sweep.rows],
            )
        ],
    )


def _fit_page(fit: Fit) -> Page:
    unfitted = [
        f"{entry['name']}, {growth}: {reason}." for entry in fit.fits for growth, reason in entry["no_fit"].items()
    ]
    return Page(
        title="Reliability growth",
        decision=fit.message,
        good=bool(fit.modules),
        warnings=fit.warnings,
        tables=[Table("Best curves", wording.fit_rows(fit))],
        lists={
            "How the data were read": list(dict.fromkeys(f"Read {entry['read_as']}." for entry in fit.fits)),
            "What the fits rest on": [
                "Failures form a Poisson process, each fault is fixed when found, and fixes add none.",
                "Testing has gone on at an even pace in the unit of time given, and will go on in the same way.",
            ],
            "Curves with no fit": unfitted[:ROWS_AT_FIRST],
        },
        appendix=[Table("All candidates", fit.tables()["candidates"], "A lower AIC is better.")],
    )


def _structure_page(analysis: StructureAnalysis) -> Page:
    tables = analysis.tables()
    return Page(
        title=analysis.title or f"Analysis of {analysis.system}",
        decision=" ".join(analysis.headline()),
        good=not analysis.single_points_of_failure,
        warnings=analysis.warnings,
        tables=[
            Table("By module", tables["importance"], wording.IMPORTANCE),
            Table("The smallest cut sets", tables["cut_sets"], wording.CUT_SETS),
        ],
        appendix=[Table("All the cut sets, counted", tables["orders"])],
        method="Parts are taken to fail independently, but for the common causes that are stated.",
    )
