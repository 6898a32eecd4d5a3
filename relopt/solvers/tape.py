"""Pyomo expressions, read once into a flat list of operations that any back end can replay."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types, value

from relopt.core.errors import InputError

CONSTANT = -1
# A linear combination of the tape's entries, by their numbers; CONSTANT stands for 1.
Sum = dict[int, float]
ARITHMETIC: dict[str, Callable[..., Any]] = {"times": operator.mul, "divide": operator.truediv, "power": operator.pow}
SMOOTH_FUNCTIONS = ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"]
SMOOTH_FUNCTIONS += ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh"]


class Tape:
    """Entry n is `operations[n]` applied to `arguments[n]`: a variable, a parameter, a sum or a function."""

    def __init__(self, parameters: Iterable[Any] = ()) -> None:
        self.operations: list[str] = []
        self.arguments: list[Any] = []
        self.depths: list[int] = []
        self.variables: list[Any] = []
        self.variable_entries: list[int] = []
        self.parameters = list(parameters)
        self._entry_of = {id(parameter): self._append("parameter", n, 0) for n, parameter in enumerate(self.parameters)}
        self._named: dict[int, Sum] = {}

    def variable(self, variable: Any) -> int:
        entry = self._entry_of.get(id(variable))
        if entry is None:
            entry = self._entry_of[id(variable)] = self._append("variable", len(self.variables), 0)
            self.variables.append(variable)
            self.variable_entries.append(entry)
        return entry

    def read(self, expression: Any) -> Sum:
        total: Sum = {}
        self._add(expression, 1.0, total)
        return {entry: weight for entry, weight in total.items() if weight}

    def replay(
        self,
        sums: Iterable[Sum],
        variables: Sequence[Any],
        parameters: Sequence[Any],
        functions: Mapping[str, Callable[..., Any]],
    ) -> list[Any]:
        """The sums in another library's objects. `functions` has its "sum", "exp", "log" and so on."""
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
        return self._append(
            "sum", terms, 1 + max((self.depths[entry] for entry in terms if entry != CONSTANT), default=0)
        )

    def _apply(self, operation: str, *operands: Sum) -> int:
        entries = tuple(map(self._entry, operands))
        return self._append(operation, entries, 1 + max(self.depths[entry] for entry in entries))

    def _add(self, node: Any, weight: float, total: Sum) -> None:
        """total += weight * node"""
        terms: Sum
        if node.__class__ in native_numeric_types:
            terms = {CONSTANT: float(node)}
        elif not node.is_expression_type():
            if node.is_variable_type() and not node.fixed:
                entry = self.variable(node)
                total[entry] = total.get(entry, 0.0) + weight
                return
            is_parameter = node.is_parameter_type() and id(node) in self._entry_of
            terms = {self._entry_of[id(node)]: 1.0} if is_parameter else {CONSTANT: float(value(node))}
        elif isinstance(node, nodes.SumExpression):
            for argument in node.args:
                self._add(argument, weight, total)
            return
        elif isinstance(node, nodes.NegationExpression):
            return self._add(node.args[0], -weight, total)
        elif isinstance(node, nodes.ProductExpression) and node.args[0].__class__ in native_numeric_types:
            return self._add(node.args[1], weight * float(node.args[0]), total)
        elif node.is_named_expression_type():
            if id(node) not in self._named:
                inner = self.read(node.expr)
                nonlinear = any(entry != CONSTANT and self.depths[entry] for entry in inner)
                self._named[id(node)] = {self._entry(inner): 1.0} if nonlinear else inner
            terms = self._named[id(node)]
        else:
            terms = self._operation(node)
        for entry, coefficient in terms.items():
            total[entry] = total.get(entry, 0.0) + weight * coefficient

    def _operation(self, node: Any) -> Sum:
        if isinstance(node, nodes.ProductExpression):
            name = "times"
        elif isinstance(node, nodes.DivisionExpression):
            name = "divide"
        elif isinstance(node, nodes.PowExpression):
            name = "power"
        elif isinstance(node, nodes.UnaryFunctionExpression):
            name = node.getname()
        else:
            raise InputError(f"the model uses `{node.getname()}`, which the solvers cannot take. Write it in algebra.")
        operands = [self.read(argument) for argument in node.args]
        constants = [terms.get(CONSTANT, 0.0) if terms.keys() <= {CONSTANT} else None for terms in operands]
        if None not in constants:
            return {CONSTANT: float(node._apply_operation(constants))}
        if name == "times" and constants != [None, None]:
            factor, terms = (constants[0], operands[1]) if constants[1] is None else (constants[1], operands[0])
            return {entry: (factor or 0.0) * weight for entry, weight in terms.items()}
        if name == "divide" and (divisor := constants[1]) is not None:
            return {entry: weight / divisor for entry, weight in operands[0].items()}
        if name == "power" and constants[1] == 1:
            return operands[0]
        return {self._apply(name, *operands): 1.0}
