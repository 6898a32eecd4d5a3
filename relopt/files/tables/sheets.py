"""The sheets of a workbook as rows of values, with the cells that hold none marked and merged ranges filled.

`workbook` runs this as a program: a pickled request on standard input, and the reply on standard output.
"""

import datetime
import io
import pickle
import posixpath
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from relopt.core.errors import InputError
from relopt.core.words import did_you_mean
from relopt.files.tables.workbook import AS_CSV, WORKBOOK_MARKS, Unreadable
from relopt.files.unpacking import unpacked_limit, unpacks_too_far

MAX_CELLS = 50_000_000
_BOOK = "xl/workbook.xml"


def _sheets(content: bytes, source: str, wanted: str | None, warnings: list[str]) -> dict[str, list[list[Any]]]:
    try:
        parts = _sheet_parts(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if wanted is not None:
            matches = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
            if not matches:
                raise InputError(f"{source}: there is no sheet '{wanted}'. {did_you_mean(wanted, names)}")
            names = matches[:1]
        sheets = {}
        for name in names:
            sheet = book.get_sheet_by_name(name)
            rows = sheets[name] = _rows(sheet, f"{source}, sheet {name}")
            for row, column, cell in _unreadable_cells(*parts[name]) if name in parts else ():
                _put(rows, row, column, cell)
            _fill_merged(rows, sheet.merged_cell_ranges or ())
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(f"{source}: this workbook cannot be read ({error}). Save it again as XLSX or CSV.") from None
    texts = (cell for rows in sheets.values() for row in rows for cell in row if type(cell) is str)
    if sum(map(len, texts)) > unpacked_limit(len(content)):
        raise unpacks_too_far(source, AS_CSV)
    if not parts:
        warnings.append(f"{source} is not XLSX, so a cell with an error in it would pass for empty. Save it as XLSX.")
    return sheets


def _rows(sheet: Any, place: str) -> list[list[Any]]:
    """Return a sheet's cells. A length of time becomes text such as 26:30:00, as it would in a CSV file."""
    try:
        rows = sheet.to_python(skip_empty_area=False)
    except (OverflowError, ValueError):
        raise InputError(
            f"{place}: a cell has the format of a date or a time, such as [h]:mm, and a number too large for one. "
            "Give that column the format of a number."
        ) from None
    return [[_as_clock(cell) if type(cell) is datetime.timedelta else cell for cell in row] for row in rows]


def _as_clock(length: datetime.timedelta) -> str:
    minutes, seconds = divmod(abs(length).total_seconds(), 60)
    text = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".rstrip("0").rstrip(".")
    return f"-{text}" if length.days < 0 else text


def _sheet_parts(content: bytes, source: str) -> dict[str, tuple[bytes, bool]]:
    """Return each XLSX sheet's XML, and whether the program that wrote it left its formulas uncalculated."""
    if not content.startswith(WORKBOOK_MARKS[0]):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > unpacked_limit(len(content)):
            raise unpacks_too_far(source, AS_CSV)
        if _BOOK not in archive.namelist():
            return {}
        book = ElementTree.fromstring(archive.read(_BOOK))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): posixpath.join("xl", link.get("Target", "")).lstrip("/") for link in links}
        uncalculated = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
        parts = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.attrib.items() if key.endswith("}id")), None)
            parts[sheet.get("name", "")] = (xml := archive.read(posixpath.normpath(targets[link]))), uncalculated
            _check_extent(xml, source)
    return parts


def _check_extent(xml: bytes, source: str) -> None:
    """Refuse a sheet that reaches too far. It unpacks to a full rectangle, so a stray cell could fill the memory."""
    cells = re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>', xml)
    letters = max((column for column, _ in cells), key=lambda column: (len(column), column), default=b"A").decode()
    height = max((int(row) for _, row in cells), default=0)
    if (_column_number(letters) + 1) * height > MAX_CELLS:
        raise InputError(
            f"{source}: a sheet reaches to column {letters} and row {height}, more than {MAX_CELLS:,} cells. Clear "
            "the stray cells, or save the table as CSV."
        )


def _unreadable_cells(xml: bytes, uncalculated: bool) -> Iterator[tuple[int, int, Unreadable]]:
    if not re.search(rb"""t=["']e["']|<(\w+:)?f[ >/]""", xml):
        return
    number = -1
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        number, column = int(row.get("r", number + 2)) - 1, -1
        for cell in row.iterfind("{*}c"):
            letters = re.match(r"[A-Z]{1,3}", cell.get("r", ""))
            column = _column_number(letters[0]) if letters else column + 1
            value, name = cell.findtext("{*}v"), cell.get("r") or f"{column + 1} of its row"
            if cell.get("t") == "e":
                yield number, column, Unreadable(f"cell {name} holds the error {value}. Correct it, or empty it.")
            # Some programs store 0 for every formula. A formula that comes to an empty text has a value.
            elif cell.find("{*}f") is not None and (
                (uncalculated and value == "0") or (not value and cell.get("t") not in ("str", "inlineStr"))
            ):
                reason = "is a formula with no stored value. Recalculate the file in a spreadsheet, and save it."
                yield number, column, Unreadable(f"cell {name} {reason}")
        row.clear()


def _fill_merged(rows: list[list[Any]], ranges: Any) -> None:
    for (top, left), (bottom, right) in ranges:
        if top >= len(rows) or left >= len(rows[top]) or (value := rows[top][left]) == "":
            continue
        # A title that is centred over a table is the only cell of its row, and stays that.
        if sum(cell != "" for cell in rows[top]) > 1 or left == right:
            for row in range(top, min(bottom, len(rows) - 1) + 1):
                for column in range(left, min(right, len(rows[top]) - 1) + 1):
                    _put(rows, row, column, value)


def _put(rows: list[list[Any]], row: int, column: int, value: object) -> None:
    rows += [[] for _ in range(row + 1 - len(rows))]
    rows[row] += [""] * (column + 1 - len(rows[row]))
    rows[row][column] = value


def _column_number(letters: str) -> int:
    """Return the number of a column from its letters, with 0 for A."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _main() -> None:
    """Reply with the sheets and the warnings, or with None and the reason for refusing the file."""
    content, source, wanted = pickle.load(sys.stdin.buffer)
    warnings: list[str] = []
    try:
        reply: tuple[object, object] = _sheets(content, source, wanted, warnings), warnings
    except InputError as error:
        reply = None, str(error)
    pickle.dump(reply, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
