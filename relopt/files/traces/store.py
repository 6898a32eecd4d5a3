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

BATCH_SPANS = 200_000
ROWS_AT_ONCE = 50_000
# What is over this goes to a temporary folder. DuckDB must never fetch an extension.
_SETTINGS = {"memory_limit": "400MB", "autoinstall_known_extensions": False, "autoload_known_extensions": False}
MAX_THREADS = 4  # each takes memory of its own
# Ids are kept as hashes. The span's own is kept as text too, since it orders spans that start together.
_STORED = """
    SELECT hash(trace) AS trace, CASE WHEN short_trace IS NOT NULL THEN hash(short_trace) END AS short_trace,
        id::VARCHAR AS id, CASE WHEN parent IS NOT NULL THEN hash(parent) END AS parent, service::VARCHAR AS service,
        CASE WHEN host IS NOT NULL THEN hash(host) END AS host, start::BIGINT AS start, duration::BIGINT AS duration,
        kind::TINYINT AS kind, shared::BOOLEAN AS shared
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
            self.add_query(f"SELECT {texts}, {times}, kind, shared FROM given")
            self.connection.unregister("given")

    def add_query(self, query: str, parameters: Sequence[Any] = ()) -> None:
        """Its columns are those of a `Span`. If it fails, nothing is added."""
        self.connection.execute(f"INSERT INTO spans {_STORED.format(query)}", parameters)

    def __len__(self) -> int:
        return self.connection.sql("SELECT count(*) FROM spans").fetchall()[0][0]

    def batches(self) -> tuple[list[str | None], Iterator[SpanBatch]]:
        """The services' names, which the batches give by number. A span that names none has the last."""
        run = self.connection.execute
        named = run(
            "SELECT hash(service), service FROM (SELECT DISTINCT service FROM spans WHERE service NOT NULL) ORDER BY 1"
        ).fetchall()
        # A tracer that keeps 64 bits of the id still belongs to the trace with all 128.
        run("""UPDATE spans SET trace = short_trace WHERE trace <> short_trace
               AND short_trace IN (SELECT trace FROM spans WHERE trace = short_trace)""")
        run(f"""
            CREATE TABLE sorted AS
            SELECT rowid AS place, trace, CASE WHEN id IS NULL THEN hash(rowid) ELSE hash(id) END AS own,
                coalesce(parent, 0) AS parent, coalesce(parent = hash('0'), false) AS parent_is_zero,
                hash(service) AS service, service IS NULL AS unnamed, coalesce(host, 0) AS host,
                coalesce(start, {NO_TIME}) AS start, coalesce(duration, {NO_TIME}) AS duration, kind, shared
            FROM spans ORDER BY trace, spans.start NULLS FIRST, id, rowid
        """)
        total = len(self)
        run("DROP TABLE spans")
        return [*(name for _, name in named), None], self._sorted(np.array([key for key, _ in named], np.uint64), total)

    def _sorted(self, services: np.ndarray, total: int) -> Iterator[SpanBatch]:
        """DuckDB gives a table's rows in the order in which they were stored."""
        first, size = 0, BATCH_SPANS
        while first < total:
            query = f"SELECT * FROM sorted WHERE rowid >= {first} AND rowid < {first + size}"
            columns: dict[str, Any] = self.connection.execute(query).fetchnumpy()
            # The last trace may go on in the next batch, so it waits for that.
            whole = (
                len(columns["trace"])
                if first + size >= total
                else int(np.argmax(columns["trace"] == columns["trace"][-1]))
            )
            if not whole:
                size *= 2
                continue
            codes = np.where(columns.pop("unnamed"), len(services), np.searchsorted(services, columns["service"]))
            yield SpanBatch(**columns | {"service": codes}).only(slice(whole))
            first, size = first + whole, BATCH_SPANS


@contextmanager
def span_store() -> Iterator[SpanStore]:
    with TemporaryDirectory(prefix="relopt-") as folder:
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
