"""Small files that stand for huge ones, and what an ended program leaves behind."""

import gzip
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import pytest
import xlsxwriter
from support import COMMAND, radar

import relopt

HEADER = b"trace_id,span_id,parent_id,service\n"


def test_a_workbook_that_repeats_one_long_text_is_refused():
    with xlsxwriter.Workbook("t.xlsx") as book:
        book.add_worksheet().write_column("A1", ["name", *["x" * 32_000] * 50_000])
    with pytest.raises(relopt.InputError, match=r"t\.xlsx: unpacked, it takes over"):
        relopt.load(radar() | {"modules": "t.xlsx"})


@pytest.mark.parametrize(("name", "head"), [("t.csv.gz", HEADER), ("t.json.gz", b"[")])
def test_a_packed_file_is_refused_once_it_is_past_the_limit(name, head):
    Path(name).write_bytes(gzip.compress(head) + gzip.compress(b"1,1,,a\n" * 2**20) * 500)
    with pytest.raises(relopt.InputError, match="unpacks to over 200 times"):
        relopt.profile(name)


@pytest.mark.parametrize(("service", "rows"), [("'a'", 20_000_000), ("repeat('a', 20000)", 20_000)])
def test_a_parquet_file_of_one_repeated_row_is_refused(service, rows):
    columns = f"'t' AS trace_id, 's' AS span_id, '' AS parent_id, {service} AS service"
    duckdb.sql(f"COPY (SELECT {columns} FROM range({rows})) TO 't.parquet' (COMPRESSION zstd)")
    with pytest.raises(relopt.InputError, match="unpacks to over 200 times"):
        relopt.profile("t.parquet")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without telling it")
def test_a_terminated_profile_leaves_no_scratch_files():
    Path("t.txt").write_text("a -> b -> c -> d\n" * 1_000_000)
    (scratch := Path("scratch").absolute()).mkdir()
    process = subprocess.Popen([*COMMAND, "profile", "t.txt"], env=os.environ | {"TMPDIR": str(scratch)})
    while not any(scratch.glob("*/*")):
        assert process.poll() is None
        time.sleep(0.01)
    process.terminate()
    assert process.wait() == -signal.SIGTERM and not any(scratch.iterdir())
