"""A CSV, TSV or spreadsheet file as a grid of cells, before anything is known of its columns."""

import csv
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from relopt.core.cells import Cell, CommaCell, UnmarkedCell, shown_decimal_mark
from relopt.core.errors import InputError
from relopt.core.words import did_you_mean
from relopt.files.text import MAX_BYTES, decode, read_bytes

MAX_CELLS = 50_000_000
FORMULA_STARTS = ("=", "+", "-", "@")
_DELIMITERS = ",;\t|"
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. An empty cell is None; text is a `Cell`."""

    source: str
    unit: str  # what the user's editor calls a row
    rows: list[tuple[int, list[object]]]

    def place(self, line: int) -> str:
        return f"{self.source}, {self.unit} {line}"


def read_grids(path: Path, warnings: list[str], sheet: str | None = None) -> list[Grid]:
    """One grid for a text file, and one for each sheet of a workbook that has any cells."""
    content = read_bytes(path)
    if content.startswith(WORKBOOK_MARKS):
        grids = _workbook(content, str(path), sheet)
    elif sheet is not None:
        raise InputError(f"{path}: this is not a workbook, so it has no sheet '{sheet}'. Leave the sheet out.")
    else:
        grids = [text_grid(decode(content, str(path), warnings), str(path))]
    if not (grids := [grid for grid in grids if grid.rows]):
        raise InputError(f"{path}: the table is empty. Add a header and some rows.")
    return grids


def text_grid(text: str, source: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?[ \t]*\n', text, re.IGNORECASE)
    text = "\n" + text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: {error}. Check the quotes there.") from None
    marks = {
        shown_decimal_mark(cell) for _, row in rows for cell in row if "," in cell or (delimiter != "," and "." in cell)
    } - {None}
    if delimiter == ",":
        marks.add(".")
    cell_type = CommaCell if marks == {","} else Cell if marks == {"."} else UnmarkedCell
    if not marks and delimiter != ";" and not re.search(r"\d,\d", text):
        cell_type = Cell
    return _grid(source, "line", [(line, [_text_cell(cell, cell_type) for cell in row]) for line, row in rows])


def _text_cell(text: str, cell_type: type[Cell]) -> Cell | None:
    # Spreadsheets are kept from running text as a formula by a leading apostrophe, or by ="text".
    if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS):
        text = text[1:]
    elif text.startswith('="') and text.endswith('"') and text.count('"') == 2:
        text = text[2:-1]
    return cell_type(text) if text else None


def _delimiter(text: str) -> str:
    """The one that splits the most lines into the same number of cells. Commas lose a tie: they may be decimal."""
    lines = [line for line in text[:100_000].split("\n")[:60] if line.strip() and not line.startswith("#")]

    def evenness(delimiter: str) -> tuple[int, bool]:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0, False
        split = sum(count for width, count in widths.items() if width > 1)
        return split + max((count for width, count in widths.items() if width > 1), default=0), delimiter != ","

    best = max(_DELIMITERS, key=evenness)
    # A single column: its header has no delimiter, although its numbers may have commas.
    return best if evenness(best)[0] and not _is_one_column(lines) else "\t"


def _is_one_column(lines: list[str]) -> bool:
    return not any(mark in lines[0] for mark in _DELIMITERS) and all(
        re.fullmatch(r"\s*\d+(,\d+)?\s*", line) for line in lines[1:]
    )


def _grid(source: str, unit: str, rows: list[tuple[int, list[object]]]) -> Grid:
    def has_data(row: list[object]) -> bool:
        filled = [cell for cell in row if cell is not None]
        return bool(filled) and not (
            isinstance(row[0], str) and (row[0].startswith(("# ", "```")) or row[0] == "#") and len(filled) == 1
        )

    return Grid(source, unit, [(line, row) for line, row in rows if has_data(row)])


def _workbook(content: bytes, source: str, wanted: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_size(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if wanted is not None:
            matches = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
            if not matches:
                raise InputError(f"{source}: there is no sheet '{wanted}'. {did_you_mean(wanted, names)}")
            names = matches[:1]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{source}: this workbook cannot be read ({error}). Save it again as XLSX or CSV.") from None
    return [
        _grid(
            f"{source}, sheet {name}",
            "row",
            [(number, list(map(_sheet_cell, row))) for number, row in enumerate(rows, 1)],
        )
        for name, rows in sheets.items()
    ]


def _sheet_cell(value: object) -> object:
    if isinstance(value, str):
        return UnmarkedCell(value.strip()) if value.strip() else None
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _check_size(content: bytes, source: str) -> None:
    """A sheet is unpacked into a full rectangle, so one stray cell far away could take all the memory."""
    if not content.startswith(WORKBOOK_MARKS[0]):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 4 * MAX_BYTES:
            raise InputError(f"{source}: unpacked, it is larger than {MAX_BYTES >> 18} MB. Save the one table as CSV.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                cells = re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>', archive.read(name))
                letters = max((column for column, _ in cells), key=lambda column: (len(column), column), default=b"")
                width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
                height = max((int(row) for _, row in cells), default=0)
                if width * height > MAX_CELLS:
                    raise InputError(
                        f"{source}: a sheet reaches to column {letters.decode()} and row {height}, more than "
                        f"{MAX_CELLS:,} cells. Clear the stray cells, or save the table as CSV."
                    )
