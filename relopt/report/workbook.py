"""Results as XLSX, with a sheet for each table. Text is never written as a formula."""

import io
import math

import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from relopt.core.tabular import Tabular


class _Exact(float):
    """XlsxWriter keeps 16 digits, and a plan on its limit needs all 17 to be verified again."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def workbook(document: Tabular) -> bytes:
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        notes = [{"note": line} for line in document.headline()]
        for name, rows in {**document.tables(), "notes": notes}.items():
            if not rows:
                continue
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, heading in enumerate(rows[0]):
                sheet.write_string(0, column, heading, bold)
                widest = max(len(cell) if isinstance(cell := row.get(heading), str) else 12 for row in rows[:500])
                sheet.set_column(column, column, min(max(widest, len(heading)) + 2, 110))
                for number, row in enumerate(rows, 1):
                    _write(sheet, number, column, row.get(heading))
    return stream.getvalue()


def _write(sheet: Worksheet, row: int, column: int, cell: object) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, _Exact(cell))
    elif cell is not None:
        sheet.write_string(row, column, str(cell))
