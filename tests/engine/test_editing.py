"""Formulations are files that an analyst edits, and verification does not follow them."""

from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from support import RADAR, ROOT, radar

import relopt

FORMULATIONS = ["polynomial", "lifted", "convex"]


def edited(name, old, new):
    source = (ROOT / "formulations" / "test-plan" / f"{name}.py").read_text()
    assert old in source
    Path("mine.py").write_text(source.replace(old, new))
    return "mine.py"


def test_a_wrong_formulation_gives_an_unverified_plan():
    result = relopt.solve(
        radar(),
        formulation=edited("convex", ">= model.requirement[name].v[i]", ">= 0.5 * model.requirement[name].v[i]"),
    )
    assert not result.verified
    assert result.metrics["risk"] == pytest.approx(0.05**0.5, rel=1e-4)


def test_an_edit_takes_effect_on_the_next_run():
    for floor in (3000, 4000):
        mine = edited("lifted", "    return model", f"    model.plan['M1'].setlb({floor})\n    return model")
        assert relopt.solve(radar(rounding="up"), formulation=mine).plan["M1"] == floor


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def build(problem):\n    return problem.cots\n", r"mine.py, line 2: AttributeError"),
        ("def build(problem)\n", r"mine.py, line 1"),
        ("x = 1\n", r"no function build\(problem\)"),
        ("def build(problem):\n    pass\n", "return model"),
        ("import pyomo.environ as p\ndef build(problem):\n    return p.ConcreteModel()\n", "Var `plan`"),
        ("from relopt import modeling\nbuild = modeling.plan_model\n", "0 active objectives"),
    ],
)
def test_an_error_points_at_the_analysts_file(source, words):
    Path("mine.py").write_text(source)
    with pytest.raises(relopt.InputError, match=words):
        relopt.solve(RADAR, formulation="mine.py")


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_an_added_constraint_matches_the_same_side_limit_and_survives_rounding(formulation):
    data = radar(rounding="up")
    model = relopt.build(data, formulation)
    model.ratio = pyo.Constraint(expr=model.plan["M2"] == 4 * model.plan["M3"])
    result = relopt.solve(model)
    declared = relopt.solve(
        data | {"constraints": [{"name": "ratio", "terms": {"M2": 1, "M3": -4}, "min": 0, "max": 0}]}
    )
    assert result.verified
    assert result.plan["M2"] == 4 * result.plan["M3"] == model.plan["M2"].value
    assert result.objective == pytest.approx(declared.objective, abs=5)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_replaced_objective_is_the_one_reported(formulation):
    model = relopt.build(radar(rounding="up"), formulation)
    model.longest = pyo.Var()
    model.covers = pyo.Constraint(list(model.plan), rule=lambda m, i: m.longest >= m.plan[i])
    model.objective.set_value(model.longest)
    result = relopt.solve(model)
    # With the other modules tested as much, only M1's Step 0 point matters: 45 visits, 44 of them returns.
    assert (result.verified, result.bound) == (True, None)
    assert result.objective == pytest.approx(max(result.plan.values())) == pytest.approx(2563)


def test_a_model_can_be_cloned_edited_and_solved_again():
    model = relopt.build(RADAR)
    first, twin = relopt.solve(model), model.clone()
    twin.plan["M3"].fix(500)
    assert relopt.solve(twin).plan["M3"] == 500
    assert relopt.solve(model).plan == first.plan


def test_a_constraint_that_rounding_breaks_leaves_the_plan_unverified():
    model = relopt.build(radar(rounding="up"), "convex")
    model.circle = pyo.Constraint(expr=model.plan["M3"] ** 2 == 300.5**2)
    result = relopt.solve(model)
    assert not result.verified
    assert "circle" in result.violations[0]


def test_a_local_solvers_infeasible_is_no_proof():
    model = relopt.build(radar(), "convex")
    model.never = pyo.Constraint(expr=pyo.sin(model.plan["M1"]) >= 2)
    assert relopt.solve(model).status == "error"


def test_a_component_that_no_solver_sees_is_not_ignored():
    model = relopt.build(radar(), "convex")
    model.either = Disjunction(expr=[[model.plan["M1"] <= 1], [model.plan["M2"] <= 1]])
    with pytest.raises(relopt.InputError, match="Disjunction"):
        relopt.solve(model)
