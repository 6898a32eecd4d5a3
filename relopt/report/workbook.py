"""Results as XLSX, with a sheet for each table. Text is never written as a formula."""

import io
import math
from collections.abc import Iterator
from typing import Any

import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from relopt.core.tabular import Tabular
from relopt.core.words import listed

MAX_ROWS, MAX_COLUMNS = 1_048_576, 16_384  # of a sheet


class _Exact(float):
    """XlsxWriter keeps 16 digits, and a plan on its limit needs all 17 to be verified again."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def workbook(document: Tabular) -> bytes:
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        notes = [{"note": line} for line in document.headline()]
        tables = document.tables()
        if continued := [name for name, rows in tables.items() if len(list(_pieces(rows))) > 1]:
            notes.append({"note": f"The table {listed(continued)} is too large for one sheet, and goes on in others."})
        for name, rows in {**tables, "notes": notes}.items():
            for number, (headings, some) in enumerate(_pieces(rows), 1):
                sheet = book.add_worksheet(name if number == 1 else f"{name} {number}")
                sheet.freeze_panes(1, 0)
                for column, heading in enumerate(headings):
                    sheet.write_string(0, column, heading, bold)
                    widest = max(len(cell) if isinstance(cell := row.get(heading), str) else 12 for row in some[:500])
                    sheet.set_column(column, column, min(max(widest, len(heading)) + 2, 110))
                    for line, row in enumerate(some, 1):
                        _write(sheet, line, column, row.get(heading))
    return stream.getvalue()


def _pieces(rows: list[dict[str, Any]]) -> Iterator[tuple[list[str], list[dict[str, Any]]]]:
    """As much as fits on each sheet. Each piece of a wide table repeats the columns that tell its rows apart."""
    headings = list(rows[0]) if rows else []
    keys = headings[: min(headings.index("status") if "status" in headings else 1, MAX_COLUMNS // 2)]
    width = MAX_COLUMNS - len(keys)
    for first in range(0, len(rows), MAX_ROWS - 1):
        for left in range(len(keys), max(len(headings), len(keys) + 1), width):
            yield keys + headings[left : left + width], rows[first : first + MAX_ROWS - 1]


def _write(sheet: Worksheet, row: int, column: int, cell: object) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, _Exact(cell))
    elif cell is not None:
        sheet.write_string(row, column, str(cell))
