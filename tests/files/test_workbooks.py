"""Cells that a reader of workbooks would take for empty, and what people type for a probability or the exit."""

from pathlib import Path

import openpyxl
import pytest
import xlsxwriter
from support import radar

import relopt


def workbook(*rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.create_sheet("scratch").append(["#REF!"])
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "=2500*2"])
def test_a_cell_with_no_value_is_refused_by_name_wherever_it_is_used(cell):
    readers = {
        ("name", "min"): lambda name: relopt.load(radar() | {"modules": name}),
        ("name", "amount"): lambda name: relopt.check(radar(), name),
        ("component", "failure_time"): relopt.fit,
        ("case", "activity"): relopt.profile,
        ("name", "price"): lambda name: relopt.load({"kind": "custom", "parameters": {"sheet": {"table": name}}}),
    }
    for header, read in readers.items():
        with pytest.raises(relopt.InputError, match="cell B4"):
            read(workbook(header, ["M1", 1], ["M2", 2], ["M3", cell]))


def test_an_error_in_a_column_of_notes_or_another_sheet_does_no_harm():
    rows = ([name, 5, "#N/A"] for name in ("M1", "M2", "M3"))
    assert relopt.load(radar() | {"modules": workbook(["name", "min", "notes"], *rows)}).min["M2"] == 5


@pytest.mark.parametrize(("stored", "expected"), [(5000, 5000), (0, None)])
def test_a_formula_counts_only_with_a_value_that_was_calculated(stored, expected):
    with xlsxwriter.Workbook("t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["name", "M1", "M2", "M3"]), sheet.write("B1", "min")
        sheet.write_formula("B3", "=2500*2", None, stored)
    if expected is None:
        with pytest.raises(relopt.InputError, match="B3 is a formula"):
            relopt.load(radar() | {"modules": "t.xlsx"})
    else:
        assert relopt.load(radar() | {"modules": "t.xlsx"}).min["M2"] == expected


def test_an_error_that_was_saved_into_a_csv_file_is_refused_too():
    Path("t.csv").write_text("name,team\nM1,core\nM2,#N/A\n")
    with pytest.raises(relopt.InputError, match=r"line 3.*#N/A"):
        relopt.load({"kind": "custom", "modules": "t.csv"})


def test_a_merged_range_fills_its_rows_and_a_merged_title_stays_a_title():
    name = workbook(["Modules"], ["name", "min"], ["M1", 70], ["M2"], ["M3", 5], merged=["A1:B1", "B3:B4"])
    assert dict(relopt.load(radar() | {"modules": name}).min) == {"M1": 70, "M2": 70, "M3": 5}


@pytest.mark.parametrize(
    "table",
    [
        "from,to,probability\na,b,1/3\na,Exit,2 / 3\nb,EXIT,1\n",
        ",a,b,Exit\na,0,1/3,2/3\nb,0,0,1\nExit,0,0,1\n",
    ],
)
def test_fractions_and_the_exit_in_any_case(table):
    Path("t.csv").write_text(table)
    problem = relopt.load({"start": "a", "transitions": "t.csv", "defaults": {"reliability": 0.9}})
    assert relopt.analyze(problem).reliability == pytest.approx(0.9 * (2 / 3 + 0.9 / 3))


def test_a_module_may_be_called_exit_with_a_capital():
    steps = [{"from": "a", "to": "Exit", "probability": 1}, {"from": "Exit", "to": "exit", "probability": 1}]
    assert relopt.load({"start": "a", "transitions": steps}).modules == ("a", "Exit")


def test_a_duration_is_text_where_text_will_do_and_is_refused_by_name_for_a_number():
    with xlsxwriter.Workbook("t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["name", "M1", "M2", "M3"]), sheet.write("B1", "min")
        sheet.write_column("B2", [1.5] * 3, book.add_format({"num_format": "[h]:mm"}))
    with pytest.raises(relopt.InputError, match=r"t\.xlsx.*36:00"):
        relopt.load(radar() | {"modules": "t.xlsx"})
