"""A report's tables as LaTeX, to \\input into a paper."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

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
    lines = [_comment(sentence) for sentence in (page.title, page.decision, page.status) if sentence] + [_RULES]
    for table in tables:
        lines += ["", *map(_comment, filter(None, [table.title, table.note]))]
        for first in range(0, len(table.rows), ROWS_ON_A_PAGE):
            lines += _tabular(table, first)
    return "\n".join(lines) + "\n"


def _tabular(table: Table, first: int) -> Iterator[str]:
    yield r"\noindent\begin{tabular}{" + "".join("r" if numeric else "l" for numeric in table.numeric) + "}"
    yield from (r"\toprule", _row(list(table.rows[0])), r"\midrule")
    yield from (_row(list(row.values())) for row in table.rows[first : first + ROWS_ON_A_PAGE])
    yield from (r"\bottomrule", r"\end{tabular}\par\bigskip")


def _row(cells: Sequence[object]) -> str:
    # The braces keep a first cell that starts with [ or * from being an argument of the line break before it.
    return "{}" + " & ".join(map(_cell, cells)) + r" \\"


def _cell(cell: object) -> str:
    text = cell_text(cell)
    if type(cell) not in (int, float):
        return re.sub(r"-(?=-)|[!?](?=`)", r"\g<0>{}", escaped(text)) if text else "--"
    digits, _, exponent = text.partition("e")
    return rf"${digits} \cdot 10^{{{int(exponent)}}}$" if exponent else f"${text}$" if text[0] == "-" else text


def _comment(sentence: str) -> str:
    return f"% {escaped(sentence)}"
