"""Which pictures each kind of document has. The main one comes first."""

from collections.abc import Iterator

from relopt.analysis.fitting import Fit
from relopt.analysis.structure import StructureAnalysis
from relopt.campaign.decision import Decision
from relopt.core.errors import InputError
from relopt.core.words import did_you_mean
from relopt.documents.result import Result
from relopt.problems.base import Problem
from relopt.report.charts import Chart
from relopt.studies.comparison import Comparison
from relopt.studies.sweeps import Sweep

Pictured = Result | Decision | Fit | Comparison | Sweep | StructureAnalysis


def charts_of(document: Pictured, problem: Problem | None = None, metric: str | None = None) -> Iterator[Chart]:
    if isinstance(document, Result):
        from relopt.report.plan_charts import plan_charts

        yield from plan_charts(document, problem if document.checked_against == "problem" else None)
    elif isinstance(document, Decision):
        from relopt.report.campaign_charts import campaign_charts

        yield from campaign_charts(document)
    elif isinstance(document, Fit):
        from relopt.report.fit_chart import fit_chart

        yield from map(fit_chart, document.fits, document.records)
    elif isinstance(document, StructureAnalysis):
        from relopt.report.structure_charts import structure_charts

        yield from structure_charts(document)
    elif isinstance(document, Comparison):
        from relopt.report.comparison_charts import comparison_charts

        yield from comparison_charts(document)
    else:
        from relopt.report.sweep_charts import sweep_charts

        yield from sweep_charts(document, metric)


class NothingToDraw(InputError):
    pass


def chart_of(document: Pictured, name: str | None, problem: Problem | None = None, metric: str | None = None) -> Chart:
    names = []
    for chart in charts_of(document, problem, metric):
        if name in (None, chart.name):
            return chart
        names.append(chart.name)
    raise NothingToDraw(
        f"there is no plot '{name}' here. {did_you_mean(name, names)}" if name and names else "there is nothing to draw"
    )
