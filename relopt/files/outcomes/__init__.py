"""The results of tests, as teams have them: tables and JUnit XML, in files or in folders."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from relopt.core.errors import InputError
from relopt.core.outcomes import Batch
from relopt.core.words import as_numbered, counted, listed
from relopt.files.outcomes.junit import NotJUnit, read_junit
from relopt.files.outcomes.totals import read_totals, totals_of
from relopt.files.tables.frames import frame_grid, is_frame
from relopt.files.tables.grid import grids_in
from relopt.files.text import marked_encoding, matching, read_bytes

ENDINGS = (".xml", ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
# A path or a pattern, a row, a data frame, or a list of any of these.
OutcomeSource = str | os.PathLike[str] | Mapping[str, Any] | Iterable[Any]


class Outcomes:
    """Batches of test results, in the order in which they were given."""

    def __init__(self) -> None:
        self._batches: list[Batch] = []
        self.paths: list[Path] = []
        self._warnings: list[str] = []
        self._files: set[Path] = set()
        self._tables: dict[str, str] = {}

    @property
    def batches(self) -> tuple[Batch, ...]:
        """Return the batches. The warnings about the files as a whole go with the last."""
        if not self._warnings:
            return tuple(self._batches)
        *earlier, last = self._batches or [Batch("")]
        return (*earlier, replace(last, warnings=[*self._warnings, *last.warnings]))

    def add(self, source: OutcomeSource) -> None:
        if isinstance(source, str | os.PathLike):
            for path in sorted(map(Path, matching(os.fspath(source))), key=as_numbered):
                self._add_folder(path) if path.is_dir() else self._add_file(path)
        elif is_frame(source):
            self._batches.append(read_totals([frame_grid(source, "results", "name")], []))
        elif isinstance(source, Mapping):
            self._batches.append(totals_of([source]))
        elif not isinstance(source, Iterable) or isinstance(source, bytes):
            raise InputError(
                f"{str(source)[:40]} is not a result. Give paths, or rows with a name, tests and failures."
            )
        else:
            self._add_several(list(source))

    def _add_several(self, items: list[Any]) -> None:
        if items and all(isinstance(item, Mapping) for item in items):
            self._batches.append(totals_of(items))
            return
        for item in items:
            self.add(item)

    def add_content(self, name: str, content: bytes) -> None:
        head = content[:2000].decode(marked_encoding(content) or "utf-8", errors="ignore")
        digest = hashlib.sha256(content).hexdigest()
        if name.lower().endswith(".xml") or head.lstrip("\ufeff \t\r\n").startswith(("<?xml", "<testsuite", "<!")):
            self._batches.append(replace(read_junit(content, name), sha256=digest))
            return
        warnings: list[str] = []
        self._batches.append(replace(read_totals(grids_in(content, name, warnings), warnings), sha256=digest))
        # Two days can have the same totals, so a copy cannot be told from them.
        if digest in self._tables:
            self._warnings.append(
                f"{name} is the same as {self._tables[digest]}, and both are counted. If it is a copy, leave it out."
            )
        self._tables.setdefault(digest, name)

    def _add_file(self, path: Path) -> None:
        content = read_bytes(path)
        if path.resolve() in self._files:
            self._warnings.append(f"{path} is given twice, and is counted once.")
            return
        self._files.add(path.resolve())
        self.paths.append(path)
        self.add_content(str(path), content)

    def _add_folder(self, folder: Path) -> None:
        before, others, hidden = len(self._files), [], []
        for path in sorted(_files_in(folder), key=as_numbered):
            # Editors keep copies and locks under such names, and a copy would count twice.
            if any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts):
                if path.suffix.lower() in ENDINGS:
                    hidden.append(str(path))
                continue
            try:
                self._add_file(path) if path.suffix.lower() in ENDINGS else others.append(path)
            except NotJUnit as refusal:
                others.append(path)
                if refusal.failures:
                    said = f"{path} reports {counted(refusal.failures, 'failure')} in another format. Give JUnit XML."
                    self._batches.append(Batch(str(path), objections=[said]))
        if hidden:
            self._warnings.append(f"Hidden files are not read: {listed(hidden, 3)}. If they hold results, name them.")
        if others:
            names = listed((path.name for path in others), 3)
            self._warnings.append(f"{folder}: {counted(len(others), 'file')} with no table or JUnit XML: {names}.")
        elif len(self._files) == before:
            self._warnings.append(f"{folder} holds no further results.")


def _files_in(folder: Path) -> Iterable[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: it cannot be read ({error.strerror}). Check the folder.")

    seen: set[Path] = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        is_new = Path(parent).resolve() not in seen  # a link may lead back
        seen.add(Path(parent).resolve())
        folders[:] = [name for name in folders if is_new]
        yield from (Path(parent, name) for name in names if is_new)
