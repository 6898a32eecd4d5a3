"""Reliability growth curves: the share of a module's failure rate, or of its faults, that is left after effort t.

Each is written once, in SymPy. Its NumPy, Pyomo and LaTeX forms and its derivatives are derived from that.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from operator import add, mul
from types import ModuleType
from typing import Any

import numpy as np
import sympy

from relopt.core.words import did_you_mean
from relopt.reliability.formula import parse_formula

Form = Callable[[Mapping[str, Any]], Any]
t, decay, scale, shape = sympy.symbols("t decay scale shape")


@dataclass(frozen=True)
class Curve:
    name: str
    expression: sympy.Expr
    # Where a built-in curve turns convex for good. A researcher's own has None.
    inflection: sympy.Expr | None = None

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(sorted(symbol.name for symbol in self.expression.free_symbols - {t}))

    @property
    def latex(self) -> str:
        return sympy.latex(
            self.expression, symbol_names={symbol: _latex_name(symbol.name) for symbol in self.expression.free_symbols}
        )

    @cached_property
    def numeric(self) -> tuple[Form, Form, Form]:
        """The curve and its first two derivatives on NumPy arrays."""
        # Merging powers turns SymPy's t^a / t into t^(a - 1), which has a value at 0.
        slope = sympy.powsimp(self.expression.diff(t))
        return form_of(self.expression, np), form_of(slope, np), form_of(slope.diff(t), np)


BUILT_IN = {
    curve.name: curve
    for curve in (
        Curve("exponential", sympy.exp(-decay * t), sympy.S.Zero),
        Curve("pareto", (1 + t / scale) ** -shape, sympy.S.Zero),
        Curve("weibull", sympy.exp(-((t / scale) ** shape)), scale * (1 - 1 / shape) ** (1 / shape)),
        Curve("s-shaped", (1 + decay * t) * sympy.exp(-decay * t), 1 / decay),
    )
}


@cache
def curve_named(text: str) -> Curve:
    """A built-in curve, or a formula in t. Raises ValueError with the remedy."""
    name = text.casefold().replace("_", "-").replace(" ", "-")
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name.replace("-", "").isalpha() and "t" not in name.split("-"):
        raise ValueError(f"'{text}' is not a growth curve. {did_you_mean(name, BUILT_IN)} A formula in t will also do.")
    expression = parse_formula(text)
    if t not in expression.free_symbols:
        raise ValueError(f"'{text}' does not depend on the effort t. Write a formula such as exp(-rate*t).")
    return Curve(text, expression)


def form_of(expression: sympy.Expr, library: ModuleType) -> Form:
    """A SymPy expression as a function of its symbols' values, in a library that has exp, log and so on."""
    if not expression.free_symbols:
        constant = float(expression)
        return lambda _: constant
    if expression.is_Symbol:
        return lambda values: values[expression.name]
    parts = [form_of(argument, library) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        combine = add if expression.is_Add else mul
        return lambda values: reduce(combine, [part(values) for part in parts])
    if expression.is_Pow:
        return lambda values: parts[0](values) ** parts[1](values)
    name = type(expression).__name__
    function = getattr(library, name, None) or getattr(math, name)
    return lambda values: function(parts[0](values))


def _latex_name(name: str) -> str:
    return name if len(name) == 1 else r"\mathrm{" + name.replace("_", r"\_") + "}"
