"""An analyst's model is honoured whole, or refused by name."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp
from scipy.optimize import minimize
from support import EXAMPLES, RADAR, Dense, edges, example, plan_problem, radar, run

import relopt
from relopt import modeling

LYU = EXAMPLES / "lyu-single.toml"
BOTH = {"good_reliability": 0.99, "producer_risk": 0.1, "rounding": "up"}


def residual(plan):
    return sum(5 * math.exp(-decay * effort) for decay, effort in zip((1, 2, 3), plan, strict=True))


def least_effort(*more, bounds=((0, None),) * 3):
    """Of Lyu et al.'s first example, by SLSQP."""
    limits = [{"type": "ineq", "fun": each} for each in (lambda x: 6 - residual(x), *more)]
    return minimize(sum, np.ones(3), bounds=bounds, constraints=limits, options={"ftol": 1e-12}).fun


def solved(source, problem=LYU, formulation=None, **options):
    model = relopt.build(problem, formulation)
    names = {"m": model, "x": model.plan, "pyo": pyo, "dae": dae, "gdp": gdp, "C": pyo.Constraint, "modeling": modeling}
    exec(source, names)
    return relopt.solve(model, **options), model


@pytest.mark.parametrize(
    ("domain", "values"),
    [
        ("pyo.NonNegativeIntegers", range(4)),
        ("pyo.Binary", range(2)),
        ("pyo.RangeSet(0, 2, 0.4)", [0, 0.4, 0.8, 1.2, 1.6, 2]),
        ("pyo.Set(initialize=[0, 0.3, 0.7, 2])", [0, 0.3, 0.7, 2]),
    ],
)
def test_a_domain_on_the_plan_is_kept(domain, values):
    result, _ = solved(f"x.domain = {domain}")
    best = min(sum(plan) for plan in itertools.product(values, repeat=3) if residual(plan) <= 6)
    assert (result.status, result.verified, result.objective) == ("optimal", True, pytest.approx(best))
    assert set(result.plan.values()) <= set(values)


def test_a_union_of_intervals_and_an_open_end():
    result, _ = solved("m.a = pyo.RangeSet(0, 0.1, 0); m.b = pyo.RangeSet(0.8, 3, 0); x.domain = m.a | m.b")
    assert result.objective == pytest.approx(least_effort(bounds=[(0, 0.1), (0.8, 3), (0.8, 3)]), rel=1e-6)
    result, _ = solved("x.domain = pyo.PositiveReals; m.objective.set_value(99 * x['M1'] + m.total_effort)")
    assert result.verified and 0 < result.plan["M1"] < 1e-6


@pytest.mark.parametrize("acceptance", ["binomial", "poisson"])
def test_tests_in_batches(acceptance):
    edit = "m.batch = pyo.Var(domain=pyo.RangeSet(0, 5000, 500)); m.c = C(expr=x['M2'] == m.batch)"
    result, model = solved(edit, radar(acceptance=acceptance, rounding="up"))
    assert (result.verified, result.plan["M2"], model.batch.value) == (True, 1000, 1000)


@pytest.mark.parametrize(
    "edit",
    [
        "m.cap = C(expr=x['M2'] <= 0.3)",
        "x['M2'].setub(0.3)",
        "m.cap = C(expr=x['M2'] ** 2 <= 0.09)",
        "m.a = pyo.Var(bounds=(0, 0.1)); m.b = pyo.Var(bounds=(0, 0.3))\n"
        "m.c = C(expr=pyo.inequality(m.a, x['M2'], m.b))",
        "m.requirement = pyo.Block(); m.requirement.c = C(expr=x['M2'] <= 0.3)",
        "e = x['M2']\nfor _ in range(3000): e = (e + 1) * 2 / 2 - 1\nm.deep = C(expr=e <= 0.3)",
    ],
)
def test_a_cap_keeps_the_proof_of_optimality_however_it_is_written(edit):
    result, _ = solved(edit)
    assert (result.status, relopt.verify(LYU, result).status) == ("optimal", "optimal")
    assert (result.objective, result.bound) == pytest.approx([least_effort(lambda x: 0.3 - x[1])] * 2, rel=1e-6)


