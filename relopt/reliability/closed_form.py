"""System reliability as an exact ratio of two polynomials in the module reliabilities.

With A = I - diag(r) P, the denominator is det A, and the numerator is the determinant of A bordered by the exits
and the starts. Both are expanded row by row in SymPy's sparse polynomial ring, sharing the minors.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from relopt.core.arrays import Vector
from relopt.core.clock import Clock
from relopt.reliability.chain import Chain
from relopt.verify.intervals import decimal

if TYPE_CHECKING:
    from sympy.polys.rings import PolyElement


MAX_MODULES = 200
MAX_TERMS = 500_000  # held at any step of the expansion
LARGEST_COUNT = 2**53  # past this a double is not the whole number that was typed

# Each entry of a row: its column, its coefficient, and whether the row's r multiplies it.
Row = list[tuple[int, int, bool]]


def expansion_size(chain: Chain, most_terms: int = MAX_TERMS) -> int | None:
    """Return the most terms held at any step of the expansion, or None past the limits.

    This is far quicker than expanding.
    """
    if chain.size > MAX_MODULES:
        return None
    minors, largest = {0: {0}}, 1
    for module, row, finished in _rows(chain):
        extended: dict[int, set[int]] = {}
        held = 0
        for columns, monomials in minors.items():
            raised = {monomial | 1 << module for monomial in monomials}
            for wider, _, with_r in _extensions(columns, row, finished):
                terms = extended.setdefault(wider, set())
                held -= len(terms)
                terms |= raised if with_r else monomials
                held += len(terms)
            if held > most_terms:
                return None
        minors, largest = extended, max(largest, held)
    return largest


def reliability_polynomials(
    chain: Chain, symbols: list[str], clock: Clock | None = None
) -> tuple["PolyElement", "PolyElement"]:
    """Return the reliability's numerator and denominator over the rationals; the latter's constant term is 1."""
    from sympy import QQ, ZZ, ring

    integers, *_ = ring(symbols, ZZ)
    minors = {0: integers.one}
    for module, row, finished in _rows(chain):
        extended: dict[int, PolyElement] = {}
        for columns, minor in minors.items():
            if clock:
                clock.check()
            raised = minor.mul_monom(integers.monomial_basis(module))
            for wider, coefficient, with_r in _extensions(columns, row, finished):
                term = (raised if with_r else minor).mul_ground(coefficient)
                extended[wider] = extended[wider] + term if wider in extended else term
        minors = extended

    # Each remaining minor lacks one column. Without the exit's it is det A; the others are cofactors of the starts.
    everything, starts = (1 << chain.size + 1) - 1, _whole_numbers(chain.start_weights)
    denominator, numerator = minors[everything ^ 1 << chain.size], integers.zero
    for module, weight in enumerate(starts):
        if weight:
            cofactor = minors.get(everything ^ 1 << module, integers.zero)
            numerator += cofactor.mul_ground(weight * (-1) ** (chain.size - module))
    constant = denominator.coeff(1)
    rationals = integers.clone(domain=QQ)

    def divided(polynomial: "PolyElement", divisor: int) -> "PolyElement":
        return rationals.zero.new({monomial: QQ(value, divisor) for monomial, value in polynomial.items()})

    return divided(numerator, constant * sum(starts)), divided(denominator, constant)


def _whole_numbers(weights: Vector) -> list[int]:
    """Return integers in the proportion of the decimals that were typed."""
    exact = [
        int(weight) if weight < LARGEST_COUNT and weight.is_integer() else decimal(weight)
        for weight in weights.tolist()
    ]
    multiple = math.lcm(*(weight.denominator for weight in exact))
    return [int(weight * multiple) for weight in exact]


@lru_cache(maxsize=1)  # an expansion follows the estimate of its size
def _rows(chain: Chain) -> list[tuple[int, Row, int]]:
    """Return the rows of [A, -r e] in whole numbers, each with its module and the columns no later row can supply."""
    pattern = (chain.transfer + chain.transfer.T).tocsr()
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True).tolist()
    weights, rows, last_use = chain.weights, {}, {}
    for module in order:
        span = slice(weights.indptr[module], weights.indptr[module + 1])
        whole = _whole_numbers(weights.data[span])
        steps = [(column, -weight, True) for column, weight in zip(weights.indices[span].tolist(), whole, strict=True)]
        rows[module] = [(module, sum(whole), False), *steps]
        last_use.update({column: module for column, _, _ in rows[module]})
    # The border row comes last, and can supply the exit's column or a start's.
    for column in [chain.size, *np.flatnonzero(chain.start).tolist()]:
        del last_use[column]
    finished = accumulate(sum(1 << column for column, user in last_use.items() if user == module) for module in order)
    return [(module, rows[module], columns) for module, columns in zip(order, finished, strict=True)]


def _extensions(columns: int, row: Row, finished: int) -> Iterator[tuple[int, int, bool]]:
    """Yield the ways to add a row to the minor on a set of columns, with signed coefficients."""
    for column, coefficient, with_r in row:
        wider = columns | 1 << column
        if wider != columns and wider & finished == finished:
            yield wider, -coefficient if (columns >> column).bit_count() % 2 else coefficient, with_r
