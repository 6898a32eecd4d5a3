"""Tables and plots for a paper, from the command and from a notebook."""

import copy
import json
import pickle
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest
from support import EXAMPLES, RADAR, run

import relopt


def test_the_paper_study_writes_its_table_and_figures():
    assert run("examples", "here").returncode == 0
    study = Path("here/paper-study/formulations.study")
    study.write_text(study.read_text().replace("[4, 8, 16, 32]", "[3, 4]"))
    done = json.loads(run("compare", "--study", study, "--repeat", 1, "--out", "paper", "--json").stdout)
    assert len(done["summary"]) == 6 and all(row["solved"] == 2 for row in done["summary"])
    assert "polynomial / slsqp & 2 & 2" in Path("paper/summary.tex").read_text()
    for name in ("profile", "convergence", "scaling"):
        content = Path(f"paper/{name}.pdf").read_bytes()
        assert content.startswith(b"%PDF") and b"/Type3" not in content


def test_names_stay_text_in_a_latex_table():
    names = [r"\input{x} & 50% $_#", "[1ex]", "*a--b^~\nc", "\u6d4b\u8bd5"]
    swept = relopt.sweep(RADAR, scenarios=[{"name": name, "goal.risk": 1e-7} for name in names])
    swept.save("table.tex")
    text = Path("table.tex").read_text()
    assert r"\input" not in text and text.count(r"\cdot 10^{-7}") == 4
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    Path("paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", "paper"], check=True, capture_output=True)


def test_a_wide_table_goes_on_in_further_sheets():
    row = {"goal.risk": 0.1, "status": "optimal"} | {f"plan.M{n}": n for n in range(20_000)}
    relopt.Sweep(key="goal.risk", keys=["goal.risk"], title=None, rows=[row], results=[]).save("wide.xlsx")
    book = openpyxl.load_workbook("wide.xlsx")
    pieces = [dict(zip(*book[name].values, strict=True)) for name in ("sweep", "sweep 2")]
    assert pieces[0] | pieces[1] == row and all("goal.risk" in piece for piece in pieces)


def test_a_result_is_drawn_and_saved_but_never_over_its_input():
    shutil.copytree(EXAMPLES / "compiler", "compiler")
    result = relopt.solve("compiler/problem.toml")
    assert {bar.get_width() for bar in result.plot().axes[0].patches} >= set(result.plan.values())
    for ending in ("json", "html", "xlsx", "csv", "tex", "png", "svg", "pdf"):
        result.save(f"plan.{ending}")
    assert relopt.read_result("plan.json") == result == pickle.loads(pickle.dumps(result)) == copy.deepcopy(result)
    assert "Architecture" in Path("plan.html").read_text()
    for path, plot in (("compiler/modules.csv", None), ("plan.doc", None), ("other.png", "nothing")):
        with pytest.raises(relopt.InputError):
            result.save(path, plot)
    assert Path("compiler/modules.csv").read_bytes() == (EXAMPLES / "compiler/modules.csv").read_bytes()


def test_the_notebook_runs_and_shows_pictures_and_progress():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    shutil.copytree(EXAMPLES, "examples")
    notebook = nbformat.read("examples/tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": "examples"}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in each for each in shown) == 5
    assert sum('<progress value="9" max="9">' in each.get("text/html", "") for each in shown) == 1


def test_the_examples_are_listed_and_copied_but_never_over_an_edit():
    done = run("solve", "examples/radar.toml")
    assert done.returncode == 2 and "relopt examples examples" in done.stderr
    assert "paper-study/formulations.study" in run("examples").stdout
    assert run("examples", "examples").returncode == run("examples", "examples").returncode == 0
    assert Path("examples/radar.toml").read_bytes() == RADAR.read_bytes()
    Path("examples/radar.toml").write_text("mine")
    assert run("examples", "examples").returncode == 2 and Path("examples/radar.toml").read_text() == "mine"