def test_a_cap_has_a_shadow_price_and_fills_a_dual_suffix():
    result, model = solved("m.cap = C(expr=x['M2'] <= 0.3); m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)")
    slope = (least_effort(lambda x: 0.3001 - x[1]) - least_effort(lambda x: 0.2999 - x[1])) / 2e-4
    prices = {row["key"]: row["shadow_price"] for row in result.limits}
    assert (prices["model.cap.max"], model.dual[model.cap]) == pytest.approx((slope, slope), rel=1e-3)
    assert prices.keys() == {"goal.max_residual", "model.cap.max"}


@pytest.mark.parametrize(
    ("edit", "keys"),
    [
        ("m.a = C(expr=x['M1'] <= 1); m.b = C(expr=x['M1'] >= 2)", {"model.a.max", "model.b.min"}),
        (
            "m.a = C(expr=x['M1'] - x['M2'] >= 1); m.b = C(expr=3 * x['M2'] >= 3 * x['M1'])",
            {"model.a.min", "model.b.max"},
        ),
        ("m.z = pyo.Var(); m.a = C(expr=m.z <= 1); m.b = C(expr=m.z >= 2)", {"model.a.max", "model.b.min"}),
        ("m.z = pyo.Var(domain=pyo.Integers); m.a = C(expr=2 * m.z == 1)", {"model.a.max", "model.a.min"}),
        ("m.a = C(expr=m.total_effort <= 1)", {"model.a.max", "goal.max_residual"}),
        ("m.a = C(expr=sum(each**2 for each in x.values()) <= 0.1)", {"model.a.max", "goal.max_residual"}),
    ],
)
def test_limits_of_the_model_that_conflict_are_proved_to(edit, keys):
    result, _ = solved(edit)
    assert (result.status, set(result.conflict)) == ("infeasible", keys)
    assert relopt.verify(LYU, result).status == "infeasible"


def test_a_global_solvers_infeasible_is_no_proof_either():
    result, _ = solved("x.setub(9); m.c = C(expr=pyo.sin(x['M1']) >= 2)", solver="scip")
    assert result.status == "error" and "scip says" in result.message


@pytest.mark.parametrize(
    ("problem", "edit", "solver"),
    [
        *((LYU, "m.z = pyo.Var(); m.objective.set_value(m.total_effort + m.z)", s) for s in ("ipopt", "scip")),
        (LYU, "m.objective.sense = pyo.maximize", None),
        (LYU, "m.objective.set_value(-pyo.log(1 + x['M1']))", None),
        (RADAR, "m.objective.sense = pyo.maximize", None),
    ],
)
def test_an_unbounded_model_has_no_plan(problem, edit, solver):
    result, _ = solved(edit, problem, solver=solver)
    assert (result.status, result.verified, result.plan) == ("unbounded", False, {})


def test_a_local_solvers_unbounded_is_not_taken_on_its_word():
    result, _ = solved("m.z = pyo.Var(); m.objective.set_value(m.total_effort + m.z)", solver="bonmin")
    assert result.status == "error" and "may be unbounded" in result.message


@pytest.mark.parametrize("most", [1e9, 1e12])
def test_a_limit_far_out_makes_a_model_bounded_and_a_stop_short_of_it_no_optimum(most):
    edit = f"m.far = C(expr=x['M1'] ** 2 <= {most**2}); m.objective.set_value(-x['M1'])"
    result, _ = solved(edit, EXAMPLES / "series-parallel.toml", time_limit=20)
    assert result.status != "unbounded"
    assert "optimal" not in result.status or result.plan["M1"] == pytest.approx(most, rel=1e-3)


def test_a_bound_removed_from_the_model_is_still_the_problems_and_the_result_says_so():
    result, _ = solved("x['M1'].setub(None)", relopt.load(LYU, {"modules.M1.max": 0, "goal.max_residual": 4}))
    assert result.status == "infeasible" and "change the problem" in result.warnings[0]


def test_a_search_that_the_time_limit_ends_gives_limit():
    edit = "m.n = pyo.Var(domain=pyo.Integers); m.c = C(expr=x['M1'] == 1000.37 * m.n)"
    for seconds in (0.2, 0.6, 1.2):
        result, _ = solved(edit, radar(rounding="up"), time_limit=seconds)
        assert result.status != "error"


def test_an_unbounded_model_exits_1():
    Path("free.py").write_text("def extend(model, problem):\n    model.objective.set_value(-model.total_effort)\n")
    assert run("solve", LYU, "--extend", "free.py").returncode == 1


