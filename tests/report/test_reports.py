import base64
import html
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from support import COMMAND, EXAMPLES, RADAR, run, run_json

import relopt

NAMES = ["<script>", "=1+1", "$x_1$"]


def pictures_in(page):
    return [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)"', page)]


def test_names_stay_text_and_come_back_unchanged():
    text = RADAR.read_text()
    for number, name in enumerate(NAMES, 1):
        text = text.replace(f'"M{number}"', f'"{name}"')
    Path("p.toml").write_text(text)
    _, solved = run_json("solve", "p.toml", "--out", "r.html", "--out", "r.xlsx", "--out", "r.csv")
    page = Path("r.html").read_text()
    assert "<script" not in page and "http://" not in page and "https://" not in page
    assert set(NAMES) <= set(pictures_in(page)[0].itertext())
    cells = [cell for sheet in openpyxl.load_workbook("r.xlsx") for row in sheet for cell in row]
    assert set(NAMES) <= {cell.value for cell in cells} and all(cell.data_type != "f" for cell in cells)
    assert not re.search(r'(?m)^"?=', Path("r.csv").read_text())
    for plan in ("r.csv", "r.xlsx"):
        status, checked = run_json("check", "p.toml", plan)
        assert status == 0 and checked["plan"] == solved["plan"]


@pytest.mark.parametrize(
    ("name", "titles"),
    [
        ("radar", ["Architecture", "Operating characteristic", "Convergence of the cuts"]),
        ("telephone", ["Growth curves"]),
        ("service-cost", ["Architecture", "Growth curves"]),
        ("pumps", ["Operating characteristic"]),
    ],
)
def test_a_report_opens_with_the_decision(name, titles):
    _, result = run_json("solve", EXAMPLES / f"{name}.toml", "--out", "r.html")
    page = html.unescape(Path("r.html").read_text())
    places = [
        page.index(part)
        for part in (result["message"], "by module</h2>", "The plan</h2>", "What is known", "rests on", *titles)
    ]
    assert places == sorted(places)


def test_a_report_of_a_thousand_modules_folds_its_table():
    run("new", "test-plan", "--size", 1000, "--out", "p.toml")
    assert run("solve", "p.toml", "--solver", "analytic", "--out", "r.html").returncode == 0
    assert "960 more rows" in Path("r.html").read_text() and Path("r.html").stat().st_size < 1e6


def test_a_result_is_a_table_in_a_notebook():
    result = relopt.solve(EXAMPLES / "telephone.toml", solver="analytic")
    assert "<table" in result._repr_html_() and result.to_frame()["amount"].sum() == pytest.approx(64)


def test_files_are_written_when_nobody_reads_the_output():
    with subprocess.Popen([*COMMAND, "solve", RADAR, "--out", "r.json"], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert relopt.read_result("r.json").verified
