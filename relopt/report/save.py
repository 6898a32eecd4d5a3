"""Results as files, in the format that the file's ending names."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.core.result import Result
from relopt.core.words import listed
from relopt.files.grid import FORMULA_STARTS
from relopt.files.write import check_destination, write_atomically


def as_json(document: Any) -> str:
    return json.dumps(document.to_dict(), indent=2, allow_nan=False) + "\n"


def as_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """With a byte-order mark, without which Excel misreads UTF-8, and with no text that it would run."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS) else cell

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    text = stream.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


_WRITERS: dict[str, Callable[[Result], str | bytes]] = {
    ".json": as_json,
    ".csv": lambda result: as_csv([("name", "amount"), *result.plan.items()]),
}


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: the ending chooses the format. Use {listed(_WRITERS, last='or')}.")
    check_destination(path, inputs)


def save(result: Result, path: Path) -> bool:
    """False if the format holds a plan alone, and there is no verified one: it could be taken for an answer."""
    if path.suffix.lower() == ".csv" and not result.verified:
        return False
    write_atomically(path, _WRITERS[path.suffix.lower()](result))
    return True