@pytest.mark.parametrize(
    "edit",
    [
        "m.e = C([1, 2, -3], rule=lambda m, a: a * x['M1'] == a * x['M2'])",
        "m.e = C([1, 2, 3], rule=lambda m, a: x['M1'] ** a == x['M2'] ** a)",
    ],
)
def test_redundant_equalities_neither_stop_the_solver_nor_hide_the_objective(edit):
    result, _ = solved(edit, solver="ipopt")
    assert result.objective == pytest.approx(least_effort(lambda x: x[0] - x[1]), rel=1e-5)


def test_a_constraint_named_cuts_is_kept_and_so_is_one_added_to_the_cuts():
    result, model = solved("m.cuts = pyo.ConstraintList(); m.cuts.add(x['M3'] >= 500)", RADAR)
    assert (result.verified, result.plan["M3"], len(model.cuts)) == (True, 500, 1)
    _, model = solved("", RADAR)
    model.cuts.add(model.plan["M3"] >= 600)
    assert relopt.solve(model).plan["M3"] == 600


@pytest.mark.parametrize("time_limit", [1e-3, None])
def test_a_limit_on_the_requirements_own_variables_is_checked(time_limit):
    result, _ = solved(
        "m.tight = C(expr=m.unreliability <= 0.01)", EXAMPLES / "service-cost.toml", time_limit=time_limit
    )
    assert result.metrics["unreliability"] <= 0.01001 if result.verified else result.status == "limit" and time_limit


def test_a_big_m_cannot_hide_a_breach():
    edit = "m.y = pyo.Var(domain=pyo.Binary); m.rig = C(expr=x['M1'] <= 1e9 * m.y)\n"
    result, model = solved(edit + "m.objective.set_value(m.total_effort + 0.1 * m.y)")
    assert result.verified and (model.y.value == 1 or result.plan["M1"] == 0)
    assert result.objective == pytest.approx(sum(result.plan.values()) + 0.1 * model.y.value)


def test_a_cap_on_millions_of_tests_is_kept_to_the_last_one():
    data = radar(reliability=0.99999, rounding="up")
    most = relopt.solve(data).plan["M2"] - 1
    result, _ = solved(f"m.cap = C(expr=x['M2'] <= {most})", data)
    assert most > 10**6 and (not result.verified or result.plan["M2"] <= most)


def test_where_rounding_up_breaks_a_nonlinear_limit_whole_numbers_are_searched():
    result, _ = solved("m.c = C(expr=(x['M2'] - 1000) ** 2 + (x['M3'] - 200) ** 2 <= 135**2)", radar(rounding="up"))
    plan = Dense(radar()).vector(result.plan)
    assert result.verified and math.hypot(plan[1] - 1000, plan[2] - 200) <= 135
    assert Dense(radar()).worst_risk(plan, 0.95) <= 0.05 and "search in whole numbers" in result.warnings[0]


def test_an_analysts_own_inner_problem_is_solved_again_at_the_rounded_plan():
    """The inner problem says that M3 + M2 / 2 <= 716.5, which rounding up breaks."""
    edit = """
m.robust = pyo.Block()
m.robust.plan = pyo.Param(['M2', 'M3'], mutable=True, initialize=1)
m.robust.u = pyo.Var(bounds=(0, 0.5), initialize=0.1)
m.robust.objective = pyo.Objective(expr=m.robust.plan['M3'] + m.robust.u * m.robust.plan['M2'], sense=pyo.maximize)
modeling.cutting_planes(m.robust, 716.5)
"""
    result, _ = solved(edit, radar(rounding="up"), "lifted")
    assert result.verified and result.plan["M3"] + result.plan["M2"] / 2 <= 716.5


