"""Which of a program's rows are convex, found from their expressions as they stand.

The rules are those of disciplined convex programming. Where they fail on terms in one variable, such as a growth
curve, intervals are tried on the second derivative. What neither shows is taken not to be convex.
"""

import math
from dataclasses import dataclass

import numpy as np

from relopt.core import tolerances as tol
from relopt.solvers.program import Program
from relopt.solvers.structure import flattened, needed_entries
from relopt.solvers.tape import ARITHMETIC, CONSTANT, Sum

MAX_SYMBOLIC_ENTRIES = 60
_SERIES = (1 / 2, -1 / 6, 1 / 3)  # of `modeling.relative_entropy`


@dataclass(frozen=True)
class _Shape:
    """What is known of an expression over the variables' bounds."""

    convex: bool = False
    concave: bool = False
    low: float = -math.inf
    high: float = math.inf

    @property
    def affine(self) -> bool:
        return self.convex and self.concave

    def times(self, factor: float) -> "_Shape":
        if factor >= 0:
            return _Shape(self.convex, self.concave, factor and self.low * factor, factor and self.high * factor)
        return _Shape(self.concave, self.convex, self.high * factor, self.low * factor)


class Convexity:
    def __init__(self, program: Program) -> None:
        self.program, self.tape = program, program.tape
        self._shapes = {CONSTANT: _Shape(True, True, 1, 1)}

    def of_program(self) -> bool:
        """Tell whether the objective and the feasible set are shown to be convex, whole numbers aside."""
        program, (lower, upper) = self.program, self.program.limits(0)
        return all(
            (not (row == 0 or upper[row] < math.inf) or self.of_row(row, 1))
            and (not lower[row] > -math.inf or self.of_row(row, -1))
            for row in np.flatnonzero(~program.linear_rows).tolist()
        )

    def of_row(self, row: int, sign: float) -> bool:
        """Tell whether the row, times the sign, is shown to be convex."""
        terms = {entry: sign * weight for entry, weight in flattened(self.tape, self.program.rows[row]).items()}
        for entry in needed_entries(self.tape, terms):
            if entry not in self._shapes:
                self._shapes[entry] = self._shape(entry)
        doubtful = {entry for entry, weight in terms.items() if not self._shapes[entry].times(weight).convex}
        if not doubtful:
            return True
        by_variables: dict[tuple[int, ...], Sum] = {}
        for entry in terms.keys() - {CONSTANT}:
            leaves = tuple(each for each in needed_entries(self.tape, [entry]) if not self.tape.depths[each])
            by_variables.setdefault(leaves, {})[entry] = terms[entry]
        return all(
            len(leaves) == 1 and self._bends_up(group, leaves[0])
            for leaves, group in by_variables.items()
            if doubtful & group.keys()
        )

    def _shape(self, entry: int) -> _Shape:
        operation, arguments = self.tape.operations[entry], self.tape.arguments[entry]
        if operation == "variable":
            return _Shape(True, True, self.program.lower.item(arguments), self.program.upper.item(arguments))
        if operation == "parameter":
            return _Shape()
        if operation == "sum":
            parts = [self._shapes[each].times(weight) for each, weight in arguments.items()]
            low, high = sum(part.low for part in parts), sum(part.high for part in parts)
            return _Shape(all(part.convex for part in parts), all(part.concave for part in parts), low, high)
        first, second = self._shapes[arguments[0]], self._shapes[arguments[-1]]
        if operation == "exp" or (operation == "power" and first.low == first.high > 0):
            exponent = second.times(1 if operation == "exp" else math.log(first.low))
            return _Shape(convex=exponent.convex, low=0)
        if operation in ("log", "log10", "sqrt"):
            return _Shape(concave=first.concave, low=0 if operation == "sqrt" else -math.inf)
        if operation in ("abs", "cosh"):
            return _Shape(convex=first.affine or (first.convex and first.low >= 0), low=0)
        if operation == "power" and second.low == second.high:
            return _power(first, second.low)
        if operation == "divide" and first.low == first.high:
            return _power(second, -1).times(first.low)
        if operation == "times" and first.affine and second.affine and (ratio := self._ratio(*arguments)):
            return _Shape(convex=True, low=0).times(ratio)
        return _Shape(convex=operation == "times" and self._is_relative_entropy(*arguments))

    def _terms(self, entry: int) -> Sum:
        return flattened(self.tape, {entry: 1.0})

    def _ratio(self, first: int, second: int) -> float | None:
        """Return the constant by which the second sum is a multiple of the first, or None if it is no multiple."""
        terms, others = self._terms(first), self._terms(second)
        ratios = {others[entry] / weight for entry, weight in terms.items()} if terms.keys() == others.keys() else set()
        return ratios.pop() if len(ratios) == 1 else None

    def _is_relative_entropy(self, first: int, second: int) -> bool:
        """Tell whether the product of two entries is (e + s) ln(1 + s / e), or its series.

        Each is e times a convex function of s / e, so it is convex.
        """
        operations, arguments = self.tape.operations, self.tape.arguments
        series = operations[first] == "times"
        if not series and operations[second] != "log":
            return False
        inner = self._terms(second if series else arguments[second][0])
        ratio = next((entry for entry in inner if entry != CONSTANT and operations[entry] == "divide"), None)
        if ratio is None:
            return False
        shift, expected = arguments[ratio]
        if not (self._shapes[shift].affine and self._shapes[expected].affine and self._shapes[expected].low >= 0):
            return False
        if not series:
            return inner == {CONSTANT: 1, ratio: 1} and self._terms(first) == flattened(
                self.tape, {shift: 1, expected: 1}
            )
        squares = [e for e in inner if e != CONSTANT and operations[e] == "power" and arguments[e][0] == ratio]
        return (
            len(squares) == 1
            and self._terms(arguments[squares[0]][1]) == {CONSTANT: 2}
            and inner == dict(zip((CONSTANT, ratio, squares[0]), _SERIES, strict=True))
            and arguments[first][1] == ratio
            and self._terms(arguments[first][0]) == self._terms(shift)
        )

    def _bends_up(self, terms: Sum, leaf: int) -> bool:
        import sympy

        from relopt.algorithms.curve_proofs import proves_convex
        from relopt.verify.curves import T
        from relopt.verify.intervals import Interval

        entries, shape = needed_entries(self.tape, terms), self._shapes[leaf]
        functions = {**ARITHMETIC, "exp": sympy.exp, "log": sympy.log, "sqrt": sympy.sqrt, "tanh": sympy.tanh}
        known = all(self.tape.operations[entry] in {*functions, "sum", "variable"} for entry in entries)
        if not known or len(entries) > MAX_SYMBOLIC_ENTRIES or not -tol.HUGE < shape.low <= shape.high:
            return False
        built = {CONSTANT: sympy.S.One, leaf: T}

        def total(row: Sum) -> sympy.Expr:
            return sympy.Add(
                *((int(weight) if weight % 1 == 0 else weight) * built[each] for each, weight in row.items())
            )

        for entry in (entry for entry in entries if entry != leaf):
            operation, arguments = self.tape.operations[entry], self.tape.arguments[entry]
            built[entry] = total(arguments) if operation == "sum" else functions[operation](*map(built.get, arguments))
        return bool(proves_convex(total(terms), {}, Interval(np.array([shape.low]), np.array([shape.high]))).all())


def _power(base: _Shape, exponent: float) -> _Shape:
    # A fractional power is defined only where its base is not negative.
    positive = base.low >= 0 or exponent % 1 != 0
    if exponent > 1:
        convex = (base.affine and (positive or exponent % 2 == 0)) or (base.convex and base.low >= 0)
        return _Shape(convex=convex, low=0 if positive or exponent % 2 == 0 else -math.inf)
    if positive:
        return _Shape(convex=exponent <= 0 and base.concave, concave=exponent >= 0 and base.concave, low=0)
    return _Shape()
