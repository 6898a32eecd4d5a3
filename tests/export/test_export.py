import itertools
import re
import shutil
import subprocess
from pathlib import Path

import highspy
import numpy as np
import pytest
from scipy.optimize import minimize
from support import EXAMPLES, RADAR, Dense, example, radar, run

import relopt

LYU = EXAMPLES / "lyu-applications.toml"
BINOMIAL = ["--set", "goal.acceptance=binomial", "--set", "goal.rounding=none"]


def export(problem, *arguments):
    done = run("export", problem, *arguments)
    assert done.returncode == 0 and "WARNING" not in done.stdout + done.stderr, done.stdout + done.stderr


def test_a_master_with_its_cuts_reads_back_from_lp_and_mps():
    export(RADAR, *BINOMIAL, "--formulation", "polynomial", "--out", "m.lp", "--out", "m.mps")
    for name in ("m.lp", "m.mps"):
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(name)
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(Dense(radar()).least_cost(np.ones(3), 0.95, 0.05), rel=1e-5)


def test_nl_reads_back_with_its_names():
    scip = pytest.importorskip("pyscipopt").Model()
    export(LYU, "--out", "m.nl", "--out", "m.gms")
    scip.hideOutput()
    scip.readProblem("m.nl")
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(1.207, abs=5e-4)
    assert "plan[M1]" in Path("m.col").read_text() and "A1" in Path("m.row").read_text()
    assert "plan_M1" in Path("m.gms").read_text()


def test_a_nonlinear_model_is_not_written_as_lp():
    done = run("export", LYU, "--out", "m.lp")
    assert done.returncode == 2 and "nonlinear" in done.stderr and not Path("m.lp").exists()


def awkward_names():
    text = RADAR.read_text().replace('"M1"', r"""'\input{x} "$_%'""").replace('"M2"', '"é&#~^"')
    Path("p.toml").write_text(text, encoding="utf-8")
    return "p.toml"


@pytest.mark.parametrize(
    ("name", "command"), [("m.tex", ["pdflatex", "-halt-on-error", "-no-shell-escape"]), ("m.dot", ["dot", "-Tsvg"])]
)
def test_names_stay_text(name, command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    export(awkward_names(), "--out", name)
    assert subprocess.run([*command, name], capture_output=True, stdin=subprocess.DEVNULL).returncode == 0


def test_storm_finds_the_reliability_in_the_prism_model():
    stormpy = pytest.importorskip("stormpy")
    export(awkward_names(), "--out", "m.prism")
    program = stormpy.parse_prism_program("m.prism")
    values = ",".join(f"{constant.name}=0.99" for constant in program.constants if not constant.defined)
    program, _ = stormpy.instantiate_constants(program, values)
    (wanted,) = stormpy.parse_properties('P=? [F "success"]', program)
    chain = stormpy.build_model(program, [wanted])
    found = stormpy.model_checking(chain, wanted).get_value(chain.initial_states[0])
    assert found == pytest.approx(Dense(radar()).reliability(np.full(3, 0.99)), rel=1e-5)


def test_set_up_costs_agree_with_trying_every_set_of_modules():
    uses, limits, decay = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]]), np.array([6, 5, 7]), np.array([1, 2, 3])
    room = {"type": "ineq", "fun": lambda effort: limits - uses @ (5 * np.exp(-decay * effort))}
    costs = []
    for tested in itertools.product((0, 1), repeat=3):
        found = minimize(np.sum, tested, bounds=[(0, 9 * on) for on in tested], constraints=room, tol=1e-10)
        costs += [found.fun + 0.5 * sum(tested)] if found.success else []
    result = relopt.solve(EXAMPLES / "extensions/setup_cost.toml", extend=EXAMPLES / "extensions/setup_cost.py")
    assert (result.verified, result.solver, result.objective) == (True, "bonmin", pytest.approx(min(costs), rel=1e-5))


@pytest.mark.parametrize("formulation", ["polynomial", "convex"])
def test_a_deadline_keeps_every_test_rig_busy(formulation):
    data = example("extensions/deadline", acceptance="binomial", rounding="none")
    result = relopt.solve(data, formulation=formulation, extend=EXAMPLES / "extensions/deadline.py")
    days = result.values["days"]
    risk = Dense(example("radar")).worst_risk(days * np.array([400, 100, 20]), 0.95)
    assert result.verified and risk == pytest.approx(0.05, rel=1e-3)


def test_an_error_in_an_extension_names_its_line():
    Path("extra.py").write_text("def extend(model, problem):\n    model.no_such_thing\n")
    done = run("solve", RADAR, "--extend", "extra.py")
    assert done.returncode == 2 and "extra.py, line 2" in done.stderr and "Traceback" not in done.stderr


def test_an_inequality_that_is_no_constraint_is_refused():
    Path("extra.py").write_text("def extend(model, problem):\n    model.cap = model.plan['M1'] <= 1\n")
    with pytest.raises(relopt.InputError, match=r"pyo\.Constraint"):
        relopt.build(LYU, extend="extra.py")


def test_latex_shows_domains_and_cuts_a_deep_expression_short():
    Path("extra.py").write_text(
        "import functools\nimport pyomo.environ as pyo\n"
        "def extend(m, problem):\n"
        "    m.plan['M1'].domain, m.plan['M2'].domain = pyo.RangeSet(0, 10, 2), pyo.Set(initialize=[0, 0.3, 0.7])\n"
        "    deep = functools.reduce(lambda e, _: pyo.log(1 + e), range(400), m.plan['M3'])\n"
        "    m.deep = pyo.Constraint(expr=deep <= 5)\n"
    )
    assert (
        run("export", LYU, "--extend", "extra.py", "--out", "m.tex", "--out", "m.nl", "--out", "m.gms").returncode == 0
    )
    assert all(words in Path("m.tex").read_text() for words in ("in steps of }2", "among }0,", "0.7", r"\cdots"))


AWKWARD_MODEL = """
import pyomo.environ as pyo

def build(problem):
    model = pyo.ConcreteModel()
    x, y = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(-3, None))
    model.add_component("1st", x)
    model.add_component("e2", y)
    model.add_component("2 plants", pyo.Constraint(expr=(1, 3 * x + 2 * y, 19)))
    model.end = pyo.Constraint(expr=y <= 6)
    model.objective = pyo.Objective(expr=6 * x + 3 * y + 100, sense=pyo.maximize)
    return model
"""


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("reader", ["glpsol", "cbc"])
def test_glpk_and_cbc_read_a_model_that_maximises_and_has_names_like_numbers(reader, ending):
    if not shutil.which(reader):
        pytest.skip(f"{reader} is not installed")
    Path("model.py").write_text(AWKWARD_MODEL)
    Path("p.toml").write_text('kind = "custom"\nmodules = [{ name = "a" }]\n')
    done = run("export", "p.toml", "--formulation", "model.py", "--out", f"m.{ending}")
    assert ("negative of its objective" in done.stderr) == (ending == "mps")
    flags = {
        "glpsol": ["--lp" if ending == "lp" else "--freemps", f"m.{ending}", "-o"],
        "cbc": [f"m.{ending}", "solve", "solu"],
    }
    subprocess.run([reader, *flags[reader], "answer"], check=True, capture_output=True)
    found = float(re.search(r"(?:objective value|objective =) +(\S+)", Path("answer").read_text())[1])
    best = max(6 * x + 3 * min((19 - 3 * x) / 2, 6) + 100 for x in range(9))
    assert found == pytest.approx(best if ending == "lp" else -best)
