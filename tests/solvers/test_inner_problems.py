"""What may be said of an analyst's own model with an inner problem."""

import pyomo.environ as pyo
import pytest

import relopt
from relopt import modeling


def model_with_a_floor(weight, lower):
    model = pyo.ConcreteModel()
    model.plan = pyo.Var(["a"], bounds=(lower, None))
    model.objective = pyo.Objective(expr=model.plan["a"])
    model.inner = inner = pyo.Block()
    inner.plan = pyo.Param(["a"], mutable=True, initialize=1)
    inner.x = pyo.Var(bounds=(1, 2), initialize=1.5)
    inner.objective = pyo.Objective(expr=weight(inner.plan["a"]) * inner.x)
    modeling.cutting_planes(inner, 3)
    return model


def test_a_master_that_cuts_would_bound_from_below_is_not_called_unbounded():
    assert relopt.solve(model_with_a_floor(lambda amount: amount, 0)).objective == pytest.approx(3)
    assert relopt.solve(model_with_a_floor(lambda amount: amount, None)).status != "unbounded"


def test_a_condition_on_the_plan_is_refused_and_not_frozen_at_its_first_value():
    with pytest.raises(relopt.InputError, match="Expr_if"):
        relopt.solve(model_with_a_floor(lambda amount: amount * pyo.Expr_if(amount >= 2, 0.5, 1), 0))
