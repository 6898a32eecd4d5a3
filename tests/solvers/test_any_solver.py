"""Pyomo's SolverFactory, AMPL executables under other names, and options that must not be lost."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from support import EXAMPLES, RADAR, Dense, radar, run

import relopt
from relopt import modeling
from relopt.core.attempt import Stop
from relopt.core.clock import Clock
from relopt.engine.building.catalogue import load_solvers
from relopt.solvers.abilities import find_executable
from relopt.solvers.backends.base import Backend
from relopt.solvers.factory import version_of
from relopt.solvers.program import Program

LYU = EXAMPLES / "lyu-applications.toml"
# One of each generation of Pyomo's interfaces, for each solver that has it.
MASTERS = ["appsi_highs", "highs", "scip_direct", "scip_persistent", "glpk", "cbc"]
MASTERS += ["gurobi", "gurobi_persistent", "appsi_gurobi", "gurobi_persistent_v2"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it runs a script as an executable")


def through_pyomo(name):
    if not version_of(name):
        pytest.skip(f"{name} is not installed, or has no licence that works here")
    return f"pyomo:{name}"


def profile(**keys):
    return {"solver": "mine", "solvers": {"solvers": {"mine": keys}}}


def mix(integer=False):
    """Hillier and Lieberman's glass works: 36 at (2, 6), with prices of 0, 1.5 and 1."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var([1, 2], domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals)
    model.objective = pyo.Objective(expr=3 * x[1] + 5 * x[2], sense=pyo.maximize)
    model.plant = pyo.Constraint([1, 2, 3], rule={1: x[1] <= 4, 2: 2 * x[2] <= 12, 3: 3 * x[1] + 2 * x[2] <= 18})
    return model


@pytest.mark.parametrize("name", MASTERS)
def test_a_master_reaches_the_closed_form(name):
    result = relopt.solve(radar(), formulation="polynomial", lp_solver=through_pyomo(name), start="cold")
    assert (result.status, result.lp_solver) == ("optimal", f"pyomo:{name}") and result.rounds > 2
    assert result.objective == pytest.approx(Dense(radar()).least_cost(np.ones(3), 0.95, 0.05), rel=1e-5)


@pytest.mark.parametrize("name", MASTERS)
def test_statuses_and_duals_are_mapped(name):
    solver = through_pyomo(name)
    result = relopt.solve(mix(), solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(36))
    assert result.duals == pytest.approx({"plant[1]": 0, "plant[2]": 1.5, "plant[3]": 1}, abs=1e-6)
    whole, open_ended, impossible = mix(integer=True), mix(), mix()
    whole.odd = pyo.Constraint(expr=2 * whole.x[2] <= 11)
    open_ended.plant[2].deactivate()
    open_ended.plant[3].deactivate()
    impossible.much = pyo.Constraint(expr=impossible.x[1] + impossible.x[2] >= 20)
    results = [relopt.solve(model, solver=solver) for model in (whole, open_ended, impossible)]
    assert [each.status for each in results] == ["optimal", "unbounded", "infeasible"] and results[0].objective == 31


@pytest.mark.parametrize("name", ["scip_direct", "gurobi_direct_minlp", "pounce"])
def test_a_nonlinear_solver_reaches_the_papers_answer(name):
    result = relopt.solve(LYU, solver=through_pyomo(name), start="cold")
    assert result.status == "optimal" and result.objective == pytest.approx(1.207, abs=5e-4)


@pytest.mark.parametrize(("kept", "fresh"), [("gurobi_persistent_v2", "gurobi_direct_v2"), ("highs", None)])
def test_a_persistent_master_keeps_its_basis(kept, fresh):
    def pivots(solver):
        result = relopt.solve(RADAR, lp_solver=solver)
        return result.provenance["work"][solver]["iterations"] / result.rounds

    # From no basis, three variables take three pivots or more. From the last one, a cut takes about one.
    assert pivots(through_pyomo(kept)) < 2 and (not fresh or pivots(through_pyomo(fresh)) >= 3)


