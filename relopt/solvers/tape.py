"""Pyomo expressions, read once into a flat list of operations that any back end can replay."""

import numbers
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import NumericValue, native_numeric_types, value
from scipy import sparse

from relopt.core.errors import InputError
from relopt.core.pyomo_types import Expression, Variable

CONSTANT = -1
# A linear combination of the tape's entries, by their numbers; CONSTANT stands for 1.
Sum = dict[int, float]
ARITHMETIC: dict[str, Callable[..., Any]] = {"times": operator.mul, "divide": operator.truediv, "power": operator.pow}
SMOOTH_FUNCTIONS = ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"]
SMOOTH_FUNCTIONS += ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh"]
_OPERATIONS = {*ARITHMETIC, *SMOOTH_FUNCTIONS, "abs"}
_NODES = {
    nodes.SumExpression: "sum",
    nodes.NegationExpression: "negation",
    nodes.ProductExpression: "times",
    nodes.DivisionExpression: "divide",
    nodes.PowExpression: "power",
    nodes.UnaryFunctionExpression: "function",
}
# The form of each class of node met so far, since asking every node of a large model is slow.
_FORMS: dict[type, str] = {}


class Tape:
    """Entry n is `operations[n]` applied to `arguments[n]`: a variable, a parameter, a sum or a function."""

    def __init__(
        self, parameters: Iterable[Expression] = (), held: Mapping[int, float] | None = None, fixed_too: bool = False
    ) -> None:
        """Start an empty tape, on which the variables in `held`, by their ids, are constants with those values.

        Fixed variables are constants too, unless `fixed_too`.
        """
        self.operations: list[str] = []
        self.arguments: list[Any] = []
        self.depths: list[int] = []
        self.variables: list[Variable] = []
        self.variable_entries: list[int] = []
        self.parameters = list(parameters)
        self._entry_of = {id(parameter): self._append("parameter", n, 0) for n, parameter in enumerate(self.parameters)}
        self._held, self._fixed_too = held or {}, fixed_too
        # Nodes that have been read, by their ids. Each is kept, so that no other can take its id.
        self._known: dict[int, tuple[Expression, Sum]] = {}

    def variable(self, variable: Variable) -> int:
        entry = self._entry_of.get(id(variable))
        if entry is None:
            entry = self._entry_of[id(variable)] = self._append("variable", len(self.variables), 0)
            self.variables.append(variable)
            self.variable_entries.append(entry)
        return entry

    def read(self, expression: Expression, factor: float = 1.0) -> Sum:
        try:
            return self._read(expression, factor)
        except RecursionError:
            # Read from the leaves up, each node finds its arguments known.
            for node in _from_the_leaves(expression):
                self._known[id(node)] = node, self._read(node)
            return self._read(expression, factor)

    def replay(
        self,
        sums: Iterable[Sum],
        variables: Sequence[Any],
        parameters: Sequence[Any],
        functions: Mapping[str, Callable[..., Any]],
    ) -> list[Any]:
        """Return the sums in another library's objects. `functions` has its "sum", "exp", "log" and so on."""
        known = {**ARITHMETIC, **functions}
        values: list[Any] = []

        def total(terms: Sum) -> Any:
            parts = [weight * values[entry] for entry, weight in terms.items() if entry != CONSTANT]
            constant = terms.get(CONSTANT, 0.0)
            return known["sum"](parts) + constant if parts else constant

        for operation, arguments in zip(self.operations, self.arguments, strict=True):
            if operation in ("variable", "parameter"):
                values.append((variables if operation == "variable" else parameters)[arguments])
            elif operation == "sum":
                values.append(total(arguments))
            elif operation in known:
                values.append(known[operation](*(values[entry] for entry in arguments)))
            else:
                raise InputError(f"this solver has no function `{operation}`. Choose another, or rewrite the model.")
        return [total(terms) for terms in sums]

    def _read(self, expression: Expression, factor: float = 1.0) -> Sum:
        total: Sum = {}
        self._add(expression, factor, total)
        return total if all(total.values()) else {entry: weight for entry, weight in total.items() if weight}

    def _append(self, operation: str, arguments: Any, depth: int) -> int:
        self.operations.append(operation)
        self.arguments.append(arguments)
        self.depths.append(depth)
        return len(self.depths) - 1

    def _entry(self, terms: Sum) -> int:
        if len(terms) == 1:
            ((entry, weight),) = terms.items()
            if weight == 1 and entry != CONSTANT:
                return entry
        return self._append("sum", terms, 1 + self._depth_of(terms))

    def _depth_of(self, entries: Iterable[int]) -> int:
        deepest, depths = 0, self.depths
        for entry in entries:
            if entry != CONSTANT and depths[entry] > deepest:
                deepest = depths[entry]
        return deepest

    def _apply(self, operation: str, *operands: Sum) -> int:
        entries = tuple(map(self._entry, operands))
        return self._append(operation, entries, 1 + self._depth_of(entries))

    def _add(self, node: Expression, weight: float, total: Sum) -> None:
        """Add weight * node to the total."""
        terms: Sum
        form = _FORMS.get(node.__class__) or _form_of(node)
        if form == "variable" and id(node) not in self._held and (self._fixed_too or not node.fixed):
            entry = self.variable(node)
            total[entry] = total.get(entry, 0.0) + weight
            return
        if form == "number":
            terms = {CONSTANT: float(node)}
        elif form in ("variable", "leaf"):
            is_parameter = node.is_parameter_type() and id(node) in self._entry_of
            terms = {self._entry_of[id(node)]: 1.0} if is_parameter else {CONSTANT: self._value(node)}
        elif id(node) in self._known:
            terms = self._known[id(node)][1]
        elif form == "sum":
            for argument in node.args:
                self._add(argument, weight, total)
            return
        elif form == "negation":
            return self._add(node.args[0], -weight, total)
        elif form == "times" and (factors := node.args)[0].__class__ in native_numeric_types:
            return self._add(factors[1], weight * float(factors[0]), total)
        elif form == "named":
            if node.expr is None:
                raise InputError(f"{node.name} has no expression. Give it one.")
            inner = self._read(node.expr)
            terms = {self._entry(inner): 1.0} if self._depth_of(inner) else inner
            self._known[id(node)] = node, terms
        else:
            terms = self._operation(node, form)
            self._known[id(node)] = node, terms
        for entry, coefficient in terms.items():
            total[entry] = total.get(entry, 0.0) + weight * coefficient

    def _value(self, leaf: Expression) -> float:
        try:
            number = self._held[id(leaf)] if id(leaf) in self._held else value(leaf, exception=False)
        except ValueError:
            number = None
        if not isinstance(number, numbers.Real):
            raise InputError(f"{leaf.name} has no value that is a number. Give it one.")
        return float(number)

    def _operation(self, node: Expression, form: str) -> Sum:
        if form in ARITHMETIC:
            name = form
        elif form == "function":
            name = node.getname()
        elif node.is_fixed() and not any(
            id(each) in self._entry_of for each in nodes.identify_mutable_parameters(node)
        ):
            return {CONSTANT: self._value(node)}
        else:
            name = ""
        operands = [self._read(argument) for argument in node.args] if name else []
        constants = [terms.get(CONSTANT, 0.0) if terms.keys() <= {CONSTANT} else None for terms in operands]
        if name and None not in constants:
            return {CONSTANT: float(node._apply_operation(constants))}
        if name not in _OPERATIONS:
            raise InputError(
                f"it uses `{node.getname()}`, which the solvers cannot take. Write it in algebra, with integer "
                "variables if need be."
            )
        if name == "times" and constants != [None, None]:
            factor, terms = (constants[0], operands[1]) if constants[1] is None else (constants[1], operands[0])
            return {entry: (factor or 0.0) * weight for entry, weight in terms.items()}
        if name == "divide" and (divisor := constants[1]) is not None:
            return {entry: weight / divisor for entry, weight in operands[0].items()}
        if name == "power" and constants[1] == 1:
            return operands[0]
        return {self._apply(name, *operands): 1.0}


