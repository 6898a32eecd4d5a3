"""The examples in examples/research, each against an answer that is found without relopt."""

import ast
import csv
import itertools
import tomllib

import numpy as np
import pytest
from scipy.optimize import minimize
from support import EXAMPLES, Dense

import relopt
from relopt import modeling

RESEARCH = EXAMPLES / "research"


def solved(name, flag="formulation", **options):
    result = relopt.solve(RESEARCH / f"{name}.toml", **{flag: RESEARCH / f"{name}.py"}, **options)
    assert result.verified and not result.warnings
    return result


def stated(name, *columns):
    data = tomllib.loads((RESEARCH / f"{name}.toml").read_text())
    return data, *(np.array([row[column] for row in data["modules"]], dtype=float) for column in columns)


def slsqp(objective, start, bounds, room):
    # The oldest SciPy that relopt supports sometimes gives up at the tighter tolerance.
    for tolerance in (1e-12, 1e-8):
        found = minimize(objective, start, bounds=bounds, constraints={"type": "ineq", "fun": room}, tol=tolerance)
        if found.status in (0, 8):
            break
    assert found.status in (0, 8) and np.min(room(found.x)) > -1e-7
    return found


def test_imperfect_debugging_has_equal_marginal_returns():
    _, initial, decay, new_faults = stated("imperfect_debugging", "initial", "decay", "new_faults")
    rate = (0.8 - new_faults) * decay
    gain = 40 / (1 / rate).sum()  # each module's rate times what it leaves
    result = solved("imperfect_debugging")
    assert list(result.plan.values()) == pytest.approx(np.log(initial * rate / gain) / rate, rel=1e-6)
    assert result.duals["target"] == pytest.approx(-1 / gain, rel=1e-6)


def test_release_time_is_what_a_full_crew_needs():
    data, faults, decay = stated("release_time", "faults", "decay")
    chain = Dense(data)

    def cost(effort):
        return 5 * (faults * -np.expm1(-decay * effort)).sum() + effort.sum() + 0.2 * (effort.sum() / 8) ** 2

    def room(effort):
        return 1e3 * (chain.reliability(0.99 ** (faults * np.exp(-decay * effort))) - 0.98)

    best, result = slsqp(cost, np.full(3, 100.0), [(0, None)] * 3, room), solved("release_time")
    assert (result.objective, result.values["days"]) == pytest.approx((best.fun, best.x.sum() / 8), rel=1e-5)


def test_several_periods_agree_with_slsqp():
    _, initial, decay, ready = stated("periods", "initial", "decay", "ready")
    _, budget, harm = np.loadtxt(RESEARCH / "periods.csv", delimiter=",", skiprows=1).T
    best = slsqp(
        lambda x: initial @ np.exp(-decay[:, None] * x.reshape(3, 4).cumsum(axis=1)) @ harm,
        np.zeros(12),
        [(0, 0 if period < first else None) for first in ready for period in range(1, 5)],
        lambda x: budget - x.reshape(3, 4).sum(axis=0),
    )
    assert solved("periods").objective == pytest.approx(best.fun, rel=1e-6)


def test_the_robust_plan_excuses_the_best_three_scenarios():
    rows = list(csv.DictReader((RESEARCH / "robust_scenarios.csv").read_text().splitlines()))
    initial, decay = (np.array([float(row[key]) for row in rows]).reshape(60, 3) for key in ("initial", "decay"))

    def left(effort):
        return (initial * np.exp(-decay * (119 + effort))).sum(axis=1)

    def least(kept, excuses):
        """Only excusing a scenario that binds can lower the effort, so those are tried in turn."""
        best = slsqp(np.sum, np.full(3, 500.0), [(0, None)] * 3, lambda x: 100 * np.log(20 / left(x)[kept]))
        binding = np.flatnonzero(kept & (left(best.x) > 20 - 1e-4)) if excuses else []
        return min([best.fun, *(least(kept & (np.arange(60) != each), excuses - 1) for each in binding)])

    result = solved("robust", "extend")
    assert result.objective == pytest.approx(least(np.ones(60, bool), 3), rel=1e-5)
    assert (left(np.array(list(result.plan.values()))) <= 20.0001).sum() == 57


def test_scenarios_have_the_spread_of_the_fits_information():
    """For failure counts by day under an exponential curve, against the Fisher information in closed form."""
    fitted = relopt.fit(EXAMPLES / "data/bugs.csv", growth="exponential")
    module = fitted.modules[0]
    drawn = [row for row in fitted.scenarios(20_000, seed=1) if row["name"] == module["name"]]
    logs = np.log([[row["initial"], row["decay"]] for row in drawn])
    depth = module["decay"] * np.arange(module["elapsed"] + 1)
    mean, slope = (module["initial"] * np.diff(each) for each in (-np.exp(-depth), depth * np.exp(-depth)))
    scores = np.array([mean, slope])
    assert np.exp(logs.mean(axis=0)) == pytest.approx([module["initial"], module["decay"]], rel=0.01)
    assert np.cov(logs.T) == pytest.approx(np.linalg.inv(scores / mean @ scores.T), rel=0.1)
    assert fitted.scenarios(3, seed=1) == fitted.scenarios(3, seed=1) != fitted.scenarios(3, seed=2)


@pytest.mark.parametrize("solver", [None, "scip"])
def test_redundancy_reaches_the_published_reliability(solver):
    values = solved("redundancy", solver=solver).values
    assert values["reliability"] == pytest.approx(0.931682, abs=1e-6)
    assert [values[f"n[s{stage}]"] for stage in range(1, 6)] == [3, 2, 2, 3, 3]


def test_the_examples_use_only_the_public_interface():
    for path in itertools.chain(RESEARCH.glob("*.py"), EXAMPLES.glob("extensions/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("relopt"):
                assert (node.module, [each.name for each in node.names]) == ("relopt", ["modeling"])
            if isinstance(node, ast.Attribute):
                assert not node.attr.startswith("_")
                assert getattr(node.value, "id", "") != "modeling" or node.attr in modeling.__all__
