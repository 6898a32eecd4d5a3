"""Results as files, in the format that the file's ending names."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.core.result import Result
from relopt.core.words import listed
from relopt.files.write import as_csv, check_destination, write_atomically

ENDINGS = (".html", ".json", ".csv", ".xlsx", ".png", ".svg")


def as_json(document: Any) -> str:
    return json.dumps(document.to_dict(), indent=2, allow_nan=False) + "\n"


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: the ending chooses the format. Use {listed(ENDINGS, last='or')}.")
    check_destination(path, inputs)


def save(document: Any, path: Path, **context: Any) -> str | None:
    """Returns the reason if nothing was written. `context` is for the report: the `problem`, or a sweep's `metric`."""
    ending = path.suffix.lower()
    content: str | bytes
    rows = next(iter(document.tables().values()))
    if ending == ".json":
        content = as_json(document)
    elif ending == ".csv":
        # A bare table has nowhere to say that it is no answer.
        if isinstance(document, Result) and not document.verified:
            return "there is no verified plan"
        if not rows:
            return "there are no rows"
        columns = ["name", "amount"] if isinstance(document, Result) and document.plan else list(rows[0])
        content = as_csv([columns, *([row.get(column) for column in columns] for row in rows)])
    elif ending == ".xlsx":
        from relopt.report.workbook import workbook

        content = workbook(document)
    else:
        from relopt.report.pages import page_of

        page = page_of(document, **context)
        if ending != ".html" and not page.charts:
            return "there is nothing to draw"
        content = page.html() if ending == ".html" else page.charts[0].render(ending[1:])
    write_atomically(path, content)
    return None
