"""Growth curves as formulas in the effort t: the built-in ones, and a researcher's own, read as arithmetic alone.

Python's parser gives the syntax tree, and only the nodes named here are turned into SymPy. No text is ever run.
"""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable
from functools import cache

import sympy

from relopt.core.words import did_you_mean, listed

FUNCTIONS = ("exp", "log", "sqrt", "tanh")
LONGEST = 300
MAX_NODES = 120
LARGEST_POWER = 100
_OPERATORS: dict[type, Callable[[sympy.Expr, sympy.Expr], sympy.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_ALLOWED = f"Use numbers, t, parameters, + - * / ^ and {listed(FUNCTIONS)}."
T, DECAY, SCALE, SHAPE = sympy.symbols("t decay scale shape")
BUILT_IN = {
    "exponential": sympy.exp(-DECAY * T),
    "pareto": (1 + T / SCALE) ** -SHAPE,
    "weibull": sympy.exp(-((T / SCALE) ** SHAPE)),
    "s-shaped": (1 + DECAY * T) * sympy.exp(-DECAY * T),
}


@cache
def growth_curve(text: str) -> tuple[str, sympy.Expr]:
    """Return the name and the formula of a built-in curve or of a written one. Raise ValueError with the remedy."""
    name = text.casefold().replace("_", "-").replace(" ", "-")
    if name in BUILT_IN:
        return name, BUILT_IN[name]
    if name.replace("-", "").isalpha() and "t" not in name.split("-"):
        raise ValueError(f"'{text}' is not a growth curve. {did_you_mean(name, BUILT_IN)} A formula in t will also do.")
    if T not in (expression := _parsed(text)).free_symbols:
        raise ValueError(f"'{text}' does not depend on the effort t. Write a formula such as exp(-rate*t).")
    return text, expression


def _parsed(text: str) -> sympy.Expr:
    if len(text) > LONGEST or not text.isascii():
        raise ValueError(f"a formula is at most {LONGEST} plain characters. Shorten it.")
    # `lambda` is a natural name for a rate, and a keyword in Python.
    source = re.sub(r"\b([A-Za-z]\w*)", r"_\1", text.replace("^", "**"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source.replace("#", "?"), mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        raise ValueError(f"'{text}' cannot be read as a formula. {_ALLOWED} Write every * out.") from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MAX_NODES:
        raise ValueError(f"a formula has at most {MAX_NODES} numbers, names and operations. Simplify it.")
    try:
        expression = sympy.S.One * _convert(tree)
    except (OverflowError, ZeroDivisionError):
        expression = sympy.nan
    if expression.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
        raise ValueError(f"part of '{text}' is infinite or undefined. Correct its numbers.")
    return expression


def _convert(node: ast.expr) -> sympy.Expr:
    """Turn a syntax tree into SymPy. Numbers stay Python floats, so that no exact arithmetic can run away."""
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _finite(float(value))
        case ast.Name(id=name) if name[1:2].isalpha() and name[1:] not in FUNCTIONS:
            return sympy.Symbol(name[1:])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return -_convert(operand) if isinstance(sign, ast.USub) else _convert(operand)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name[1:] in FUNCTIONS:
            inner = _convert(argument)
            if not isinstance(inner, float):
                return getattr(sympy, name[1:])(inner)
            return getattr(math, name[1:])(inner) if inner > 0 or name[1:] in ("exp", "tanh") else _finite(math.nan)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            first, second = _convert(left), _convert(right)
            if isinstance(op, ast.Pow) and isinstance(second, float) and abs(second) > LARGEST_POWER:
                raise ValueError(f"a power in a formula is at most {LARGEST_POWER}. Use a smaller one.")
            return _finite(_OPERATORS[type(op)](first, second))
    raise ValueError(
        f"'{re.sub(r'(?<![A-Za-z0-9])_(?=[A-Za-z])', '', ast.unparse(node))[:60]}' is not allowed in a formula. "
        f"{_ALLOWED}"
    )


def _finite(value: sympy.Expr) -> sympy.Expr:
    """Return a value with no symbols as a float, as where they have cancelled. Refuse one that is not finite."""
    if isinstance(value, float | complex) or not value.free_symbols:
        value = complex(value)
        if value.imag or not math.isfinite(value.real):
            raise OverflowError
        return value.real
    return value
