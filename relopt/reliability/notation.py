"""Exact polynomials as text and LaTeX. SymPy's printers take minutes on large ones, and write 0.08 as 2/25."""

from collections.abc import Callable
from functools import lru_cache
from itertools import compress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sympy import Symbol
    from sympy.polys.rings import PolyElement


def text_of(polynomial: "PolyElement") -> str:
    return _written(polynomial, str, "*", "{}/{}")


def latex_of(polynomial: "PolyElement") -> str:
    return _written(polynomial, lambda symbol: f"r_{{{str(symbol)[1:]}}}", " ", r"\frac{{{}}}{{{}}}")


def _written(polynomial: "PolyElement", name: Callable[["Symbol"], str], times: str, fraction: str) -> str:
    names, parts = [name(symbol) for symbol in polynomial.ring.symbols], []
    for powers, value in sorted(sorted(polynomial.items(), reverse=True), key=lambda term: sum(term[0])):
        factors = list(compress(names, powers))
        top, bottom = abs(int(value.numerator)), int(value.denominator)
        if top != bottom or not factors:
            factors.insert(0, _decimal(top, bottom) or fraction.format(top, bottom))
        parts.append(("- " if value.numerator < 0 else "+ ") + times.join(factors))
    return " ".join(parts).removeprefix("+ ")


@lru_cache(maxsize=4096)  # each coefficient is written as text and as LaTeX
def _decimal(top: int, bottom: int) -> str | None:
    """The fraction as a decimal, if that ends."""
    places = bottom.bit_length()
    scaled, rest = divmod(top * 10**places, bottom)
    if rest:
        return None
    digits = str(scaled).rjust(places + 1, "0")
    return f"{digits[:-places]}.{digits[-places:]}".rstrip("0").rstrip(".")
