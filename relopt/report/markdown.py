"""A report's words and tables as Markdown, for a build's summary or a pull request. Users' text stays text."""

import re

from relopt.core.tabular import cell_text
from relopt.core.words import printable
from relopt.report.pages import ROWS_AT_FIRST, Page, Table

# Besides Markdown's own marks: those with which code hosts make mathematics, mentions, links and emoji.
_MARKS = re.compile(r"[\\`*\[\]<>|~#&$!]|(?<![^\W_])_|_(?![^\W_])|^[-+=]")
_LINKS = re.compile(r"@(?=\w)|:(?=[\w/+-])|(?<=www)\.", re.IGNORECASE)


def as_markdown(page: Page) -> str:
    blocks = [f"## {_escaped(page.title)}", f"**{_escaped(page.decision)}**", _escaped(page.status)]
    blocks += [f"> **Warning:** {_escaped(warning)}" for warning in page.warnings]
    blocks += [block for table in page.tables for block in _table(table)]
    for title, sentences in page.lists.items():
        if sentences:
            blocks += [f"### {_escaped(title)}", "\n".join(f"- {_escaped(each)}" for each in sentences)]
    blocks += [block for table in page.appendix for block in _table(table)]
    return "\n\n".join(filter(None, [*blocks, _escaped(page.method)])) + "\n"


def _table(table: Table) -> list[str]:
    if not table.rows:
        return []
    rows = [
        list(map(_escaped, table.rows[0])),
        ["--:" if numeric else "---" for numeric in table.numeric],
        *([_escaped(cell_text(cell)) for cell in row.values()] for row in table.rows[:ROWS_AT_FIRST]),
    ]
    more = (
        f"The first {ROWS_AT_FIRST} of {len(table.rows):,} rows are shown." if len(table.rows) > ROWS_AT_FIRST else ""
    )
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return [f"### {_escaped(table.title)}" if table.title else "", _escaped(table.note), body, more]


def _escaped(text: str) -> str:
    """Escape text for Markdown, but let a plain word or two in backticks stay code.

    A space of no width keeps a code host from making a link.
    """
    pieces = re.split(r"(`[\w .-]+`)(?!`)", printable(text).replace("\n", " ").strip())
    pieces[::2] = (_LINKS.sub("\\g<0>&#8203;", _MARKS.sub(r"\\\g<0>", piece)) for piece in pieces[::2])
    return "".join(pieces)