def test_logic_disjunctions_and_differential_equations_are_accepted_once_transformed():
    logic = """
m.Y = pyo.BooleanVar(list(x)); m.two = pyo.LogicalConstraint(expr=pyo.atmost(2, *m.Y.values()))
pyo.TransformationFactory('core.logical_to_linear').apply_to(m)
m.c = C(list(x), rule=lambda m, i: x[i] <= 9 * m.Y[i].get_associated_binary())
"""
    result, model = solved(logic)
    assert result.objective == pytest.approx(least_effort(lambda x: -x[0]), rel=1e-6)
    assert [each.value for each in model.Y.values()] == [False, True, True]
    either = """
x.setub(5); m.D = gdp.Disjunction(expr=[[x['M1'] <= 0.1], [x['M1'] >= 1]])
pyo.TransformationFactory('gdp.bigm').apply_to(m)
"""
    assert solved(either)[0].objective == pytest.approx(least_effort(lambda x: 0.1 - x[0]), rel=1e-6)
    decay = """
m.t = dae.ContinuousSet(bounds=(0, 1)); m.y = pyo.Var(m.t, initialize=1); m.dy = dae.DerivativeVar(m.y)
m.ode = C(m.t, rule=lambda m, t: m.dy[t] == -x['M1'] * m.y[t]); m.y[0].fix(1)
pyo.TransformationFactory('dae.collocation').apply_to(m, nfe=5, ncp=3)
m.c = C(expr=m.y[1] <= 0.4)
"""
    assert solved(decay)[0].plan["M1"] == pytest.approx(-math.log(0.4), rel=1e-5)


