"""A Pyomo expression as a sum of terms, in which a coefficient of 1 or a sum of one term looks like any other."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import pyomo.environ as pyo
from pyomo.core import expr as nodes

from relopt.core.pyomo_types import Expression

MAX_DEPTH = 40
BRACKETS, QUOTIENT, POWER, CUT_SHORT = "()", "/", "^", "..."


@dataclass(frozen=True, eq=False)
class Leaf:
    """One member of a Var, a mutable Param or a named Expression."""

    component: pyo.Component
    index: tuple[Hashable, ...]

    @property
    def shape(self) -> Hashable:
        return id(self.component), len(self.index)


@dataclass(frozen=True, eq=False)
class Call:
    name: str
    arguments: tuple[list["Term"], ...]

    @property
    def shape(self) -> Hashable:
        return self.name, tuple(map(shapes_in, self.arguments))


@dataclass(frozen=True, eq=False)
class Term:
    coefficient: float
    factors: tuple[Leaf | Call, ...] = ()

    @cached_property
    def shape(self) -> Hashable:
        """Return what is left of the term without its numbers and its indices."""
        return tuple(factor.shape for factor in self.factors)


def shapes_in(terms: list[Term]) -> frozenset[Hashable]:
    return frozenset(term.shape for term in terms if term.factors)


def index_of(member: Expression) -> tuple[Hashable, ...]:
    index = member.index()
    return () if index is None else index if isinstance(index, tuple) else (index,)


def terms_of(node: Expression, depth: int = 0) -> list[Term]:
    """Return a Pyomo expression as a list of terms, with at most one constant among them, and none that is 0."""
    if hasattr(node, "parent_component") and (not node.is_expression_type() or node.is_named_expression_type()):
        return [Term(1, (Leaf(node.parent_component(), index_of(node)),))]
    if not hasattr(node, "is_expression_type") or not node.is_expression_type():
        return [Term(amount)] if (amount := float(pyo.value(node))) else []
    if depth > MAX_DEPTH:
        return [Term(1, (Call(CUT_SHORT, ()),))]
    parts = [terms_of(argument, depth + 1) for argument in node.args]
    if isinstance(node, nodes.SumExpression):
        terms = [term for part in parts for term in part]
        constants = [term for term in terms if not term.factors]
        total = sum(term.coefficient for term in constants)
        return [
            term if term.factors else Term(total) for term in terms if term.factors or (total and term is constants[0])
        ]
    if isinstance(node, nodes.NegationExpression):
        return [Term(-term.coefficient, term.factors) for term in parts[0]]
    if isinstance(node, nodes.ProductExpression):
        if not all(parts):
            return []
        first, second = (part[0] if len(part) == 1 else Term(1, (Call(BRACKETS, (part,)),)) for part in parts)
        return [Term(first.coefficient * second.coefficient, first.factors + second.factors)]
    name = QUOTIENT if isinstance(node, nodes.DivisionExpression) else node.getname()
    return [Term(1, (Call(POWER if isinstance(node, nodes.PowExpression) else name, tuple(parts)),))]


def multiplied_out(terms: list[Term]) -> list[Term]:
    """Return the terms with each number taken into its brackets, so that 2 (x + y) has the shape of 2 x."""
    found: dict[Hashable, Term] = {}
    for term in terms:
        factors = tuple(
            each if isinstance(each, Leaf) else Call(each.name, tuple(map(multiplied_out, each.arguments)))
            for each in term.factors
        )
        brackets = [each for each in factors if isinstance(each, Call) and each.name == BRACKETS]
        inner = [Term(1, factors)]
        if brackets and len(factors) == 1:
            inner = brackets[0].arguments[0]
        elif len(brackets) > 1:
            scaled = [Term(term.coefficient * each.coefficient, each.factors) for each in brackets[-1].arguments[0]]
            factors = tuple(Call(BRACKETS, (scaled,)) if each is brackets[-1] else each for each in factors)
            term, inner = Term(1), [Term(1, factors)]
        for each in inner:
            # Terms with a function in them are not compared, and so stay apart.
            plain = all(isinstance(factor, Leaf) for factor in each.factors)
            key = (each.shape, *(getattr(factor, "index", ()) for factor in each.factors)) if plain else len(found)
            before = found[key].coefficient if key in found else 0
            found[key] = Term(before + term.coefficient * each.coefficient, each.factors)
    return [term for term in found.values() if term.coefficient]
