"""A model's mathematics as a LaTeX document, generated from its Pyomo expressions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes

from relopt.core.pyomo_types import Block, Constraint, Expression, Model, Variable
from relopt.engine.formulation import Origin
from relopt.modeling.separation import separations
from relopt.solvers.domains import bounds_of, domain_of

MAX_ROWS, MAX_TERMS, MAX_DEPTH = 12, 30, 40
_SUM, _PRODUCT, _ATOM = 1, 2, 3
_WORDS = {
    "\\": "textbackslash",
    "^": "textasciicircum",
    "~": "textasciitilde",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}
# Rows are inline mathematics, which LaTeX breaks across lines at their operators.
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath}
\addtolength{\textwidth}{4cm}\addtolength{\hoffset}{-2cm}
\newcommand{\row}[2]{\par\smallskip{\raggedright\hangindent=2em\noindent{\small#1}\quad$\displaystyle#2$\par}}
\begin{document}"""


def escaped(text: object) -> str:
    """Characters that plain LaTeX has no glyph for are shown by their code points."""

    def one(character: str) -> str:
        if character in _WORDS:
            return f"\\{_WORDS[character]}{{}}"
        if character in "#$%&_{}":
            return f"\\{character}"
        plain = character.isascii() or ("\xc0" <= character <= "\xff" and character not in "\xd0\xde\xf0\xfe")
        return character if plain else f"[U+{ord(character):04X}]"

    return "".join(map(one, str(text)))


def latex_document(model: Model, origin: Origin) -> str:
    lines = [
        _PREAMBLE,
        rf"\section*{{{escaped(origin.problem.title or origin.problem.kind)}: {escaped(origin.recipe.name)}}}",
    ]
    lines += _block(model)
    for block, separation in separations(model):
        sense = "at least" if next(block.component_data_objects(pyo.Objective)).sense == pyo.minimize else "at most"
        lines += [
            rf"\subsection*{{Inner problem {escaped(block.name)}}}",
            f"At the plan, its optimum must be {sense} ${_number(separation.limit)}$.",
        ]
        lines += _block(block)
    if formulas := origin.problem.formulas():
        lines += [
            r"\subsection*{Growth curves}",
            *(rf"\row{{{escaped(name)}}}{{{formula}}}" for name, formula in formulas.items()),
        ]
    return "\n".join([*lines, r"\end{document}", ""])


def _block(block: Block) -> Iterator[str]:
    def families(kind: type) -> Iterator[list[Any]]:
        owners = [block, *(part for part in block.component_data_objects(pyo.Block, active=True))]
        for family in (family for owner in owners for family in owner.component_objects(kind, descend_into=False)):
            if members := [member for member in family.values() if getattr(member, "active", True)]:
                yield members

    for objective, *_ in families(pyo.Objective):
        sense = "minimise" if objective.sense == pyo.minimize else "maximise"
        yield rf"\row{{\textbf{{{sense}}}}}{{{_term(objective.expr)}}}"
    for kind, heading, written in (
        (pyo.Constraint, "subject to", _constraint),
        (pyo.Expression, "where", _definition),
        (pyo.Var, "over", _variable),
    ):
        for number, members in enumerate(families(kind)):
            if not number:
                yield rf"\par\medskip\noindent\textbf{{{heading}}}"
            for member in members[:MAX_ROWS]:
                label = escaped(member.local_name) + ":" if kind is pyo.Constraint else ""
                yield rf"\row{{{label}}}{{{written(member)}}}"
            if len(members) > MAX_ROWS:
                yield rf"\row{{and {len(members) - MAX_ROWS} more like these}}{{}}"


def _constraint(constraint: Constraint) -> str:
    relation = " = " if isinstance(constraint.expr, nodes.EqualityExpression) else r" \le "
    return relation.join(map(_term, constraint.expr.args))


def _definition(expression: Expression) -> str:
    return f"{_symbol(expression)} = {_term(expression.expr)}"


def _variable(variable: Variable) -> str:
    if variable.fixed:
        return f"{_symbol(variable)} = {_number(variable.value)}"
    parts = [_number(bound) if bound is not None else None for bound in variable.bounds]
    return r" \le ".join(filter(None, [parts[0], _symbol(variable), parts[1]])) + _domain(variable)


def _domain(variable: Variable) -> str:
    domain = domain_of(variable, *bounds_of(variable))
    if domain.step:
        return rf"\text{{, in steps of }}{_number(domain.step)}\text{{ from }}{_number(domain.anchor)}"
    if domain.ranges:
        choices = [_number(low) if low == high else f"[{_number(low)}, {_number(high)}]" for low, high in domain.ranges]
        return r"\text{, among }" + ", ".join(choices[:MAX_TERMS] + [r"\dots"] * (len(choices) > MAX_TERMS))
    return r"\text{, whole}" * domain.integer


def _symbol(member: Expression) -> str:
    name, index = member.parent_component().local_name, member.index()
    parts = [] if index is None else index if isinstance(index, tuple) else [index]
    stem = name if len(name) == 1 and name.isascii() and name.isalpha() else rf"\text{{{escaped(name)}}}"
    return stem + (rf"_{{\text{{{','.join(map(escaped, parts))}}}}}" if parts else "")


def _number(value: float) -> str:
    digits, _, exponent = f"{value:.6g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits.replace("inf", r"\infty")


def _term(node: Expression, binding: int = 0, depth: int = 0) -> str:
    """In brackets if the node binds less tightly than its place needs."""
    text, own = _written(node, depth)
    return f"({text})" if own < binding or (binding > _SUM and text.startswith("-")) else text


def _written(node: Expression, depth: int) -> tuple[str, int]:
    if not hasattr(node, "is_expression_type"):
        return _number(node), _PRODUCT if "cdot" in _number(node) else _ATOM
    if not node.is_expression_type() or node.is_named_expression_type():
        return (_symbol(node) if hasattr(node, "parent_component") else _number(pyo.value(node))), _ATOM
    if depth > MAX_DEPTH:
        return r"\cdots", _ATOM
    arguments, inner = node.args, partial(_term, depth=depth + 1)
    if isinstance(node, nodes.SumExpression):
        terms = [inner(argument) for argument in arguments[:MAX_TERMS]] + [r"\cdots"] * (len(arguments) > MAX_TERMS)
        return " + ".join(terms).replace("+ -", "- "), _SUM
    if isinstance(node, nodes.NegationExpression):
        return f"-{inner(arguments[0], _PRODUCT)}", _SUM
    if isinstance(node, nodes.ProductExpression):
        first = inner(arguments[0], _SUM + (not isinstance(arguments[0], int | float)))
        second = inner(arguments[1], _PRODUCT)
        joint = r" \cdot " if second[0].isdigit() else r"\,"
        return {"1": second, "-1": f"-{second}"}.get(first, first + joint + second), _PRODUCT
    if isinstance(node, nodes.DivisionExpression):
        return rf"\frac{{{inner(arguments[0])}}}{{{inner(arguments[1])}}}", _PRODUCT
    if isinstance(node, nodes.PowExpression):
        return f"{{{inner(arguments[0], _ATOM)}}}^{{{inner(arguments[1])}}}", _PRODUCT
    name = "ln" if node.getname() == "log" else escaped(node.getname())
    return rf"\operatorname{{{name}}}({', '.join(map(inner, arguments))})", _ATOM