def hard_knapsack():
    """Market split problems defeat branch and bound."""
    weights, model = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist(), pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    model.split = pyo.Constraint(
        range(6),
        rule=lambda m, i: sum(w * m.x[j] for j, w in enumerate(weights[i])) + m.miss[i] == sum(weights[i]) // 2,
    )
    model.objective = pyo.Objective(expr=sum(model.miss.values()))
    return model


@pytest.mark.parametrize("name", ["appsi_highs", "scip_direct", "gurobi_direct", "glpk", "cbc"])
def test_the_time_limit_stops_it_with_its_best_answer(name):
    result = relopt.solve(hard_knapsack(), solver=through_pyomo(name), time_limit=1)
    assert (result.status, result.verified) == ("limit", True)


@pytest.mark.parametrize(
    "keys",
    [
        {"like": "highs", "options": {"time_limit": 0.3}},
        {"like": "scip", "options": {"limits/time": 0.3}},
        {"like": "bonmin", "options": {"time_limit": 0.3}},
        {"backend": "pyomo", "name": "highs", "options": {"time_limit": 0.3}},
        {"like": "pyomo:scip_direct", "options": {"limits/time": 0.3}},
    ],
    ids=str,
)
def test_a_profiles_own_time_limit_is_kept(keys):
    result = relopt.solve(hard_knapsack(), time_limit=60, **profile(**keys))
    assert result.status == "limit" and "limit of its own" in result.provenance["stopped"]


@pytest.mark.parametrize("name", ["highs", "pyomo:highs", "pyomo:appsi_highs"])
def test_highs_gets_the_whole_of_its_time_limit_in_each_round(name):
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x = pyo.Var(range(150), bounds=(0, 1))
    model.objective = pyo.Objective(expr=-sum(model.x.values()))
    model.rows = pyo.ConstraintList()
    for weights in random.random((150, 150)).tolist():
        model.rows.add(sum(weight * model.x[n] for n, weight in enumerate(weights)) <= 10)
    limited = load_solvers({"solvers": {"mine": {"like": name, "options": {"time_limit": 1000.0}}}}).named("mine")
    backend = Backend.open(program := Program(model), limited)
    for _ in range(2):
        assert backend.solve(program.current(), Clock()).stop is Stop.CONVERGED
    highs = backend._highs if name == "highs" else backend._interface.solver._solver_model
    # HiGHS holds the limit against all the runs so far.
    assert 1000 < highs.getOptionValue("time_limit")[1] <= 1000 + highs.getRunTime()


@pytest.mark.parametrize("name", ["highs", "pyomo:highs", "pyomo:appsi_highs"])
def test_highs_runs_on_any_number_of_threads_after_another(name):
    for threads in (2, 1, 3):
        assert relopt.solve(mix(integer=True), **profile(like=name, options={"threads": threads})).objective == 36


def test_a_wide_gap_is_not_called_optimal():
    keys = {"backend": "pyomo", "name": "appsi_highs", "options": {"mip_abs_gap": 1e9}}
    result = relopt.solve(hard_knapsack(), **profile(**keys))
    assert result.verified and result.status != "optimal"


def test_a_solver_that_drops_whole_numbers_is_not_believed():
    through_pyomo("pounce")
    model = mix(integer=True)
    model.odd = pyo.Constraint(expr=2 * model.x[2] <= 11)
    result = relopt.solve(model, **profile(backend="pyomo", name="pounce", integer=True))
    assert result.status in ("error", "feasible")


@pytest.mark.parametrize("name", ["appsi_highs", "scip_direct", "gurobi_direct"])
def test_an_unknown_option_is_refused(name):
    with pytest.raises(relopt.InputError, match="refuses the option no_such"):
        relopt.solve(mix(), **profile(like=through_pyomo(name), options={"no_such": 1}))


@pytest.mark.parametrize(
    ("solver", "says"), [("pyomo:nothing", "no solver"), ("pyomo:baron", "not installed"), ("pyomo:./x", "no name")]
)
def test_an_absent_solver_is_refused(solver, says):
    with pytest.raises(relopt.InputError, match=says):
        relopt.solve(RADAR, lp_solver=solver)


