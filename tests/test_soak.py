import pytest

import relopt
from benchmarks import soak
from benchmarks.audit import is_broken
from benchmarks.extremes import extreme


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 7])
def test_the_audit_passes_a_verified_plan_and_breaks_a_spoiled_one(seed):
    result = relopt.solve(data := extreme(seed))
    assert result.verified and not is_broken(data, result.plan, result.metrics)
    factor = 1.2 if data["goal"].keys() & {"max_effort", "max_cost"} else 0.5
    assert is_broken(data, {name: factor * amount for name, amount in result.plan.items()}, result.metrics)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_an_edited_extreme_problem_gets_a_claim_that_holds(seed):
    assert soak.edited(seed)[0] in ("verified", "proved infeasible")
