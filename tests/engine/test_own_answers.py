"""What a result shows of an analyst's edit to a problem's model."""

import math
from pathlib import Path

import openpyxl
import pyomo.environ as pyo
import pytest
from support import EXAMPLES, ROOT, example, radar

import relopt
from relopt import modeling
from relopt.report.save import save
from relopt.report.terminal import show_result

SETUP = EXAMPLES / "extensions/setup_cost"
# One module, in which an effort of ln(10) / 2 takes 10 faults down to 1.
ONE = {"kind": "allocation", "modules": [{"name": "A", "initial": 10, "decay": 2}], "goal": {"max_residual": 1}}


@pytest.mark.parametrize(
    ("name", "formulation"),
    [
        *(("lyu-applications", None), ("telephone-limits", None), ("service-cost", None), ("series-parallel", None)),
        *(("radar", "convex"), ("radar", "lifted"), ("radar", "polynomial")),
    ],
)
def test_a_built_in_model_has_no_values_of_the_analysts(name, formulation):
    data = example(name, acceptance="binomial") if formulation == "convex" else example(name)
    result = relopt.solve(data, formulation=formulation)
    assert (result.values, result.duals, result.changed, result.checked_against) == ({}, {}, [], "problem")


def test_a_copied_formulation_keeps_its_helpers_variables_out():
    def extend(model, problem):
        model.total = pyo.Expression(expr=sum(model.plan.values()))

    result = relopt.solve(radar(), formulation=ROOT / "formulations/test-plan/convex.py", extend=extend)
    assert result.values == {"total": pytest.approx(sum(result.plan.values()))} and not result.warnings


def test_every_surface_leads_with_the_analysts_objective_and_labels_the_rest(capsys):
    problem = relopt.load(SETUP.with_suffix(".toml"))
    result = relopt.solve(problem, extend=SETUP.with_suffix(".py"))
    assert result.values == {"tested[M1]": 0, "tested[M2]": 1, "tested[M3]": 1, "setup_effort": 1}
    assert result.changed == ["objective", "constraints"]
    show_result(result, explain=True)
    for name in ("r.html", "r.xlsx"):
        save(result, Path(name), problem=problem)
    book = openpyxl.load_workbook("r.xlsx")
    sheets = " ".join(str(cell) for name in book.sheetnames[::-1] for row in book[name].values for cell in row)
    for text in (capsys.readouterr().out, Path("r.html").read_text(), sheets):
        text = " ".join(text.split())
        assert text.index("2.3412") < text.index("unchanged problem") < text.index("1.341")
        assert all(words in text for words in ("setup_cost.py", "tested", "average policy (unchanged problem)"))


@pytest.mark.parametrize("solver", [None, "slsqp"])
def test_a_dual_is_the_rise_in_the_objective_as_a_mutable_limit_rises(solver):
    model = relopt.build(ONE)
    model.dual, model.most = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Param(mutable=True, initialize=0.5)
    model.stricter = pyo.Constraint(expr=model.total_residual <= model.most)
    for most in (0.5, 0.1):
        model.most = most
        result = relopt.solve(model, solver=solver)
        assert result.objective == pytest.approx(math.log(10 / most) / 2, rel=1e-6)
        assert result.duals == {"stricter": pytest.approx(-1 / (2 * most), rel=1e-4)}
        assert model.dual[model.stricter] == result.duals["stricter"]


@pytest.mark.parametrize("formulation", ["convex", "lifted"])
def test_a_dual_agrees_with_a_difference_under_cutting_planes_too(formulation):
    def solved(least):
        def extend(model, problem):
            model.least = pyo.Constraint(expr=model.plan["M3"] >= least)

        return relopt.solve(radar(), formulation=formulation, extend=extend)

    assert solved(1000).duals["least"] == pytest.approx((solved(1100).objective - solved(1000).objective) / 100, 0.01)


