"""Results as tables: for Jupyter, data frames and spreadsheets."""

from html import escape
from typing import TYPE_CHECKING, Any

from relopt.core.words import figure

if TYPE_CHECKING:
    from pandas import DataFrame


MAX_ROWS_SHOWN = 60


class Tabular:
    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """Return each table's rows, by its name; the main one first."""
        raise NotImplementedError

    def to_frame(self, table: str | None = None) -> "DataFrame":
        """Return a pandas data frame of the main table, or of one named in `tables()`."""
        import pandas

        tables = self.tables()
        return pandas.DataFrame(tables[table] if table else next(iter(tables.values())))

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(line)}</p>" for line in self.headline()]
        for name, rows in self.tables().items():
            if rows:
                head = "".join(f"<th>{escape(column)}</th>" for column in rows[0])
                body = "".join(
                    "<tr>" + "".join(f"<td>{escape(cell_text(cell))}</td>" for cell in row.values()) + "</tr>"
                    for row in rows[:MAX_ROWS_SHOWN]
                )
                more = f", the first {MAX_ROWS_SHOWN} of {len(rows)} rows" if len(rows) > MAX_ROWS_SHOWN else ""
                parts.append(f"<table><caption>{name}{more}</caption><tr>{head}</tr>{body}</table>")
        # These classes keep MathJax from reading a name such as $x$.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def headline(self) -> list[str]:
        return []


def cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return figure(cell) if isinstance(cell, int | float) else "" if cell is None else str(cell)
