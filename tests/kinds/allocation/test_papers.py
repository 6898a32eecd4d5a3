"""The printed examples of Lyu et al. and Lo et al."""

import math

import numpy as np
import pytest
from support import EXAMPLES, example

import relopt

SOLVERS = ["ipopt", "analytic"]
LO_WEIGHTS = {
    1: [1, 1.4717, 1.3254, 0.5289, 1.9784, 0.3173, 1.7433, 1.3155, 0.9669, 1],
    2: [1, 0.6, 0.6845, 0.3581, 1.0077, 0.2149, 0.4676, 0.6326, 0.0645, 0.5324],
    3: [0.5, 0.5, 0.6730, 0.4057, 0.9853, 0.2434, 0.4672, 0.6228, 0.073, 0.5327],
}
# Table 3 prints 8261, 1598 and 5396 for 8186, 12598 and 5369; with those the efforts do not sum to the budget.
LO_TABLE_3 = {
    1: [6215, 3756, 4125, 2964, 7718, 0, 13465, 11757, 0, 0],
    2: [8112, 3552, 4459, 4721, 8186, 835, 7538, 12598, 0, 0],
    3: [6512, 3241, 4477, 5369, 8192, 1697, 7800, 12713, 0, 0],
}
LO_TABLE_4 = {1: (517.0, 173.6), 2: (266.7, 67.5), 3: (221.4, 66.4)}
LO_TABLE_5 = {
    1: [7700, 4976, 5692, 5669, 10168, 2096, 20505, 20293, 7265, 2388],
    2: [6954, 2602, 3237, 2612, 6275, 0, 2046, 5943, 0, 0],
    3: [5340, 2278, 3239, 3233, 6256, 0, 2240, 5971, 0, 0],
}


def lo(number, **goal):
    data = example("lo-weights") | {"goal": goal}
    return data | {
        "modules": [row | {"weight": weight} for row, weight in zip(data["modules"], LO_WEIGHTS[number], strict=True)]
    }


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("number", [1, 2, 3])
def test_lo_tables_3_4_and_5(number, solver):
    spent = relopt.solve(lo(number, max_effort=50_000), solver=solver)
    assert list(spent.plan.values()) == pytest.approx(LO_TABLE_3[number], abs=2)
    assert (spent.details["initial_residual"], spent.objective) == pytest.approx(LO_TABLE_4[number], abs=0.1)
    assert spent.details["untested"] == [f"M{i + 1}" for i, effort in enumerate(LO_TABLE_3[number]) if not effort]
    assert list(relopt.solve(lo(number, max_residual=100), solver=solver).plan.values()) == pytest.approx(
        LO_TABLE_5[number], abs=3.1
    )


def test_weights_are_the_architectures_expected_visits():
    assert list(relopt.load(EXAMPLES / "lo-visits.toml").weight.values()) == pytest.approx(LO_WEIGHTS[3], abs=5e-4)


@pytest.mark.parametrize("solver", [*SOLVERS, "ipopt-casadi", "bonmin", "scip", "pounce"])
def test_lyu_example_6(solver):
    result = relopt.solve(EXAMPLES / "lyu-applications.toml", solver=solver)
    assert (result.status, result.verified) == ("optimal", True)
    assert (result.objective, result.bound) == pytest.approx((1.207, 1.207), abs=5e-4)
    assert result.details["average_policy"]["effort"] == pytest.approx(1.39, abs=0.01)
    assert [limit["key"] for limit in result.limits if limit["binding"]] == ["applications.A3.max_residual"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_lyu_examples_3_4_and_5(solver):
    decay = np.array([1, 2, 3])
    # Their (6): each final rate is inversely proportional to its decay.
    rates = 6 / decay / (1 / decay).sum()
    single = relopt.solve(EXAMPLES / "lyu-single.toml", solver=solver)
    assert list(single.plan.values()) == pytest.approx(np.log(5 / rates) / decay, rel=1e-6)
    assert single.details["average_policy"]["effort"] == pytest.approx(math.log(5 / 2) * (1 / decay).sum())
    budget = relopt.solve(EXAMPLES / "lyu-budget.toml", solver=solver)
    returns = decay * np.array(list(budget.by_module["residual"].values()))
    assert returns == pytest.approx([-budget.limits[0]["shadow_price"]] * 3, rel=1e-6)
    assert budget.details["average_policy"]["residual"] == pytest.approx((5 * np.exp(-decay / 3)).sum())
    assert relopt.solve(EXAMPLES / "lyu-pareto.toml", solver=solver).objective == pytest.approx(0.3236, abs=5e-5)


def test_the_switchs_scheduler_gets_nothing_from_a_small_budget_and_most_from_a_large_one():
    small, large = (relopt.solve(example("telephone", max_effort=budget)).plan for budget in (8, 256))
    assert small["scheduling"] == 0
    assert max(large, key=large.get) == "scheduling"
