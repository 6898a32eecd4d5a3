"""Claims about unedited problems that once went beyond what was known."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import beta
from support import RADAR, ROOT, Dense, radar, run

import relopt
from benchmarks import both_risks

DROP = "(1-w)*exp(-b*t) + w/2*(1 - tanh((t-T)/s))"


def with_drop(parameters, decay, **goal):
    modules = [
        {"name": "a", "initial": 100, "growth": DROP, "parameters": parameters},
        {"name": "b", "initial": 100, "decay": decay},
    ]
    w, b, T, s = (parameters[key] for key in "wbTs")
    a = np.linspace(0, goal["max_effort"], 1_000_001)
    left = (1 - w) * np.exp(-b * a) + w / 2 * (1 - np.tanh((a - T) / s)) + np.exp(-decay * a[::-1])
    return {"kind": "allocation", "modules": modules, "goal": {"optimize": "residual", **goal}}, 100 * left.min()


@pytest.mark.parametrize("width", [0.05, 1e-3])
def test_a_bound_stays_below_a_plan_past_a_drop_that_no_sample_sees(width):
    data, least = with_drop({"w": 0.001, "b": 0.00697, "T": 135, "s": width}, 0.00709, max_effort=268.7)
    result = relopt.solve(data)
    assert result.verified and result.bound <= least and not relopt.load(data).convex
    assert result.status != "optimal" or result.objective <= least * (1 + 1e-5)


def test_a_narrow_drop_is_not_taken_for_infeasibility_and_a_true_one_is_proved():
    data, least = with_drop({"w": 0.3, "b": 0.0472, "T": 40, "s": 0.4}, 0.0472, max_effort=58, max_residual=56.8)
    assert least < 56.8 and relopt.solve(data).status != "infeasible"
    hopeless = relopt.solve(relopt.load(data, {"goal.max_residual": 40}))
    assert hopeless.status == "infeasible" and hopeless.metrics["least_residual"] <= least


@pytest.mark.parametrize(
    ("formula", "convex"),
    [
        ("1/(1 + t)", True),
        ("exp(-sqrt(t))", True),
        ("1/log(2.72 + t)", True),
        ("0.5*exp(-t) + 0.5*exp(-9*t)", True),
        ("1 - tanh(t)", True),
        ("exp(-t^2)", False),
        # Its second derivative is 0 wherever it has one, and it has a kink the wrong way at t = 2.
        ("1 - t/10 - sqrt((t - 2)^2)/100", False),
    ],
)
def test_a_formula_is_convex_only_if_that_is_proved(formula, convex):
    modules = [{"name": "a", "initial": 1, "growth": formula, "max": 5}]
    assert relopt.load({"kind": "allocation", "modules": modules, "goal": {"max_effort": 4}}).convex is convex


def test_a_formula_that_overflows_is_not_read_as_zero():
    """Its true limit is 10, which is above the 5 allowed."""
    steep = {"name": "a", "initial": 100, "growth": "1 - 0.9*(exp(t/2) - 1)/(exp(t/2) + 10)"}
    data = {
        "kind": "allocation",
        "modules": [steep],
        "goal": {"optimize": "residual", "max_effort": 2000, "max_residual": 5},
    }
    checked = relopt.check(data, {"a": 1500})
    assert not checked.verified and "growth curve of a" in " ".join(checked.violations)
    assert not relopt.solve(data).verified


def test_after_too_many_failures_the_target_is_no_longer_said_to_be_demonstrated():
    plan = {"M1": 2565, "M2": 858, "M3": 289}
    result = relopt.check(RADAR, plan, {"M1": 2})
    shown = result.metrics["demonstrated_reliability"]
    # Clopper and Pearson's bound on M1 alone gives a system that these tests cannot rule out.
    failure = beta.ppf(0.95, 3, 2563)
    assert 0.895 < shown <= Dense(radar()).reliability(np.array([1 - failure, 1, 1]))
    assert result.details["applications"]["system"]["demonstrated_reliability"] == shown
    assert next(row for row in result.limits if row["key"] == "goal.reliability")["slack"] < 0
    Path("run.csv").write_text("name,amount,failures\nM1,2565,2\nM2,858,0\nM3,289,0\n")
    printed = run("check", RADAR, "run.csv").stdout
    assert "Rejected" in printed and "demonstrates" not in printed and "Verified" not in printed


def test_cautious_bounds_claim_neither_optimality_nor_infeasibility():
    data = both_risks.random_problem(6)
    data["goal"] |= {"rounding": "up"}
    result = relopt.solve(data)
    exact = both_risks.exact_total(data, result.objective, result.metrics["allowed_failures"])
    assert exact < result.objective and (result.status, result.bound) == ("locally-optimal", None)
    total = {"name": "all", "terms": dict.fromkeys(result.plan, 1), "max": exact}
    capped = relopt.solve(data | {"constraints": [total]})
    assert (capped.status, capped.conflict) == ("error", []) and "no proof" in capped.message
    assert relopt.solve(data | {"constraints": [total | {"max": 10}]}).status == "infeasible"


def test_every_tolerance_has_a_name_in_one_place():
    small = re.compile(r"(?<![\w\"'#])\d+(\.\d+)?e-\d+")
    # The ranges of made-up data and of the search for a fit are no tolerances.
    others = {"tolerances.py", "generate.py", "likelihood.py"}
    for path in (path for path in (ROOT / "relopt").rglob("*.py") if path.name not in others):
        code = re.sub(r'(?s)""".*?"""|"[^"\n]*"|#[^\n]*', "", path.read_text())
        assert not small.search(code), path
