"""Traces: OpenTelemetry, Jaeger and Zipkin JSON, tables of spans, event logs, or plain sequences of names."""

import re
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

from relopt.core.errors import InputError
from relopt.files.tables.headers import check_roles, unused_columns
from relopt.files.tables.workbook import WORKBOOK_MARKS
from relopt.files.traces.columns import ROLES
from relopt.files.traces.json_spans import spans_in_json
from relopt.files.traces.sequences import sequence_spans
from relopt.files.traces.sources import PARQUET_MARK, files_in, head_of, plain_file
from relopt.files.traces.store import SpanStore, span_store
from relopt.files.traces.table_files import Reading, TableReader

__all__ = ["Reading", "read_traces", "span_store"]

SAMPLE_BYTES = 2**16


def read_traces(
    paths: Sequence[Path], store: SpanStore, reading: Reading, warnings: list[str], progress: Callable[[str], None]
) -> list[str]:
    """Add the spans of all the files to the store, and return the names of their formats."""
    check_roles(reading.columns, ROLES)
    formats: dict[str, None] = {}
    unused: list[tuple[str, list[str]]] = []
    files = list(files_in(paths, warnings))
    for number, path in enumerate(files, 1):
        progress(f"Reading {path}" + (f", file {number} of {len(files)}" if len(files) > 1 else ""))
        try:
            tables = TableReader(str(path), store, reading, warnings, unused)
            _read(plain_file(path, store.folder, warnings), tables, formats)
        except UnicodeError:
            raise InputError(f"{path}: this is not UTF-8 text all through. Save it again as UTF-8.") from None
    warnings += unused_columns(unused)
    return list(formats)


def _read(path: Path, tables: TableReader, formats: dict[str, None]) -> None:
    head, source = head_of(path, SAMPLE_BYTES), tables.source
    if head.startswith(WORKBOOK_MARKS[0]) and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                raise InputError(f"{source}: this is a ZIP archive. Unpack it, and give its folder.")
    if head.startswith((PARQUET_MARK, *WORKBOOK_MARKS)):
        formats[tables.parquet(path) if head.startswith(PARQUET_MARK) else tables.workbook(path)] = None
        return
    if b"\0" in head:
        raise InputError(f"{source}: this is not a text file. If it is protobuf, export the traces as JSON.")
    # The sample ends with a whole line, where the file is longer.
    sample = (head.rpartition(b"\n")[0] or head if len(head) == SAMPLE_BYTES else head).decode(errors="ignore")
    sample = sample.replace("\r\n", "\n")
    if re.match(r'\s*(\{\s*("|\}|$)|\[\s*([][{"]|$))', sample) or source.lower().removesuffix(".gz").endswith(
        (".json", ".jsonl")
    ):
        tables.store.add(spans_in_json(path, source, formats))
    elif sample.strip() and not tables.reading.sequences and (name := tables.text(path, sample)):
        formats[name] = None
    else:
        with path.open(encoding="utf-8") as lines:
            tables.store.add(sequence_spans(lines, sample, source, tables.reading.sequences))
        formats["sequences of names, a request to a line"] = None
