"""Exact polynomials as text and LaTeX. SymPy's printers take minutes on large ones, and write 0.08 as 2/25."""

from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sympy.polys.rings import PolyElement


class Written(NamedTuple):
    text: str
    latex: str


def written(polynomial: "PolyElement") -> Written:
    """Write a polynomial of degree at most one in each of r1, r2, ... as text and LaTeX, lowest degree first."""
    names = [symbol.name for symbol in polynomial.ring.symbols]
    subscripted, text, latex = [f"r_{{{name[1:]}}}" for name in names], [], []
    for powers in sorted(sorted(polynomial, reverse=True), key=sum):
        top, bottom = int(polynomial[powers].numerator), int(polynomial[powers].denominator)
        sign, top = "- " if top < 0 else "+ ", abs(top)
        factors, typeset = list(compress(names, powers)), list(compress(subscripted, powers))
        if top != bottom or not factors:
            decimal = _decimal(top, bottom)
            factors.insert(0, decimal or f"{top}/{bottom}")
            typeset.insert(0, decimal or rf"\frac{{{top}}}{{{bottom}}}")
        text.append(sign + "*".join(factors))
        latex.append(sign + " ".join(typeset))
    return Written(" ".join(text).removeprefix("+ "), " ".join(latex).removeprefix("+ "))


def _decimal(top: int, bottom: int) -> str | None:
    """Return the fraction as a decimal, or None if that does not end."""
    places = bottom.bit_length()
    scaled, rest = divmod(top * 10**places, bottom)
    if rest:
        return None
    digits = str(scaled).rjust(places + 1, "0")
    return f"{digits[:-places]}.{digits[-places:]}".rstrip("0").rstrip(".")
