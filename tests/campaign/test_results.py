"""Results as teams have them, and what a decision writes. The reports follow the layouts of the runners' own."""

import json
from pathlib import Path

import pandas
import pytest
from support import edges, plan_problem, run

import relopt

MODULES = [{"name": "reader", "junit": "*[Rr]ead*"}, {"name": "writer", "junit": "*[Ww]rite*", "version": "1.10"}]
PIPELINE = plan_problem(edges(reader={"writer": 1}, writer={"exit": 1}), reliability=0.8) | {"modules": MODULES}


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding=encoding)
    return name


def case(name, body="", more=""):
    return f'<testcase classname="app" name="{name}" {more}>{body}</testcase>'


def suite(*cases, more=""):
    return f"<testsuite {more}>{''.join(cases)}</testsuite>"


def version(text, key="version"):
    return f'<properties><property name="{key}" value="{text}"/></properties>'


def counts(*results):
    decision = relopt.decide(PIPELINE, *results)
    return {name: (tests, decision.failures[name]) for name, tests in decision.tests.items() if tests}, decision


@pytest.mark.parametrize(
    ("cases", "expected"),
    [
        ([case("read1", "<system-out>failure</system-out>")], (1, 0)),
        ([case("read1", "<error/>"), case("read2", "<failure/>")], (2, 2)),
        ([case("read1", "<flakyFailure/>"), case("read2", "<flakyError/>")], (2, 2)),
        ([case("read1", "<failure/><rerunFailure/><rerunFailure/>")], (1, 1)),
        ([case("read1", "<failure/>"), case("read1")], (1, 1)),
        ([case("read1"), case("read1"), case("read2", "<skipped/>"), case("read3", more='status="notrun"')], (1, 0)),
        ([case("read1", "<skipped/>"), case("read1")], (1, 0)),
        ([case("read1", "<skipped/><error/>")], (1, 1)),
        ([case("read1", version("2", "invocations"))], (1, 1)),
    ],
)
def test_each_outcome_counts_as_the_manual_says(cases, expected):
    assert counts(write("r.xml", suite(*cases)))[0] == {"reader": expected}


def test_a_failure_in_any_file_stands():
    passed, failed = write("a.xml", suite(case("read1"))), write("b.xml", suite(case("read1", "<failure/>")))
    assert counts([passed, failed])[0] == counts(failed, passed)[0] == {"reader": (1, 1)}


def test_pytests_unmarked_reruns_are_failures_and_jests_todos_are_no_passes():
    cases = case("read1", more='time="0"'), case("read1", more='time="0"'), case("read2", more='time="0.002"')
    assert counts(write("r.xml", suite(*cases, more='name="pytest" tests="2"')))[0] == {"reader": (2, 1)}
    assert counts(write("r.xml", suite(*cases, more='name="pytest" tests="3"')))[0] == {"reader": (2, 0)}
    jest = f"""<testsuites name="jest tests">{suite(*cases[1:], more='tests="1"')}</testsuites>"""
    assert counts(write("r.xml", jest))[0] == {"reader": (1, 0)}


def test_tests_of_no_module_or_of_two_are_named_and_not_counted():
    found, decision = counts(write("r.xml", suite(case("other", "<error/>"), case("read_and_write"), case("read1"))))
    assert found == {"reader": (1, 0)}
    assert (decision.unmatched, decision.ambiguous) == (["app.other"], ["app.read_and_write"])
    assert "1 FAILED" in decision.warnings[0] and "(reader and writer)" in decision.warnings[1]


def test_results_of_another_version_are_set_aside_and_named():
    old = suite(version("1.1", "version.writer"), case("write1", "<failure/>"), case("read1"), more='version="3.0"')
    new = suite(version("0.9"), case("write1", version("1.10")), case("write2"))
    table = write("t.csv", "name,tests,failures,version\nwriter,7,2,1.1\nwriter,3,0,1.10\nwriter,2,0,\n")
    found, decision = counts([write("old.xml", old), write("new.xml", new), table])
    assert found == {"reader": (1, 0), "writer": (6, 0)}
    assert [list(row.values()) for row in decision.set_aside] == [["writer", "1.1", 8, 3], ["writer", "0.9", 1, 0]]
    assert "writer version 1.1 (3 failures in 8 tests)" in " ".join(decision.evidence)
    assert "name no version" in decision.warnings[0]


def test_a_version_stays_text_on_the_command_line_and_may_be_a_column_of_ones_own():
    table = write("t.csv", "name,tests,failures,version\nreader,5,0,2.10\nreader,4,1,2.1\n")
    done = run("decide", write("p.json", json.dumps(PIPELINE)), table, "--set", "modules.reader.version=2.10", "--json")
    assert json.loads(done.stdout)["tests"]["reader"] == 5
    own = PIPELINE | {"extra_columns": ["version"], "defaults": {"version": 2.1}}
    assert relopt.decide(own, table).tests["reader"] == 4
    assert "several versions" in counts(table)[1].warnings[0]


