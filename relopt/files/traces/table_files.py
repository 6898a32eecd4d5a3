"""Tables of spans or events in CSV, workbook and Parquet files. Only their first rows are held in memory."""

import glob
import io
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import duckdb

from relopt.core.cells import Cell
from relopt.core.errors import InputError
from relopt.files.tables.grid import Grid, Row, dialect_of, read_grids, text_rows
from relopt.files.traces.bulk import added_in_bulk
from relopt.files.traces.columns import Layout, layout_of, what_is_missing
from relopt.files.traces.span_table import Table, row_spans
from relopt.files.traces.store import ROWS_AT_ONCE, SpanStore
from relopt.files.unpacking import unpacked_limit, unpacks_too_far

HEAD_ROWS = 200
BULK_FROM_BYTES = 2**19
BYTES_OF_A_VALUE = 8


@dataclass(frozen=True)
class Reading:
    """What the user said of the tables."""

    columns: Mapping[str, str] = field(default_factory=dict)  # headings, by their parts
    unit: str | None = None  # of times whose heading names none
    dates: str | None = None  # such as "dmy"
    sequences: bool = False  # that text is sequences of names, whatever it looks like


@dataclass(frozen=True)
class TableReader:
    """A reader of one file. Each public method adds its rows to the store, and returns what kind of table it was."""

    source: str
    store: SpanStore
    reading: Reading
    warnings: list[str]
    unused: list[tuple[str, list[str]]]  # each file, with the headings of its columns that play no part

    def text(self, path: Path, sample: str) -> str | None:
        """Add a text table's rows, and return its kind, or None if it shows no sign of holding spans or events."""
        dialect = dialect_of(sample)

        def rows() -> Iterator[Row]:
            with path.open(encoding="utf-8") as lines:
                yield from text_rows(lines, dialect, self.source)

        try:
            head = list(itertools.islice(text_rows(io.StringIO(sample), dialect, self.source), HEAD_ROWS))
        except InputError:
            head = list(itertools.islice(rows(), 1 + ("\n" in sample)))  # the sample may end inside a quote
        if (layout := self._layout(head, required=False)) is None:
            return None
        if path.stat().st_size >= BULK_FROM_BYTES and dialect.cell_type is Cell:
            columns = {f"c{place}": "VARCHAR" for place in range(len(layout.header))}
            options = "auto_detect = false, header = false, quote = '\"', escape = '\"', compression = 'none'"
            relation = f"read_csv(?, delim = ?, skip = ?, columns = {columns}, {options})"
            if added_in_bulk(self.store, layout, relation, [_escaped(path), dialect.delimiter, head[layout.number][0]]):
                return _format_name(layout)
        below = layout.number + 1
        return self._by_row(
            Table(Grid(self.source, "line", head), layout, lambda: itertools.islice(rows(), below, None))
        )

    def workbook(self, path: Path) -> str:
        grids = [
            replace(each, source=each.source.replace(str(path), self.source))
            for each in read_grids(path, self.warnings)
        ]
        found = [
            (grid, layout)
            for grid in grids
            if (layout := self._layout(grid.rows[:HEAD_ROWS], required=len(grids) == 1))
        ]
        if not found:
            self._layout(grids[0].rows[:HEAD_ROWS], required=True)
        for grid, layout in found:
            self._by_row(Table(grid, layout, grid.rows[layout.number + 1 :].copy))
        return _format_name(found[0][1])

    def parquet(self, path: Path) -> str:
        try:
            cursor = self.store.connection.cursor()
            described = cursor.execute(
                "DESCRIBE FROM read_parquet(?, hive_partitioning = false)", [_escaped(path)]
            ).fetchall()
            self._check_unpacked_size(cursor, path, [kind for _, kind, *_ in described])
            # Ids are often stored as bytes.
            texts = ", ".join(
                f"lower(hex(#{n})) AS c{n - 1}" if kind == "BLOB" else f"#{n}::VARCHAR AS c{n - 1}"
                for n, (_, kind, *_) in enumerate(described, 1)
            )
            relation = f"(SELECT {texts} FROM read_parquet(?, hive_partitioning = false))"

            def rows() -> Iterator[Row]:
                result = cursor.execute(f"FROM {relation}", [_escaped(path)])
                batches = itertools.chain.from_iterable(iter(lambda: result.fetchmany(ROWS_AT_ONCE // 50), []))
                return ((n, [Cell(cell) if cell else None for cell in row]) for n, row in enumerate(batches, 1))

            head = [(0, [name for name, *_ in described]), *itertools.islice(rows(), HEAD_ROWS)]
            layout = self._layout(head, required=True)
            assert layout is not None
            if added_in_bulk(self.store, layout, relation, [_escaped(path)]):
                return _format_name(layout)
            return self._by_row(Table(Grid(self.source, "row", head), layout, rows))
        except duckdb.Error as error:
            said = str(error).splitlines()[0].replace(str(path), self.source)[:150]
            raise InputError(f"{self.source}: this Parquet file cannot be read ({said}). Export it again.") from None

    def _check_unpacked_size(self, cursor: duckdb.DuckDBPyConnection, path: Path, kinds: list[str]) -> None:
        """Refuse a Parquet file that would be far larger as text. It stores a repeated value only once."""
        limit, file = unpacked_limit(path.stat().st_size), [_escaped(path)]
        query = "SELECT sum(num_values), sum(total_uncompressed_size) FROM parquet_metadata(?)"
        values, size = (figure or 0 for figure in cursor.execute(query, file).fetchall()[0])
        size = max(size, values * BYTES_OF_A_VALUE)
        if size <= limit:
            lengths = {"VARCHAR": "strlen(#{})", "BLOB": "octet_length(#{})"}
            sums = [
                f"coalesce(sum({lengths[kind].format(n)}), 0)" for n, kind in enumerate(kinds, 1) if kind in lengths
            ]
            query = f"SELECT {' + '.join(sums) or 'count(*)'} FROM read_parquet(?, hive_partitioning = false)"
            size = cursor.execute(query, file).fetchall()[0][0]
        if size > limit:
            raise unpacks_too_far(self.source, "If it is sound, export it as CSV.")

    def _layout(self, head: list[Row], required: bool) -> Layout | None:
        layout = layout_of(head, self.reading.columns, self.reading.unit, self.source, self.warnings)
        if layout is None and ((missing := what_is_missing(head)) or required or self.reading.columns):
            usual = "no header has trace, span, parent and service, or case and activity. Name them with --column."
            raise InputError(f"{self.source}: {missing or usual}")
        if layout is not None:
            self.unused.append((self.source, layout.unused))
        return layout

    def _by_row(self, table: Table) -> str:
        self.store.add(row_spans(table, self.reading.dates, self.warnings))
        return _format_name(table.layout)


def _format_name(layout: Layout) -> str:
    if not layout.has_events:
        return "a table of spans"
    return f"an event log, in the order of {layout.title('start') if 'start' in layout.places else 'its rows'}"


def _escaped(path: Path) -> str:
    """Return a path that DuckDB takes literally. Brackets or a star would make a pattern, and a colon a protocol."""
    return glob.escape(str(path.resolve()))
