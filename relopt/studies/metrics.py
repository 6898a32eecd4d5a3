"""The figures that a sweep can show, known before anything is solved."""

from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import replace

from relopt.core.errors import InputError
from relopt.core.words import did_you_mean
from relopt.problems.base import Problem
from relopt.studies.launcher_pool import Launchers
from relopt.studies.task import Task


def column_among(metric: str, columns: Collection[str]) -> str | None:
    """Return the column that holds a metric, or None.

    The analyst's `days` is in `values.days`. It comes before a metric of the problem's that has its name.
    """
    if metric != "objective" and f"values.{metric}" in columns:
        return f"values.{metric}"
    return metric if metric in columns else None


def unknown_metric(metric: str, columns: Collection[str]) -> InputError:
    known = [name.removeprefix("values.") for name in columns]
    return InputError(f"these results have no metric '{metric}'. {did_you_mean(metric, known)}")


def require_metric(metric: str, problems: Sequence[Problem], tasks: Sequence[Task]) -> None:
    """Refuse a metric that the sweep will not have, before anything is solved.

    The analyst's own names are known only to the model. It is built, in a process of its own, and not solved.
    """
    plan = [f"plan.{part}" for part in problems[0].parts]
    columns = dict.fromkeys(["objective", *(name for each in problems for name in each.metric_names), *plan])
    if tasks[0].runs_own_code and metric != "objective":
        with closing(Launchers()) as launchers:
            for number, task in enumerate([tasks[0], *tasks[1:][-1:]]):
                finished = launchers.run(replace(task, only_names=True))
                if finished.result is None:
                    return  # the runs will say what is wrong with the model
                # A standalone model has none of the problem's figures.
                columns = {"objective": None} if finished.result["standalone"] and not number else columns
                columns |= dict.fromkeys(finished.result["columns"])
                if column_among(metric, columns):
                    return
    if not column_among(metric, columns):
        raise unknown_metric(metric, columns)
