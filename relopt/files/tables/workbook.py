"""Reads a workbook in a process of its own, which is stopped if it takes far more memory than the file can justify.

Every format lets a small file stand for a huge sheet, and the library ends its process when memory runs out.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.files.unpacking import unpacked_limit

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
AS_CSV = "Save the one table as CSV."
BYTES_TO_START, MOST_BYTES = 200 * 2**20, 4 * 2**30
SECONDS_BETWEEN_LOOKS = 0.02
_PACKAGE_FOLDER = str(Path(__file__).parents[3])


@dataclass(frozen=True)
class Unreadable:
    """A cell that looks empty to a reader, and is not. It is an error only where it is used."""

    reason: str

    def __str__(self) -> str:
        return self.reason


def read_sheets(content: bytes, source: str, wanted: str | None, warnings: list[str]) -> dict[str, list[list[Any]]]:
    """Return the rows of each sheet, or of the wanted one, by the sheet's name."""
    import psutil

    limit, reply = min(BYTES_TO_START + unpacked_limit(len(content)), MOST_BYTES), None
    # Through a file, since `communicate` sends no more input once it has timed out.
    with tempfile.TemporaryFile() as request:
        pickle.dump((content, source, wanted), request)
        request.seek(0)
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "relopt.files.tables.sheets"],
            stdin=request,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([_PACKAGE_FOLDER, *filter(None, sys.path)])},
        ) as reader:
            try:
                while reply is None:
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        reply = reader.communicate(timeout=SECONDS_BETWEEN_LOOKS)[0]
                    with contextlib.suppress(psutil.Error):
                        if reply is None and _bytes_held(psutil.Process(reader.pid)) > limit:
                            raise InputError(
                                f"{source}: unpacked, it takes over {limit >> 20:,} MB of memory. {AS_CSV}"
                            )
            finally:
                reader.kill()
    if reader.returncode:
        raise InputError(f"{source}: this workbook cannot be read: it is damaged, or too large. {AS_CSV}")
    sheets, said = pickle.loads(reply)
    if sheets is None:
        raise InputError(said)
    warnings += said
    return sheets


def _bytes_held(process: Any) -> int:
    """Return a process's memory, on Windows with its children's: a virtual environment's python starts the real one."""
    family = [process, *process.children()] if os.name == "nt" else [process]
    return sum(each.memory_info().rss for each in family)