def test_they_are_listed_and_standard_output_stays_one_document():
    listed = json.loads(run("list", "--json", check=True).stdout)["solvers"]
    assert {"name": "pyomo:appsi_highs", "installed": True}.items() <= next(
        each for each in listed if "appsi_highs" in each["name"]
    ).items()
    done = run("solve", RADAR, "--lp-solver", through_pyomo("appsi_gurobi"), "--json", check=True)
    assert json.loads(done.stdout)["objective"] == 3712


def test_masters_are_an_axis_of_a_comparison():
    done = relopt.compare([RADAR], solvers=["ipopt", "analytic"], lp_solvers=["highs", "pyomo:appsi_highs"])
    assert [row["method"] for row in done.rows] == ["ipopt / highs", "ipopt / pyomo:appsi_highs", "analytic"]
    assert [(row["lp_solver"], row["objective"], row["rounds"] > 2) for row in done.rows[:2]] == [
        ("highs", 3712, True),
        ("pyomo:appsi_highs", 3712, True),
    ]


def pounce_as(name, after=""):
    """POUNCE under another name. `after` may change the solution file `sol` that it wrote."""
    if not (real := find_executable("pounce")):
        pytest.skip("pounce is not installed")
    script = Path(name).absolute()
    script.write_text(
        f"#!{sys.executable}\nimport pathlib, re, subprocess, sys\nsubprocess.run([{real!r}, *sys.argv[1:]])\n"
        f"sol = pathlib.Path(sys.argv[1]).with_suffix('.sol')\n{after}\n"
    )
    script.chmod(0o755)
    return {"backend": "ampl", "executable": str(script)}


@posix_only
def test_a_renamed_executable_gets_its_options_through_their_variable():
    keys = pounce_as("renamed") | {"options": {"max_iter": 1}}
    deaf = relopt.solve(LYU, start="cold", **profile(**keys))
    assert deaf.iterations > 2 and 'options_variable = "pounce_options"' in deaf.warnings[0]
    result = relopt.solve(LYU, start="cold", **profile(**keys, options_variable="pounce_options"))
    assert (result.status, result.iterations) == ("limit", 1)


@posix_only
@pytest.mark.parametrize(("code", "status"), [(0, "locally-optimal"), *((n, "feasible") for n in (100, 199, 501))])
def test_only_ampls_codes_under_100_are_convergence(code, status):
    keys = pounce_as("stuck", f"sol.write_text(re.sub(r'objno 0 \\d+', 'objno 0 {code}', sol.read_text()))")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0.1, 10), initialize=1)
    model.floor, model.objective = pyo.Constraint(expr=model.x**2 >= 4), pyo.Objective(expr=model.x)
    assert relopt.solve(model, **profile(**keys)).status == status


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi", "bonmin"])
def test_an_options_file_is_not_read_unless_a_profile_names_it(solver):
    name = "bonmin.opt" if solver == "bonmin" else "ipopt.opt"
    Path(name).write_text("max_iter 1\n")
    result = relopt.solve(LYU, solver=solver, start="cold")
    assert result.status == "optimal" and f"{name} in this folder is not read" in result.warnings[0]
    if solver == "ipopt":
        named = relopt.solve(LYU, start="cold", **profile(like=solver, options={"option_file_name": name}))
        assert named.status == "limit" and result.warnings[0] not in named.warnings


def test_a_profile_like_ipopt_works_without_cyipopt():

    Path("cyipopt.py").write_text("raise ImportError('no wheel for this platform')")
    Path("solvers.toml").write_text('[solvers.short]\nlike = "ipopt"\noptions = { max_iter = 1 }\n')
    result = json.loads(run("solve", LYU, "--solver", "short", "--json", env=os.environ | {"PYTHONPATH": "."}).stdout)
    assert (result["status"], result["iterations"]) == ("limit", 1)


