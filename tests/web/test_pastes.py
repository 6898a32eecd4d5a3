"""Cells that are pasted into the page's tables."""

import pytest

from relopt.web.pastes import Column, read_paste

COLUMNS = [Column(key="name", shape="text"), Column(key="cost", shape="number")]


@pytest.mark.parametrize("heading", ["", "cost\n"])
def test_an_empty_cell_in_a_pasted_column_holds_its_place(heading):
    assert read_paste(f"{heading}\n5\n\n7\n", "modules", COLUMNS, 1).rows == [
        {"cost": each} for each in ("", "5", "", "7")
    ]


def test_an_empty_line_among_whole_rows_is_no_row():
    assert [row["name"] for row in read_paste("name\tcost\na\t1\n\nb\t2\n", "modules", COLUMNS, 0).rows] == ["a", "b"]
