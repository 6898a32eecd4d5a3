"""A report's tables as LaTeX, to \\input into a paper."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from relopt.core.tabular import cell_text
from relopt.documents.result import Result
from relopt.export.notation import escaped
from relopt.report.pages import Table, page_in_words
from relopt.report.pictures import Pictured
from relopt.studies.comparison import Comparison

ROWS_ON_A_PAGE = 44  # a tabular cannot break across pages
TEXT_WIDTH = 345  # in points, of the article class
_MISHAPS = ("flagged", "infeasible", "unsupported")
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
        columns = {name: _column([row[name] for row in table.rows]) for name in table.rows[0]}
        # Counts of mishaps that never happened only take room.
        columns = {name: cells for name, cells in columns.items() if name not in _MISHAPS or set(cells) != {"0"}}
        for first, names in itertools.product(range(0, len(table.rows), ROWS_ON_A_PAGE), _side_by_side(table, columns)):
            lines += _tabular(table, {name: columns[name][first : first + ROWS_ON_A_PAGE] for name in names})
    return "\n".join(lines) + "\n"


def _width(table: Table, names: Sequence[str], small: bool) -> float:
    """Roughly, in points."""
    widest = (max(len(name), *(len(cell_text(row[name])) for row in table.rows)) for name in names)
    return sum(4.1 * count + 6 if small else 4.9 * count + 12 for count in widest)


def _side_by_side(table: Table, names: Iterable[str]) -> list[list[str]]:
    """The columns, in as few tables as fit across a page. Each repeats those that name and vouch for a row."""
    names = list(names)
    count = next(
        (
            n
            for n in (1, 2, 3)
            if len({str([row[name] for name in names[:n]]) for row in table.rows}) == len(table.rows)
        ),
        1,
    )
    leading = list(dict.fromkeys([*names[:count], *(["verified"] if "verified" in names else [])]))
    groups = [names[:count]]
    for name in names[count:]:
        fits = set(groups[-1]) <= set(leading) or _width(table, [*groups[-1], name], small=True) <= TEXT_WIDTH
        groups[-1:] = [[*groups[-1], name]] if fits else [groups[-1], list(dict.fromkeys([*leading, name]))]
    return groups


def _tabular(table: Table, columns: Mapping[str, Sequence[str]]) -> Iterator[str]:
    numeric, is_wide = (
        dict(zip(table.rows[0], table.numeric, strict=True)),
        _width(table, list(columns), False) > TEXT_WIDTH,
    )
    yield r"{\noindent" + (r"\footnotesize\setlength{\tabcolsep}{3pt}%" if is_wide else "")
    yield r"\begin{tabular}{" + "".join("r" if numeric[name] else "l" for name in columns) + "}"
    yield from (r"\toprule", _row(list(map(_cell, columns))), r"\midrule")
    yield from map(_row, zip(*columns.values(), strict=True))
    yield from (r"\bottomrule", r"\end{tabular}\par\bigskip}")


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
