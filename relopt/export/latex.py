"""A model's mathematics as a LaTeX document, generated from its Pyomo expressions."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes

from relopt.core.pyomo_types import Block, Constraint, Expression, Model, Variable
from relopt.engine.building.formulation import Origin
from relopt.export.notation import Notation, escaped, number, some_of
from relopt.export.patterns import NoPattern, Pattern, Scope, Symbol, family_scope, patterns_of
from relopt.export.terms import Term, index_of, multiplied_out, shapes_in, terms_of
from relopt.modeling.separation import separations
from relopt.solvers.domains import bounds_of, domain_of
from relopt.solvers.ordered_sets import members_of

MAX_ROWS = 12  # of one family
# Rows are inline mathematics, which LaTeX breaks across lines at their operators.
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath}
\addtolength{\textwidth}{4cm}\addtolength{\hoffset}{-2cm}
\newcommand{\row}[2]{\par\smallskip{\raggedright\hangindent=2em\noindent{\small#1}\quad$\displaystyle#2$\par}}
\begin{document}"""


@dataclass(frozen=True)
class Row:
    """One member of a family: its sides, the relation between them, and any words after."""

    index: tuple[Hashable, ...]
    sides: Sequence[list[Term]]
    relation: str
    ending: str = ""


@dataclass(frozen=True)
class Formula:
    """One formula that stands for all of its rows."""

    rows: Sequence[Row]
    scope: Scope
    sides: Sequence[Sequence[Pattern]]


def latex_document(model: Model, origin: Origin) -> str:
    names = ", ".join(script.short_name for script in origin.recipe.extensions)
    name = origin.recipe.name if origin.recipe.is_built_in else origin.recipe.formulation.short_name
    title = f"{origin.problem.title or origin.problem.kind}: {name}" + (f" with {names}" if names else "")
    notation = Notation(model, origin.problem)
    lines = [_PREAMBLE, rf"\section*{{{escaped(title)}}}", *_block_lines(model, notation)]
    for block, separation in separations(model):
        sense = "at least" if next(block.component_data_objects(pyo.Objective)).sense == pyo.minimize else "at most"
        lines += [
            rf"\subsection*{{Inner problem {escaped(block.name)}}}",
            f"At the plan, its optimum must be {sense} ${number(separation.limit)}$.",
            *_block_lines(block, notation),
        ]
    if notation.glossary:
        lines += [r"\subsection*{Sets and data}", *(rf"\row{{}}{{{entry}}}" for entry in notation.glossary)]
    if (formulas := origin.problem.formulas()) and origin.recipe.is_built_in:
        lines += [
            r"\subsection*{Growth curves}",
            *(rf"\row{{{escaped(name)}}}{{{formula}}}" for name, formula in formulas.items()),
        ]
    return "\n".join([*lines, r"\end{document}", ""])


def formulas_of(rows: Sequence[Row]) -> list[Formula]:
    """Return formulas for the rows as they were written, or with the numbers multiplied out if that takes fewer."""
    written = list(_by_shape(rows))
    if len(written) == 1:
        return written
    spread = [replace(row, sides=list(map(multiplied_out, row.sides))) for row in rows]
    return min(written, list(_by_shape(spread)), key=len)


def _by_shape(rows: Sequence[Row]) -> Iterator[Formula]:
    """Yield one formula for the rows of each shape. Rows that share no pattern keep one each."""
    alike: dict[Hashable, list[Row]] = {}
    for row in rows:
        alike.setdefault((row.relation, row.ending, tuple(map(shapes_in, row.sides))), []).append(row)
    for group in alike.values():
        try:
            yield _formula(group)
        except NoPattern:
            yield from (_formula([row]) for row in group)


def constraint_row(constraint: Constraint) -> Row:
    sides = [terms_of(side) for side in constraint.expr.args if side is not None]
    if isinstance(constraint.expr, nodes.EqualityExpression):
        return Row(index_of(constraint), sides, " = ")
    # Pyomo turns x >= 1 into 1 <= x.
    turned = len(sides) == 2 and not shapes_in(sides[0])
    return Row(index_of(constraint), sides[::-1] if turned else sides, r" \ge " if turned else r" \le ")


