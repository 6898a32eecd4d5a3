import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLES, RADAR, Dense, edges, example, random_transitions, seeds

import relopt

r1, r2, r3, r4 = sympy.symbols("r1:5")


def with_reliabilities(seed, size, start="M1"):
    r = np.random.default_rng(seed).uniform(0.9, 1, size)
    modules = [{"name": f"M{i + 1}", "reliability": value} for i, value in enumerate(r)]
    return {"start": start, "transitions": random_transitions(seed, size), "modules": modules}, r


def test_cheungs_system_has_the_reliability_quoted_from_his_paper():
    analysis = relopt.analyze(EXAMPLES / "cheung.toml")
    assert analysis.reliability == pytest.approx(0.8299, abs=5e-5)
    assert analysis.visit_weighted_reliability < analysis.reliability


def test_reliability_agrees_with_walking_the_chain():
    data = example("cheung")
    walked = Dense(data).simulate_runs(
        np.array([m["reliability"] for m in data["modules"]]), 200_000, np.random.default_rng(1)
    )
    assert relopt.analyze(data).reliability == pytest.approx(walked, abs=0.003)


@given(seeds, st.sampled_from([2, 7, 150]))
def test_analysis_agrees_with_dense_matrices(seed, size):
    data, r = with_reliabilities(seed, size, {"M1": 0.7, "M2": 0.3})
    dense, analysis = Dense(data), relopt.analyze(data)
    visits = np.linalg.solve((np.eye(size) - dense.steps[:, :size]).T, dense.start)
    nudge = 1e-6 * (np.arange(size) == 1)
    assert analysis.reliability == pytest.approx(dense.reliability(r), rel=1e-10)
    assert dense.vector(analysis.visits) == pytest.approx(visits, rel=1e-9)
    assert analysis.visit_weighted_reliability == pytest.approx(np.prod(r**visits), rel=1e-8)
    assert analysis.sensitivity["M2"] == pytest.approx(
        (dense.reliability(r + nudge) - dense.reliability(r - nudge)) / 2e-6, rel=1e-5
    )


def test_a_near_certain_loop_through_two_modules_keeps_its_digits():
    leak, failure = mpmath.mpf(1) / (10**11 + 1), 2.0**-45
    transitions = [
        {"from": "a", "to": "b", "count": 1},
        {"from": "b", "to": "a", "count": 10**11},
        {"from": "b", "to": "exit", "count": 1},
    ]
    analysis = relopt.analyze({"start": "a", "transitions": transitions, "defaults": {"reliability": 1 - failure}})
    with mpmath.workdps(50):
        both = (1 - mpmath.mpf(failure)) ** 2
        expected = float(1 - both * leak / (1 - both * (1 - leak)))
    assert analysis.unreliability == pytest.approx(expected, rel=1e-12)
    assert analysis.visits["a"] == pytest.approx(10**11 + 1, rel=1e-12)


def test_a_module_that_always_fails_has_a_sensitivity():
    modules = [{"name": "a", "reliability": 1}, {"name": "b", "reliability": 0}]
    analysis = relopt.analyze({"start": "a", "transitions": edges(a={"b": 0.25, "exit": 0.75}), "modules": modules})
    assert (analysis.reliability, analysis.sensitivity["b"], analysis.visit_weighted_reliability) == (0.75, 0.25, 0)


def test_without_reliabilities_there_are_only_visits():
    analysis = relopt.analyze(RADAR)
    assert analysis.reliability is None
    assert analysis.visits == pytest.approx({"M1": 45, "M2": 15, "M3": 5})


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("radar", "0.008*r1*r2*r3 / ((1-0.8*r1)*(1-0.4*r2)*(1-0.4*r3) - 0.08*r1*r2*(1-0.4*r3) - 0.016*r1*r2*r3)"),
        (
            "figure-1",
            "(0.1*r1 - 0.01*r1*r4 - 0.02*r1*r2*r4 - 0.04*r1*r3*r4)"
            " / (1 - 0.1*r4 - 0.2*r2*r4 - 0.18*r1*r2*r4 - 0.4*r3*r4 - 0.09*r1*r3*r4)",
        ),
    ],
)
def test_the_closed_form_is_the_one_printed_in_the_paper(name, printed):
    derivation, expected = relopt.derive(EXAMPLES / f"{name}.toml"), sympy.sympify(printed, rational=True)
    as_text = sympy.sympify(f"({derivation.numerator}) / ({derivation.denominator})", rational=True)
    assert sympy.cancel(derivation.expression - expected) == 0
    assert sympy.cancel(as_text - expected) == 0


@given(seeds, st.integers(2, 9))
def test_the_closed_form_agrees_with_dense_matrices(seed, size):
    data, r = with_reliabilities(seed, size, {"M1": 0.25, f"M{size}": 0.75})
    value = relopt.derive(data).expression.xreplace({sympy.Symbol(f"r{i + 1}"): r[i] for i in range(size)})
    assert float(value) == pytest.approx(Dense(data).reliability(r), rel=1e-9)


def test_thirds_stay_exact():
    derivation = relopt.derive(
        {"start": "a", "transitions": edges(a={"a": 0.333, "b": 0.333, "exit": 0.333}, b={"exit": 1})}
    )
    assert (derivation.numerator, derivation.denominator) == ("1/3*r1 + 1/3*r1*r2", "1 - 1/3*r1")
    assert derivation.latex == r"R = \frac{\frac{1}{3} r_{1} + \frac{1}{3} r_{1} r_{2}}{1 - \frac{1}{3} r_{1}}"


@pytest.mark.parametrize("size", [60, 1000])
def test_a_large_closed_form_is_refused_in_favour_of_the_lifted_form(size):
    with pytest.raises(relopt.InputError, match="--formulation lifted"):
        relopt.derive({"start": "M1", "transitions": random_transitions(0, size)})
