"""Models on which a solver's own "optimal" has been false, each against enumeration or a closed form."""

import json

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from support import EXAMPLES

import relopt
from benchmarks import enumerated
from relopt.report.wording import verdict

PROVED = EXAMPLES / "series.toml"


@pytest.mark.parametrize("solver", [None, "scip"])
@pytest.mark.parametrize("family", enumerated.FAMILIES)
def test_no_claim_is_beaten_by_enumeration(family, solver):
    outcomes = {enumerated.outcome(family, seed, solver)[0] for seed in range(12)}
    # Beside the largest penalties SCIP's own numerics give way, and then nothing is claimed.
    may_miss = {"not the best"} if (family, solver) == (enumerated.penalties, "scip") else set()
    assert outcomes <= {"optimal", "best, unclaimed", *may_miss}


def test_with_its_own_handling_of_symmetry_scip_is_caught_out_and_not_believed():
    solvers = {"solvers": {"plain": {"like": "scip", "options": {"misc/usesymmetry": 7}}}}
    for case in map(enumerated.convex_integers, range(1, 40, 2)):
        result = relopt.solve(case.model, solver="plain", solvers=solvers)
        assert result.status != "optimal" or result.objective == pytest.approx(case.least, rel=1e-4)


def two_sources(most):
    """Opening the second for 10 and buying 20 there at 1 costs 30. The first alone would cost 65."""
    model = pyo.ConcreteModel()
    model.x, model.on = pyo.Var([0, 1], bounds=(0, most)), pyo.Var([0, 1], domain=pyo.Binary)
    model.link = pyo.Constraint([0, 1], rule=lambda m, n: m.x[n] <= 1e11 * m.on[n])
    model.demand = pyo.Constraint(expr=model.x[0] + model.x[1] >= 20)
    model.objective = pyo.Objective(expr=5 * model.on[0] + 10 * model.on[1] + 3 * model.x[0] + model.x[1])
    return model


@pytest.mark.parametrize("solver", ["highs", "bonmin", "scip"])
def test_a_big_m_is_tightened_by_bounds_and_is_warned_of_without_them(solver):
    bounded, free = (relopt.solve(two_sources(most), solver=solver) for most in (100, None))
    assert (bounded.status, bounded.objective, bounded.warnings) == ("optimal", pytest.approx(30), [])
    assert (free.status, free.objective) == ("feasible", pytest.approx(30))
    assert "big-M of 1e+11 on on[0] defeats the integer tolerance" in " ".join(free.warnings)


def test_a_result_says_what_its_optimum_rests_on():
    proved, searched = relopt.solve(PROVED), relopt.solve(two_sources(100))
    assert (proved.optimal_by, searched.optimal_by, relopt.solve(two_sources(None)).optimal_by) == (
        "bound",
        "solver",
        None,
    )
    assert "word of highs" in verdict(searched) and "word" not in verdict(proved)


def test_a_solvers_word_cannot_be_passed_off_as_a_bound():
    stored = json.loads(json.dumps(relopt.solve(PROVED).to_dict()))
    stored["plan"] = {name: 2 * amount for name, amount in stored["plan"].items()}
    stored["certificate"]["global_search"] = "scip"
    assert "a bound makes it optimal" in " ".join(relopt.verify(PROVED, stored).violations)


@pytest.mark.parametrize("transformation", [None, "mpec.nl", "mpec.standard_form"])
@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_complementarity_is_refused_until_constraints_state_it(transformation, is_indexed):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 2))
    pair = complements(model.x >= 0, model.y >= 0)
    model.either = Complementarity([0], rule=lambda m, n: pair) if is_indexed else Complementarity(expr=pair)
    model.objective = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(model)
    with pytest.raises(relopt.InputError, match=r"mpec\.simple_disjunction"):
        relopt.solve(model)


@pytest.mark.parametrize("domain", [pyo.PositiveReals, pyo.NonNegativeReals], ids=str)
def test_an_ordered_set_needs_a_domain_with_0(domain):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2, 3], domain=domain, bounds=(0, 4))
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    model.objective = pyo.Objective(expr=sum(n * model.x[n] for n in model.x), sense=pyo.maximize)
    if domain is pyo.NonNegativeReals:
        assert relopt.solve(model).objective == pytest.approx(12)
    else:
        with pytest.raises(relopt.InputError, match="such as NonNegativeReals"):
            relopt.solve(model)


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("price", [1e6, 1e10, 1e15])
def test_a_huge_penalty_that_goes_unpaid_hides_no_other_term(solver, price):
    model = pyo.ConcreteModel()
    model.x, model.over = pyo.Var([3, 5], bounds=(0, 10)), pyo.Var(domain=pyo.NonNegativeReals)
    model.room = pyo.Constraint(expr=model.x[3] + model.x[5] <= 10 + model.over)
    model.objective = pyo.Objective(expr=3 * model.x[3] + 5 * model.x[5] - price * model.over, sense=pyo.maximize)
    assert relopt.solve(model, solver=solver).objective == pytest.approx(50)
