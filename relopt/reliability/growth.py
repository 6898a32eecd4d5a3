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

from relopt.verify import formula

Form = Callable[[Mapping[str, Any]], Any]
t, decay, scale, shape = formula.T, formula.DECAY, formula.SCALE, formula.SHAPE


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
        """Return the curve and its first two derivatives, as functions on NumPy arrays."""
        # Merging powers turns SymPy's t^a / t into t^(a - 1), which has a value at 0.
        slope = sympy.powsimp(self.expression.diff(t))
        return form_of(self.expression, np), form_of(slope, np), form_of(slope.diff(t), np)


_INFLECTIONS = {"weibull": scale * (1 - 1 / shape) ** (1 / shape), "s-shaped": 1 / decay}
BUILT_IN = {name: Curve(name, each, _INFLECTIONS.get(name, sympy.S.Zero)) for name, each in formula.BUILT_IN.items()}


@cache
def curve_named(text: str) -> Curve:
    """Return a built-in curve, or that of a formula in t. Raise ValueError with the remedy."""
    name, expression = formula.growth_curve(text)
    return BUILT_IN.get(name) or Curve(name, expression)


def form_of(expression: sympy.Expr, library: ModuleType) -> Form:
    """Return a SymPy expression as a function of its symbols' values, in a library that has exp, log and so on."""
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
