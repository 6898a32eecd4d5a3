"""The folder in which batches save their runs."""

import contextlib
import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.core.result import FORMAT
from relopt.documents.result import Result
from relopt.files.text import read_document
from relopt.files.write import as_csv, write_atomically
from relopt.studies.runs import COLUMNS, Identity, Run, identity, rows_with_values
from relopt.studies.task import Finished


class BatchFolder:
    def __init__(self, folder: Path, create: bool = True) -> None:
        self.folder, marker = folder, folder / "batch.json"
        self._others: dict[str, tuple[int, Run | None]] = {}  # by key, with the time of the file that was read
        try:
            if create and not marker.exists():
                names = [path.name for path in folder.glob("[!.]*")]
                if names and not marker.exists():  # another batch may have begun here just now
                    raise InputError(
                        f"{folder}: this folder holds other files. Name a new one, or that of an earlier batch."
                    )
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(marker, json.dumps({"format": FORMAT}) + "\n")
            if (version := read_document(marker, []).get("format")) != FORMAT:
                raise InputError(f"{marker}: this batch has format {version}. Upgrade relopt, or name a new folder.")
            (folder / "runs").mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: it cannot be used as a folder ({error.strerror}). Name another.") from None

    def read(self, key: str) -> Run:
        stored = json.loads((self.folder / "runs" / f"{key}.json").read_bytes())
        result = Result.from_dict(stored["result"]) if stored["result"] else None
        return Run(stored["row"], result, stored.get("lost", False))

    def find(self, key: str) -> Run | None:
        """Return the saved run with this key, or None if it has to be run.

        A lost run is tried again. So is a refusal, which is quick: its solver may be installed by now.
        """
        run = self._read_if_intact(key)
        return None if run is None or run.lost or run.row["status"] == "unsupported" else run

    def save(self, key: str, row: dict[str, Any], finished: Finished) -> None:
        write_atomically(self.folder / "runs" / f"{key}.log", finished.log + finished.note)
        stored = {"format": FORMAT, "row": row, "result": finished.result} | ({"lost": True} if finished.lost else {})
        write_atomically(self.folder / "runs" / f"{key}.json", json.dumps(stored))

    def write_tables(self, own: Mapping[str, Run], planned: Collection[Identity]) -> None:
        """Write results.csv with a batch's own runs and then those of other batches, and replaced.csv with the rest.

        Of runs that the table could not tell apart, as after an edit, the planned one or else the latest counts.
        """
        self._read_others(own)
        while True:
            taken, current, replaced = set(planned), list[Run](), list[Run]()
            for _, run in sorted(self._others.values(), key=lambda entry: -entry[0]):
                if run:
                    (replaced if identity(run.row) in taken else current).append(run)
                    taken.add(identity(run.row))
            self._write("results.csv", [*own.values(), *reversed(current)])
            if replaced or (self.folder / "replaced.csv").exists():
                self._write("replaced.csv", replaced[::-1])
            # Another batch may have saved a run meanwhile, and this table replaced the one that had it.
            if not self._read_others(own):
                return

    def _read_others(self, own: Mapping[str, Run]) -> bool:
        """Read the runs of other batches that are new or have changed, and return whether there were any."""
        known, self._others = self._others, {}
        for path in (self.folder / "runs").glob("*.json"):
            if path.stem not in own:
                with contextlib.suppress(OSError):
                    saved_at, entry = path.stat().st_mtime_ns, known.get(path.stem)
                    is_same = entry is not None and entry[0] == saved_at
                    self._others[path.stem] = (
                        entry if entry and is_same else (saved_at, self._read_if_intact(path.stem))
                    )
        return any(entry is not known.get(key) for key, entry in self._others.items())

    def _read_if_intact(self, key: str) -> Run | None:
        try:
            return self.read(key)
        except (OSError, ValueError, KeyError):
            return None

    def _write(self, name: str, runs: Sequence[Run]) -> None:
        rows = rows_with_values(runs)
        columns = list(rows[0]) if rows else COLUMNS
        write_atomically(self.folder / name, as_csv([columns, *(list(row.values()) for row in rows)]))