def test_a_nonlinear_expression_400_deep():
    result, _ = solved("e = x['M1']\nfor _ in range(400): e = pyo.sqrt(e * e + 1e-6)\nm.c = C(expr=e <= 0.2)")
    assert result.plan["M1"] == pytest.approx(math.sqrt(0.04 - 400e-6), rel=1e-6)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT); m.sosno[x['M1']] = 1", "suffix sosno"),
        ("m.lazy = pyo.Suffix(direction=pyo.Suffix.EXPORT); m.lazy[m.max_residual] = 1", "suffix lazy"),
        ("m.z = pyo.Var(domain=pyo.Set(initialize=['a'])); m.c = C(expr=m.z <= x['M1'])", "domain of z"),
        ("m.p = pyo.Param(mutable=True); m.c = C(expr=x['M1'] <= m.p)", "c: p has no value"),
        ("m.p = pyo.Param([1], mutable=True); m.c = C(expr=m.p[1] * x['M1'] <= 1)", r"c: p\[1\] has no value"),
        ("m.p = pyo.Param(mutable=True); x['M1'].setub(m.p)", r"bound of plan\[M1\]"),
        ("m.z = pyo.Var(); m.z.fix(); m.c = C(expr=x['M1'] <= m.z)", "z has no value"),
        ("m.z = pyo.Var(domain=pyo.Binary); m.z.fix(2, skip_validation=True)", "z is fixed at 2"),
        ("m.z = pyo.Var(bounds=(2, 1))", "lower bound of z"),
        ("m.c = C(expr=x['M1'] <= float('nan'))", "c has a number"),
        ("m.c = C(expr=pyo.ceil(x['M1']) <= 1)", "c: it uses `ceil`"),
        ("m.c = x['M1'] <= 1", "model.c is no constraint"),
        ("m.Y = pyo.BooleanVar(); m.no = pyo.LogicalConstraint(expr=~m.Y)", "no is a LogicalConstraint"),
        ("m.t = dae.ContinuousSet(bounds=(0, 1)); m.y = pyo.Var(m.t); m.dy = dae.DerivativeVar(m.y)", "dy is a Deriv"),
        ("m.relopt = 3", "model.relopt has a name"),
        ("del m.further_starts; m.further_starts = pyo.Var()", "model.further_starts has a name"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(edit, words):
    with pytest.raises(relopt.InputError, match=words):
        solved(edit)


def test_a_hint_that_is_not_used_gets_a_warning():
    result, _ = solved("m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)")
    assert result.verified and "suffix rc" in result.warnings[0]


CONCAVE = """
x.setub(3); m.y = pyo.Var(list(x), domain=pyo.Binary, initialize=1)
m.rig = C(list(x), rule=lambda m, i: x[i] <= 3 * m.y[i])
m.convex = True
m.objective.set_value(sum({} for each in x.values()))
"""


@pytest.mark.parametrize(("term", "status"), [("pyo.log(1 + 3 * each)", "locally-optimal"), ("each**2", "optimal")])
def test_convexity_comes_from_the_expressions_and_not_from_a_declaration(term, status):
    assert solved(CONCAVE.format(term))[0].status == status


def test_an_objective_that_only_agrees_at_the_answer_gets_no_bound():
    """A bonus for effort near 2 on M1 is nothing at the local optimum, and makes a far better plan."""
    result, _ = solved("m.objective.set_value(m.total_effort - 9 * pyo.exp(-99 * (x['M1'] - 2) ** 2))")
    assert (result.status, result.bound) == ("locally-optimal", None)


def test_building_first_changes_nothing_where_the_number_of_failures_is_open():
    data = {
        "kind": "test-plan",
        "start": "a",
        "transitions": [{"from": "a", "to": "a", "count": 4}, {"from": "a", "to": "exit", "count": 1}],
        "modules": [{"name": "a", "passed": 2}],
        "goal": {"reliability": 0.8, "risk": 0.1, "good_reliability": 0.933333, "producer_risk": 0.2},
    }
    direct, built = relopt.solve(data), relopt.solve(relopt.build(data))
    assert direct.verified and (built.plan, built.metrics, built.warnings) == (
        direct.plan,
        direct.metrics,
        direct.warnings,
    )
    Path("p.json").write_text(json.dumps(data))
    exported = run("export", "p.json", "--out", "model.nl")
    assert f"{direct.metrics['allowed_failures']} failures allowed" in exported.stderr


@pytest.mark.parametrize(
    ("problem", "edit"),
    [
        (radar(**BOTH), "m.floor = pyo.Constraint(expr=m.plan['M2'] >= 4000)"),
        (radar(**BOTH), "m.plan['M3'].fix(2000)"),
        (example("pumps"), "m.plan['valve'].setlb(60_000)"),
    ],
)
def test_edits_to_a_built_model_are_repeated_for_other_numbers_of_failures(problem, edit):
    Path("edit.py").write_text(f"import pyomo.environ as pyo\ndef extend(m, problem):\n    {edit}\n")
    extended, (built, model) = relopt.solve(problem, extend="edit.py"), solved(edit, problem)
    assert built.verified and built.metrics["allowed_failures"] > relopt.solve(problem).metrics["allowed_failures"]
    assert built.plan == pytest.approx(extended.plan) == model.plan.extract_values()
    assert "the same edits" in built.warnings[-1]


def test_a_maximised_objective_is_maximised_over_the_numbers_of_failures_too():
    edit = "m.c = C(expr=sum(x.values()) <= 20_000); m.objective.set_value(x['M3']); m.objective.sense = pyo.maximize"
    fixed = [solved(edit, radar(**BOTH, allowed_failures=allowed))[0] for allowed in (3, 7, 8, 9)]
    result, _ = solved(edit, radar(**BOTH))
    assert result.objective >= max(each.objective for each in fixed if each.verified) - 1 >= 1900
    assert result.status != "optimal"


def test_a_limit_that_depends_on_the_number_of_failures_proves_nothing_of_other_numbers():
    Path("edit.py").write_text(
        "import pyomo.environ as pyo\ndef extend(model, problem):\n"
        "    model.c = pyo.Constraint(expr=model.plan['M1'] <= (1 if problem.allowed_failures < 15 else 999))\n"
    )
    result = relopt.solve(example("series", good_reliability=0.95, producer_risk=0.1), extend="edit.py")
    assert (result.verified, result.metrics["allowed_failures"]) == (True, 15)


def test_a_default_solver_that_fails_gets_another_start_and_then_another_solver():
    undefined_at_first = (
        "m.z = pyo.Var(); m.c = C(expr=pyo.log(m.z) >= x['M1']); m.objective.set_value(m.total_effort + m.z)"
    )
    result, _ = solved(undefined_at_first)
    assert result.verified and "ipopt from another start" in result.warnings[0]
    named, _ = solved(undefined_at_first, solver="ipopt")
    assert "another start" not in " ".join(named.warnings) and named.status != "locally-optimal"
    Path("solvers.toml").write_text("[solvers.ipopt]\noptions = { max_iter = 0 }\n")
    result, _ = solved("m.cap = C(expr=x['M2'] <= 0.3)")
    assert (result.status, result.solver) == ("optimal", "slsqp") and "ipopt failed" in result.warnings[0]


def test_a_convex_integer_model_that_stops_bonmin_goes_to_another_solver():
    rows = zip("abc", (10, 6, 4), (0.05, 0.1, 0.03), strict=True)
    modules = [{"name": name, "initial": initial, "decay": decay} for name, initial, decay in rows]
    problem = {"kind": "allocation", "modules": modules, "goal": {"optimize": "effort", "max_residual": 3}}
    edit = "for v in x.values(): v.domain = pyo.RangeSet(0, 100, 5)\n"
    result, _ = solved(
        edit + "m.objective.set_value(x['a'] + 2 * x['b'] + x['c'] + abs(x['a'] - x['c']) ** 1.5)", problem
    )
    best = min(
        a + 2 * b + c + abs(a - c) ** 1.5
        for a, b, c in itertools.product(range(0, 101, 5), repeat=3)
        if 10 * math.exp(-0.05 * a) + 6 * math.exp(-0.1 * b) + 4 * math.exp(-0.03 * c) <= 3
    )
    assert result.verified and result.objective == pytest.approx(best)


def test_a_failure_names_the_master_solver_if_that_is_what_failed():
    Path("solvers.toml").write_text('[solvers.hasty]\nlike = "ipopt"\noptions = { max_iter = 0 }\n')
    result = relopt.solve(RADAR, formulation="lifted", lp_solver="hasty")
    assert result.status == "limit" and result.message.startswith("hasty stopped at a limit of its own")


LOOPS = plan_problem(
    edges(
        a={"b": 0.6, "c": 0.3, "exit": 0.1},
        b={"a": 0.3, "b": 0.2, "c": 0.5},
        c={"a": 0.25, "exit": 0.75},
    ),
    risk=0.1,
) | {"modules": [{"name": "a", "cost": 1}, {"name": "b", "cost": 3}, {"name": "c", "cost": 2}]}


def test_a_global_solvers_optimum_is_given_up_for_a_better_point():
    def extend(model, problem):
        model.objective.set_value(sum(pyo.log(1 + amount) for amount in model.plan.values()))

    local, searched = (relopt.solve(LOOPS, extend=extend, solver=name, time_limit=5) for name in ("ipopt", "scip"))
    assert local.verified and searched.objective <= local.objective * (1 + 1e-5)


def test_a_global_solvers_optimum_is_not_believed_where_the_start_is_better():
    def extend(model, problem):
        model.objective.set_value(sum(map(pyo.log, model.plan.values())))

    modules = [{"name": "a", "cost": 1}, {"name": "b", "cost": 3}, {"name": "c", "cost": 2}]
    goal = {"mission_time": 50, "reliability": 0.9, "risk": 0.1}
    # The part b needs no test at all, so the logarithms have no least sum.
    problem = {"kind": "life-test", "blocks": [["a", "b"], ["c"]], "modules": modules, "goal": goal}
    assert relopt.solve(problem, extend=extend).status != "optimal"


def test_the_end_of_a_range_of_values_is_not_rounded_up():
    def extend(model, problem):
        model.plan["a"].domain = pyo.RangeSet(0, 0) | pyo.RangeSet(120, 270, 0)

    assert relopt.solve(LOOPS | {"goal": LOOPS["goal"] | {"rounding": "up"}}, extend=extend).plan["a"] == 120


def test_a_limit_that_no_number_meets_is_refused():
    with pytest.raises(relopt.InputError, match="infinite limit"):
        solved("m.floor = pyo.Constraint(expr=m.plan['M1'] >= float('inf'))")


def test_verify_keeps_the_conditions_of_a_claim():
    whole = LOOPS | {"goal": LOOPS["goal"] | {"rounding": "up"}}
    result = relopt.solve(whole)
    assert relopt.verify(whole, result).verified
    assert not relopt.verify(relopt.load(whole, {"goal.rounding": "best"}), result).verified
    with pytest.raises(relopt.InputError, match="too large"):
        relopt.verify(whole, result.to_dict() | {"objective": 10**400})
    capped = relopt.load(whole, {"goal.acceptance": "poisson", "modules.c.max": 50})
    assert relopt.check(capped, {"a": 74, "b": 55, "c": 50}).verified
    assert "Poisson" in relopt.verify(capped, relopt.solve(capped)).message


def test_checking_a_saved_rejection_says_that_its_failures_are_not_in_it():
    rejected = relopt.check(LOOPS, dict.fromkeys("abc", 100), {"a": 3})
    assert rejected.verdict == "reject" and "'reject'" in relopt.check(LOOPS, rejected).warnings[0]
