"""Spans gathered in DuckDB, which sorts them on disk and hands them back a batch of whole traces at a time."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import numpy as np

from relopt.core.errors import InputError
from relopt.core.observations import NO_TIME, Span, SpanBatch
from relopt.core.termination import unwinding_on_termination

BATCH_SPANS = 200_000
ROWS_AT_ONCE = 50_000
# What is over this goes to a temporary folder. DuckDB must never fetch an extension.
_SETTINGS = {"memory_limit": "400MB", "autoinstall_known_extensions": False, "autoload_known_extensions": False}
MAX_THREADS = 4  # each takes memory of its own
# Ids are kept as MD5 digests: DuckDB's own hash() gives one value to ordinary ids that differ in a few characters.
# A span's own id is kept as text too, since it orders spans that start together.
_STORED = """
    SELECT md5_number(trace) AS trace, md5_number(short_trace) AS short_trace, id::VARCHAR AS id,
        md5_number_lower(parent) AS parent, service::VARCHAR AS service, md5_number_lower(host) AS host,
        start::BIGINT AS start, duration::BIGINT AS duration, kind::TINYINT AS kind, shared::BOOLEAN AS shared,
        has_error::BOOLEAN AS has_error
    FROM ({})
"""
_TEXTS = ("trace", "short_trace", "id", "parent", "service", "host")


class SpanStore:
    def __init__(self, connection: duckdb.DuckDBPyConnection, folder: Path) -> None:
        self.connection, self.folder = connection, folder
        empty = ", ".join(f"NULL::VARCHAR AS {name}" for name in Span._fields)
        connection.execute(f"CREATE TABLE spans AS {_STORED.format(f'SELECT {empty} LIMIT 0')}")

    def add(self, spans: Iterable[Span]) -> None:
        remaining = iter(spans)
        while rows := list(itertools.islice(remaining, ROWS_AT_ONCE)):
            given = dict(zip(Span._fields, zip(*rows, strict=True), strict=True))
            columns = {name: np.array([cell or "" for cell in given[name]], dtype=object) for name in _TEXTS}
            for name in given.keys() - columns.keys():
                columns[name] = np.array([NO_TIME if cell is None else cell for cell in given[name]], dtype=np.int64)
            self.connection.register("given", columns)
            texts = ", ".join(f"nullif({name}::VARCHAR, '') AS {name}" for name in _TEXTS)
            times = ", ".join(f"nullif({name}, {NO_TIME}) AS {name}" for name in ("start", "duration"))
            self.add_query(f"SELECT {texts}, {times}, kind, shared, has_error FROM given")
            self.connection.unregister("given")

    def add_query(self, query: str, parameters: Sequence[Any] = ()) -> None:
        """Add the rows of a query whose columns are those of a `Span`. If it fails, nothing is added."""
        self.connection.execute(f"INSERT INTO spans {_STORED.format(query)}", parameters)

    def __len__(self) -> int:
        return self.connection.sql("SELECT count(*) FROM spans").fetchall()[0][0]

    def batches(self) -> tuple[list[str | None], Iterator[SpanBatch]]:
        """Return the services' names, and batches that give them by number. A span that names none has the last."""
        run = self.connection.execute
        run("""CREATE TABLE services AS SELECT service AS name, row_number() OVER (ORDER BY service) - 1 AS number
               FROM (SELECT DISTINCT service FROM spans WHERE service NOT NULL)""")
        names = [name for (name,) in run("SELECT name FROM services ORDER BY number").fetchall()]
        # A tracer that keeps 64 bits of the id still belongs to the trace with all 128.
        run("""UPDATE spans SET trace = short_trace WHERE trace <> short_trace
               AND short_trace IN (SELECT trace FROM spans WHERE trace = short_trace)""")
        run(f"""
            CREATE TABLE sorted AS
            SELECT spans.rowid AS place, (trace >> 64)::UBIGINT AS trace_high, (trace & {2**64 - 1})::UBIGINT AS trace,
                coalesce(md5_number_lower(id), spans.rowid::UBIGINT + 1) AS own, coalesce(parent, 0) AS parent,
                coalesce(parent = md5_number_lower('0'), false) AS parent_is_zero,
                coalesce(number, {len(names)}) AS service, coalesce(host, 0) AS host,
                coalesce(start, {NO_TIME}) AS start, coalesce(duration, {NO_TIME}) AS duration, kind, shared, has_error
            FROM spans LEFT JOIN services ON spans.service = name
            ORDER BY trace_high, 3, spans.start NULLS FIRST, id, place
        """)
        total = len(self)
        run("DROP TABLE spans")
        return [*names, None], self._sorted(total)

    def _sorted(self, total: int) -> Iterator[SpanBatch]:
        """Yield batches of whole traces from the sorted table, whose rows DuckDB gives in their stored order."""
        first, size = 0, BATCH_SPANS
        while first < total:
            query = f"SELECT * FROM sorted WHERE rowid >= {first} AND rowid < {first + size}"
            columns: dict[str, Any] = self.connection.execute(query).fetchnumpy()
            begins = (np.diff(columns.pop("trace_high")) != 0) | (np.diff(columns["trace"]) != 0)
            trace = np.append(0, np.cumsum(begins)).astype(np.uint64)
            # The last trace may go on in the next batch, so it waits for that.
            whole = len(trace) if first + size >= total else int(np.argmax(trace == trace[-1]))
            if not whole:
                size *= 2
                continue
            yield SpanBatch(**columns | {"trace": trace}).only(slice(whole))
            first, size = first + whole, BATCH_SPANS


@contextmanager
def span_store() -> Iterator[SpanStore]:
    with unwinding_on_termination(), TemporaryDirectory(prefix="relopt-") as folder:
        connection = duckdb.connect(config={**_SETTINGS, "temp_directory": str(Path(folder, "spill"))})  # type: ignore[dict-item]
        try:
            threads = connection.sql("SELECT current_setting('threads')").fetchall()[0][0]
            connection.execute(f"SET threads = {min(threads, MAX_THREADS)}; SET enable_progress_bar = false")
            yield SpanStore(connection, Path(folder))
        except (duckdb.IOException, duckdb.OutOfMemoryException, OSError) as error:
            raise InputError(
                f"the spans could not be sorted in {Path(folder).parent} ({str(error).splitlines()[0][:150]}). Make "
                "room there, or set TMPDIR to another folder."
            ) from None
        except RuntimeError as error:
            if "interrupt" in str(error).casefold():
                raise KeyboardInterrupt from None
            raise
        finally:
            connection.close()
