"""An analyst's code and data in batches: what travels, what is in the resume key, and what comes back."""

import math
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from support import EXAMPLES

import relopt
from relopt.engine.building.scripts import Script
from relopt.report.pages import page_of
from relopt.studies.comparison import checked_settings
from relopt.studies.task import Task

PROBLEM = {"kind": "custom", "parameters": {"least": 2}}
FORMULATION = """
import pyomo.environ as pyo
from shapes.power import raised

def build(problem):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(problem.parameters["least"], 9), initialize=5)
    model.twice, model.goal = pyo.Expression(expr=2 * model.x), pyo.Objective(expr=raised(model.x))
    return model
"""


def write_formulation(folder, exponent):
    Path(folder, "shapes").mkdir(parents=True, exist_ok=True)
    Path(folder, "model.py").write_text(FORMULATION)
    Path(folder, "shapes/power.py").write_text("def raised(x):\n    import constants\n    return x**constants.POWER\n")
    Path(folder, "constants.py").write_text(f"POWER = {exponent}\n")
    return f"{folder}/model.py"


def key_of(formulation, problem=PROBLEM):
    settings = checked_settings(60, 1000, (), None)
    return Task.of("p", relopt.load(problem), Script.of(formulation).portable(), None, 1, settings).key


def test_each_folder_has_its_own_modules_and_an_edit_takes_effect():
    for folder, exponent in (("a", 2), ("b", 3), ("a", 4)):
        result = relopt.solve(PROBLEM, formulation=write_formulation(folder, exponent))
        assert result.objective == pytest.approx(2**exponent)
    assert "constants" not in sys.modules


def test_a_folder_that_has_a_librarys_name_does_not_hide_the_library():
    formulation = write_formulation("a", 2)
    Path("a/pyomo").mkdir()
    Path("a/pyomo/exercise.py").write_text("pass\n")
    assert "pyomo/exercise.py" not in Script.of(formulation).neighbours


def test_an_error_in_an_imported_module_names_its_line():
    with pytest.raises(relopt.InputError, match=r"constants\.py, line 1: ZeroDivisionError"):
        relopt.solve(PROBLEM, formulation=write_formulation("a", "1 / 0"))


def test_the_resume_key_follows_imported_modules_parameters_and_closures():
    def closure(exponent):
        return lambda problem: exponent

    first = key_of(write_formulation("a", 2))
    Path("a/unrelated.py").write_text("pass\n")
    assert key_of("a/model.py") == first and key_of(closure(2)) == key_of(closure(2))
    others = [key_of("a/model.py", PROBLEM | {"parameters": {"least": 3}}), key_of(write_formulation("a", 3))]
    assert len({first, *others, key_of(closure(2)), key_of(closure(3))}) == 5


def test_a_sweep_takes_a_file_with_its_imports_and_a_function_to_other_processes():
    offset = 100

    def extend(model, problem):
        model.shifted = pyo.Expression(expr=model.x + math.floor(offset))

    formulation = write_formulation("a", 2)
    swept = relopt.sweep(
        PROBLEM,
        "parameters.least",
        [2, 3],
        formulation=formulation,
        extend=extend,
        solvers_file={"defaults": {"nlp": "slsqp"}},
    )
    found = [row[column] for row in swept.rows for column in ("objective", "values.twice", "values.shifted")]
    assert found == pytest.approx([4, 4, 102, 9, 6, 103]) and swept.results[0].solver == "slsqp"
    page = page_of(swept, metric="twice")
    assert "twice" in page.charts[0].caption and "extended by extend()" in page.html()
    with pytest.raises(relopt.InputError, match="Did you mean 'twice'"):
        swept.column_of("twise")


def test_a_sweep_does_not_call_the_analysts_figure_the_problems():
    Path("own.py").write_text(
        "import pyomo.environ as pyo\ndef extend(model, problem):\n"
        "    model.effort = pyo.Expression(expr=100 + sum(model.plan.values()))\n"
        "    model.cap = pyo.Constraint(expr=model.effort <= 1000)\n"
    )
    done = relopt.sweep(EXAMPLES / "telephone.toml", "goal.max_effort", [2, 4], extend="own.py", metric="effort")
    assert [row["values.effort"] for row in done.rows] == pytest.approx([102, 104])
    (of_problem,), (own,) = (
        [each for each in done.headline() if word in each] for word in ("unchanged", "model's own")
    )
    assert "effort" not in of_problem and "residual" in of_problem and "effort" in own


def test_a_sweeps_latex_marks_the_rows_that_are_not_verified():
    Path("free.py").write_text(
        "import pyomo.environ as pyo\ndef extend(model, problem):\n"
        "    for row in model.component_objects(pyo.Constraint):\n        row.deactivate()\n"
    )
    done = relopt.sweep(EXAMPLES / "lyu-applications.toml", "modules.M1.min", [0, 9], extend="free.py")
    assert not done.rows[0]["verified"] and done.rows[0]["objective"] is not None
    done.save("t.tex")
    header, first = [line for line in Path("t.tex").read_text().splitlines() if " & " in line][:2]
    assert first.split(" & ")[header.split(" & ").index("verified")] == "no"
