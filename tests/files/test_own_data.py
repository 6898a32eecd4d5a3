"""Columns and parameters of the analyst's own: how they are read, changed, hashed and missed."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import example, radar

import relopt
from relopt.files.overrides import parse_settings
from relopt.files.write import as_toml
from relopt.studies.ranges import parse_range

PERIODS = [{"period": 1, "budget": 1200.5, "team": "007"}, {"period": 2, "budget": 0.25, "team": "core"}]


def rigs(**changes):
    modules = [{"name": f"M{n}", "initial": 5, "decay": n, "setup": n / 10} for n in (1, 2, 3)]
    own = {"extra_columns": ["setup"], "parameters": {"price": 2, "limits": {"crew": 3}, "periods": PERIODS}}
    return {"kind": "allocation", "modules": modules, "goal": {"max_residual": 7}} | own | changes


def custom(**changes):
    return {"kind": "custom"} | changes


def test_the_kinds_columns_and_the_declared_ones_are_read_alike():
    problem = relopt.load(rigs(extra_columns=["setup", "team"], defaults={"team": "core"}), {"modules.M2.team": "web"})
    assert dict(problem.columns["decay"]) == {"M1": 1, "M2": 2, "M3": 3}
    assert dict(problem.columns["setup"]) == {"M1": 0.1, "M2": 0.2, "M3": 0.3}
    assert dict(problem.columns["team"]) == {"M1": "core", "M2": "web", "M3": "core"}
    assert [problem.columns[name]["M1"] for name in ("cost", "weight", "max")] == [1, 1, np.inf]


def test_modules_that_only_the_transitions_name_take_their_own_columns_from_the_defaults():
    problem = relopt.load(radar() | {"extra_columns": ["pace"], "defaults": {"pace": 9}}, {"modules.M2.pace": 4})
    assert dict(problem.columns["pace"]) == {"M1": 9, "M2": 4, "M3": 9}


def test_a_declared_column_may_also_be_a_growth_formulas_parameter():
    modules = [{"name": "A", "initial": 4, "growth": "1 / (1 + rate*t)", "rate": 0.5}]
    problem = relopt.load(rigs(extra_columns=["rate"], modules=modules, goal={"max_residual": 1}))
    assert problem.columns["rate"]["A"] == 0.5
    assert relopt.solve(problem, solver="analytic").objective == pytest.approx(6)  # 4 / (1 + t / 2) = 1


@pytest.mark.parametrize(
    "content",
    [
        b"period,budget,team\n1,1200.5,007\n2,0.25,core\n",
        "\ufeffBudgets\r\nExported;2025-01-06\r\nPeriod;Budget;TEAM\r\n1;1.200,5;007\r\n2;25%;core\r\nTotal;1200,75;\r\n".encode(),
        "\tperiod\tbudget\tteam\n0\t1\t1200.5\t007\n1\t2\t0.25\tcore\n".encode("utf-16"),
    ],
)
def test_a_parameters_table_is_read_as_forgivingly_as_any(content):
    Path("t.csv").write_bytes(content)
    rows = relopt.load(custom(parameters={"periods": {"table": "t.csv"}})).parameters["periods"]
    assert rows == PERIODS and type(rows[0]["period"]) is int and rows[0]["Budget"] == 1200.5


def test_a_workbook_a_frame_and_inline_rows_have_one_hash():
    book = openpyxl.Workbook()
    book.active.append(["unrelated", "sheet"])
    sheet = book.create_sheet("Periods")
    for row in [list(PERIODS[0]), *(list(row.values()) for row in PERIODS)]:
        sheet.append(row)
    book.save("t.xlsx")
    forms = [PERIODS, {"table": "t.xlsx"}, {"table": "t.xlsx", "sheet": "periods"}, pd.DataFrame(PERIODS)]
    assert len({relopt.load(custom(parameters={"periods": form})).fingerprint for form in forms}) == 1


def test_a_modules_file_has_its_own_columns_by_any_spelling():
    Path("m.csv").write_text("Name;Initial;Decay;Setup Cost;Notes\n1;5;1;0,5;old\n2;5;2;2;\n")
    problem = relopt.load(rigs(modules="m.csv", extra_columns=["setupCost"]))
    assert dict(problem.columns["setupCost"]) == {"1": 0.5, "2": 2}
    columns = relopt.load(custom(modules="m.csv")).columns
    assert (columns["Setup Cost"]["1"], columns["notes"].get("1"), "2" in columns["notes"]) == (0.5, "old", False)


def test_labels_are_kept():
    Path("matrix.csv").write_text(",a,b\na,0,2\nb,2,0\n")
    Path("ids.csv").write_text("version,id\n1.10,12345678901234567890\n1.1,12345678901234567891\n")
    tables = {name: {"table": f"{name}.csv"} for name in ("matrix", "ids")}
    frames = {"frame": pd.DataFrame({"x": [1, 2]}, index=["A", "B"]), "series": pd.Series({"a": 1})}
    assert relopt.load(custom(parameters=tables | frames)).parameters == {
        "matrix": [{"name": "a", "a": 0, "b": 2}, {"name": "b", "a": 2, "b": 0}],
        "ids": [{"version": "1.10", "id": "12345678901234567890"}, {"version": "1.1", "id": "12345678901234567891"}],
        "frame": [{"name": "A", "x": 1}, {"name": "B", "x": 2}],
        "series": {"a": 1},
    }


def test_set_keeps_a_flag_a_flag_and_takes_a_heading_as_the_file_spells_it():
    data = custom(parameters={"flag": True, "periods": PERIODS}, modules=[{"name": "A", "setup_cost": 1}])
    settings = ["parameters.flag=False", "parameters.periods.1.Budget=3", "modules.A.Setup Cost=2"]
    problem = relopt.load(data, parse_settings(settings))
    assert problem.parameters["flag"] is False and problem.parameters["periods"][0]["budget"] == 3
    assert problem.columns["setup_cost"]["A"] == 2
    with pytest.raises(relopt.InputError, match="true or false"):
        relopt.load(data, {"parameters.flag": "maybe"})


def test_a_slip_in_a_column_of_numbers_is_named():
    Path("m.csv").write_text("name,price\na,1\nb,2\nc,O.5\n")
    assert "'O.5'" in relopt.load(custom(modules="m.csv")).warnings[0]
    Path("m.csv").write_text("name;price\na;1.234\nb;2\n")
    with pytest.raises(relopt.InputError, match=r"m\.csv, line 2.*could mean"):
        relopt.load(custom(modules="m.csv"))


@pytest.mark.parametrize(
    ("read", "said"),
    [
        (lambda p: p.columns["rig"], r"no column 'rig'.*extra_columns.*test_own_data\.py, line"),
        (lambda p: p.parameters["prize"], r"no parameter 'prize'.*\[parameters\].*Did you mean 'price'"),
        (lambda p: p.parameters["periods"][1]["cost"], r"parameters\.periods row 2 has no 'cost'"),
        (lambda p: p.columns["scale"], r"no column 'scale'\. Give it"),
        (lambda p: sum(p.columns["team"].values()), r"M1 has no team.*\[defaults\]"),
        (lambda p: p.profile, "transitions"),
    ],
)
def test_missing_data_say_how_to_declare_them(read, said):
    with pytest.raises(relopt.InputError, match=said):
        relopt.solve(rigs(extra_columns=["setup", "team"]), extend=lambda model, problem: read(problem))


@pytest.mark.parametrize(
    ("data", "settings", "said"),
    [
        (rigs(extra_columns=[]), [], "unknown key 'setup'.*extra_columns"),
        (rigs(extra_columns=["setup", "Decay"]), [], "already a column"),
        (rigs(extra_columns="setup"), [], "list of names"),
        (rigs(parameters={"a": [1, float("nan")]}), [], "parameters.a row 2.*finite"),
        (rigs(parameters={"a": {"table": "absent.csv"}}), [], "absent.csv: there is no such file"),
        (custom(parameters={"modules": [{"name": "A"}]}), [], "above the first"),
        (rigs(), ["parameters.prize=1"], "Did you mean 'price'"),
        (rigs(), ["parameters.price=two"], "not a number"),
        (rigs(), ["parameters.periods.3.budget=1"], "no parameter '3'"),
        (rigs(), ["modules.M1.setpu=1"], "unknown key 'setpu'"),
        (custom(modules=[{"name": "A", "weight": 1}]), ["modules.A.wieght=2"], "Did you mean 'weight'"),
    ],
)
def test_bad_own_data_are_refused(data, settings, said):
    with pytest.raises(relopt.InputError, match=said):
        relopt.load(data, parse_settings(settings))


def test_set_reaches_into_tables_and_lists_and_every_change_is_in_the_hash():
    Path("t.csv").write_text("period,budget\n1,7\n")
    settings = ["parameters.price=5%", "parameters.limits.crew=4", "parameters.periods.2.budget=9"]
    others = ['parameters.periods={table = "t.csv"}', "modules.M1.setup=3"]
    problem = relopt.load(rigs())
    changed = relopt.load(problem, parse_settings(settings)).parameters
    assert (changed["price"], changed["limits"]["crew"], changed["periods"][1]["budget"]) == (0.05, 4, 9)
    assert problem.parameters["periods"] == PERIODS
    hashes = {relopt.load(problem, parse_settings([each])).fingerprint for each in settings + others}
    assert len(hashes | {problem.fingerprint}) == 6
    assert relopt.load(problem, {"parameters.price": 2.0}).fingerprint == problem.fingerprint
    assert parse_range("parameters.budgets=[1,2],[3,4]") == ("parameters.budgets", [[1, 2], [3, 4]])


@pytest.mark.parametrize("data", [rigs(defaults={"setup": 1}), custom(parameters={"a b": ["x", True, {"c": 1e-9}]})])
def test_own_data_survive_being_written_out(data):
    problem = relopt.load(data)
    Path("p.toml").write_text(as_toml(problem.to_dict()))
    Path("p.json").write_text(json.dumps(problem.to_dict()))
    assert relopt.load("p.toml").fingerprint == relopt.load("p.json").fingerprint == problem.fingerprint


def test_data_that_no_model_reads_get_a_warning():
    assert "setup" in relopt.solve(rigs(), solver="analytic").warnings[0]
    assert not relopt.solve(example("lyu-single"), solver="analytic").warnings
