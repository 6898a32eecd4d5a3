"""SymPy's reliability polynomials, and their translation to Pyomo."""

from collections.abc import Sequence
from numbers import Rational
from typing import TYPE_CHECKING

from relopt.core.clock import running_clock
from relopt.core.errors import InputError
from relopt.core.pyomo_types import Expression
from relopt.problems.profile import Profile
from relopt.reliability import closed_form

if TYPE_CHECKING:
    from sympy.polys.rings import PolyElement


# A model holds several objects for each term, so it takes fewer than `relopt derive` does.
MAX_TERMS = 50_000

Terms = list[tuple[tuple[int, ...], Rational]]


def reliability_polynomials(profile: Profile) -> tuple["PolyElement", "PolyElement"]:
    """Return R's exact numerator and denominator, in SymPy's ring in r1, r2, ... (for `profile.modules`)."""
    if closed_form.expansion_size(profile.chain, MAX_TERMS) is None:
        raise InputError(
            f"the reliability polynomial of these {len(profile.modules)} modules is too large for a model (the "
            "limits are "
            f"{MAX_TERMS:,} terms and {closed_form.MAX_MODULES} modules). Use --formulation lifted, which needs none."
        )
    symbols = [f"r{number}" for number in range(1, len(profile.modules) + 1)]
    return closed_form.reliability_polynomials(profile.chain, symbols, running_clock())


def polynomial_at(polynomial: "PolyElement", failures: Sequence[Expression]) -> Expression:
    """Write a SymPy polynomial in the reliabilities as a Pyomo expression in the failure probabilities f = 1 - r.

    Its value at r = 1 is taken exactly and only the change from there is left to floating point, in nested
    form. So a change of 1e-9 keeps its digits.
    """
    terms = polynomial.terms()
    return float(_at_one(terms)) + _change(terms, failures)


def _at_one(terms: Terms) -> Rational | int:
    return sum(coefficient for _, coefficient in terms)


def _change(terms: Terms, failures: Sequence[Expression]) -> Expression:
    """Return p(r) - p(1) for the polynomial p. For p = a + r_i b it is change(a) + r_i change(b) - f_i b(1)."""
    cofactors: dict[int, Terms] = {}
    for powers, coefficient in terms:
        first = next((module for module, power in enumerate(powers) if power), None)
        if first is not None:
            lowered = (*powers[:first], powers[first] - 1, *powers[first + 1 :])
            cofactors.setdefault(first, []).append((lowered, coefficient))
    total = 0
    for module, cofactor in cofactors.items():
        if any(any(powers) for powers, _ in cofactor):
            total += (1 - failures[module]) * _change(cofactor, failures)
        total -= float(_at_one(cofactor)) * failures[module]
    return total