def test_a_folder_is_read_whole_and_each_file_once():
    write("out/day-10/TEST-a.xml", suite(case("read1")))
    write("out/day-2/totals.csv", "Name;Tests;Failures\nreader;2;0\nreader;3;0\n")
    write("out/day-2/a.txt", "Tests run: 1")
    write("out/failsafe-summary.xml", "<failsafe-summary/>")
    found, decision = counts(["out", "out/day-2/*.csv"])
    assert found == {"reader": (6, 0)} and [Path(step["after"]).suffix for step in decision.path] == [
        "",
        ".csv",
        ".xml",
    ]
    assert "2 files with no table" in decision.warnings[0] and "given twice" in decision.warnings[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_report_that_was_saved_again_or_holds_colour_codes_reads_the_same(encoding):
    text = '<?xml version="1.0" encoding="UTF-8"?>\n' + suite(case("read\xe9", "<failure>\x1b[31m&#27;</failure>"))
    assert counts(write("r.xml", text, encoding))[1].failed == ["app.read\xe9"]


def test_rows_and_frames_are_tables():
    rows = [{"name": "reader", "tests": 14, "failures": 0}, {"name": "writer", "tests": 14, "failures": 0}]
    assert counts(rows)[0] == counts(pandas.DataFrame(rows))[0] == {"reader": (14, 0), "writer": (14, 0)}


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("r.xml", '<!DOCTYPE t [<!ENTITY a "read1">]>' + suite(case("&a;")), "entities"),
        ("r.xml", suite(case("read1"))[:-5], "cut short"),
        ("r.xml", "", "cut short"),
        ("r.xml", "<project/>", "JUnit"),
        ("r.csv", "name,tests\nreader,3\n", "failures"),
        ("r.csv", "name,tests,failures\nreader,3,\n", "line 2.*Write 0"),
        ("r.csv", "name,tests,failures\nreadr,3,0\n", "line 2.*Did you mean 'reader'"),
        ("r.csv", "name,tests,failures\nreader,3,4\n", "more failures than tests"),
        ("r.csv", "name,tests,failures\nreader,2.5,0\n", "whole number"),
        ("r.csv", "name,time,failures\nreader,2,0\n", "not a time"),
        ("r.csv", "name,tests,failures,remaining\nreader,2,0,12\n", "count twice"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(name, text, said):
    with pytest.raises(relopt.InputError, match=f"{name}.*{said}"):
        relopt.decide(PIPELINE, write(name, text))


def test_only_acceptance_exits_0_and_the_results_are_never_written_over():
    problem = write("p.json", json.dumps(PIPELINE))
    for text, status in (("14,0", 0), ("13,0", 1), ("14,1", 1), ("14,x", 2)):
        table = write("r.csv", f"name,tests,failures\nreader,14,0\nwriter,{text}\n")
        done = run("decide", problem, table)
        assert done.returncode == status and (status == 2 or "drawn at random from real use" in done.stdout)
    assert run("decide", problem, write("r.csv", "name,tests,failures\nreader,1,0\n"), "--out", "r.csv").returncode == 2


def test_names_stay_text_in_every_output():
    name = "<b>|[x](y)*$a$ @me"
    data = plan_problem(edges(**{name: {"exit": 1}}), good_reliability=0.99, producer_risk=0.1)
    decision = relopt.decide(data, [{"name": name, "tests": 30, "failures": 1}])
    for ending in ("md", "html", "json", "xlsx", "tex", "svg"):
        decision.save(f"d.{ending}")
    assert r"| \<b\>\|\[x\](y)\*\$a\$ @&#8203;me | 30 | 1 | 86 | 25 |" in Path("d.md").read_text()
    assert "<b>" not in Path("d.html").read_text() and Path("d.html").read_text().count("<figure>") == 2
    assert all(word in Path("d.svg").read_text() for word in ("accept", "reject", "equivalent runs"))


def test_a_failed_test_of_two_modules_withholds_acceptance_and_one_of_none_is_in_the_verdict():
    enough = write("t.csv", "name,tests,failures\nreader,14,0\nwriter,14,0\n")
    for name, verdict in (("read_and_write", "continue"), ("other", "accept")):
        decision = relopt.decide(PIPELINE, enough, write("r.xml", suite(case(name, "<failure/>"))))
        assert decision.verdict == verdict and decision.message.endswith("module: 1 failure.")


def test_hidden_results_and_those_of_a_newer_version_get_a_warning():
    write("out/.old/t.csv", "name,tests,failures\nreader,1,1\n")
    write("out/t.csv", "name,tests,failures,version\nwriter,1,1,1.11\nwriter,1,1,1.9\n")
    newer, hidden = counts("out")[1].warnings
    assert "version 1.11" in newer and "looks older" in newer and ".old" in hidden