def _form_of(node: Expression) -> str:
    if node.__class__ in native_numeric_types:
        form = "number"
    elif not node.is_expression_type():
        form = "variable" if node.is_variable_type() else "leaf"
    else:
        other = "named" if node.is_named_expression_type() else "other"
        form = next((name for base, name in _NODES.items() if isinstance(node, base)), other)
    _FORMS[node.__class__] = form
    return form


def hyperbolics_in(library: Any) -> dict[str, Callable[..., Any]]:
    """Return tanh and atanh written in a library's exp and log, since global solvers seldom know them."""
    return {
        "tanh": lambda x: 2 / (1 + library.exp(-2 * x)) - 1,
        "atanh": lambda x: (library.log(1 + x) - library.log(1 - x)) / 2,
    }


def sparse_rows(rows: Sequence[Sum], column: Mapping[int, int], width: int) -> sparse.csr_array:
    """Return a matrix of the weights that the rows give to those entries of the tape that have a column."""
    starts, columns, weights = [0], [], []
    for row in rows:
        for entry, weight in row.items():
            if entry in column:
                columns.append(column[entry])
                weights.append(weight)
        starts.append(len(columns))
    return sparse.csr_array(
        (np.array(weights, dtype=float), np.array(columns, dtype=np.intp), starts), shape=(len(rows), width)
    )


def _from_the_leaves(expression: Expression) -> Iterator[Expression]:
    """Yield the numeric nodes of an expression, each after its arguments, without recursion."""
    seen, pending = set(), [(expression, False)]
    while pending:
        node, ready = pending.pop()
        if ready:
            yield node
        elif id(node) not in seen and isinstance(node, NumericValue) and node.is_expression_type():
            seen.add(id(node))
            pending += [(node, True), *((argument, False) for argument in node.args)]
