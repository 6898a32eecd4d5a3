"""The formulas that the LaTeX export finds must say what the model's rows say."""

import itertools
import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from support import EXAMPLES, example, radar, seeds

import relopt
from relopt.export.latex import constraint_row, formulas_of, latex_document
from relopt.export.patterns import Symbol

RESEARCH = EXAMPLES / "research"
OPERATIONS = {"()": lambda x: x, "/": lambda x, y: x / y, "^": lambda x, y: x**y}


def value_of(patterns, scope, letters):
    """As a reader would work it out: from the values of the letters, and the tables that the document lists."""

    def factor_value(factor, scope, letters):
        if isinstance(factor, Symbol):
            index = [
                extra if letter is None else letters[letter] + extra if extra else letters[letter]
                for letter, extra in factor.subscripts
            ]
            return pyo.value(factor.component[tuple(index) or None])
        function = OPERATIONS.get(factor.name) or getattr(math, factor.name)
        return function(*(value_of(each, scope, letters) for each in factor.arguments))

    total = 0
    for pattern in patterns:
        visible, (keys, table) = pattern.scope.visible(), pattern.scope.table(pattern.coefficients)
        assert pattern.scope is scope or pattern.scope.parent is scope
        cases = {tuple(values[case] for values in visible.values()) for case in range(len(pattern.scope.owners))}
        for case in (dict(zip(visible, each, strict=True)) for each in cases):
            if letters.items() <= case.items():
                product = math.prod(factor_value(each, pattern.scope, case) for each in pattern.factors)
                total += table[tuple(case[key] for key in keys)] * product
    return total


def assert_formulas_hold(model):
    for family in model.component_objects(pyo.Constraint, active=None):
        covered = 0
        for formula in formulas_of([constraint_row(each) for each in family.values()]) if len(family) else ():
            for case, row in enumerate(formula.rows):
                letters = {letter: letter.values[case] for letter in formula.scope.letters}
                found = [value_of(side, formula.scope, letters) for side in formula.sides]
                stated = [pyo.value(side) for side in family[row.index or None].expr.args]
                assert found[:: -1 if "ge" in row.relation else 1] == pytest.approx(stated, rel=1e-7, abs=1e-9)
                covered += 1
        assert covered == len(family)


@pytest.mark.parametrize(
    ("data", "formulation"),
    [
        *((radar(), name) for name in ("convex", "lifted", "polynomial")),
        *((example(name), None) for name in ("service-cost", "interactions", "series-parallel")),
        *((RESEARCH / f"{name}.toml", RESEARCH / f"{name}.py") for name in ("periods", "release_time", "redundancy")),
    ],
)
def test_the_formulas_of_real_models_have_their_rows_values(data, formulation):
    model, random = relopt.build(data, formulation), np.random.default_rng(0)
    for variable in model.component_data_objects(pyo.Var, active=None):
        variable.set_value((variable.value or 1e-3) * random.uniform(0.99, 1), skip_validation=True)
    assert_formulas_hold(model)


@given(seeds)
def test_so_do_those_of_ragged_random_families(seed):
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    cells = list(itertools.product("abc", range(3)))
    model.x = pyo.Var(cells, initialize=lambda *_: random.uniform(1, 2))

    def some(most):
        chosen = random.integers(0, len(cells), random.integers(1, most))
        return sum(int(random.choice([-1, 1, 1, 2])) * model.x[cells[each]] for each in chosen)

    def rule(model, i, t):
        previous = model.x[i, t - 1] if t else 0
        nested = sum(model.x[j, t] * pyo.exp(some(4) / 9) for j in "abc" if random.random() < 0.8)
        return model.x[i, t] - previous + 2 * some(5) <= nested + 3 * (1 - model.x[i, 0]) * some(3) + t

    model.row = pyo.Constraint(cells, rule=rule)
    assert_formulas_hold(model)


def test_a_model_of_any_size_has_one_row_for_each_family():
    def rows_of(size):
        model = relopt.build(relopt.generate("allocation", size))
        return latex_document(model, model.relopt).partition("Sets and data")[0]

    small, large = rows_of(30), rows_of(300)
    assert small.count(r"\row") == large.count(r"\row") < 15
    assert re.search(r"\\sum_\{i \\in \\mathcal\{M\}\}.*\\text\{plan\}_\{i\}", large)
    assert r"\text{decay}_{i}" in large and r"\forall\, i \in \mathcal{M}" in large


def test_a_reliability_keeps_its_nines_and_a_mutable_parameter_gets_its_value():
    model = relopt.build(example("lyu-single"))
    model.most = pyo.Param(mutable=True, initialize=1234.5678)
    model.nines = pyo.Constraint(expr=(1 - 1e-7 / 3) ** model.plan["M1"] >= 0.9999999 - model.plan["M2"] / model.most)
    text = latex_document(model, model.relopt)
    assert all(words in text for words in ("0.9999999 ", "{0.999999966666", r"\text{most} = 1234.5678"))
