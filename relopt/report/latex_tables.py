"""A report's tables as LaTeX, to \\input into a paper."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from relopt.core.result import Result
from relopt.core.tabular import cell_text
from relopt.export.notation import escaped
from relopt.report.pages import Table, page_in_words
from relopt.report.pictures import Pictured
from relopt.studies.comparison import Comparison

ROWS_ON_A_PAGE = 44  # a tabular cannot break across pages
_RULES = r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}"


def latex_tables(document: Pictured, **context: Any) -> str:
    """Its rules are those of booktabs where that is loaded, and it needs no package."""
    page = page_in_words(document, **context)
    tables = [table for table in (*page.tables, *page.appendix) if table.rows]
    # A comparison's repeats are summed up in its second table, which is what a paper prints.
    tables = tables[:2] if isinstance(document, Comparison) else tables
    said = [page.title, page.decision, page.status, *([] if isinstance(document, Result) else document.headline())]
    lines = [*map(_comment, filter(None, said)), _RULES]
    for table in tables:
        lines += ["", *map(_comment, filter(None, [table.title, table.note]))]
        for first in range(0, len(table.rows), ROWS_ON_A_PAGE):
            lines += _tabular(table, first)
    return "\n".join(lines) + "\n"


def _tabular(table: Table, first: int) -> Iterator[str]:
    yield r"\noindent\begin{tabular}{" + "".join("r" if numeric else "l" for numeric in table.numeric) + "}"
    yield from (r"\toprule", _row(list(map(_cell, table.rows[0]))), r"\midrule")
    columns = [_column([row[name] for row in table.rows]) for name in table.rows[0]]
    yield from map(_row, list(zip(*columns, strict=True))[first : first + ROWS_ON_A_PAGE])
    yield from (r"\bottomrule", r"\end{tabular}\par\bigskip")


def _column(cells: Sequence[object]) -> list[str]:
    """Numbers that need only a few decimals all get as many, so that their points line up."""
    numbers = [cell for cell in cells if isinstance(cell, int | float) and not isinstance(cell, bool)]
    places = next((n for n in range(4) if all(round(x, n) == x and abs(x) < 1e9 for x in numbers)), None)
    return [_cell(cell, places) for cell in cells]


def _row(cells: Sequence[str]) -> str:
    # The braces keep a first cell that starts with [ or * from being an argument of the line break before it.
    return "{}" + " & ".join(cells) + r" \\"


def _cell(cell: object, places: int | None = None) -> str:
    text = cell_text(cell)
    if type(cell) not in (int, float):
        return re.sub(r"-(?=-)|[!?](?=`)", r"\g<0>{}", escaped(text)) if text else "--"
    text = text if places is None else f"{cell:.{places}f}"
    digits, _, exponent = text.partition("e")
    return rf"${digits} \cdot 10^{{{int(exponent)}}}$" if exponent else f"${text}$" if text[0] == "-" else text


def _comment(sentence: str) -> str:
    return f"% {escaped(sentence)}"
