"""Results as files, in the format that the file's ending names."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.core.words import listed
from relopt.documents.result import Result
from relopt.files.write import as_csv, check_destination, write_atomically

ENDINGS = (".html", ".md", ".json", ".csv", ".xlsx", ".tex", ".png", ".svg", ".pdf")


def as_json(document: Any) -> str:
    return json.dumps(document.to_dict(), indent=2, allow_nan=False) + "\n"


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: the ending chooses the format. Use {listed(ENDINGS, last='or')}.")
    check_destination(path, inputs)


def save(document: Any, path: Path, plot: str | None = None, **context: Any) -> str | None:
    """Write a document, or return why not. `context` is for the report: the `problem`, or a sweep's `metric`."""
    ending = path.suffix.lower()
    content: str | bytes
    rows = next(iter(document.tables().values()))
    if ending == ".json":
        content = as_json(document)
    # A bare table has nowhere to say that it is no answer.
    elif ending in (".csv", ".tex") and isinstance(document, Result) and not document.verified:
        return "there is no verified plan"
    elif ending == ".csv":
        if not rows:
            return "there are no rows"
        columns = ["name", "amount"] if isinstance(document, Result) and document.plan else list(rows[0])
        content = as_csv([columns, *([row.get(column) for column in columns] for row in rows)])
    elif ending == ".xlsx":
        from relopt.report.workbook import workbook

        content = workbook(document)
    elif ending == ".tex":
        from relopt.report.latex_tables import latex_tables

        content = latex_tables(document, **context)
    elif ending == ".md":
        from relopt.report.markdown import as_markdown
        from relopt.report.pages import page_in_words

        content = as_markdown(page_in_words(document, **context))
    elif ending == ".html":
        from relopt.report.pages import page_of

        content = page_of(document, **context).html()
    else:
        from relopt.report.pictures import NothingToDraw, chart_of

        try:
            content = chart_of(document, plot, **context).render(ending[1:])
        except NothingToDraw as error:
            return str(error).removesuffix(".")
    write_atomically(path, content)
    return None