def knapsack():
    """With its best value, by dynamic programming."""
    random, model = np.random.default_rng(3), pyo.ConcreteModel()
    weights = random.integers(20, 90, 30).tolist()
    values, room = [w + int(random.integers(0, 15)) for w in weights], sum(weights) // 2
    model.x = pyo.Var(range(30), domain=pyo.Binary)
    model.room = pyo.Constraint(expr=sum(w * model.x[i] for i, w in enumerate(weights)) <= room)
    model.objective = pyo.Objective(expr=sum(v * model.x[i] for i, v in enumerate(values)), sense=pyo.maximize)
    best = [0] * (room + 1)
    for weight, value in zip(weights, values, strict=True):
        best = [max(each, best[n - weight] + value if n >= weight else 0) for n, each in enumerate(best)]
    return model, best[-1]


@pytest.mark.parametrize(
    ("like", "loose"),
    [("highs", {"mip_rel_gap": 0.5}), ("scip", {"limits/gap": 0.5}), ("bonmin", {"allowable_fraction_gap": 0.5})],
)
def test_a_built_in_search_is_optimal_only_at_its_own_bound(like, loose):
    model, best = knapsack()
    assert (result := relopt.solve(model, solver=like)).status == "optimal" and result.objective == best
    result = relopt.solve(knapsack()[0], **profile(like=like, options=loose))
    assert result.status == "feasible" and "not taken for optimal" in result.warnings[0]


def test_a_loose_inner_solvers_cuts_make_nothing_optimal():
    options = {"tol": 0.3, "compl_inf_tol": 1.0, "constr_viol_tol": 1.0, "dual_inf_tol": 100.0}
    for name in ("parallel", "series-parallel", "pumps"):
        best = relopt.solve(EXAMPLES / f"{name}.toml").objective
        loose = relopt.solve(EXAMPLES / f"{name}.toml", start="cold", **profile(like="ipopt", options=options))
        assert loose.status != "optimal" or loose.objective == pytest.approx(best, rel=2e-5)


def test_an_executable_of_pyomos_does_not_read_the_options_file_either():
    Path("ipopt.opt").write_text("max_iter 1\n")
    result = relopt.solve(LYU, solver=through_pyomo("pounce"), start="cold")
    assert result.status == "optimal" and "is not read" in result.warnings[0]


def test_an_executables_search_in_whole_numbers_is_not_called_optimal_without_a_bound():
    result = relopt.solve(mix(integer=True), **profile(backend="ampl", executable="pounce", integer=True))
    assert result.verified and result.objective == 36 and result.status != "optimal"


@pytest.mark.parametrize(("excess", "is_optimal"), [(5e-5, False), (0, True)])
def test_cutting_planes_that_end_at_an_eased_gap_are_not_called_optimal(excess, is_optimal, monkeypatch):
    """The least total is 160. Once the gap is eased, the model's own start is accepted within 1e-4 of that."""
    monkeypatch.setattr("relopt.solvers.cutting_planes.CLOSED_GAPS", ((0, 1e-4),))
    model, names = pyo.ConcreteModel(), range(80)
    model.plan = pyo.Var(names, bounds=(0, 10), initialize=2 * (1 + excess))
    model.objective = pyo.Objective(expr=sum(model.plan.values()))
    inner = model.inner = pyo.Block()
    inner.plan, inner.u = pyo.Param(names, mutable=True, initialize=1), pyo.Var(bounds=(0.5, 1), initialize=1)
    inner.objective = pyo.Objective(expr=inner.u * sum(inner.plan.values()))
    modeling.cutting_planes(inner, 80, first_cuts=[{"u": 0.5}])
    result = relopt.solve(model, solver="scip")
    assert result.verified and result.objective == pytest.approx(160 * (1 + excess), rel=1e-7)
    assert (result.status == "optimal") == is_optimal


def test_a_constant_in_the_objective_does_not_make_a_worse_point_as_good():
    model = mix()
    model.objective.set_value(model.objective.expr + 1e12)
    program, best, worse = Program(model), np.array([2.0, 6.0]), np.array([2.0, 5.0])
    assert program.is_better(best, worse) and not program.is_as_good(worse, best)
    assert program.is_as_good(best * (1 - 1e-9), best) and not program.is_better(best, best * (1 - 1e-9))
