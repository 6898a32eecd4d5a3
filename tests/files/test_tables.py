"""The same problem, saved in the ways that people save tables."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from support import RADAR, radar

import relopt

VISITS = {"M1": 45, "M2": 15, "M3": 5}
ROWS = [(row["from"], row["to"], row["probability"]) for row in radar()["transitions"]]
EDGES = "from,to,probability\n" + "".join(f"{i},{j},{p}\n" for i, j, p in ROWS)
MATRIX = ",M1,M2,M3,exit\nM1,0.8,0.2,,\nM2,0.4,0.4,0.2,0\nM3,0.4,0,0.4,0.2\n"
ARRAY = np.array([[0.8, 0.2, 0, 0], [0.4, 0.4, 0.2, 0], [0.4, 0, 0.4, 0.2]])


def with_table(key, content, name="table.csv"):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return relopt.load(radar() | {key: name})


@pytest.mark.parametrize(
    "content",
    [
        EDGES,
        EDGES.encode("utf-8-sig"),
        EDGES.encode("utf-16"),
        EDGES.encode("utf-16-le"),
        EDGES.replace("\n", "\r\n"),
        EDGES.replace(",", "\t"),
        EDGES.replace(",", ";").replace(".", ","),
        "sep=;\n" + EDGES.replace(",", ";"),
        EDGES.replace("from,to,probability", " From , TO ,Probability "),
        "Radar transitions\n\n" + EDGES.replace("M2,M1", ",,\n\nM2,M1"),
        "".join(f"{number - 1 if number else ''},{line}\n" for number, line in enumerate(EDGES.splitlines())),
        EDGES.replace("0.8", "80%").replace("0.4", "40 %"),
        MATRIX,
        MATRIX.replace(",", ";").replace(".", ","),
        "from/to" + MATRIX + "exit,0,0,0,1\n",
        MATRIX[1:].replace(",,\n", ",0,0\n"),
        ",M1,M2,M3,exit\nM1,4,1,,\nM2,2,2,1,\nM3,20,,20,10\n",
    ],
    ids=range(17),
)
def test_transitions_as_people_save_them(content):
    assert relopt.analyze(with_table("transitions", content)).visits == pytest.approx(VISITS)


def test_one_workbook_holds_several_tables():
    book = openpyxl.Workbook()
    book.active.append(["Notes on this file"])
    for title, rows in (
        ("Calls", [("From", "To", "Probability"), *ROWS]),
        ("Parts", [("Name", "Cost"), ("M1", 2), ("M2", None), ("M3", 0.5)]),
    ):
        sheet = book.create_sheet(title)
        for row in [("A title",), (), *rows]:
            sheet.append(row)
    book.save("radar.xlsx")
    problem = relopt.load(radar() | {"transitions": "radar.xlsx", "modules": "radar.xlsx"})
    assert dict(problem.cost) == {"M1": 2, "M2": 1, "M3": 0.5}
    assert relopt.analyze(problem).visits == pytest.approx(VISITS)


def test_a_stray_cell_far_away_is_refused():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "name", 1
    book.save("far.xlsx")
    with pytest.raises(relopt.InputError, match="XFD"):
        with_table("modules", None, "far.xlsx")


def test_names_stay_text():
    Path("t.csv").write_text("from,to,count\n007,NA,1\nNA,1e5,1\n1e5,Zürich,1\n", encoding="cp1252")
    problem = relopt.load({"start": "007", "transitions": "t.csv"})
    assert problem.modules == ("007", "NA", "1e5", "Zürich")
    assert "cp1252" in problem.warnings[0]


@pytest.mark.parametrize(
    ("content", "costs"),
    [
        ("name;cost\nM1;1.234,5\nM2;2.000\nM3;0,5\n", [1234.5, 2000, 0.5]),
        ('name,cost\nM1,"1,234.5"\nM2,"2,000"\nM3,0.5\n', [1234.5, 2000, 0.5]),
        ("name;cost\nM1;1 234,5\nM2;2\nM3;\n", [1234.5, 2, 1]),
    ],
)
def test_thousands_and_decimal_marks(content, costs):
    assert list(with_table("modules", content).cost.values()) == costs


@pytest.mark.parametrize(
    ("key", "content", "words"),
    [
        ("modules", "name;cost\nM1;1.234\nM2;2\nM3;3\n", ["line 2 (M1)", "1234 or 1.234"]),
        ("modules", "name,cots\nM1,1\n", ["line 1", "Did you mean 'cost'"]),
        ("modules", "name,cost,Cost\nM1,1,2\n", ["two columns"]),
        ("modules", "name,cost\nM1,1,5\nM2,1\nM3,1\n", ["line 2", "no heading"]),
        ("modules", "module,cost\nM1,1\n", ["header needs name"]),
        ("transitions", EDGES.replace("M3,exit,0.2", "M3,exit,n/a"), ["line 9 (M3 to exit)", "'n/a'"]),
        ("transitions", ",a,b\na,0.1,0.7\nb,0.9,0.3\n", ["Transpose"]),
        ("transitions", ",M1,exit\nM1,80,20\n", ["percentages"]),
    ],
)
def test_an_ambiguous_or_bad_table_names_the_cause(key, content, words):
    with pytest.raises(relopt.InputError) as caught:
        with_table(key, content)
    assert all(word in str(caught.value) for word in ["table.csv", *words]), caught.value


def test_side_limits_have_a_column_for_each_module():
    (limit,) = with_table("constraints", "name,max,M1,M3\nrig,9000,1,2.5\n").constraints
    assert (limit.terms, limit.max) == ({"M1": 1, "M3": 2.5}, 9000)


@pytest.mark.parametrize(
    "transitions",
    [
        ARRAY,
        ARRAY.tolist(),
        sparse.csr_array(ARRAY),
        pd.DataFrame(ROWS, columns=["from", "to", "probability"]),
        pd.DataFrame(ARRAY, index=list(VISITS), columns=[*VISITS, "exit"]),
    ],
    ids=range(5),
)
def test_problems_built_in_code(transitions):
    modules = pd.DataFrame({"cost": [1, np.nan, 3]}, index=list(VISITS))
    problem = relopt.load(radar() | {"transitions": transitions, "modules": modules})
    assert relopt.analyze(problem).visits == pytest.approx(VISITS)
    assert list(problem.cost.values()) == [1, 1, 3]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_problem_files_from_windows_editors_and_as_json(encoding):
    Path("radar.toml").write_text(RADAR.read_text(), encoding=encoding, newline="\r\n")
    Path("radar.json").write_text(json.dumps(relopt.load(RADAR).to_dict()), encoding=encoding)
    assert (
        relopt.load("radar.toml").fingerprint == relopt.load("radar.json").fingerprint == relopt.load(RADAR).fingerprint
    )
    assert relopt.load(RADAR, {"goal.risk": 0.04}).fingerprint != relopt.load(RADAR).fingerprint


@pytest.mark.parametrize(
    ("content", "word"),
    [
        ("name,amount\nM1,1\nM2,1\n", "no row for M3"),
        ("name,amount\nM1,1\nM1,1\n", "twice"),
        ("name,amount\nM1,-1\n", "negative"),
        ("name,amount\nM9,1\n", "no module 'M9'"),
    ],
)
def test_bad_plans(content, word):
    Path("plan.csv").write_text(content)
    with pytest.raises(relopt.InputError, match=word):
        relopt.check(RADAR, "plan.csv")
