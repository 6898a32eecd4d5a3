"""A CSV, TSV or spreadsheet file as a grid of cells, before anything is known of its columns."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from relopt.core.cells import Cell, CommaCell, UnmarkedCell, shown_decimal_mark
from relopt.core.errors import InputError
from relopt.files.tables.workbook import WORKBOOK_MARKS, Unreadable, read_sheets
from relopt.files.text import MAX_BYTES, decode, read_bytes

if TYPE_CHECKING:
    from _csv import Reader

FORMULA_STARTS = ("=", "+", "-", "@")
SAMPLE_CHARACTERS, SAMPLE_ROWS = 1_000_000, 60
_DELIMITERS = ",;\t|"
# As spreadsheets write them into a CSV file, in English, German, French, Spanish and Dutch.
_SHEET_ERROR = re.compile(
    r"#(N/A|NV|N/D|N/B|DIV/0!|DEEL/0!|\xa1DIV/0!|VALUE!|WERT!|VALEUR!|\xa1VALOR!|REF!|BEZUG!|NAME\?|NOM\?|NUM!|NULL!)"
)
_END = "\0"
Row = tuple[int, list[object]]

# A bug's description may hold a whole log.
csv.field_size_limit(MAX_BYTES)


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. An empty cell is None; text is a `Cell`."""

    source: str
    unit: str  # what the user's editor calls a row
    rows: list[Row]

    def place(self, line: int) -> str:
        return f"{self.source}, {self.unit} {line}"

    def require_readable(self, line: int, cells: Iterable[object]) -> None:
        for cell in cells:
            if isinstance(cell, Unreadable):
                raise InputError(f"{self.place(line)}: {cell}")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    cell_type: type[Cell]


def read_grids(path: Path, warnings: list[str], sheet: str | None = None) -> list[Grid]:
    return grids_in(read_bytes(path), str(path), warnings, sheet)


def grids_in(content: bytes, path: str, warnings: list[str], sheet: str | None = None) -> list[Grid]:
    """Return one grid for a text file, or one for each sheet of a workbook that has any cells."""
    if content.startswith(WORKBOOK_MARKS):
        grids = [
            Grid(f"{path}, sheet {name}", "row", list(_filled(enumerate((list(map(_sheet_cell, r)) for r in rows), 1))))
            for name, rows in read_sheets(content, path, sheet, warnings).items()
        ]
    elif sheet is not None:
        raise InputError(f"{path}: this is not a workbook, so it has no sheet '{sheet}'. Leave the sheet out.")
    else:
        grids = [text_grid(decode(content, path, warnings), path)]
    if not (grids := [grid for grid in grids if grid.rows]):
        raise InputError(f"{path}: the table is empty. Add a header and some rows.")
    return grids


def text_grid(text: str, source: str) -> Grid:
    return Grid(source, "line", list(text_rows(io.StringIO(text), dialect_of(text), source)))


def dialect_of(text: str, delimiter: str | None = None) -> Dialect:
    """Work out a text's decimal mark, and its delimiter unless that is known."""
    delimiter = delimiter or _declared(text) or _delimiter(text)
    cells = (cell.strip() for row in _records(io.StringIO(text), delimiter) for cell in row)
    marks = {shown_decimal_mark(cell) for cell in cells if "," in cell or (delimiter != "," and "." in cell)} - {None}
    marks |= {"."} if delimiter == "," else set()
    if not marks and delimiter != ";" and not re.search(r"\d,\d", text):
        return Dialect(delimiter, Cell)
    return Dialect(delimiter, CommaCell if marks == {","} else Cell if marks == {"."} else UnmarkedCell)


def text_rows(lines: Iterable[str], dialect: Dialect, source: str) -> Iterator[Row]:
    """Yield the rows that are not empty, one at a time, so that a file of any length can be read."""
    return _filled(every_text_row(lines, dialect, source))


def every_text_row(lines: Iterable[str], dialect: Dialect, source: str) -> Iterator[Row]:
    """Yield each row with the number of its line, empty ones too."""
    # A quote that is never closed takes in the rest of the file, and this last line with it.
    reader, line = _records(itertools.chain(lines, [_END]), dialect.delimiter), 0
    try:
        for row in reader:
            if row != [_END] and row and row[-1].endswith(_END):
                raise InputError(f"{source}, line {line + 1}: a quote opens here and is never closed. Close it.")
            if row != [_END] and not (line == 0 and _declared(dialect.delimiter.join(row) + "\n")):
                yield reader.line_num, [_text_cell(cell.strip(), dialect.cell_type) for cell in row]
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: {error}. Check the quotes there.") from None


def _records(lines: Iterable[str], delimiter: str) -> "Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _declared(text: str) -> str | None:
    found = re.match(r'"?sep=(.)"?[ \t]*\n', text, re.IGNORECASE)
    return found[1] if found else None


def _text_cell(text: str, cell_type: type[Cell]) -> Cell | Unreadable | None:
    # Spreadsheets are kept from running text as a formula by a leading apostrophe, or by ="text".
    if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS):
        text = text[1:]
    elif text.startswith('="') and text.endswith('"') and text.count('"') == 2:
        text = text[2:-1]
    elif text.startswith("#") and _SHEET_ERROR.fullmatch(text):
        return Unreadable(f"a cell holds the spreadsheet error {text}. Correct it, or empty it.")
    return cell_type(text) if text else None


def _delimiter(text: str) -> str:
    """Return the delimiter that splits the most rows equally. Commas lose a tie, since they may be decimal."""
    lines = [line for line in text[:SAMPLE_CHARACTERS].split("\n") if line.strip() and not line.startswith("# ")]

    def evenness(delimiter: str) -> tuple[bool, float, bool]:
        # Whole records are counted and not lines, since a quoted text may have many lines and any marks.
        rows = list(itertools.islice(_records((f"{line}\n" for line in lines), delimiter), SAMPLE_ROWS))
        widths = Counter(len(row) for row in rows if len(row) > 1)
        share = (widths.total() + max(widths.values(), default=0)) / max(len(rows), 1)
        first: list[str] = next((row for row in rows if len(row) > 1), [])
        # A bar is the delimiter only if the header has it, and so no other delimiter between its names.
        is_likely = delimiter != "|" or not any(mark in cell for cell in first for mark in ",;\t")
        return bool(widths) and is_likely, share, delimiter != ","

    best = max(_DELIMITERS, key=evenness)
    # A single column: its header has no delimiter, although its numbers may have commas.
    return best if evenness(best)[0] and not _is_one_column(lines[:SAMPLE_ROWS]) else "\t"


def _is_one_column(lines: list[str]) -> bool:
    return not any(mark in lines[0] for mark in _DELIMITERS) and all(
        re.fullmatch(r"\s*\d+(,\d+)?\s*", line) for line in lines[1:]
    )


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, row in rows:
        count = len(row) - row.count(None)
        is_remark = count == 1 and isinstance(row[0], str) and (row[0].startswith(("# ", "```")) or row[0] == "#")
        if count and not is_remark:
            yield line, row


def _sheet_cell(value: object) -> object:
    if isinstance(value, str):
        return UnmarkedCell(value.strip()) if value.strip() else None
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
