"""Every proof's confidence bound is the textbook's, where a system is one part."""

import math

import pytest
from scipy import stats
from support import edges, plan_problem

import relopt
from relopt.verify.confidence import Line, confidence_bound
from relopt.verify.intervals import exact

ALONE = edges(A={"exit": 1})


@pytest.mark.parametrize(
    ("goal", "shown"),
    [({}, 0.05 ** (1 / 200)), ({"failures": "dependent"}, 1 + math.log(0.05) / 200)],
    ids=["the success run", "from the visits"],
)
def test_a_plan_of_200_tests(goal, shown):
    result = relopt.check(plan_problem(ALONE, **goal), {"A": 200})
    assert shown * (1 - 1e-9) <= result.metrics["demonstrated_reliability"] <= shown


def test_a_life_test_shows_the_chi_squared_bound():
    problem = {"kind": "life-test", "blocks": [["A"]], "goal": {"mission_time": 10, "reliability": 0.999, "risk": 0.1}}
    shown = relopt.decide(problem, [{"name": "A", "time": 5000, "failures": 0}]).demonstrated_reliability
    exactly = math.exp(-10 * stats.chi2.ppf(0.9, 2) / (2 * 5000))
    assert exactly * (1 - 1e-5) <= shown <= exactly


def test_a_line_shows_nothing_outside_its_span_or_without_a_rate():
    assert confidence_bound([Line(exact(10), span=(0, 0.2)), Line(exact(0)), Line(exact(math.nan))], 3) == 0
    assert confidence_bound([Line(exact(100), span=(0.2, 0.2))], 3) == pytest.approx(math.exp(-0.2))