def _formula(rows: Sequence[Row]) -> Formula:
    scope = family_scope([row.index for row in rows])
    return Formula(rows, scope, [patterns_of(sums, scope) for sums in zip(*(row.sides for row in rows), strict=True)])


def _block_lines(block: Block, notation: Notation) -> Iterator[str]:
    def families(kind: type) -> Iterator[list[Any]]:
        owners = [block, *block.component_data_objects(pyo.Block, active=True)]
        for family in (family for owner in owners for family in owner.component_objects(kind, descend_into=False)):
            members = [each for each in family.values() if getattr(each, "active", True)]
            if members := [each for each in members if getattr(each, "expr", each) is not None]:
                yield members

    for objective in (each for members in families(pyo.Objective) for each in members):
        sense = "minimise" if objective.sense == pyo.minimize else "maximise"
        yield from _row_lines([Row((), [terms_of(objective.expr)], "")], rf"\textbf{{{sense}}}", notation)
    sections: dict[str, list[str]] = {"subject to": [], "where": [], "over": []}
    for members in families(pyo.Constraint):
        label = escaped(members[0].parent_component().getname(fully_qualified=True, relative_to=block)) + ":"
        sections["subject to"] += _row_lines(list(map(constraint_row, members)), label, notation)
    for each in (each for members in families(pyo.SOSConstraint) for each in members):
        symbols = (Symbol(v.parent_component(), [(None, part) for part in index_of(v)]) for v in members_of(each))
        label = f"{escaped(each.local_name)}, an ordered set of type {each.level}:"
        sections["subject to"].append(rf"\row{{{label}}}{{{some_of(notation.symbol(s, {}) for s in symbols)}}}")
    for heading, kind, row_of in (("where", pyo.Expression, _definition_row), ("over", pyo.Var, _variable_row)):
        for members in families(kind):
            sections[heading] += _row_lines(list(map(row_of, members)), "", notation)
    for heading, lines in sections.items():
        yield from [rf"\par\medskip\noindent\textbf{{{heading}}}", *lines] if lines else ()


def _row_lines(rows: Sequence[Row], label: str, notation: Notation) -> Iterator[str]:
    left = len(rows)
    for formula in formulas_of(rows)[:MAX_ROWS]:
        scope, first, left = formula.scope, formula.rows[0], left - len(formula.rows)
        names = notation.with_letters(scope, {})
        text = first.relation.join(notation.sum(side, scope, names) for side in formula.sides) + first.ending
        every = rf" \qquad \forall\, {notation.ranges(scope, names)}" if scope.letters else ""
        own = f"[{escaped(','.join(map(str, first.index)))}]:" if first.index and not scope.letters else ":"
        yield rf"\row{{{label[:-1] + own if label.endswith(':') else label}}}{{{text}{every}}}"
    if left:
        yield rf"\row{{and {left} more rows}}{{}}"


def _definition_row(expression: Expression) -> Row:
    return Row(index_of(expression), [terms_of(expression), terms_of(expression.expr)], " = ")


def _variable_row(variable: Variable) -> Row:
    index, own = index_of(variable), terms_of(variable)
    if variable.fixed:
        return Row(index, [own, terms_of(variable.value)], " = ")
    if variable.is_binary() and variable.bounds == (0, 1):
        return Row(index, [own], "", r" \in \{0, 1\}")
    lower, upper = ([] if bound is None else [terms_of(bound)] for bound in variable.bounds)
    if lower and not upper and variable.lb not in variable.domain and variable.is_continuous():
        return Row(index, [own, *lower], " > ")
    if lower and not upper:
        return Row(index, [own, *lower], r" \ge ", _domain_text(variable))
    return Row(index, [*lower, own, *upper], r" \le ", _domain_text(variable) or (r"\text{ free}" if not upper else ""))


def _domain_text(variable: Variable) -> str:
    domain = domain_of(variable, *bounds_of(variable))
    if domain.step:
        return rf"\text{{, in steps of }}{number(domain.step)}\text{{ from }}{number(domain.anchor)}"
    if domain.ranges:
        choices = (number(low) if low == high else f"[{number(low)}, {number(high)}]" for low, high in domain.ranges)
        return r"\text{, among }" + some_of(choices)
    return (r"\text{, whole}" if domain.integer else "") + (
        r"\text{, short of its domain's open end}" if domain.open_below or domain.open_above else ""
    )
