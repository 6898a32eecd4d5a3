"""Models that stand alone: plain Pyomo ones, and those of a custom problem."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from scipy.optimize import brentq, linprog
from support import Dense, example, seeds

import relopt
from relopt import modeling

CHAIN = {"kind": "custom"} | {key: example("radar")[key] for key in ("start", "transitions")}


def linear_model(cost, rows, limits, domain=pyo.Reals, sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(cost)), bounds=(-3, 3), domain=domain)
    model.goal = pyo.Objective(expr=sum(a * model.x[i] for i, a in enumerate(cost.tolist())), sense=sense)
    model.row = pyo.Constraint(
        range(len(rows)), rule=lambda m, r: sum(a * m.x[i] for i, a in enumerate(rows[r].tolist())) <= limits[r]
    )
    return model


@given(seeds)
def test_a_linear_model_has_the_answer_and_the_duals_of_linprog(seed):
    random = np.random.default_rng(seed)
    cost, rows, limits, sign = random.normal(size=3), random.normal(size=(5, 3)), random.normal(size=5), seed % 2 or -1
    result = relopt.solve(linear_model(cost, rows, limits, sense=sign))
    expected = linprog(sign * cost, rows, limits, bounds=(-3, 3))
    assert (result.status, result.verified) == (("optimal", True) if expected.success else ("infeasible", False))
    if expected.success:
        assert result.objective == pytest.approx(sign * expected.fun)
        assert list(result.duals.values()) == pytest.approx(sign * expected.ineqlin.marginals, abs=1e-7)


@given(seeds)
def test_an_integer_model_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    cost, rows, limits = random.normal(size=3), random.normal(size=(5, 3)), random.normal(size=5) - 0.3
    points = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    values = points[(points @ rows.T <= limits).all(axis=1)] @ cost
    result = relopt.solve(linear_model(cost, rows, limits, pyo.Integers))
    assert result.objective == (pytest.approx(values.min()) if len(values) else None)
    assert result.status in (["optimal"] if len(values) else ["infeasible", "error"])


@given(seeds)
def test_a_piecewise_function_has_its_least_value_on_a_range(seed):
    random = np.random.default_rng(seed)
    heights, (low, high) = random.normal(size=6), np.sort(random.uniform(0, 5, 2))
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 5)), pyo.Var()
    form = {"pw_constr_type": "EQ", "pw_repn": random.choice(["SOS2", "SOS2", "CC", "DCC"]).item()}
    model.f = pyo.Piecewise(model.y, model.x, pw_pts=list(range(6)), f_rule=heights.tolist(), **form)
    model.within, model.goal = pyo.Constraint(expr=(low, model.x, high)), pyo.Objective(expr=model.y)
    result = relopt.solve(model)
    assert result.objective == pytest.approx(np.interp(np.clip(range(6), low, high), range(6), heights).min(), abs=1e-7)
    assert result.verified and set(result.values) == {"x", "y"}


def test_an_ordered_set_of_type_1_lets_one_variable_leave_zero_and_needs_bounds():
    model = linear_model(np.array([1.0, -2, 3]), [], [])
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    assert relopt.solve(model).values == {"x[0]": 0, "x[1]": 0, "x[2]": -3}
    model.x[1].setub(None)
    with pytest.raises(relopt.InputError, match=r"x\[1\].*bounds"):
        relopt.solve(model)


def test_a_model_is_solved_again_after_its_parameter_changes():
    model = pyo.ConcreteModel()
    model.x, model.least = pyo.Var(), pyo.Param(mutable=True, initialize=2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.goal, model.floor = pyo.Objective(expr=model.x**2), pyo.Constraint(expr=model.x >= model.least)
    for least in (2, 5):
        model.least = least
        assert relopt.solve(model).values == {"x": pytest.approx(least)}
        assert (model.x.value, model.dual[model.floor]) == pytest.approx((least, 2 * least))
    model.x.domain = pyo.Integers
    assert "dual suffix" in relopt.solve(model).warnings[0] and not model.dual


def test_values_come_from_blocks_and_leave_out_what_a_transformation_adds():
    from pyomo import gdp

    model = pyo.ConcreteModel()
    model.plant = pyo.Block(["north"])
    x = model.plant["north"].x = pyo.Var(bounds=(0, 10))
    model.idle, model.undefined = pyo.Var(domain=pyo.Integers, bounds=(1.5, 4)), pyo.Expression(expr=pyo.log(-x))
    model.either, model.goal = gdp.Disjunction(expr=[[x <= 1], [x >= 6]]), pyo.Objective(expr=(x - 5) ** 2)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    values = relopt.solve(model).values
    assert (values["plant[north].x"], values["idle"], values["undefined"]) == (pytest.approx(6), 2, None)
    assert not any("_pyomo" in name for name in values)


def test_equations_with_no_objective_are_solved():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.root = pyo.Constraint(expr=model.x**2 == 2)
    result = relopt.solve(model)
    assert result.verified and result.values["x"] == pytest.approx(2**0.5) and "no objective" in result.message


def test_no_answer_is_verified_where_there_is_none():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1e6), pyo.Var(initialize=1e6)
    model.goal = pyo.Objective(expr=-model.x)
    assert relopt.solve(model).status == "unbounded"
    model.x.bounds = model.y.bounds = (1e6, 2e6)
    model.apart = pyo.Constraint(expr=model.x - model.y >= 0.5)
    model.close = pyo.Constraint(expr=(model.x - model.y) ** 2 <= 0.2)
    result = relopt.solve(model, solver="ipopt")
    assert (result.verified, result.status, result.values) == (False, "error", {})
    model.close.set_value(model.x <= model.y)
    result = relopt.solve(model)
    assert (result.status, result.conflict) == ("infeasible", ["model.apart.min", "model.close.max"])
    assert relopt.verify({"kind": "custom"}, result).status == "infeasible"


@pytest.mark.parametrize("solver", [None, "slsqp", "scip"])
@pytest.mark.parametrize(
    ("objective", "declared", "least"),
    [
        (lambda x: 5e5 / x + x, {"domain": pyo.PositiveReals}, 2 * 5e5**0.5),
        (lambda x: 5e5 / x + x, {"bounds": (0.01, 1e4)}, 2 * 5e5**0.5),
        (lambda x: pyo.exp(x) - 2 * x, {"initialize": 40, "bounds": (-50, 50)}, 2 - 2 * math.log(2)),
    ],
)
def test_a_steep_start_does_not_end_the_search_early(objective, declared, least, solver):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(**declared)
    model.goal = pyo.Objective(expr=objective(model.x))
    result = relopt.solve(model, solver=solver)
    assert result.objective == pytest.approx(least, rel=1e-5) or (solver and "optimal" not in result.status)


@pytest.mark.parametrize(("cost", "row", "best"), [((2e-10, 1), (1e-10, 1), 2), ((1, 1), (1e-9, 1), 1e9)])
def test_tiny_coefficients_count_or_else_nothing_is_claimed(cost, row, best):
    model = linear_model(np.array(cost), np.array([row]), [1], sense=pyo.maximize)
    model.x.setlb(0), model.x.setub(None)
    result = relopt.solve(model)
    assert result.verified and result.objective == pytest.approx(best)
    model.other = pyo.Constraint(expr=model.x[0] >= model.x[1])
    result = relopt.solve(model)
    assert result.status in ("feasible", "error") and "too small" in " ".join(result.warnings)


def test_tiny_limits_are_kept():
    model = linear_model(np.ones(1), -np.ones((1, 1)), [-1e-10])
    model.x.setlb(0), model.x.setub(None)
    assert relopt.solve(model).objective == pytest.approx(1e-10, abs=1e-16)


def test_a_start_on_a_maximum_is_not_taken_for_a_minimum():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.goal = pyo.Objective(expr=pyo.cos(model.x))
    assert relopt.solve(model).objective == pytest.approx(-1)


def test_the_distance_kept_from_an_open_end_proves_no_conflict():
    alone, edited = pyo.ConcreteModel(), relopt.build(example("lyu-single"))
    alone.plan = pyo.Var(["M1"])
    for model in (alone, edited):
        model.plan["M1"].domain = pyo.PositiveReals
        model.slight = pyo.Constraint(expr=model.plan["M1"] <= 1e-12)
        assert relopt.solve(model).status != "infeasible"


def test_a_check_that_is_set_on_the_model_is_run():
    model = linear_model(np.ones(1), [], [])
    model.verify = lambda problem, values: [f"x is {values['x[0]']:g}."]
    result = relopt.solve(model)
    assert (result.verified, result.violations, result.values) == (False, ["x is -3."], {"x[0]": -3})


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: relopt.solve(pyo.AbstractModel()), "create_instance"),
        (lambda: relopt.solve(pyo.ConcreteModel()), "no free variable"),
        (lambda: relopt.solve(CHAIN), "--formulation"),
        (lambda: relopt.compare([CHAIN]), "--formulations"),
        (lambda: relopt.check(CHAIN, {"M1": 1}), "only data"),
        (lambda: relopt.generate("custom", 3), "cannot make up"),
    ],
)
def test_what_cannot_be_solved_is_refused(call, said):
    with pytest.raises(relopt.InputError, match=said):
        call()


@pytest.mark.parametrize("form", ["lifted", "polynomial"])
def test_the_chains_helpers_serve_a_custom_problem(form):
    def build(problem):
        model, profile = pyo.ConcreteModel(), problem.profile
        f = model.f = pyo.Var(bounds=(0, 0.1), initialize=1e-3)
        if form == "lifted":
            reliability = 1 - modeling.lifted_unreliability(model, profile, dict.fromkeys(profile.modules, f))
        else:
            top, bottom = (modeling.polynomial_at(p, [f] * 3) for p in modeling.reliability_polynomials(profile))
            reliability = top / bottom
        model.visits = pyo.Expression(expr=sum(profile.visits.values()))
        model.goal, model.enough = pyo.Objective(expr=-f), pyo.Constraint(expr=reliability >= 0.95)
        return model

    chain = Dense(CHAIN)
    worst = brentq(lambda f: chain.reliability(np.full(3, 1 - f)) - 0.95, 0, 0.1, xtol=1e-14)
    visits = np.linalg.solve(np.eye(3) - chain.steps[:, :3].T, chain.start).sum()
    assert relopt.solve(CHAIN, formulation=build).values == pytest.approx({"f": worst, "visits": visits}, rel=1e-5)


def test_cutting_planes_serve_a_custom_problem():
    """The most of x + 2y where u.(x, y) <= 1 for every u in the unit disc, which is the disc again."""

    def build(problem):
        model = pyo.ConcreteModel()
        model.plan = pyo.Var([1, 2], bounds=(-2, 2), initialize=0.1)
        model.goal = pyo.Objective(expr=model.plan[1] + 2 * model.plan[2], sense=pyo.maximize)
        inner = model.inner = pyo.Block()
        inner.plan, inner.u = pyo.Param([1, 2], mutable=True, initialize=1), pyo.Var([1, 2], initialize=0.5)
        inner.goal = pyo.Objective(expr=sum(inner.plan[i] * inner.u[i] for i in (1, 2)), sense=pyo.maximize)
        inner.disc = pyo.Constraint(expr=inner.u[1] ** 2 + inner.u[2] ** 2 <= 1)
        modeling.cutting_planes(inner, 1)
        return model

    result = relopt.solve({"kind": "custom"}, formulation=build)
    assert result.verified and result.objective == pytest.approx(math.sqrt(5), rel=1e-5)
    assert set(result.values) == {"plan[1]", "plan[2]"} and any("inner problems" in each for each in result.evidence)
