"""Exact polynomials as text and LaTeX. SymPy's printers take minutes on large ones, and write 0.08 as 2/25."""

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sympy.polys.rings import PolyElement


class Written(NamedTuple):
    text: str
    latex: str


def written(polynomial: "PolyElement") -> Written:
    """Write a polynomial in symbols such as r1, r2, ... as text and LaTeX, lowest degree first."""
    names = [symbol.name for symbol in polynomial.ring.symbols]
    subscripted, text, latex = [f"{name[0]}_{{{name[1:]}}}" for name in names], [], []
    for powers in sorted(sorted(polynomial, reverse=True), key=sum):
        top, bottom = int(polynomial[powers].numerator), int(polynomial[powers].denominator)
        sign, top = "- " if top < 0 else "+ ", abs(top)
        factors, typeset = list(compress(names, powers)), list(compress(subscripted, powers))
        if max(powers) > 1:
            for place, power in enumerate(filter(None, powers)):
                if power > 1:
                    factors[place], typeset[place] = f"{factors[place]}**{power}", f"{typeset[place]}^{{{power}}}"
        if top != bottom or not factors:
            decimal = _decimal(top, bottom)
            factors.insert(0, decimal or f"{top}/{bottom}")
            typeset.insert(0, decimal or rf"\frac{{{top}}}{{{bottom}}}")
        text.append(sign + "*".join(factors))
        latex.append(sign + " ".join(typeset))
    return Written(" ".join(text).removeprefix("+ "), " ".join(latex).removeprefix("+ "))


def written_product(factors: Sequence["PolyElement"]) -> Written:
    """Write a product of polynomials, with brackets where they are needed."""
    each = [(written(factor), len(factor) > 1 and len(factors) > 1) for factor in factors]
    return Written(
        "*".join(f"({text})" if is_sum else text for (text, _), is_sum in each),
        " ".join(f"({latex})" if is_sum else latex for (_, latex), is_sum in each),
    )


def _decimal(top: int, bottom: int) -> str | None:
    """Return the fraction as a decimal, or None if that does not end."""
    places = bottom.bit_length()
    scaled, rest = divmod(top * 10**places, bottom)
    if rest:
        return None
    digits = str(scaled).rjust(places + 1, "0")
    return f"{digits[:-places]}.{digits[-places:]}".rstrip("0").rstrip(".")
