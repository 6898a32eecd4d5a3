"""Every solver for real: answers, options, time limits and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, RADAR, Dense, plan_problem, radar, random_transitions, run

import relopt

NONLINEAR = ["ipopt", "ipopt-casadi", "bonmin", "scip", "pounce"]
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and scripts")


@pytest.mark.parametrize("solver", NONLINEAR)
def test_each_solver_finds_the_papers_plan(solver):
    result = relopt.solve(RADAR, formulation="lifted" if solver == "pounce" else "polynomial", solver=solver)
    assert (result.plan, result.verified, result.solver) == ({"M1": 2565, "M2": 858, "M3": 289}, True, solver)
    # Only a global search of the nonconvex inner problem proves a Poisson plan optimal.
    assert result.status == ("optimal" if solver == "scip" else "locally-optimal")


@pytest.mark.parametrize("solver", NONLINEAR)
def test_each_solver_solves_the_convex_program_with_a_bound(solver):
    result = relopt.solve(relopt.load(radar(), {"modules.M2.passed": 500}), formulation="convex", solver=solver)
    expected = Dense(radar()).least_cost(np.ones(3), 0.95, 0.05) - 500
    assert (result.status, result.verified) == ("optimal", True)
    assert (result.objective, result.bound) == pytest.approx((expected, expected), rel=1e-5)


@pytest.mark.parametrize("lp_solver", ["scip", "ipopt"])
def test_other_solvers_can_take_the_master(lp_solver):
    assert relopt.solve(RADAR, lp_solver=lp_solver).plan == {"M1": 2565, "M2": 858, "M3": 289}


@pytest.mark.parametrize(
    ("goal", "options", "words"),
    [
        ({}, {"solver": "ipot"}, "Did you mean 'ipopt'"),
        ({}, {"solver": "highs"}, "nonlinear"),
        ({"rounding": "best"}, {"solver": "ipopt", "formulation": "convex"}, "integer.*bonmin"),
        ({}, {"formulation": "convex", "lp_solver": "highs"}, "no cutting-plane master"),
        ({"acceptance": "poisson"}, {"formulation": "convex"}, "binomial"),
        ({}, {"formulation": "lifetd"}, "Did you mean 'lifted'"),
        ({}, {"solver": "analytic", "formulation": "convex"}, "uses no model"),
        ({}, {"time_limit": 0}, "above 0"),
    ],
)
def test_an_unsuitable_choice_is_refused(goal, options, words):
    with pytest.raises(relopt.InputError, match=words):
        relopt.solve(radar(**goal), **options)


def test_a_solvers_file_in_the_working_folder_is_laid_over_the_built_in_one():
    Path("solvers.toml").write_text(
        '[defaults]\nnlp = "hasty"\nrescue = []\n[solvers.hasty]\nlike = "ipopt"\noptions = { max_iter = 0 }\n'
    )
    result = relopt.solve(relopt.load(radar(), {"modules.M2.min": 2000}), formulation="convex")
    assert (result.solver, result.history[0]["iterations"]) == ("hasty", 0)
    assert result.provenance["solvers"]["hasty"]["options"]["bound_relax_factor"] == 0


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi", "scip", "highs"])
def test_an_option_that_the_solver_does_not_know_is_an_error(solver):
    Path("mine.toml").write_text(f"[solvers.{solver}]\noptions = {{ no_such_thing = 1 }}\n")
    with pytest.raises(relopt.InputError, match=r"mine\.toml.*no_such_thing"):
        relopt.solve(RADAR, solver=None if solver == "highs" else solver, solvers="mine.toml")


def test_a_missing_solver_says_how_to_get_it():
    Path("solvers.toml").write_text('[solvers.minos]\nexecutable = "./absent"\n')
    with pytest.raises(relopt.InputError, match=r"not installed.*PATH"):
        relopt.solve(RADAR, solver="minos")


def test_casadis_ipopt_stands_in_where_cyipopt_cannot_be_imported():
    Path("cyipopt.py").write_text("raise ImportError('no wheel for this platform')")
    done = run("solve", RADAR, "--json", env=os.environ | {"PYTHONPATH": "."})
    assert (json.loads(done.stdout)["solver"], done.returncode) == ("ipopt-casadi", 0)
    assert "stands in" in done.stderr


def executable_profile(body):
    script = Path("solver").absolute()
    script.write_text(f"#!{sys.executable}\n{body}\n")
    script.chmod(0o755)
    Path("solvers.toml").write_text(f'[solvers.mine]\nbackend = "ampl"\nexecutable = "{script}"\n')


@posix_only
def test_an_executable_that_hangs_is_stopped_at_the_limit():
    executable_profile("import signal, time\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\ntime.sleep(1000)")
    assert relopt.solve(radar(), formulation="convex", solver="mine", time_limit=1).status == "limit"


@posix_only
def test_an_executable_that_crashes_is_a_result():
    executable_profile("raise SystemExit('licence expired')")
    result = relopt.solve(radar(), solver="mine")
    assert (result.status, result.verified) == ("error", False)
    assert "licence expired" in result.message


def long_problem(solver):
    """One that the solver needs minutes for."""
    searches = solver in ("bonmin", "scip")
    goal = {"rounding": "best"} if searches else {"acceptance": "poisson", "reliability": 0.6}
    data = plan_problem(random_transitions(5, 60 if searches else 300), **goal)
    if searches:
        data["modules"] = [{"name": f"M{i + 1}", "cost": 1 + (i * 0.37) % 5} for i in range(60)]
    return data


@pytest.mark.parametrize("solver", NONLINEAR)
def test_a_time_limit_keeps_the_best_verified_plan(solver):
    result = relopt.solve(long_problem(solver), solver=solver, time_limit=1.5)
    assert (result.status, result.verified) == ("limit", True)
    assert "time limit" in result.warnings[-1]


def test_highs_stops_an_integer_master_at_the_limit():
    result = relopt.solve(long_problem("bonmin"), formulation="lifted", time_limit=3)
    assert (result.status, result.verified) == ("limit", True)


@posix_only
@pytest.mark.parametrize("solver", [*NONLINEAR, "highs"])
def test_ctrl_c_stops_cleanly(solver):
    Path("problem.json").write_text(json.dumps(long_problem("bonmin" if solver == "highs" else solver)))
    Path("announce.py").write_text("def extend(model, problem):\n    print('built', flush=True)\n")
    choice = ["--formulation", "lifted"] if solver == "highs" else ["--solver", solver]
    command = [*COMMAND, "solve", "problem.json", *choice, "--extend", "announce.py", "--json", "--time-limit", "1000"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        assert process.stderr.readline() == "built\n"
        time.sleep(1.5)
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "interrupted" in err and "Traceback" not in err
    assert (json.loads(out)["status"], json.loads(out)["verified"]) == ("limit", True)