def test_a_piecewise_cost_in_its_default_form_is_honoured():
    def extend(model, problem):
        model.plan["A"].setub(4)
        model.price = pyo.Var()
        model.tariff = pyo.Piecewise(
            model.price, model.plan["A"], pw_pts=[0, 1, 2, 3, 4], f_rule=[0, 9, 8, 3, 7], pw_constr_type="EQ"
        )
        model.objective.set_value(model.price)

    result = relopt.solve(ONE, extend=extend)
    assert result.verified and (result.plan["A"], result.values) == (pytest.approx(3), {"price": pytest.approx(3)})


def test_the_analysts_verify_can_fail_a_plan_that_the_checker_passes():
    Path("own.py").write_text(
        "def extend(model, problem): pass\n"
        "def verify(problem, values): return ['Too long.'] * (values['plan[A]'] > problem.parameters['most'])\n"
    )
    passed, failed = (relopt.solve(ONE | {"parameters": {"most": most}}, extend="own.py") for most in (2, 1))
    assert passed.verified and any("own.py" in sentence for sentence in passed.evidence)
    assert (failed.verified, failed.violations, failed.status) == (False, ["Too long."], "error")
    assert not relopt.verify(ONE | {"parameters": {"most": 1}}, failed).verified


@pytest.mark.parametrize(("body", "said"), [("return True", "list of sentences"), ("1 / 0", r"own\.py, line 3")])
def test_a_verify_that_gives_no_sentences_is_an_error_and_not_a_pass(body, said):
    Path("own.py").write_text(f"def extend(model, problem): pass\ndef verify(problem, values):\n    {body}\n")
    with pytest.raises(relopt.InputError, match=said):
        relopt.solve(ONE, extend="own.py")


def other_curve(share, extra_cost=0, standalone=False):
    def build(problem):
        model = modeling.plan_model(problem)
        model.standalone = standalone
        model.objective = pyo.Objective(expr=model.plan["A"] + extra_cost)
        model.target = pyo.Constraint(expr=10 * pyo.exp(-2 * share * model.plan["A"]) <= 1)
        return model

    return build


@pytest.mark.parametrize(
    ("formulation", "goal", "hinted"),
    [
        (other_curve(1), {}, False),
        (other_curve(2), {}, True),
        (other_curve(0.5), {}, True),
        (other_curve(1, extra_cost=5), {}, True),
        (other_curve(2), {"optimize": "effort", "max_effort": 1}, True),
    ],
)
def test_a_model_that_the_problem_judges_differently_gets_a_hint(formulation, goal, hinted):
    result = relopt.solve(ONE | {"goal": ONE["goal"] | goal}, formulation=formulation)
    assert any("standalone" in warning for warning in result.warnings) == hinted


def test_a_standalone_model_is_solved_where_its_problem_has_no_plan_and_has_none_of_its_figures():
    data = ONE | {"goal": {"optimize": "effort", "max_residual": 1, "max_effort": 1}}
    result = relopt.solve(data, formulation=other_curve(2, standalone=True))
    assert (result.verified, result.checked_against) == (True, "model")
    assert result.plan == {"A": pytest.approx(math.log(10) / 4)}
    assert (result.metrics, result.limits, result.details, result.bound, result.gap) == ({}, [], {}, None, None)
    # Its plan may even suit the problem, but that was not its claim.
    assert not relopt.verify(ONE, relopt.solve(ONE, formulation=other_curve(0.5, standalone=True))).verified


def test_a_master_says_that_it_is_one():
    with pytest.warns(UserWarning, match="only the master"):
        assert "only the master" in relopt.build(example("radar")).doc


def test_a_dict_serves_as_a_solvers_file():
    solvers = {"solvers": {"hasty": {"like": "ipopt", "options": {"max_iter": 77}}}}
    result = relopt.solve(ONE, solver="hasty", solvers=solvers)
    assert result.provenance["solvers"]["hasty"]["options"]["max_iter"] == 77
